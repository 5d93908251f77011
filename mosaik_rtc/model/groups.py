"""Sums and cave filling for many groups at once: devices by microgrid, or microgrids by trading pool."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Index, Matrix, Vector, all_of, any_of, largest

ROUNDING = 1e-9


class Groups:
    """Members in `count` groups; `of` gives each member's group."""

    def __init__(self, member_of: Index, count: int) -> None:
        self.of, self.count = member_of, count
        self._order = np.argsort(member_of, kind="stable") if (np.diff(member_of) < 0).any() else None
        self._sizes = sizes = np.bincount(member_of, minlength=count)
        self._filled = np.flatnonzero(sizes)
        sizes = sizes[self._filled]
        self._starts = np.cumsum(sizes) - sizes
        self._one_each = np.array_equal(member_of, np.arange(count))

    @cached_property
    def members(self) -> list[Index]:
        """The positions of each group's members."""
        return [np.flatnonzero(self.of == group) for group in range(self.count)]

    def sum(self, values: np.ndarray) -> Vector | Matrix:
        """Sum the last axis by group."""
        if self._one_each:
            return values.copy()
        if self._order is not None:
            values = values.take(self._order, axis=-1)
        if len(self._filled) == self.count:
            return np.add.reduceat(values, self._starts, axis=-1)
        total = np.zeros((*values.shape[:-1], self.count))
        if len(self._filled):
            total[..., self._filled] = np.add.reduceat(values, self._starts, axis=-1)
        return total

    def spread(self, by_group: np.ndarray) -> np.ndarray:
        """Each group's value for each of its members."""
        return by_group.repeat(self._sizes) if self._order is None else by_group[self.of]

    def fill(self, total: Vector, low: Vector, high: Vector, centre: Vector, weight: Vector) -> Vector:
        """Cave filling: `clip(centre + level * weight, low, high)`, at the level that gives each group its total.

        Weights are positive. A total out of range gives the nearer bounds.
        """
        # Solve as if there were no bounds, then pin those who overshoot on the side the level must move to, and
        # repeat. Each round pins at least one member for good, and a few rounds are the rule.
        free = low < high
        centre, weight = np.where(free, centre, low), weight * free
        while True:
            level = (total - self.sum(centre)) / np.maximum(self.sum(weight), 1e-30)
            unbounded = centre + self.spread(level) * weight
            filled = clip(unbounded, low, high)
            cut = unbounded - filled
            net_cut = self.sum(cut)
            if not largest(np.abs(net_cut)) > ROUNDING:
                return filled
            pinned = cut * self.spread(net_cut) > 0
            np.putmask(centre, pinned, filled)
            np.putmask(weight, pinned, 0.0)

    def fill_in_order(self, total: Vector, low: Vector, high: Vector, priority: Vector) -> Vector:
        """Raise members from `low` to `high`, highest priority first, until each group has its total."""
        order = np.lexsort((-priority, self.of))
        room, group = (high - low)[order], self.of[order]
        before = np.cumsum(room) - room
        before -= before[np.searchsorted(group, group)]
        left = (total - self.sum(low))[group] - before
        filled = low.copy()
        filled[order] += clip(left, 0.0, room)
        return filled

    def tier(self, total: Vector, edges: Sequence[Vector]) -> tuple[Vector, Vector]:
        """Of ascending `edges` per member, the two neighbours whose sums enclose each group's total."""
        low, high = edges[:2]
        for edge, next_edge in pairwise(edges[1:]):
            beyond = self.sum(edge) < total
            if all_of(beyond):
                low, high = edge, next_edge
            elif any_of(beyond):
                moves = self.spread(beyond)
                low, high = np.where(moves, edge, low), np.where(moves, next_edge, high)
        return low, high


def clip(value: np.ndarray, low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
    """`np.clip` at a third of its cost on short arrays."""
    return np.minimum(np.maximum(value, low), high)
