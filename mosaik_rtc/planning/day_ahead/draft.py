"""The day-ahead optimisation, for given device room and grid cuts.

Costs are scaled so that one more kW in one slot costs about 1 at most. The weights below are relative to that.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...model.devices import grid_side_kw
from ..program import Program
from .directions import cheapest_directions
from .limits import GridLimits
from .visits import Room, Visits

TIE_BREAK = 1e-3
CURTAILMENT_COST = 5e-3  # more than storing the power, less than wasting it in storage losses
WRONG_WAY_COST = 3.0  # against a chosen direction: more than any price gains, less than a grid limit costs
HEADROOM_COST = 10.0
LIMIT_COST = 300.0
NOISE_KW = 1e-4
PADDED_DEGREE = 4  # times the number of slots


@dataclass(frozen=True)
class Forecast:
    """Slot means."""

    demand_kw: Matrix  # slots by microgrids: load and loss allowance, less PV
    pv_kw: Matrix
    prices: Matrix | None  # slots by buying and selling; selling is never the higher


@dataclass(frozen=True)
class Draft:
    """A candidate plan."""

    net_kw: Matrix  # slots by microgrids
    energy_kwh: Vector  # at the end of each segment
    room: Room  # that it was made for


class Model(NamedTuple):
    """The program, with its variables for net power, and for each segment's cell-side charging and discharging."""

    program: Program
    net: Index
    charge: Index
    discharge: Index


def best_draft(forecast: Forecast, visits: Visits, room: Room, step: Index, grid: GridLimits) -> Draft:
    """The optimum in which all segments of a `step` share one power."""
    curtailable_kw = np.zeros_like(forecast.pv_kw)
    useful = np.zeros(len(curtailable_kw), bool) if forecast.prices is None else forecast.prices[:, 1] < 0
    useful[grid.slot[(grid.slope < 0).any(axis=1)]] = True
    curtailable_kw[useful] = np.maximum(forecast.pv_kw[useful], 0)

    # The model can waste energy by charging and discharging at once, which pays at negative prices or against an
    # export limit. Where curtailing cannot stand in for that, hold the devices to one direction and solve again.
    direction, has_choice = np.zeros(len(step)), _steps_with_a_choice(forecast, visits, room, step)
    shunned: Index | None = None  # the variables for the other direction, once the cheapest has been chosen
    for _ in range(3 + has_choice.any()):
        model = _model(forecast, visits, room, step, grid, curtailable_kw, direction)
        if shunned is not None:
            model.program.add_cost(shunned, WRONG_WAY_COST)
        value = model.program.solve().value
        net_kw, charge_kw, discharge_kw = value[model.net], value[model.charge], value[model.discharge]
        wanted_kw = charge_kw - discharge_kw
        cell_kw, energy_kwh = visits.follow(np.where(np.abs(wanted_kw) > NOISE_KW, wanted_kw, 0.0), room)
        uncurtailed_kw = forecast.demand_kw + visits.storage_kw(cell_kw)
        spare_kw = net_kw - uncurtailed_kw
        wasteful = (spare_kw > curtailable_kw + 100 * NOISE_KW)[visits.slot, visits.owner]
        wasteful &= np.minimum(charge_kw, discharge_kw) > NOISE_KW
        if not wasteful.any():
            break
        if shunned is None and np.isin(step[wasteful], step[has_choice]).any():
            powers = model.charge[has_choice], model.discharge[has_choice]
            limits_kw = room.charge_kw[has_choice], room.discharge_kw[has_choice]
            shunned = np.where(cheapest_directions(model.program, powers, limits_kw), powers[1], powers[0])
            continue
        direction = np.where(np.isin(step, step[wasteful]), np.where(wanted_kw < 0, -1, 1), direction)
    curtailed_kw = np.where(spare_kw > 100 * NOISE_KW, np.minimum(spare_kw, curtailable_kw), 0.0)
    return Draft(uncurtailed_kw + curtailed_kw, energy_kwh, room)


def _steps_with_a_choice(forecast: Forecast, visits: Visits, room: Room, step: Index) -> Mask:
    """The last segment of each step in which a device could go either way, and its losses could earn money."""
    if forecast.prices is None:
        return np.zeros(len(step), bool)
    losses_pay = np.isin(step, step[forecast.prices[visits.slot, 1] < 0]) & (visits.efficiency < 1)
    return losses_pay & (np.minimum(room.charge_kw, room.discharge_kw) > 0) & (np.diff(step, append=-1) != 0)


def _model(
    forecast: Forecast,
    visits: Visits,
    room: Room,
    step: Index,
    grid: GridLimits,
    curtailable_kw: Matrix,
    direction: Vector,
) -> Model:
    program = Program()
    net = _exchange(program, forecast, visits, curtailable_kw)
    charge, discharge = _devices(program, visits, room, step, direction)
    balance = program.rows(forecast.demand_kw)
    share = visits.hours / visits.inputs.clock.slot_h
    program.add(
        (balance, net, 1),
        (balance, program.variables(0, curtailable_kw, CURTAILMENT_COST), -1),
        (balance[visits.slot, visits.owner], charge, -grid_side_kw(share, visits.efficiency)),
        (balance[visits.slot, visits.owner], discharge, -grid_side_kw(-share, visits.efficiency)),
    )
    add_cuts(program, grid, net)
    return Model(program, net, charge, discharge)


def add_cuts(program: Program, grid: GridLimits, net: Index, weight: float = 1.0) -> None:
    """Hold `net`, the variables for net power as slots by microgrids, to the cuts, at `weight` times their costs."""
    # Cuts are soft, so that there is always an answer. The squares spread what cannot be avoided over the slots.
    kw_per_percent = 1 / np.abs(grid.slope).max(axis=1)
    headroom_kw = grid.headroom * kw_per_percent
    # Headroom that the devices can hardly add to is not worth a worse plan.
    headroom_cost, limit_cost = weight * HEADROOM_COST * np.minimum(grid.sway / 10, 1) ** 2, weight * LIMIT_COST
    cut = program.rows(-grid.offset * kw_per_percent - headroom_kw, equal=False)
    program.add(
        (cut, program.variables(0, headroom_kw, headroom_cost, headroom_cost / (10 * kw_per_percent)), -1),
        (cut, program.variables(0, np.inf, limit_cost, limit_cost / (100 * kw_per_percent)), -1),
    )
    _add_across_microgrids(program, cut, grid.slot, grid.slope * kw_per_percent[:, None], net)


def _exchange(program: Program, forecast: Forecast, visits: Visits, curtailable_kw: Matrix) -> Index:
    """Variables for net power, slots by microgrids, with the objective on them."""
    demand_kw, prices = forecast.demand_kw, forecast.prices
    total_kw = demand_kw.sum(axis=1)
    steady_kw = visits.storage_kw(visits.steady_kw).sum(axis=1)
    scale_kw = max(np.ptp(total_kw) + np.abs(steady_kw).max(), 0.01 * visits.inputs.devices.charge_kw.sum(), 1e-3)
    scale_kw = max(scale_kw, curtailable_kw.sum(axis=1).max() / LIMIT_COST)  # flatness must not outweigh a limit
    weight = (1.0 if prices is None else TIE_BREAK) / scale_kw

    # Squares are measured from the lowest demand: from any higher level, wasting energy would count as flattening.
    own_weight = TIE_BREAK * weight * demand_kw.shape[1]
    own_cost = np.broadcast_to(-own_weight * demand_kw.min(axis=0), demand_kw.shape)
    if prices is None:
        net = program.variables(cost=own_cost, square=own_weight)
    else:
        buy, sell = (prices / (np.abs(prices).max() or 1.0)).T[:, :, None]
        net = program.variables(cost=own_cost + sell, square=own_weight)
        spread = (buy > sell)[:, 0]
        imports = program.rows(np.zeros(net[spread].shape), equal=False)
        bought = program.variables(np.zeros(imports.shape), cost=(buy - sell)[spread])
        program.add((imports, net[spread], 1), (imports, bought, -1))
    summed = program.rows(np.full(len(net), total_kw.min()))
    program.add((summed, program.variables(square=np.full(len(net), weight)), -1))
    _add_across_microgrids(program, summed, np.arange(len(net)), np.ones(net.shape), net)
    return net


def _add_across_microgrids(program: Program, rows: Index, slot: Index, slope: Matrix, net: Index) -> None:
    """Add `slope @ net[slot]` to each row, with zeros for the next slots.

    The zeros make the solver, which orders by degree, eliminate these rows last. Taken early, they would fuse the
    microgrids' separate blocks of the factorisation into one, at ten times the cost.
    """
    row, microgrid = np.nonzero(slope)
    program.add((rows[row], net[slot[row], microgrid], slope[row, microgrid]))
    padding = np.minimum(PADDED_DEGREE * min(len(net), 100) // np.bincount(row)[row], len(net) - 1)
    entry, later = np.nonzero(np.arange(padding.max(initial=0)) < padding[:, None])
    program.add((rows[row[entry]], net[(slot[row[entry]] + later + 1) % len(net), microgrid[entry]], 0.0))


def _devices(program: Program, visits: Visits, room: Room, step: Index, direction: Vector) -> tuple[Index, Index]:
    """Variables for each segment's cell-side charging and discharging power, tied to its stored energy."""
    last = np.flatnonzero(np.diff(step, append=-1))
    hours, opens = np.bincount(step, visits.hours), np.bincount(step, visits.opens) > 0
    cost = TIE_BREAK * hours / visits.inputs.clock.slot_h
    charge, discharge = (
        program.variables(0, limit_kw[last] * (direction[last] != banned), cost, cost / np.maximum(limit_kw[last], 0.1))
        for limit_kw, banned in ((room.charge_kw, -1), (room.discharge_kw, 1))
    )
    energy = program.variables(room.low_kwh[last], room.high_kwh[last])
    weight, first = visits.balance_weights(step), np.flatnonzero(np.diff(step, prepend=-1))
    start_weight, storing_h = (weight * visits.start_weight)[first], np.bincount(step, weight * visits.hours)
    drawn_kwh = np.bincount(step, weight * visits.drawn_kwh)
    stored = program.rows(np.where(opens, start_weight * visits.start_kwh[last], 0.0) - drawn_kwh)
    program.add(
        (stored, energy, visits.end_weight[last]),
        (stored[~opens], np.roll(energy, 1)[~opens], -start_weight[~opens]),
        (stored, charge, -storing_h),
        (stored, discharge, storing_h),
    )

    # A taper holds a step's mean power to the limit midway between its two energies.
    slope = visits.taper_slope(room)[last]
    if len(tapered := np.flatnonzero(slope)):
        known_kwh = visits.taper.knee_kwh[last] - np.where(opens, visits.start_kwh[last] / 2, 0.0)
        limit, later = program.rows((room.charge_kw[last] + slope * known_kwh)[tapered], equal=False), ~opens[tapered]
        program.add(
            (limit, charge[tapered], 1),
            (limit, energy[tapered], slope[tapered] / 2),
            (limit[later], energy[tapered[later] - 1], slope[tapered[later]] / 2),
        )
    return charge[step], discharge[step]
