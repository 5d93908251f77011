"""The repair problem on linearised limits, and what to do when it has no solution."""

import logging
from collections.abc import Sequence

import numpy as np

from ...arrays import Index, Matrix, Vector
from ...model.groups import clip
from . import qp
from .metric import Metric

log = logging.getLogger("mosaik_rtc")

Range = tuple[Vector, Vector]  # the least and the most net power, by microgrid
WEAK = 0.02  # of a limit's largest sensitivity
SLIGHT = 1.0  # percent of loading, or thousandths of a pu


def effective_gradient(gradient: Matrix, excess: Vector, down_kw: Vector, up_kw: Vector) -> Matrix:
    """The gradient without weak entries where the strong ones suffice, and without limits that hardly respond.

    Through voltage, every microgrid has some effect on every limit. Megawatts must not move for next to nothing.
    """
    effect, relief = np.abs(gradient), np.maximum(gradient * down_kw, -gradient * up_kw)
    strong = effect > WEAK * (effect * (relief > 0)).max(axis=1, keepdims=True)
    by_strong, by_all = (relief * strong).sum(axis=1), relief.sum(axis=1)
    needs_weak = (by_strong < excess) & (by_all > np.minimum(excess, by_strong + SLIGHT))
    return gradient * ((strong | needs_weak[:, None]) & (by_all > np.minimum(excess, SLIGHT))[:, None])


class LinearisedLimits:
    """Linearised limits, as gradient·δ ≤ room for the change δ from the proposal."""

    def __init__(self, proposed_kw: Vector, aim: float, metric: Metric, size_kw: Vector | None) -> None:
        self.proposed_kw, self._aim, self._metric, self._size_kw = proposed_kw, aim, metric, size_kw
        self.row: Index = np.empty(0, np.intp)
        self.gradient: Matrix = np.empty((0, len(proposed_kw)))
        self.room: Vector = np.empty(0)
        self.feasible = True  # whether the last `solve` met them all

    def add(self, rows: Index, gradient: Matrix, excess: Vector, at_kw: Vector, widest: Range) -> None:
        """Add these limits, linearised at the net power `at_kw`."""
        if self._size_kw is not None:
            at_proposal = excess - gradient @ (at_kw - self.proposed_kw)
            gradient = effective_gradient(
                gradient, at_proposal, self.proposed_kw - widest[0], widest[1] - self.proposed_kw
            )
        self.row = np.concatenate([self.row, rows])
        self.gradient = np.concatenate([self.gradient, gradient])
        self.room = np.concatenate([self.room, gradient @ (at_kw - self.proposed_kw) - excess - self._aim])

    def drop_overstated(self, excess: Vector, at_kw: Vector) -> None:
        """Drop the cuts that show more than the true `excess` at that point: a tangent may cut into what is allowed."""
        shown = self.gradient @ (at_kw - self.proposed_kw) - self.room - self._aim
        kept = shown < excess[self.row]
        self.row, self.gradient, self.room = self.row[kept], self.gradient[kept], self.room[kept]

    def binding(self, excess: Vector) -> set[int]:
        """The linearised limits that a point with these excesses lies on."""
        return set(self.row[excess[self.row] > -2 * self._aim - 1e-3].tolist())

    def solve(self, ranges: Sequence[Range]) -> Vector:
        """The net power. Each of the nested `ranges` is used up before the next."""
        low, high = (bound - self.proposed_kw for bound in ranges[0])
        change = self._metric.least_change(low, high, self.gradient, self.room, self._size_kw)
        self.feasible = change is not None
        if change is not None:
            return self.proposed_kw + change
        change = self._cheapest_like(self._closest(low, high), low, high)
        for wider in ranges[1:]:
            low, high = (bound - self.proposed_kw for bound in wider)
            change = change + self._closest(low - change, high - change, self.gradient @ change)
            if self.feasible:
                break
        return self.proposed_kw + change

    def retreat(self, within: Range, net_kw: Vector) -> Vector:
        """Without a solver: step straight against each broken limit in turn, as far as the range allows."""
        for _ in range(100):
            broken = self.gradient @ (net_kw - self.proposed_kw) - self.room
            slope = self.gradient[broken.argmax()]
            slope = slope * np.where(slope > 0, net_kw > within[0], net_kw < within[1])
            if broken.max() <= 1e-6 or slope @ slope < 1e-18:
                break
            net_kw = clip(net_kw - slope * (broken.max() / (slope @ slope)), *within)
        return net_kw

    def _cheapest_like(self, change: Vector, low: Vector, high: Vector) -> Vector:
        """The cheapest change that overloads no more than this one. They form a thin set, so it may not be found."""
        reached = np.maximum(self.room, self.gradient @ change + 1e-6)
        try:
            cheapest = self._metric.least_change(low, high, self.gradient, reached, self._size_kw)
        except qp.SolverError as error:
            log.debug("The repair keeps the least overload, but not by the cheapest trades (%s).", error)
            return change
        return change if cheapest is None else cheapest

    def _closest(self, low: Vector, high: Vector, used: Vector | float = 0.0) -> Vector:
        """The change with the least sum of squared overloads; the smallest such, in proportion to each range."""
        limits, limit_of = np.unique(self.row, return_inverse=True)
        count, scale = len(low), np.abs(self.gradient).max() or 1.0
        width = high - low
        reluctance = 1e-7 * width.max() / np.maximum(width, 1e-3 * width.max()) if width.any() else np.ones(count)
        problem = qp.Problem(
            np.diag(np.concatenate([reluctance, np.ones(len(limits))])),
            np.hstack([self.gradient / scale, -np.eye(len(limits))[limit_of]]),
            np.concatenate([low, np.zeros(len(limits)), np.full(len(self.row), -np.inf)]),
            np.concatenate([high, np.full(len(limits), np.inf), (self.room - used) / scale]),
        )
        x = qp.solve(problem, self._metric.solver)
        if x is None:
            raise qp.SolverError("a problem that is always feasible was called infeasible")
        self.feasible = bool(x[count:].max() * scale < max(self._aim / 2, 1e-4))
        return x[:count]
