"""Step 2: check a decision against the grid, and repair it if need be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Index, Matrix, Vector
from . import qp
from .groups import clip
from .metric import TradeMetric
from .monitor import Monitor

Range = tuple[Vector, Vector]
ROUNDS = 10
FIRST_ROWS = 6  # neighbouring limits break together, so the worst few usually speak for all


@dataclass(frozen=True)
class Outcome:
    net_kw: Vector
    repaired: bool = False
    limits_unmet: bool = False
    solver_failed: bool = False


class Repair:
    """Cutting planes: solve the flow, linearise the limits it breaks, solve the QP, and check again."""

    def __init__(self, monitor: Monitor, metric: TradeMetric) -> None:
        self.monitor, self.metric = monitor, metric
        self._binding: Index = np.empty(0, np.intp)  # the last repair's limits are likely to bind again

    def __call__(self, wish_kw: Vector, reactive_kvar: Vector, ranges: Callable[[], Sequence[Range]]) -> Outcome:
        """The nearest decision within the limits. Each of the nested `ranges` is used up before the next."""
        excess = self.monitor.excess(wish_kw, reactive_kvar)
        if excess is not None and excess.max(initial=-1.0) <= self.monitor.tolerance:
            outcome = Outcome(wish_kw)
        else:
            outcome = self._repair(wish_kw, reactive_kvar, ranges(), excess)
        self.monitor.commit()
        return outcome

    def _repair(self, wish_kw: Vector, kvar: Vector, ranges: Sequence[Range], excess: Vector | None) -> Outcome:
        monitor, net_kw, failed = self.monitor, wish_kw, False
        calm_kw = clip(np.zeros_like(wish_kw), *ranges[-1])
        cuts = _Cuts(wish_kw, monitor.aim)
        best_kw, best_overload = calm_kw, np.inf
        for round_ in range(ROUNDS):
            if excess is None:  # no flow to linearise: back off until there is one
                net_kw = (net_kw + calm_kw) / 2
            else:
                overload = _overload(excess)
                stalled = not cuts.feasible and overload > 0.999 * best_overload
                if overload < best_overload:
                    best_kw, best_overload = net_kw, overload
                if stalled or failed:
                    break
                rows = worst_rows(excess, monitor.tolerance, FIRST_ROWS << round_)
                rows = np.union1d(rows, self._binding) if not len(cuts.row) else rows
                cuts.add(rows, monitor.gradients(rows), excess[rows], net_kw)
                try:
                    net_kw = wish_kw + cuts.solve(self.metric, ranges)
                except qp.SolverError:
                    failed, net_kw = True, cuts.retreat(ranges[-1], net_kw)
            excess = monitor.excess(net_kw, kvar)
            if excess is not None and len(cuts.row) and excess.max() <= monitor.tolerance:
                self._binding = cuts.tightest(excess)
                return Outcome(net_kw, repaired=True, solver_failed=failed)
        if excess is None or _overload(excess) > best_overload:
            net_kw, excess = best_kw, monitor.excess(best_kw, kvar)
        unmet = excess is None or bool(excess.max() > monitor.tolerance)
        return Outcome(net_kw, repaired=True, limits_unmet=unmet, solver_failed=failed)


def worst_rows(excess: Vector, above: float, most: int) -> Index:
    rows = np.flatnonzero(excess > above)
    return rows if len(rows) <= most else rows[np.argpartition(excess[rows], -most)[-most:]]


def _overload(excess: Vector) -> float:
    return float(np.square(np.maximum(excess, 0.0)).sum())


class _Cuts:
    """Linearised limits, as gradient·δ ≤ room for the change δ from the wish."""

    def __init__(self, wish_kw: Vector, aim: float) -> None:
        self._wish_kw, self._aim = wish_kw, aim
        self.row: Index = np.empty(0, np.intp)
        self.gradient: Matrix = np.empty((0, len(wish_kw)))
        self.room: Vector = np.empty(0)
        self.feasible = True

    def add(self, rows: Index, gradient: Matrix, excess: Vector, at_kw: Vector) -> None:
        self.row = np.concatenate([self.row, rows])
        self.gradient = np.concatenate([self.gradient, gradient])
        self.room = np.concatenate([self.room, gradient @ (at_kw - self._wish_kw) - excess - self._aim])

    def tightest(self, excess: Vector) -> Index:
        return np.unique(self.row[excess[self.row] > -2 * self._aim - 1e-3])

    def solve(self, metric: TradeMetric, ranges: Sequence[Range]) -> Vector:
        low, high = (bound - self._wish_kw for bound in ranges[0])
        change = metric.least_change(low, high, self.gradient, self.room)
        self.feasible = change is not None
        if change is not None:
            return change
        change = self._closest(low, high, metric.solver)
        # The closest decisions form a thin set. If the cheapest of them cannot be found, the one at hand will do.
        reached = np.maximum(self.room, self.gradient @ change + 1e-6)
        try:
            cheapest = metric.least_change(low, high, self.gradient, reached)
        except qp.SolverError:
            cheapest = None
        change = change if cheapest is None else cheapest
        for wider in ranges[1:]:
            low, high = (bound - self._wish_kw for bound in wider)
            change = change + self._closest(low - change, high - change, metric.solver, self.gradient @ change)
            if self.feasible:
                break
        return change

    def retreat(self, within: Range, net_kw: Vector) -> Vector:
        """Without a solver: step straight against each broken cut in turn, as far as the range allows."""
        for _ in range(100):
            broken = self.gradient @ (net_kw - self._wish_kw) - self.room
            slope = self.gradient[broken.argmax()]
            slope = slope * np.where(slope > 0, net_kw > within[0], net_kw < within[1])
            if broken.max() <= 1e-6 or slope @ slope < 1e-18:
                break
            net_kw = clip(net_kw - slope * (broken.max() / (slope @ slope)), *within)
        return net_kw

    def _closest(self, low: Vector, high: Vector, solver: str, used: Vector | float = 0.0) -> Vector:
        """The change with the least sum of squared overloads; the smallest such, in proportion to each range."""
        limits, limit_of = np.unique(self.row, return_inverse=True)
        count, scale = len(low), np.abs(self.gradient).max() or 1.0
        width = high - low
        reluctance = 1e-7 * width.max() / np.maximum(width, 1e-3 * width.max()) if width.any() else np.ones(count)
        problem = qp.Problem(
            np.diag(np.concatenate([reluctance, np.ones(len(limits))])),
            np.concatenate([low, np.zeros(len(limits))]),
            np.concatenate([high, np.full(len(limits), np.inf)]),
            np.hstack([self.gradient / scale, -np.eye(len(limits))[limit_of]]),
            np.full(len(self.row), -np.inf),
            (self.room - used) / scale,
        )
        x = qp.solve(problem, solver)
        if x is None:
            raise qp.SolverError("a problem that is always feasible was called infeasible")
        self.feasible = bool(x[count:].max() * scale < max(self._aim / 2, 1e-4))
        return x[:count]
