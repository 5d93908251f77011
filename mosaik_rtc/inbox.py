"""Reading mosaik inputs: any number of sources per entity, in any of several units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .arguments import floats
from .arrays import Vector
from .control.groups import Groups
from .control.plan_book import PlanBook
from .control.signals import Readings
from .errors import InputError
from .stepping import KW_PER_UNIT, Inputs


def power_attributes(name: str) -> dict[str, float]:
    """The attribute in every unit, and with a leading minus for the opposite sign: each one's factor to kW."""
    return {f"{'-' * (sign < 0)}{name}[{unit}]": sign * kw for sign in (1, -1) for unit, kw in KW_PER_UNIT.items()}


class Inbox:
    """One quantity, from every source that has ever sent it."""

    def __init__(self, eids: Sequence[str], factors: Mapping[str, float], patience: int = 0) -> None:
        """A source that sends nothing keeps its value for `patience` slices."""
        self._eids, self._factors, self._patience = eids, factors, patience
        self._keys: list[tuple[str, str, str]] = []
        self._owner: list[int] = []
        self._values = self._factor = self._sent_at = np.empty(0)
        self._groups = Groups(np.empty(0, np.intp), len(eids))
        self._labels: list[str] = []

    def read(self, index: int, inputs: Inputs) -> Readings:
        # Sources that send at every step are all known from the first; only event-based ones can join later.
        if not index or self._patience:
            self._discover(inputs)
        try:
            self._values = floats([inputs[eid][attribute][source] for eid, attribute, source in self._keys])
            self._sent_at[:] = index
        except KeyError:
            senders = [(inputs.get(eid, {}).get(attribute, {}), source) for eid, attribute, source in self._keys]
            sent = np.array([source in values for values, source in senders])
            self._sent_at[sent] = index
            held = np.where(index - self._sent_at <= self._patience, self._values, np.nan)
            self._values = np.where(sent, floats([values.get(source) for values, source in senders]), held)
        return Readings(self._values * self._factor, self._groups, self._labels)

    def total(self, index: int, inputs: Inputs, default: float = np.nan) -> Vector:
        """The sum per entity, or `default` where nothing is connected."""
        readings = self.read(index, inputs)
        total = self._groups.sum(readings.kw)
        total[self._unfed] = default
        return total

    def unfed(self) -> list[str]:
        return [self._eids[i] for i in self._unfed]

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
    """The value of an attribute that has one source; None if there is none."""
    return next(iter(inputs.get(eid, {}).get(attribute, {}).values()), None)


def take_plans(inputs: Inputs, eids: Sequence[str], attribute: str, plan: PlanBook, slot: int) -> None:
    """A number is the plan for the present slot; a dict gives plans by slot number."""
    rows: dict[int, Vector] = {}
    for column, eid in enumerate(eids):
        if eid in inputs and attribute in inputs[eid] and (sent := only(inputs, eid, attribute)) is not None:
            for key, kwh in sent.items() if isinstance(sent, dict) else [(slot, sent)]:
                if not str(key).isdecimal():
                    raise InputError(
                        f'The input "{attribute}" of "{eid}"', [f"{key!r} is no slot. Count slots from 0."]
                    )
                if int(key) >= slot:
                    rows.setdefault(int(key), np.full(len(eids), np.nan))[column] = floats([kwh])[0]
    for key, row in rows.items():
        plan.revise(key, row)


def unconnected(eids: Sequence[str], attribute: str, fix: str) -> list[str]:
    return [f'"{eid}" has nothing connected to its input "{attribute}". {fix}' for eid in eids]
