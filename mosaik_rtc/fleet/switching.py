"""Choosing who charges, among chargers that take either nothing or at least a minimum power."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Mask, Vector
from ..model.groups import Groups, clip
from .bounds import Range

ROUNDING_KW = 1e-6


class Queue:
    """The chargers that `bounds` leave free to be on or off, in the order in which each group switches them on.

    Devices can run at both of their bounds. `ranking` holds sort keys, the most important first, and the least goes
    ahead. Arguments and answers have one entry per device, except for totals, which are by group.
    """

    def __init__(self, groups: Groups, least_kw: Vector, bounds: Range, ranking: Sequence[np.ndarray]) -> None:
        self._groups, self._bounds = groups, bounds
        low_kw, high_kw = bounds
        self._on_low_kw = np.minimum(least_kw, high_kw)  # below the minimum only to finish
        self._off_high_kw = np.maximum(low_kw, 0.0)  # above 0 likewise
        self._queued = (least_kw > 0) & (self._on_low_kw > self._off_high_kw + ROUNDING_KW)
        self._order = np.lexsort((*ranking[::-1], groups.of))
        sorted_groups = groups.of[self._order]
        self._first = np.searchsorted(sorted_groups, sorted_groups)
        # The least that a group takes with a charger and those ahead of it on, and the most with only those ahead.
        self._least_with_kw = self._total_ahead(low_kw, self._on_low_kw) + self._on_low_kw - low_kw
        self._most_without_kw = self._total_ahead(self._off_high_kw, high_kw, others_kw=high_kw)

    def nearest(self, total_kw: Vector, wanted_kw: Vector) -> Mask:
        """Who is on if the sum is to come nearest to the total, with each as near to `wanted_kw` as it then can be."""
        off_kw = clip(wanted_kw, *self.narrowed(~self._queued, self._queued))
        on_kw = clip(wanted_kw, *self.narrowed(self._queued, ~self._queued))
        return self._total_ahead(off_kw, on_kw) + (on_kw - off_kw) / 2 < total_kw[self._groups.of]

    def switched(self, total_kw: Vector, preferred: Mask, round_up: Mask | None = None) -> Range:
        """Each device's bounds once it is on or off. `preferred` must be the head of each queue.

        Those are on, and fewer or more only if the total needs it. Where the total lies in a gap between what two
        choices can take, it is missed from below, or from above in the groups that `round_up`.
        """
        total_kw = total_kw[self._groups.of]
        fits, needed = self._least_with_kw <= total_kw + ROUNDING_KW, self._most_without_kw < total_kw - ROUNDING_KW
        on = fits & (needed | preferred)
        if round_up is not None:
            on |= needed & round_up[self._groups.of]
        return self.narrowed(on, ~on)

    def without_gaps(self, on: Mask) -> Range:
        """The widest bounds that admit this head of each queue, and between whose sums every total can be met."""
        after_gap = self._queued & (self._least_with_kw > self._most_without_kw + ROUNDING_KW)
        gaps_ahead = self._sum_ahead(after_gap.astype(float))
        gaps_crossed = self._groups.sum((after_gap & on).astype(float))[self._groups.of]
        return self.narrowed(gaps_ahead < gaps_crossed, gaps_ahead + after_gap > gaps_crossed)

    def narrowed(self, on: Mask, off: Mask) -> Range:
        """The bounds with these chargers held on, and those held off."""
        low_kw, high_kw = self._bounds
        return (
            np.where(self._queued & on, self._on_low_kw, low_kw),
            np.where(self._queued & off, self._off_high_kw, high_kw),
        )

    def _total_ahead(self, off_kw: Vector, on_kw: Vector, others_kw: Vector | None = None) -> Vector:
        """Its group's power with the chargers ahead of each on. Devices outside the queue take `off_kw` by default."""
        base_kw = off_kw if others_kw is None else np.where(self._queued, off_kw, others_kw)
        return self._groups.sum(base_kw)[self._groups.of] + self._sum_ahead((on_kw - off_kw) * self._queued)

    def _sum_ahead(self, values: Vector) -> Vector:
        in_order = values[self._order]
        before = np.cumsum(in_order) - in_order
        ahead = np.empty_like(before)
        ahead[self._order] = before - before[self._first]
        return ahead
