"""Step 2: check a decision against the grid, and repair it if need be."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Index, Vector, all_of
from ...model.groups import clip
from ..policy import Curtailed, Status
from ..trades import Trades
from . import qp
from .constraints import GridConstraints
from .linearised import LinearisedLimits, Range
from .metric import Metric

ROUNDS = 10
FIRST_ROWS = 6  # neighbouring limits break together, so the worst few usually speak for all
STALLED = 0.999  # where no decision keeps the limits, a round that leaves this share of the overload is the last


@dataclass(frozen=True)
class Outcome:
    """The net power by microgrid that goes out, and how it came about."""

    net_kw: Vector
    repaired: bool = False
    limits_unmet: bool = False
    solver_failed: bool = False
    inverter_kvar: Vector | None = None
    most_pv_kw: Vector | None = None  # that leaves the inverters room for it

    def status(self, trades: Trades, shortfall_kw: float = 0.0, curtailed: Curtailed | None = None) -> Status:
        """For the result file."""
        return Status(
            trades=trades,
            repaired=self.repaired,
            limits_unmet=self.limits_unmet,
            solver_failed=self.solver_failed,
            shortfall_kw=shortfall_kw,
            curtailed=curtailed,
        )


class Attempt(NamedTuple):
    """A decision that was checked, with its excesses."""

    net_kw: Vector
    excess: Vector


class Repair:
    """Cutting planes: solve the flow, linearise the limits it breaks, solve the QP, and check again."""

    def __init__(self, constraints: GridConstraints, metric: Metric, overshoot: float = 1.0) -> None:
        """Each round asks `overshoot` times as much relief for an excess as the round before."""
        self._constraints, self._metric, self._overshoot = constraints, metric, overshoot
        self._binding: set[int] = set()  # the last repair's limits are likely to bind again

    def __call__(
        self,
        proposed_kw: Vector,
        reactive_kvar: Vector,
        ranges: Callable[[], Sequence[Range]],
        size_kw: Vector | None = None,
    ) -> Outcome:
        """The first net power found within the limits. Each of the nested `ranges` is used up before the next."""
        constraints = self._constraints
        excess = constraints.excess(proposed_kw, reactive_kvar)
        if within_limits(constraints, excess):
            outcome = Outcome(proposed_kw)
        else:
            limits = LinearisedLimits(proposed_kw, constraints.aim, self._metric, size_kw)
            outcome = self._repair(limits, reactive_kvar, ranges(), excess)
        constraints.commit()
        return outcome

    def _repair(
        self, limits: LinearisedLimits, reactive_kvar: Vector, ranges: Sequence[Range], excess: Vector | None
    ) -> Outcome:
        net_kw, failed = limits.proposed_kw, False
        attempts: list[Attempt] = []
        for round_ in range(ROUNDS):
            if excess is None:
                net_kw = _halfway_to_idle(net_kw, ranges[-1])  # until there is a flow to linearise
            elif failed or (not limits.feasible and overload(excess) > STALLED * overload(attempts[-1].excess)):
                break
            else:
                attempts.append(Attempt(net_kw, excess))
                overstated = np.maximum(excess, excess * self._overshoot**round_)
                self._linearise(limits, Attempt(net_kw, overstated), FIRST_ROWS * 2**round_, ranges[-1])
                try:
                    net_kw = limits.solve(ranges)
                except qp.SolverError:
                    failed, net_kw = True, limits.retreat(ranges[-1], net_kw)
            excess = self._constraints.excess(net_kw, reactive_kvar)
            if excess is not None and attempts and within_limits(self._constraints, excess):
                self._binding = limits.binding(excess)
                return Outcome(net_kw, repaired=True, solver_failed=failed)
        if excess is not None:
            attempts.append(Attempt(net_kw, excess))
        if attempts:
            net_kw = min(attempts, key=lambda attempt: overload(attempt.excess)).net_kw
        excess = self._constraints.excess(net_kw, reactive_kvar)  # again, since the last flow solved is committed
        unmet = not within_limits(self._constraints, excess)
        return Outcome(net_kw, repaired=True, limits_unmet=unmet, solver_failed=failed)

    def _linearise(self, limits: LinearisedLimits, attempt: Attempt, most_rows: int, widest: Range) -> None:
        """Add the limits that the attempt breaks most, and in the first round those that bound the last repair."""
        rows = worst_rows(attempt.excess, self._constraints.tolerance, most_rows)
        if not len(limits.row):
            rows = np.array(sorted(self._binding.union(rows.tolist())), np.intp)
        limits.add(rows, self._constraints.gradients(rows), attempt.excess[rows], attempt.net_kw, widest)


def within_limits(constraints: GridConstraints, excess: Vector | None) -> bool:
    """Whether the flow that gave these excesses converged and breaks no limit."""
    return excess is not None and all_of(excess <= constraints.tolerance)


def _halfway_to_idle(net_kw: Vector, within: Range) -> Vector:
    return (net_kw + clip(0 * net_kw, *within)) / 2


def worst_rows(excess: Vector, above: float, most: int) -> Index:
    """The positions of the largest excesses beyond `above`, at most that many and in any order."""
    (rows,) = (excess > above).nonzero()
    return rows if len(rows) <= most else rows[excess[rows].argpartition(-most)[-most:]]


def overload(excess: Vector) -> float:
    """The sum of the squares of all that is beyond a limit."""
    return float(np.square(np.maximum(excess, 0.0)).sum())
