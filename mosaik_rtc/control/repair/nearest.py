"""The repair carried on until it has moved no further than the limits demand."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Index, Matrix, Vector
from . import qp
from .constraints import UNWATCHED, GridConstraints
from .cutting_planes import ROUNDS, Outcome, Repair, within_limits, worst_rows
from .linearised import LinearisedLimits, Range

NEAREST_ROWS = 12
SETTLED = 1e-3  # a step this small beside the whole change ends the search


class SquaredChange:
    """The metric Σ δ²: a microgrid moves only as far as that helps a limit, and none makes up for another."""

    def __init__(self, solver: str) -> None:
        self.solver = solver

    def least_change(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> Vector | None:
        """The shortest δ within the bounds with rows·δ ≤ room, or None if there is none. Sizes play no part."""
        return qp.solve(self.problem(low_kw, high_kw, rows, room)[0], self.solver)

    def problem(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> tuple[qp.Problem, Vector | float]:
        """As in `ActiveMetric`."""
        low, high = np.concatenate([low_kw, room - np.inf]), np.concatenate([high_kw, room])
        return qp.Problem(np.eye(len(low_kw)), rows, low, high), 1.0


class NearestRepair:
    """`Repair` stops at its first point within the limits, which on a curved limit can lie far inside.

    From there, this linearises anew at each point reached, and keeps the nearest point that holds.
    """

    def __init__(self, constraints: GridConstraints, solver: str) -> None:
        self._constraints, self._metric = constraints, SquaredChange(solver)
        self._repair = Repair(constraints, self._metric)

    def __call__(self, proposed_kw: Vector, reactive_kvar: Vector, ranges: Sequence[Range], size_kw: Vector) -> Outcome:
        """The nearest net power within the limits. Each of the nested `ranges` is used up before the next."""
        outcome = self._repair(proposed_kw, reactive_kvar, lambda: ranges, size_kw)
        if not outcome.repaired or outcome.solver_failed:
            return outcome
        nearest_kw = self._approach(proposed_kw, outcome.net_kw, reactive_kvar, ranges, size_kw)
        if nearest_kw is not None:
            outcome = replace(outcome, net_kw=nearest_kw, limits_unmet=False)
        self._constraints.excess(outcome.net_kw, reactive_kvar)  # again, since the last flow solved is committed
        self._constraints.commit()
        return outcome

    def _approach(
        self, proposed_kw: Vector, net_kw: Vector, reactive_kvar: Vector, ranges: Sequence[Range], size_kw: Vector
    ) -> Vector | None:
        """The last point within the limits on the way from `net_kw`; None if there is none."""
        constraints, nearest_kw, step_kw = self._constraints, None, np.inf
        rows: Index = np.empty(0, np.intp)
        for _ in range(ROUNDS):
            excess = constraints.excess(net_kw, reactive_kvar)
            if excess is None:
                if nearest_kw is None:
                    break
                net_kw = (net_kw + nearest_kw) / 2
                continue
            holds = within_limits(constraints, excess)
            nearest_kw = net_kw if holds else nearest_kw
            if step_kw <= SETTLED * np.abs(net_kw - proposed_kw).max() and (holds or nearest_kw is None):
                break
            rows = np.union1d(rows, worst_rows(excess, UNWATCHED, NEAREST_ROWS))
            limits = LinearisedLimits(proposed_kw, constraints.aim, self._metric, size_kw)
            limits.add(rows, constraints.gradients(rows), excess[rows], net_kw, ranges[-1])
            try:
                next_kw = limits.solve(ranges)
            except qp.SolverError:
                break
            step_kw, net_kw = np.abs(next_kw - net_kw).max(), next_kw
        return nearest_kw
