"""The offline optimum: the best that any controller could do in a slot, had it known the whole slot.

The model starts small and grows until its answer holds for every device. A branch's rating is added when the answer
overloads it, and microgrids that the added ratings cannot tell apart are merged. A device's capacity is added when the
answer passes it, and a pool when blending costs too much. Devices that reach empty or full, or that differ in
efficiency or connection time, do not pool; hundreds of them at 1 s slices make a slot take minutes.

Each island's sums are weighted by one over its number of microgrids. To be rid of a surplus that cannot be curtailed,
the convex optimum may charge and discharge a device at once. The schedule then holds each device to one direction per
slice, which is valid but may not be the best, and is flagged `bound_only`. If the solver fails, devices run at constant
power and nothing is curtailed.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...model.grid import DcModel
from ...model.scenario import Scenario
from ..program import SolverError
from .pools import Pools, SlotSegments, numbered
from .slot_model import Answer, Goal, Storage, least_deviation, least_overload

log = logging.getLogger("mosaik_rtc")

THROUGHPUT_COST = 1e-3  # kW² per kW. It picks among optima, and moves the deviation by about this many kW.
FINE_THROUGHPUT_COST = 1e-5  # for slots whose deviation is under 1 kW RMS
GAP = 1e-4  # the share of the objective that blending segments may cost
NOISE_KW = 1e-3
SMALL_MODEL = 5000  # segments times slices up to which every segment is an anchor
LIMITS_PER_ROUND = 4


@dataclass(frozen=True)
class Schedule:
    """One slot's set-points. They are always physically valid and meet every target within reach."""

    device_kw: Matrix  # slices by devices, grid side; 0 while away
    pv_kw: Matrix  # slices by microgrids, PV used
    grid_curtailed_kw: Matrix  # likewise: curtailed behind a branch that is at its rating
    bound_only: bool  # the relaxed optimum wastes energy in a way no device can, so this schedule is above it
    limits_unmet: Mask  # per slice: a branch is over its rating in the DC model
    solver_failed: bool  # the devices run at constant power


def solve_slot(scenario: Scenario, slot: int, dc: DcModel, carried_kwh: Vector) -> Schedule:
    """Minimise the squared summed deviation of each island, given each device's energy at the slot's start.

    Targets come first, then the DC ratings, then the deviation, and last the least throughput.
    """
    search = _Search(scenario, slot, dc, carried_kwh)
    segments, failed, bound_only = search.segments, False, False
    try:
        best, bound_only = search.optimum()
    except SolverError as error:
        log.warning("offline: the solver failed in slot %d (%s), so devices run at constant power there.", slot, error)
        best, failed = search.outcome(segments.steady(), np.zeros_like(search.goal.pv_kw)), True
    return Schedule(
        device_kw=segments.summed_kw(best.cell_kw, segments.device, len(scenario.devices.name)),
        pv_kw=search.pv_kw - best.curtailed_kw,
        grid_curtailed_kw=best.curtailed_kw * search.behind_full_branch(best),
        bound_only=bound_only,
        limits_unmet=best.overload_kw.max(axis=1, initial=0) > NOISE_KW,
        solver_failed=failed,
    )


@dataclass(frozen=True)
class _Outcome:
    """What some set-points really give."""

    cell_kw: Matrix  # segments by slices
    curtailed_kw: Matrix  # slices by microgrids
    overload_kw: Matrix  # slices by limits
    objective_kw2: float

    def no_worse_than(self, other: "_Outcome | Answer") -> bool:
        overload_kw, other_kw = np.linalg.norm(self.overload_kw), np.linalg.norm(other.overload_kw)
        slices = len(self.overload_kw)
        if abs(overload_kw - other_kw) > GAP * other_kw + NOISE_KW * slices**0.5:
            return bool(overload_kw < other_kw)
        return self.objective_kw2 <= other.objective_kw2 * (1 + GAP) + 1e-8 * slices


class _Search:
    """Solves a small model, and adds branch limits, capacities and anchors until its answer holds for the whole."""

    def __init__(self, scenario: Scenario, slot: int, dc: DcModel, carried_kwh: Vector) -> None:
        clock, island = scenario.clock, scenario.island
        market_kwh = scenario.plan.market_kwh[slot]
        load_kw, self.pv_kw = (
            series.means(clock.slice_s, slot * clock.per_slot, clock.per_slot)
            for series in (scenario.load, scenario.pv)
        )
        background_kw = dc.background_kw
        if scenario.background:
            power = scenario.background.power.means(clock.slice_s, slot * clock.per_slot, clock.per_slot)
            background_kw = dc.background_at(power)
        self.segments = SlotSegments(scenario, slot, carried_kwh)
        self.goal = Goal(
            demand_kw=load_kw - self.pv_kw,
            pv_kw=np.maximum(self.pv_kw, 0),
            island=island,
            planned_kw=np.array([market_kwh[island == number].sum() for number in np.unique(island)]) / clock.slot_h,
            curtailment_weight=scenario.control.curtailment_weight,
            slope=np.vstack([dc.ptdf, -dc.ptdf]),
            room_kw=dc.room_kw(background_kw),
        )
        self._rating_kw = np.tile(dc.rating_kw, 2)
        self._movable = np.abs(self.goal.slope).max(axis=1, initial=0) > 1e-6
        self._limits = np.zeros(len(self._movable), bool)
        self._bounded = np.zeros(len(self.segments.device), bool)
        self._anchors = np.full(len(self.segments.device), self.segments.present.size <= SMALL_MODEL)
        self._throughput_cost, self._congested = THROUGHPUT_COST, False

    def optimum(self) -> tuple[_Outcome, bool]:
        """The best schedule found, and whether it falls short of the relaxed optimum."""
        if not len(self.segments.device):
            return self._curtail(self.segments.steady()), False
        pools, relaxed = self._refine(None)
        best = self._realise(pools, relaxed)
        if not self._attains(best, relaxed):
            # Hold each segment to the direction of its net power. Its outer anchor's always lets it reach its target.
            outer = np.where(self.segments.steady_kw < 0, pools.below, pools.above)
            leaning_kw = np.where(self.segments.steady_kw < 0, -1e-9, 1e-9)[:, None]
            try:
                directed = self._realise(*self._refine(relaxed.pool_kw[outer] + leaning_kw > 0))
                best = directed if directed.no_worse_than(best) else best
            except SolverError as error:
                log.warning("offline: the solver failed (%s), so a slot keeps its relaxed optimum's net powers.", error)
        return best, not self._attains(best, relaxed)

    def outcome(self, cell_kw: Matrix, curtailed_kw: Matrix) -> _Outcome:
        goal = self.goal
        net_kw = goal.demand_kw + self._storage_kw(cell_kw) + curtailed_kw
        overload_kw = np.maximum(net_kw @ goal.slope.T - goal.room_kw, 0)
        return _Outcome(cell_kw, curtailed_kw, overload_kw, goal.objective_kw2(net_kw, curtailed_kw))

    def behind_full_branch(self, outcome: _Outcome) -> Mask:
        """Slices by microgrids: whether more PV there would overload a branch."""
        goal = self.goal
        net_kw = goal.demand_kw + self._storage_kw(outcome.cell_kw) + outcome.curtailed_kw
        full = net_kw @ goal.slope.T > goal.room_kw - 1e-3 * self._rating_kw
        return full @ (goal.slope < -0.01)

    def _storage_kw(self, cell_kw: Matrix) -> Matrix:
        return self.segments.summed_kw(cell_kw, self.segments.owner, self.pv_kw.shape[1])

    def _attains(self, outcome: _Outcome, relaxed: Answer) -> bool:
        return replace(outcome, overload_kw=outcome.overload_kw[:, self._movable]).no_worse_than(relaxed)

    def _modelled(self) -> Goal:
        return replace(self.goal, slope=self.goal.slope[self._limits], room_kw=self.goal.room_kw[..., self._limits])

    def _add_limits(self, outcome: _Outcome) -> bool:
        excess = outcome.overload_kw.max(axis=0) * (self._movable & ~self._limits)
        broken: Index = np.flatnonzero(excess > NOISE_KW / 2)
        self._limits[broken[np.argsort(-excess[broken] / self._rating_kw[broken])[:LIMITS_PER_ROUND]]] = True
        return len(broken) > 0

    def _solve(self, goal: Goal, storage: Storage | None) -> tuple[Answer, Answer | None]:
        """The least deviation and, if the limits cannot be kept, the least overload on which it builds."""
        if not self._congested:
            try:
                return least_deviation(goal, storage), None
            except SolverError as error:
                if not len(goal.slope):
                    raise
                log.debug("offline: no schedule found within the ratings (%s), so overloads are minimised.", error)
                self._congested = True
        relief = least_overload(goal, storage and replace(storage, throughput_cost=0.0))
        return least_deviation(goal, storage, relief.overload_kw), relief

    def _refine(self, charging: Mask | None) -> tuple[Pools, Answer]:
        """Every round adds to one of three finite sets, so this ends."""
        segments, slices = self.segments, len(self.pv_kw)
        pattern = np.zeros(len(segments.device)) if charging is None else numbered(*np.packbits(charging, axis=1).T)
        while True:
            goal = self._modelled()
            pools = Pools.of(segments, numbered(goal.zone[segments.owner], pattern), self._bounded, self._anchors)
            answer, relief = self._solve(goal, Storage(pools, self._bounded, charging, self._throughput_cost))
            cell_kw = pools.spread(answer.pool_kw)
            overflows = segments.overflows(cell_kw) & ~self._bounded
            wanted = np.zeros_like(overflows)
            for stage, throughput_cost in ((answer, self._throughput_cost), (relief, 0.0)):
                if stage is not None and charging is None:
                    allowed = GAP * stage.objective_kw2 + 1e-8 * slices
                    if stage.objective_kw2 > (10 * throughput_cost) ** 2 * slices:
                        wanted |= pools.better_anchors(pools.regret(stage.price, throughput_cost), allowed)
            wanted &= ~self._anchors
            self._anchors |= wanted
            self._bounded = self._bounded | overflows
            grown = self._add_limits(self.outcome(cell_kw, answer.curtailed_kw)) or overflows.any() or wanted.any()
            if answer.objective_kw2 < slices and self._throughput_cost > FINE_THROUGHPUT_COST:
                self._throughput_cost = FINE_THROUGHPUT_COST
            elif not grown:
                return pools, answer

    def _realise(self, pools: Pools, answer: Answer) -> _Outcome:
        cell_kw = self.segments.repaired(pools.spread(answer.pool_kw))
        outcome = self.outcome(cell_kw, answer.curtailed_kw)
        return outcome if self._attains(outcome, answer) else self._curtail(cell_kw)

    def _curtail(self, cell_kw: Matrix) -> _Outcome:
        """The best use of PV beside fixed device powers."""
        demand_kw = self.goal.demand_kw + self._storage_kw(cell_kw)
        while True:
            answer, _ = self._solve(replace(self._modelled(), demand_kw=demand_kw), None)
            outcome = self.outcome(cell_kw, answer.curtailed_kw)
            if not self._add_limits(outcome):
                return outcome
