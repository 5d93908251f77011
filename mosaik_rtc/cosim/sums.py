"""The attribute "sums": what the fleets tell the controller before each slice."""

from collections.abc import Mapping, Sequence
from itertools import chain
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Matrix
from ..fleet.device_bounds import DeviceBounds
from ..fleet.flexibility import Flexibility
from ..model.microgrids import Metering
from ..simulation.signals import complete_sums
from .bundles import as_json, bundle
from .stepping import WHOLE, Inputs

BUNDLED_SUMS = bundle("sums")
_all_fields = itemgetter(*Flexibility._fields)


class Sums(NamedTuple):
    """The reports of all fleets."""

    rows: Matrix  # those of `Flexibility`, by microgrid; NaN for a fleet without a sound report
    faulty_signals: int = 0  # counted on the fleets' side since their last report
    bounds: Matrix | None = None  # the rows of `DeviceBounds`, for the safety layer

    def by_fleet(self) -> list[dict[str, Any]]:
        """Each fleet's own report. The first also carries what concerns them all."""
        reports = [dict(zip(Flexibility._fields, column, strict=True)) for column in self.rows.T.tolist()]
        if self.faulty_signals:
            reports[0]["faulty_signals"] = self.faulty_signals
        if self.bounds is not None:
            reports[0]["device_bounds"] = as_json(self.bounds)
        return reports

    def device_bounds(self, devices: int) -> DeviceBounds | None:
        """What the fleets tell the safety layer, if they tell it of that many devices."""
        rows = np.array(self.bounds, float)
        return DeviceBounds._make(rows) if rows.shape == (len(DeviceBounds._fields), devices) else None


def read_sums(inputs: Inputs, metering: Mapping[str, Metering], hours_left: float) -> Sums:
    """From one bundle, or from each microgrid's fleet. `metering` is by microgrid, in order."""
    for sent in inputs.get(WHOLE, {}).get(BUNDLED_SUMS, {}).values():
        return Sums(np.asarray(sent["rows"]), sent["faulty_signals"], sent["bounds"])
    fleets = [inputs.get(name, {}).get("sums", {"": None} if has.storage else {}) for name, has in metering.items()]
    first = next(iter(fleets[0].values()), None)
    bounds = first.get("device_bounds") if isinstance(first, dict) else None
    try:
        return Sums(*_complete_reports(fleets), bounds)
    except (KeyError, TypeError, ValueError, OverflowError):
        return Sums(*_any_reports(fleets, hours_left), bounds)


def _complete_reports(fleets: Sequence[Mapping[str, Any]]) -> tuple[Matrix, int]:
    """The quick way, where every microgrid has one report with every field."""
    reports = [report for sources in fleets for (report,) in [sources.values()]]
    faults = sum([report["faulty_signals"] for report in reports if "faulty_signals" in report])
    values = np.fromiter(chain.from_iterable(map(_all_fields, reports)), float)
    return values.reshape(len(reports), -1).T.copy(), faults


def _any_reports(fleets: Sequence[Mapping[str, Any]], hours_left: float) -> tuple[Matrix, int]:
    rows, faults = np.zeros((len(Flexibility._fields), len(fleets))), 0
    for column, sources in enumerate(fleets):
        for report in sources.values():
            try:
                rows[:, column] = complete_sums(report, hours_left)
                faults += report.get("faulty_signals", 0)
            except (LookupError, TypeError, ValueError, OverflowError):
                rows[:, column] = np.nan
    return rows, faults
