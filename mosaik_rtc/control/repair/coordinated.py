"""Step 2 with reactive power: it goes first, and active power moves only for what it cannot do.

The search first looks for the least Σ Q²/S that keeps the AC limits alone. If there is none, Q joins the trades'
programme at a small cost. The limits are linearised anew at each point until it stands still. `lookahead` finds the PV
that the grid cannot take by the same search, with the sum of curtailment as the cost.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Index, Vector
from ...model.groups import clip
from ..observation import Observation
from . import qp
from .constraints import UNWATCHED
from .cutting_planes import ROUNDS, Outcome, Repair, overload, within_limits, worst_rows
from .joint_metric import JointMetric, LeastCurtailment, OperatingPoint
from .linearised import LinearisedLimits, Range
from .metric import ActiveMetric
from .nearest import NEAREST_ROWS
from .with_inverters import InverterRepair, PvOfNet, WithInverters

SETTLED = 0.02  # a step this small beside the whole change ends the search, if the limits hold
STUCK = 1e-4  # and one this small, even if they do not
ROUNDING_KVAR = 1e-6


class Point(NamedTuple):
    """A decision that was checked."""

    net_kw: Vector
    kvar: Vector
    overload: float  # 0 within the limits, and infinite if the flow diverges


class CoordinatedRepair(InverterRepair):
    """Chooses both powers on limits that are linearised anew at each point, until that point stands still."""

    def kvar(self, net_kw: Vector, load_kvar: Vector, pv_kw: Vector) -> Vector:
        """The least reactive power that keeps the limits at this active power, or else comes closest."""
        at = OperatingPoint(net_kw, pv_kw, pv_kw, pv_kw, np.zeros(len(net_kw)))
        return _best(self._search(at, load_kvar, [(net_kw, net_kw)], self._metric, self.inverters.rating_kva)).kvar

    def blocked_kw(self, now: Observation, net_kw: Vector) -> Vector:
        """The least PV to curtail from `net_kw`, which has all of it, so that reactive power can keep the limits."""
        at = OperatingPoint(net_kw, now.pv_kw, now.pv_kw - now.curtailable_kw, now.pv_kw, np.zeros(len(net_kw)))
        ranges, metric = [(net_kw, net_kw + now.curtailable_kw)], LeastCurtailment(self._metric.solver)
        points = self._search(at, now.reactive_kvar, ranges, metric, now.curtailable_kw)
        return clip(points[-1].net_kw - net_kw, 0.0, now.curtailable_kw)

    def __call__(
        self,
        now: Observation,
        proposed_kw: Vector,
        pv_of: PvOfNet,
        ranges: Sequence[Range],
        size_kw: Vector | None,
        asked_kvar: Vector | None = None,
    ) -> Outcome:
        """The nearest net power within the limits, with its reactive power and the PV that leaves room for that."""
        pv_kw = pv_of(proposed_kw)
        kvar = np.zeros(len(pv_kw)) if asked_kvar is None else self.inverters.limited_kvar(asked_kvar, pv_kw)
        at = OperatingPoint(proposed_kw, pv_kw, now.pv_kw - now.curtailable_kw, now.pv_kw, kvar)
        points = self._search(at, now.reactive_kvar, ranges, self._metric, size_kw)
        outcome = self._finish(points[-1], at, now.reactive_kvar, ranges, size_kw)
        if outcome.limits_unmet and (best := _best(points)) is not points[-1]:
            outcome = self._finish(best, at, now.reactive_kvar, ranges, size_kw)
        return replace(outcome, repaired=bool(points[0].overload))

    def _finish(
        self, point: Point, at: OperatingPoint, load_kvar: Vector, ranges: Sequence[Range], size_kw: Vector | None
    ) -> Outcome:
        """Commit the point, after active power has mended whatever it still breaks."""
        held = WithInverters(self.ac, lambda net_kw, _: self.inverters.limited_kvar(point.kvar, at.pv_at(net_kw)))
        outcome = Repair(held, self._metric)(point.net_kw, load_kvar, lambda: ranges, size_kw)
        return replace(outcome, inverter_kvar=held.kvar, most_pv_kw=self.inverters.most_pv_kw(held.kvar))

    def _search(
        self,
        at: OperatingPoint,
        load_kvar: Vector,
        ranges: Sequence[Range],
        metric: ActiveMetric,
        size_kw: Vector | None,
    ) -> list[Point]:
        """The points tried, from the proposal on."""
        net_kw, kvar = at.net_kw, at.kvar
        excess = self.ac.excess(net_kw, load_kvar + kvar)
        if within_limits(self.ac, excess):
            return [Point(net_kw, kvar, 0.0)]
        both = [self._with_kvar(each, at) for each in ranges]
        proposed = np.concatenate([net_kw, kvar])
        joint = JointMetric(metric, size_kw, self.inverters, at)
        limits = LinearisedLimits(proposed, self.ac.aim, joint, both[-1][1] - both[-1][0])
        rows: Index = np.empty(0, np.intp)
        points = [Point(net_kw, kvar, np.inf if excess is None else overload(excess))]
        for _ in range(ROUNDS):
            here = np.concatenate([net_kw, kvar])
            if excess is None:  # halfway to idle, until there is a flow to linearise
                following = (here + clip(0 * here, *both[-1])) / 2
            else:
                rows = np.union1d(rows, worst_rows(excess, UNWATCHED, NEAREST_ROWS))
                limits.drop_overstated(excess, here)
                limits.add(rows, self.ac.gradients(rows), excess[rows], here, both[-1])
                try:
                    following = limits.solve(both)
                except qp.SolverError:
                    break
            net_kw, kvar = np.split(following, 2)
            kvar = self.inverters.limited_kvar(kvar * (np.abs(kvar) > ROUNDING_KVAR), at.pv_at(net_kw))
            excess = self.ac.excess(net_kw, load_kvar + kvar)
            points.append(Point(net_kw, kvar, np.inf if excess is None else overload(excess)))
            step = np.abs(np.concatenate([net_kw, kvar]) - here).max() / (np.abs(following - proposed).max() + 1e-9)
            if step <= (STUCK if points[-1].overload and limits.feasible else SETTLED):
                break
        return points

    def _with_kvar(self, net_range: Range, at: OperatingPoint) -> Range:
        low_kw, high_kw = net_range
        room_kvar = self.inverters.room_kvar(at.pv_at(high_kw))
        return np.concatenate([low_kw, -room_kvar]), np.concatenate([high_kw, room_kvar])


def _best(points: Sequence[Point]) -> Point:
    """The last of those with the least overload."""
    return min(reversed(points), key=lambda point: point.overload)
