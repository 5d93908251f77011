"""The offline optimisation of one slot, for given pools and branch limits."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ..program import Program
from .pools import Pools, numbered

TOLERANCE = 1e-10
ROOM, ROOM_KW = 1e-5, 1e-4  # added to an unavoidable overload, to leave the solver an interior


@dataclass(frozen=True)
class Goal:
    """Matrices are slices by microgrids. A limit is one direction of one branch: `slope @ net_kw <= room_kw`."""

    demand_kw: Matrix  # load less available PV
    pv_kw: Matrix
    island: Index  # per microgrid, counted from 0
    planned_kw: Vector  # summed per island
    curtailment_weight: float
    slope: Matrix  # limits by microgrids
    room_kw: Vector  # by limit; slices by limits under a moving background

    @property
    def zone(self) -> Index:
        """The same number for microgrids on one island that these limits cannot tell apart."""
        return numbered(self.island, *self.slope)

    @property
    def island_weight(self) -> Vector:
        """The weight of each island's squared sums: shared among fewer microgrids, a deviation costs more."""
        return len(self.island) / np.bincount(self.island)

    def objective_kw2(self, net_kw: Matrix, curtailed_kw: Matrix) -> float:
        """The objective of these powers, summed over slices."""
        member = np.eye(len(self.planned_kw))[self.island]
        squares = (net_kw @ member - self.planned_kw) ** 2 + self.curtailment_weight * (curtailed_kw @ member) ** 2
        return float((squares * self.island_weight).sum())


@dataclass(frozen=True)
class Storage:
    """The devices as the model holds them."""

    pools: Pools
    bounded: Mask  # per segment: its capacity is in the model
    charging: Mask | None  # segments by slices: the one direction allowed, or None for both at once
    throughput_cost: float  # kW² per kW


@dataclass(frozen=True)
class Answer:
    """The model's optimum."""

    pool_kw: Matrix  # pools by slices, cell side
    curtailed_kw: Matrix  # slices by microgrids
    overload_kw: Matrix  # slices by limits
    price: Matrix  # pools by slices: the objective's rise per grid-side kW
    objective_kw2: float  # summed over slices, without the cost of throughput


def least_overload(goal: Goal, storage: Storage | None) -> Answer:
    """Minimise the sum of squared overloads, whatever the deviation."""
    return _solve(goal, storage, None)


def least_deviation(goal: Goal, storage: Storage | None, overload_kw: Matrix | None = None) -> Answer:
    """Minimise the objective, with at most `overload_kw` on each limit."""
    allowed_kw = np.zeros(len(goal.slope)) if overload_kw is None else overload_kw * (1 + ROOM) + ROOM_KW
    return _solve(goal, storage, allowed_kw)


def _solve(goal: Goal, storage: Storage | None, allowed_kw: Matrix | None) -> Answer:
    program, zone, slices = Program(), goal.zone, len(goal.demand_kw)
    member = np.eye(zone.max() + 1)[zone]
    zone_pv_kw = goal.pv_kw @ member
    curtailed, net = program.variables(0, zone_pv_kw), program.variables(cost=np.zeros(zone_pv_kw.shape))
    balance = program.rows(goal.demand_kw @ member)
    program.add((balance, net, 1), (balance, curtailed, -1))
    if storage is not None:
        pool_balance = balance.T[zone[storage.pools.segments.owner[storage.pools.anchor]]]
        charge, discharge = _add_storage(program, storage, pool_balance)

    sample = np.unique(zone, return_index=True)[1]  # one microgrid of each zone
    slope, island = goal.slope[:, sample], goal.island[sample]
    room_kw = np.zeros((slices, 1)) + goal.room_kw + (0 if allowed_kw is None else allowed_kw)
    limit = program.rows(room_kw, equal=False)
    program.add((limit[:, :, None], net[:, None, :], slope))
    if allowed_kw is None:
        squared = [(program.variables(square=np.full(limit.shape, 2.0)), np.ones(1))]
        program.add((limit, squared[0][0], -1))
    else:
        squared = []
        for parts, level_kw, weight in ((net, goal.planned_kw, 1.0), (curtailed, 0.0, goal.curtailment_weight)):
            if weight > 0:
                total = program.variables(square=np.tile(2 * weight * goal.island_weight, (slices, 1)))
                summed = program.rows(np.full(total.shape, level_kw))
                program.add((summed[:, island], parts, 1), (summed, total, -1))
                squared.append((total, weight * goal.island_weight))

    solution = program.solve(TOLERANCE)
    value, nothing = solution.value, np.empty((0, slices))
    share = np.divide(value[curtailed], zone_pv_kw, out=np.zeros(zone_pv_kw.shape), where=zone_pv_kw > 0)
    return Answer(
        pool_kw=nothing if storage is None else value[charge] - value[discharge],
        curtailed_kw=goal.pv_kw * share[:, zone],
        overload_kw=np.maximum(value[net] @ slope.T - goal.room_kw, 0),
        price=nothing if storage is None else -solution.price[pool_balance],
        objective_kw2=sum(float((weight * value[total] ** 2).sum()) for total, weight in squared),
    )


def _add_storage(program: Program, storage: Storage, balance: Index) -> tuple[Index, Index]:
    """Variables for cell-side charging and discharging, pools by slices like their rows of the `balance`."""
    segments, anchor, count = storage.pools.segments, storage.pools.anchor, storage.pools.count[:, None]
    present, slices = segments.present[anchor], segments.present.shape[1]
    up_kw, down_kw = (
        present * count * limit_kw[anchor, None] for limit_kw in (segments.charge_kw, segments.discharge_kw)
    )
    if storage.charging is not None:
        up_kw, down_kw = up_kw * storage.charging[anchor], down_kw * ~storage.charging[anchor]

    # Where both directions are open they share the slice, which is the tightest convex form of "one at a time".
    both = (up_kw > 0) & (down_kw > 0)
    charge = program.variables(0, np.where(both, np.inf, up_kw), storage.throughput_cost)
    discharge = program.variables(0, np.where(both, np.inf, down_kw), storage.throughput_cost)
    shared = program.rows(up_kw[both], equal=False)
    efficiency = segments.efficiency[anchor, None]
    program.add(
        (shared, charge[both], 1),
        (shared, discharge[both], up_kw[both] / down_kw[both]),
        (balance, charge, -1 / efficiency),
        (balance, discharge, efficiency),
    )

    # Energy charged is counted from the segment's start, in kW times the slot's length, to be of a power's size.
    due = count * segments.steady_kw[anchor, None] * present.mean(axis=1, keepdims=True)
    bounded = storage.bounded[anchor]
    total = program.rows(due[~bounded])
    program.add((total, charge[~bounded], 1 / slices), (total, discharge[~bounded], -1 / slices))

    pool, index = np.nonzero(present & bounded[:, None])
    segment, scale = anchor[pool], count[pool, 0] / (slices * segments.slice_h)
    last, later = index == segments.end[segment] - 1, index > segments.first[segment]
    drained_kwh = segments.drain_kw[segment] * (index + 1 - segments.first[segment]) * segments.slice_h
    low, high = (
        ((kwh - segments.start_kwh)[segment] + drained_kwh) * scale for kwh in (segments.least_kwh, segments.most_kwh)
    )
    energy = program.variables(np.where(last, due[pool, 0], low), np.where(last, due[pool, 0], high))
    stored = program.rows(np.zeros(len(pool)))
    program.add(
        (stored, energy, slices),
        (stored[later], np.roll(energy, 1)[later], -slices),
        (stored, charge[pool, index], -1),
        (stored, discharge[pool, index], 1),
    )
    return charge, discharge
