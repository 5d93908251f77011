"""Step 2: check a decision against the grid, and repair it if need be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Index, Vector
from ...model.groups import clip
from ..policy import Status
from ..trades import Trades
from . import qp
from .constraints import GridConstraints
from .linearised import LinearisedLimits, Range
from .metric import TradeMetric

ROUNDS = 10
FIRST_ROWS = 6  # neighbouring limits break together, so the worst few usually speak for all


@dataclass(frozen=True)
class Outcome:
    """The net power by microgrid that goes out, and how it came about."""

    net_kw: Vector
    repaired: bool = False
    limits_unmet: bool = False
    solver_failed: bool = False

    def status(self, trades: Trades, shortfall_kw: float = 0.0) -> Status:
        """For the result file."""
        flags = {"repaired": self.repaired, "limits_unmet": self.limits_unmet, "solver_failed": self.solver_failed}
        return Status(trades=trades, shortfall_kw=shortfall_kw, **flags)


class Repair:
    """Cutting planes: solve the flow, linearise the limits it breaks, solve the QP, and check again."""

    def __init__(self, monitor: GridConstraints, metric: TradeMetric) -> None:
        self.monitor, self.metric = monitor, metric
        self._binding: set[int] = set()  # the last repair's limits are likely to bind again

    def __call__(
        self,
        wish_kw: Vector,
        reactive_kvar: Vector,
        ranges: Callable[[], Sequence[Range]],
        size_kw: Vector | None = None,
    ) -> Outcome:
        """The nearest decision within the limits. Each of the nested `ranges` is used up before the next."""
        excess = self.monitor.excess(wish_kw, reactive_kvar)
        if excess is not None and excess.max(initial=-1.0) <= self.monitor.tolerance:
            outcome = Outcome(wish_kw)
        else:
            outcome = self._repair(
                LinearisedLimits(wish_kw, self.monitor.aim, self.metric, size_kw), reactive_kvar, ranges(), excess
            )
        self.monitor.commit()
        return outcome

    def _repair(self, cuts: LinearisedLimits, kvar: Vector, ranges: Sequence[Range], excess: Vector | None) -> Outcome:
        monitor, net_kw, failed = self.monitor, cuts.wish_kw, False
        tried: list[tuple[Vector, Vector]] = []  # decisions, with their excesses
        for round_ in range(ROUNDS):
            if excess is None:  # no flow to linearise: back off until there is one
                net_kw = (net_kw + clip(0 * net_kw, *ranges[-1])) / 2
            elif failed or (not cuts.feasible and _overload(excess) > 0.999 * _overload(tried[-1][1])):
                break
            else:
                tried.append((net_kw, excess))
                rows = worst_rows(excess, monitor.tolerance, FIRST_ROWS << round_)
                rows = rows if len(cuts.row) else np.array(sorted(self._binding.union(rows.tolist())), np.intp)
                cuts.add(rows, monitor.gradients(rows), excess[rows], net_kw, ranges[-1])
                try:
                    net_kw = cuts.solve(ranges)
                except qp.SolverError:
                    failed, net_kw = True, cuts.retreat(ranges[-1], net_kw)
            excess = monitor.excess(net_kw, kvar)
            if excess is not None and tried and excess.max() <= monitor.tolerance:
                self._binding = cuts.tightest(excess)
                return Outcome(net_kw, repaired=True, solver_failed=failed)
        tried += [] if excess is None else [(net_kw, excess)]
        net_kw = min(tried, key=lambda attempt: _overload(attempt[1]))[0] if tried else net_kw
        excess = monitor.excess(net_kw, kvar)  # again, since the monitor must know what goes out
        unmet = excess is None or bool(excess.max() > monitor.tolerance)
        return Outcome(net_kw, repaired=True, limits_unmet=unmet, solver_failed=failed)


def worst_rows(excess: Vector, above: float, most: int) -> Index:
    (rows,) = (excess > above).nonzero()
    return rows if len(rows) <= most else rows[excess[rows].argpartition(-most)[-most:]]


def _overload(excess: Vector) -> float:
    return float(np.square(np.maximum(excess, 0.0)).sum())
