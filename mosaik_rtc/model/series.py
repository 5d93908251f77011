"""A quantity over time, at whatever steps it was measured."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Matrix, Vector


@dataclass(frozen=True)
class Series:
    """A step function per column: row i of `values` holds from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: Vector
    values: Matrix

    def means(self, step_s: float, first: int, count: int) -> Matrix:
        """The mean over each of `count` steps, from step `first` on. The series must cover them."""
        wanted = (first + np.arange(count + 1)) * float(step_s)
        inner = self.edges_s[slice(*np.searchsorted(self.edges_s, wanted[[0, -1]]))]
        cuts = np.union1d(wanted, inner)
        rows = np.clip(np.searchsorted(self.edges_s, cuts[:-1], side="right") - 1, 0, len(self.values) - 1)
        weighted = self.values[rows] * (np.diff(cuts) / step_s)[:, None]
        return np.add.reduceat(weighted, np.searchsorted(cuts, wanted[:-1]), axis=0)
