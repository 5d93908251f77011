"""The plan: the energy that each microgrid buys, and that each device must hold, per slot."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector


@dataclass(frozen=True)
class Plan:
    """A plan for a whole run."""

    market_kwh: Matrix  # slots by microgrids, positive when bought
    target_kwh: Matrix  # slots by devices, at the slot's end; NaN while away


class PlanBook:
    """One table of a plan, which may be added to and revised while it is carried out."""

    def __init__(self, kwh: Matrix) -> None:
        self._rows = dict(enumerate(kwh))
        self._blank = np.full(kwh.shape[1], np.nan)
        self.revised = False

    def __getitem__(self, slot: int) -> Vector:
        """NaN where nothing is planned. A row that was handed out is never changed."""
        return self._rows.get(slot, self._blank)

    def revise(self, slot: int, kwh: Vector) -> None:
        """Take the entries that are numbers."""
        self.revised = True
        self._rows[slot] = np.where(np.isfinite(kwh), kwh, self[slot])
