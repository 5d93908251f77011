"""Reading mosaik inputs: any number of sources per entity, in any of several units."""

from collections.abc import Mapping, Sequence
from itertools import chain
from typing import Any

import numpy as np

from ..arrays import Vector
from ..errors import InputError
from ..model.groups import Groups
from ..model.plan import PlanBook
from ..simulation.signals import Faults, Readings
from ..simulation.values import floats
from .bundles import bundle
from .stepping import KW_PER_UNIT, WHOLE, Inputs

_NONE = np.empty(0, np.intp)


def power_attributes(name: str) -> dict[str, float]:
    """The attribute in every unit, and with a leading minus for the opposite sign: each one's factor to kW."""
    signs = {"": 1, "-": -1}
    return {f"{mark}{name}[{unit}]": sign * kw for mark, sign in signs.items() for unit, kw in KW_PER_UNIT.items()}


class Inbox:
    """One quantity: from one bundle, or else from every source that has ever sent it."""

    def __init__(self, eids: Sequence[str], factors: Mapping[str, float], patience: float = 0) -> None:
        """A source that sends nothing keeps its value for `patience` slices."""
        self._eids, self._factors, self._patience = eids, factors, patience
        self._keys: list[tuple[str, str, str]] = []
        self._owner: list[int] = []
        self._values = self._factor = self._sent_at = np.empty(0)
        self._groups = Groups(np.empty(0, np.intp), len(eids))
        self._labels: list[str] = []
        self._unfed = np.arange(len(eids))
        self._bundles = {bundle(attribute): factor for attribute, factor in factors.items()}
        self._one_each = Readings.one_each(eids)

    def read(self, index: int, inputs: Inputs, changed: bool = False) -> Readings:
        """`changed` says that a source may have joined. Those that send at every step are known from the first."""
        if (values := self._bundled(inputs)) is not None:
            return self._one_each.of(values)
        if not index or changed:
            self._discover(inputs)
        try:
            self._values = floats([inputs[eid][attribute][source] for eid, attribute, source in self._keys])
            self._sent_at[:] = index
        except KeyError:
            self._discover(inputs)
            senders = [(inputs.get(eid, {}).get(attribute, {}), source) for eid, attribute, source in self._keys]
            sent = np.array([source in values for values, source in senders])
            self._sent_at[sent] = index
            held = np.where(index - self._sent_at <= self._patience, self._values, np.nan)
            self._values = np.where(sent, floats([values.get(source) for values, source in senders]), held)
        return Readings(self._values * self._factor, self._groups, self._labels)

    def total(self, index: int, inputs: Inputs, default: float = np.nan) -> Vector:
        """The sum per entity, or `default` where nothing is connected."""
        if (values := self._bundled(inputs)) is not None:
            return values
        # Only an entity without a source is searched for one, which keeps the usual slice cheap.
        waiting = (inputs.get(self._eids[i], ()) for i in self._unfed.tolist())
        joined = bool(index) and not self._factors.keys().isdisjoint(chain.from_iterable(waiting))
        if index and not self._keys and not joined:
            return np.full(len(self._eids), default)
        readings = self.read(index, inputs, joined)
        total = self._groups.sum(readings.kw)
        total[self._unfed] = default
        return total

    def unfed(self) -> list[str]:
        """The entities that no source has sent this quantity to."""
        return [self._eids[i] for i in self._unfed.tolist()]

    def _bundled(self, inputs: Inputs) -> Vector | None:
        for attribute, sources in inputs.get(WHOLE, {}).items():
            if attribute in self._bundles:
                (sent,), self._unfed = sources.values(), _NONE
                return np.asarray(sent, float) * self._bundles[attribute]
        return None

    def _discover(self, inputs: Inputs) -> None:
        known = set(self._keys)
        new = [
            (owner, (eid, attribute, source))
            for owner, eid in enumerate(self._eids)
            for attribute, sources in inputs.get(eid, {}).items()
            if attribute in self._factors
            for source in sources
            if (eid, attribute, source) not in known
        ]
        if new or not self._keys:
            self._owner += [owner for owner, _ in new]
            self._keys += [key for _, key in new]
            self._values, self._sent_at = (np.pad(array, (0, len(new))) for array in (self._values, self._sent_at))
            self._factor = np.array([self._factors[attribute] for _, attribute, _ in self._keys])
            self._groups = Groups(np.array(self._owner, np.intp), len(self._eids))
            self._labels = [f'"{eid}" (from {source} as {attribute})' for eid, attribute, source in self._keys]
            self._unfed = np.setdiff1d(np.arange(len(self._eids)), self._owner).astype(np.intp)


def only(inputs: Inputs, eid: str, attribute: str) -> Any:
    """The value of an attribute that takes one source; None if there is none."""
    sources = inputs.get(eid, {}).get(attribute, {})
    if len(sources) > 1:
        raise InputError(f'The input "{attribute}" of "{eid}"', [f"{' and '.join(sources)} feed it. Connect only one."])
    return next(iter(sources.values()), None)


class PlanInbox:
    """Plans from another simulator: a number for the present slot, a list from slot 0, or a dict by slot."""

    def __init__(
        self, eids: Sequence[str], attribute: str, plan: PlanBook, faults: Faults, capacity_kwh: Vector | None = None
    ) -> None:
        self._eids, self._attribute, self._plan, self._faults = eids, attribute, plan, faults
        self._capacity_kwh = capacity_kwh
        self._last: dict[str, str] = {}

    def take(self, inputs: Inputs, slot: int) -> None:
        """Revise the plan by what was sent, from the present `slot` on."""
        rows: dict[int, Vector] = {}
        for column, eid in enumerate(self._eids):
            if (sent := only(inputs, eid, self._attribute)) is None:
                continue
            if not isinstance(sent, dict):
                sent = dict(enumerate(sent)) if isinstance(sent, list | tuple | np.ndarray) else {slot: sent}
            # mosaik repeats a value until the next one, and only news is worth the work.
            if (text := repr(sent)) == self._last.get(eid):
                continue
            self._last[eid] = text
            for (key, raw), kwh in zip(sent.items(), floats(list(sent.values())).tolist(), strict=True):
                if not str(key).isdecimal():
                    source = f'The input "{self._attribute}" of "{eid}"'
                    raise InputError(source, [f"{key!r} is no slot. Count slots from 0."])
                if int(key) >= slot and raw is not None and self._sound(column, kwh):
                    rows.setdefault(int(key), np.full(len(self._eids), np.nan))[column] = kwh
        for key, row in rows.items():
            self._plan.revise(key, row)

    def _sound(self, column: int, kwh: float) -> bool:
        if np.isfinite(kwh) if self._capacity_kwh is None else -1e-6 <= kwh <= self._capacity_kwh[column] + 1e-6:
            return True
        cause = "outside its capacity. Check the unit" if np.isfinite(kwh) else "not a number"
        message = f'The "{self._attribute}" of "{self._eids[column]}" is {kwh:g}: {cause}.'
        self._faults.add(1, self._attribute, f"{message} It is ignored.")
        return False


def unconnected(eids: Sequence[str], attribute: str, fix: str) -> list[str]:
    """One problem for each entity that lacks a source."""
    return [f'"{eid}" has nothing connected to its input "{attribute}". {fix}' for eid in eids]
