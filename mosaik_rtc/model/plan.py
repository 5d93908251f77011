"""The plan: the energy that each microgrid buys, and that each device must hold, per slot."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector


@dataclass(frozen=True)
class Plan:
    """A plan for a whole run."""

    market_kwh: Matrix  # slots by microgrids, positive when bought
    target_kwh: Matrix  # slots by devices, at the slot's end; NaN while away

    def revise(self, revision: "Revision", present: int) -> None:
        """Write a revision into the tables, but nothing before the slot `present`."""
        for kwh, new_kwh in ((self.market_kwh, revision.market_kwh), (self.target_kwh, revision.target_kwh)):
            for slot, row_kwh in enumerate(new_kwh, revision.first_slot):
                if present <= slot < len(kwh):
                    kwh[slot] = np.where(np.isfinite(row_kwh), row_kwh, kwh[slot])


@dataclass(frozen=True)
class Revision:
    """New values for the slots from `first_slot` on, shaped as in `Plan`. NaN leaves an entry as it is."""

    first_slot: int
    market_kwh: Matrix
    target_kwh: Matrix
    failed: bool = False  # the planner failed or was late


class PlanBook:
    """One table of a plan, which may be added to and revised while it is carried out."""

    def __init__(self, kwh: Matrix) -> None:
        self._rows = dict(enumerate(kwh))
        self._blank = np.full(kwh.shape[1], np.nan)
        self._last: Vector | None = None
        self.revised = False

    def __getitem__(self, slot: int) -> Vector:
        """NaN where nothing is planned. A row that was handed out is never changed."""
        return self._rows.get(slot, self._blank)

    def last(self) -> Vector:
        """Each column's entry in the last slot that has one; NaN if none has."""
        if self._last is None:
            self._last = self._blank
            for slot in sorted(self._rows):
                self._last = np.where(np.isnan(self[slot]), self._last, self[slot])
        return self._last

    def revise(self, slot: int, kwh: Vector) -> None:
        """Take the entries that are numbers."""
        self.revised, self._last = True, None
        self._rows[slot] = np.where(np.isfinite(kwh), kwh, self[slot])

    def revise_from(self, first_slot: int, kwh: Matrix, present: int) -> None:
        """Take a row for each slot from `first_slot` on, but none before the slot `present`."""
        for slot, row_kwh in enumerate(kwh, first_slot):
            if slot >= present:
                self.revise(slot, row_kwh)
