"""The message "plan": a whole revision at once, from the re-planner or a user's EMS."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Matrix
from ..errors import InputError
from ..model.plan import Revision
from .inbox import only
from .stepping import Inputs


def revision_message(revision: Revision) -> dict[str, Any]:
    """A revision in JSON values."""
    return {
        "first_slot": revision.first_slot,
        "market_kwh": revision.market_kwh.tolist(),
        "target_kwh": revision.target_kwh.tolist(),
        "failed": revision.failed,
    }


class RevisionInbox:
    """The input "plan" of one entity. A table whose width is None is of no concern to it."""

    def __init__(self, sid: str, eid: str, microgrids: int | None, devices: int | None) -> None:
        self._source, self._eid = f'The input "plan" of {sid}', eid
        self._widths = {"market_kwh": microgrids, "target_kwh": devices}
        self._last: Any = None

    def take(self, inputs: Inputs) -> Revision | None:
        """What was sent, unless mosaik only repeats it."""
        sent, last = only(inputs, self._eid, "plan"), self._last
        self._last = sent
        if sent is None or repr(sent) == repr(last):
            return None
        keys = {"first_slot", "failed", *self._widths}
        if not isinstance(sent, Mapping) or not str(sent.get("first_slot")).isdecimal() or sent.keys() - keys:
            problem = "it needs a dict with first_slot, counted from 0, and any of market_kwh, target_kwh and failed."
            raise InputError(self._source, [problem])
        market_kwh, target_kwh = (self._table(sent, key) for key in self._widths)
        return Revision(int(sent["first_slot"]), market_kwh, target_kwh, bool(sent.get("failed")))

    def _table(self, sent: Mapping[str, Any], key: str) -> Matrix:
        width, rows = self._widths[key], sent.get(key)
        if width is None or rows is None:
            return np.empty((0, width or 0))
        try:
            return np.array(rows, float).reshape(len(rows), width)
        except (TypeError, ValueError):
            problem = f"{key} needs a list for each slot, with {width} numbers in it. None leaves one as it is."
            raise InputError(self._source, [problem]) from None
