"""Sums and cave filling for many groups at once: devices by microgrid, or microgrids by trading pool."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Index, Matrix, Vector


class Groups:
    def __init__(self, member_of: Index, count: int) -> None:
        self.of, self.count = member_of, count
        self._order = np.argsort(member_of, kind="stable") if (np.diff(member_of) < 0).any() else None
        sizes = np.bincount(member_of, minlength=count)
        self._filled = np.flatnonzero(sizes)
        self._sizes = sizes[self._filled]
        self._starts = np.cumsum(self._sizes) - self._sizes
        self._twice = np.tile(member_of, 2).astype(np.min_scalar_type(count))  # small integers sort by radix

    def sum(self, values: np.ndarray) -> Vector | Matrix:
        """Sum the last axis by group."""
        if self._order is not None:
            values = values.take(self._order, axis=-1)
        if len(self._filled) == self.count:
            return np.add.reduceat(values, self._starts, axis=-1)
        total = np.zeros((*values.shape[:-1], self.count))
        if len(self._filled):
            total[..., self._filled] = np.add.reduceat(values, self._starts, axis=-1)
        return total

    def fill(self, total: Vector, low: Vector, high: Vector, centre: Vector, weight: Vector) -> Vector:
        """Cave filling: `clip(centre + level * weight, low, high)`, at the level that gives each group its total.

        Weights are positive. A total out of range gives the nearer bounds.
        """
        if not len(low):
            return low
        # A group's sum is piecewise linear in the level, with a corner wherever a member starts or stops rising.
        corners = np.concatenate([(low - centre) / weight, (high - centre) / weight])
        order = corners.argsort()
        if self.count > 1:
            order = order[self._twice[order].argsort(kind="stable")]
        corners = corners[order]
        first, last = 2 * self._starts, 2 * (self._starts + self._sizes) - 1
        slope = np.maximum(np.concatenate([weight, -weight])[order].cumsum(), 0.0)
        slope[last] = 0.0
        risen = np.zeros_like(corners)
        np.cumsum(slope[:-1] * (corners[1:] - corners[:-1]), out=risen[1:])
        wanted = risen[first] + (total - self.sum(low))[self._filled]
        at = clip(risen.searchsorted(wanted, side="right") - 1, first, last)
        level = np.zeros(self.count)
        level[self._filled] = corners[at] + (wanted - risen[at]) / np.maximum(slope[at], 1e-12)
        return clip(centre + level[self.of] * weight, low, high)

    def tier(self, total: Vector, edges: Sequence[Vector]) -> tuple[Vector, Vector]:
        """Of ascending `edges` per member, the two neighbours whose sums enclose each group's total."""
        stacked = np.array(edges)
        above = (self.sum(stacked[1:-1]) < total).sum(axis=0)
        at = above[self.of] * len(self.of) + np.arange(len(self.of))
        return stacked.take(at), stacked.take(at + len(self.of))


def clip(value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """`np.clip` at a third of its cost on short arrays."""
    return np.minimum(np.maximum(value, low), high)
