"""The rolling optimisation. It looks at the near slots one by one, and at later ones in ever longer steps.

Powers are in kW, and energies in kW for one slot. The dearest of those, with the charge for a change, costs 1.
"""

from dataclasses import dataclass

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...model.devices import grid_side_kw
from ...model.groups import Groups
from ...model.system import System
from ..day_ahead.draft import add_cuts
from ..day_ahead.limits import GridLimits
from ..program import Program, Term
from .corrections import Expected
from .pools import Pools

LATER_STEPS = (1, 1, 1, 2, 2, 4, 4, 4)  # in slots, after the one that closes
LONGEST_STEP = 8  # for all after those
CHANGE_COST = 1.0  # of the mean price, beside the fee: a change may have to be undone
PATIENCE = 0.3  # a change at the horizon's end costs this share less, as its cause may yet go away
ENERGY_RESERVE = 1.5  # times the error that can pile up before the next slot that is still open
ENERGY_RESERVE_COST = 1.5  # of its last kWh, per slot
POWER_RESERVE_COST = 5.0  # likewise
GOAL_COST = 2.0
CURTAILMENT_COST = 10.0
GRID_WEIGHT = 10.0  # so that the grid's headroom outranks the reserves of many slots together
IMBALANCE_COST = 200.0
WEAR_COST = 0.01
TIE_BREAK = 0.02
ROUNDS = 4  # of adding the grid's cuts
NOISE_KW = 1e-3


@dataclass(frozen=True)
class Horizon:
    """The slots ahead, the present one first. Matrices are slots by microgrids."""

    start_s: float
    hours: Vector  # less than a whole slot for one that is under way
    expected: Expected
    closed: int  # how many of them have closed
    closing: int  # and how many will have after this plan
    scheduled_kw: Matrix  # the market level of closed slots, and the day-ahead one of the others; NaN for none
    prices: Matrix | None  # slots by buying and selling


class Optimisation:
    """One problem. Its matrices are steps by microgrids, or steps by pools."""

    def __init__(self, system: System, horizon: Horizon, pools: Pools) -> None:
        self._system, self._horizon, self._pools = system, horizon, pools
        self._first = _steps(len(horizon.hours), horizon.closing)  # each step's first slot
        self._last = np.append(self._first[1:], len(horizon.hours)) - 1
        self._hours = np.add.reduceat(horizon.hours, self._first)[:, None]
        self._slots = self._hours / system.clock.slot_h
        self._closed: Mask = self._first < horizon.closed
        self._island = system.island
        self._islands = Groups(system.island, system.island.max() + 1)
        self._microgrids = Groups(pools.owner, len(system.microgrids.name))
        self._load_kw, self._pv_kw = self._mean(horizon.expected.load_kw), self._mean(horizon.expected.pv_kw)
        self._scheduled_kw = self._mean(horizon.scheduled_kw)
        self._most_kw, self._least_kw = self._power(pools.most_charged_kwh), self._power(pools.least_charged_kwh)
        size_kw = np.abs(self._load_kw) + self._pv_kw + self._microgrids.sum(self._most_kw - self._least_kw) / 2
        self._size_kw = size_kw.max(axis=0) + NOISE_KW
        self._set_prices()

    def solve(self, grid: GridLimits | None) -> tuple[Matrix, Matrix]:
        """For the slots that are looked at one by one: each pool's charge, and the curtailed PV, both in kWh."""
        if grid:
            idle_kw, efficiency = self._load_kw - self._pv_kw, self._pools.efficiency
            low_kw = idle_kw + self._microgrids.sum(grid_side_kw(self._least_kw, efficiency))
            high_kw = self._load_kw + self._microgrids.sum(grid_side_kw(self._most_kw, efficiency))
            edges_s = self._horizon.start_s + np.round(np.append(0.0, np.cumsum(self._hours)) * 3600, 6)
            grid.restart(self._load_kw, self._pv_kw, low_kw, high_kw, edges_s)
        for _ in range(ROUNDS):
            net_kw, cell_kw, curtailed_kw = self._optimum(grid)
            if not grid or not grid.tighten(net_kw):
                break
        single = self._last == np.arange(len(self._last))
        return (cell_kw * self._hours)[single], (curtailed_kw * self._hours)[single]

    def _optimum(self, grid: GridLimits | None) -> tuple[Matrix, Matrix, Matrix]:
        """Net power, cell-side power by pool, and curtailed PV."""
        program, pools = Program(), self._pools
        net = self._exchange(program)
        charge, discharge = self._storage(program)
        curtailment_cost = np.where(self._sell < 0, 0.0, CURTAILMENT_COST) + WEAR_COST / 2
        curtailed = program.variables(0, np.maximum(self._pv_kw, 0.0), curtailment_cost * self._slots)

        # A step's mean power hides the losses of the reference paths' ups and downs within it.
        drawn_kw = self._power(grid_side_kw(pools.charged_kwh, pools.efficiency))
        hidden_kw = drawn_kw - grid_side_kw(self._power(pools.charged_kwh), pools.efficiency)
        balance = program.rows(self._load_kw - self._pv_kw + self._microgrids.sum(hidden_kw))
        program.add(
            (balance, net, 1),
            (balance, curtailed, -1),
            (balance[:, pools.owner], charge, -1 / pools.efficiency),
            (balance[:, pools.owner], discharge, pools.efficiency),
        )
        self._keep_power_reserve(program, charge, discharge, curtailed)
        if grid:
            add_cuts(program, grid, net, GRID_WEIGHT)
        value = program.solve(1e-7).value
        return value[net], _denoised(value[charge] - value[discharge]), _denoised(value[curtailed])

    def _set_prices(self) -> None:
        """Without prices a kWh costs 1, so that wasting it never pays."""
        given = self._horizon.prices
        prices = np.ones((len(self._hours), 2)) if given is None else self._mean(np.minimum.accumulate(given, axis=1))
        fee = 0.0 if given is None else self._system.planning.intraday_fee_per_kwh
        change = fee + CHANGE_COST * np.average(np.abs(prices).mean(axis=1), weights=self._hours[:, 0])
        scale = np.abs(prices).max() + change or 1.0
        self._buy, self._sell = prices[:, :1] / scale, prices[:, 1:] / scale
        self._change_cost = change / scale * (1 - PATIENCE * np.cumsum(self._hours, axis=0) / self._hours.sum())

    def _exchange(self, program: Program) -> Index:
        """Variables for net power, with its price, and the cost of leaving the schedule."""
        closed, scheduled = self._closed[:, None], np.isfinite(self._scheduled_kw).all(axis=1, keepdims=True)
        usual_kw = np.average(self._load_kw - self._pv_kw, axis=0, weights=self._hours[:, 0])
        wanted_kw = np.where(scheduled, self._scheduled_kw, usual_kw)
        square = TIE_BREAK * self._slots / self._size_kw
        net = program.variables(
            cost=np.where(closed, 0.0, self._sell) * self._slots - square * wanted_kw, square=square
        )

        spread = (~closed & (self._buy > self._sell))[:, 0]
        imports = program.rows(np.zeros(net[spread].shape), equal=False)
        bought = program.variables(np.zeros(imports.shape), cost=((self._buy - self._sell) * self._slots)[spread])
        program.add((imports, net[spread], 1), (imports, bought, -1))

        # With no schedule to keep, the squares flatten the exchange.
        cost = np.where(closed, IMBALANCE_COST, self._change_cost * scheduled) * self._slots
        flatness = 1.0 if self._horizon.prices is None else TIE_BREAK
        square = flatness * self._slots / self._islands.sum(self._size_kw)
        summed = program.rows(self._islands.sum(wanted_kw))
        program.add((summed[:, self._island], net, 1))
        for sign in (1, -1):
            program.add((summed, program.variables(0, np.inf, cost + TIE_BREAK / 100, square), sign))
        return net

    def _storage(self, program: Program) -> tuple[Index, Index]:
        """Variables for each pool's cell-side charging and discharging power, tied to its lead."""
        pools, wear = self._pools, WEAR_COST * self._slots
        charge = program.variables(np.maximum(self._least_kw, 0.0), np.maximum(self._most_kw, 0.0), wear)
        discharge = program.variables(np.maximum(-self._most_kw, 0.0), np.maximum(-self._least_kw, 0.0), wear)
        lead = program.variables(self._at_end(pools.least_lead_kwh), self._at_end(pools.most_lead_kwh))
        kept = np.multiply.reduceat(pools.kept, self._first)
        gain = self._slots * (1 + kept / pools.kept[self._first]) / 2  # a step's first charge leaks the longest
        stored = program.rows(-gain * self._power(pools.charged_kwh))
        program.add((stored, lead, 1), (stored[1:], lead[:-1], -kept[1:]))
        program.add((stored, charge, -gain), (stored, discharge, gain))

        goal = program.rows(pools.goal_lead_kwh / self._system.clock.slot_h)
        program.add((goal, lead[-1], 1))
        for sign in (1, -1):
            program.add((goal, program.variables(np.zeros(len(goal)), cost=GOAL_COST), sign))
        self._keep_energy_reserve(program, lead[:, pools.resident])
        return charge, discharge

    def _keep_energy_reserve(self, program: Program, lead: Index) -> None:
        """Keep the devices that stay away from empty and full, each pool by its share of the island's error."""
        pools, system, resident = self._pools, self._system, self._pools.resident
        width, level = self._at_end(pools.width_kwh)[:, resident], self._at_end(pools.level_kwh)[:, resident]
        island = self._island[pools.owner[resident]]
        share = width / np.maximum(Groups(island, self._islands.count).sum(width)[:, island], 1e-9)
        blind_slots = 1 + system.planning.gate_closure_s / system.clock.slot_s
        least = width * system.planning.device_reserve_percent / 100
        for sign, room, error_kw in zip((-1, 1), (level, width - level), self._errors_kw(), strict=True):
            reserve = np.clip(ENERGY_RESERVE * blind_slots * error_kw[:, island] * share, least, width / 2)
            rows = _soft_rows(program, room, reserve, ENERGY_RESERVE_COST * self._slots)
            program.add((rows, lead, sign))

    def _keep_power_reserve(self, program: Program, charge: Index, discharge: Index, curtailed: Index) -> None:
        """Leave the devices that stay the power to meet each island's error."""
        resident = self._pools.resident
        island = self._island[self._pools.owner[resident]]
        by_island = Groups(island, self._islands.count)
        limits_kw = -self._least_kw[:, resident], self._most_kw[:, resident]
        width_kw = by_island.sum(np.add(*limits_kw))
        for sign, limit_kw, error_kw in zip((-1, 1), limits_kw, self._errors_kw(), strict=True):
            reserve_kw = np.minimum(error_kw, width_kw / 2)
            rows = _soft_rows(program, by_island.sum(limit_kw), reserve_kw, POWER_RESERVE_COST * self._slots)
            terms: list[Term] = [(rows[:, island], charge[:, resident], sign)]
            terms.append((rows[:, island], discharge[:, resident], -sign))
            if sign < 0:  # PV that is curtailed at a negative price is there to be called on
                terms.append((rows[:, self._island], curtailed, -1.0 * (self._sell < 0)))
            program.add(*terms)

    def _errors_kw(self) -> tuple[Matrix, Matrix]:
        """The shortfall and the surplus to allow for, steps by islands. At a negative price a surplus is curtailed."""
        expected = self._horizon.expected
        surplus_kw = self._mean(expected.surplus_kw) * (self._sell >= 0)
        return self._islands.sum(self._mean(expected.shortfall_kw)), self._islands.sum(surplus_kw)

    def _mean(self, by_slot: Matrix) -> Matrix:
        return self._power(by_slot * self._horizon.hours[:, None])

    def _power(self, by_slot_kwh: Matrix) -> Matrix:
        return np.add.reduceat(by_slot_kwh, self._first) / self._hours

    def _at_end(self, by_slot_kwh: Matrix) -> Matrix:
        """An energy at each step's end, in kW for one slot."""
        return by_slot_kwh[self._last] / self._system.clock.slot_h


def _steps(slots: int, closing: int) -> Index:
    """The first slot of each step."""
    first = np.cumsum([0, *[1] * closing, *LATER_STEPS, *[LONGEST_STEP] * slots])
    return first[first < slots]


def _soft_rows(program: Program, room: Matrix, reserve: Matrix, cost: Matrix) -> Index:
    """Rows whose terms should leave `reserve` of `room` free. Its first part costs nothing, and its last `cost`."""
    rows = program.rows(room - reserve, equal=False)
    program.add((rows, program.variables(square=cost / np.maximum(reserve, 0.01 * np.abs(room) + 0.01)), -1))
    return rows


def _denoised(power_kw: Matrix) -> Matrix:
    return np.where(np.abs(power_kw) > NOISE_KW, power_kw, 0.0)
