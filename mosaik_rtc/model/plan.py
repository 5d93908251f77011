"""A plan that may be added to and revised while it is carried out."""

import numpy as np

from ..arrays import Matrix, Vector


class PlanBook:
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
