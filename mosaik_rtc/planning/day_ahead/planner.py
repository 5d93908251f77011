"""The day-ahead planner: market energy and storage targets per slot, from forecasts.

The same inputs always give the same plan, as does any slice length that every arrival and departure falls on. A plan
keeps these rules:

- Every target and departure is reachable in the whole slices of its stay, and no device charges and discharges at once.
- A device without stays ends the span no emptier than it began. One that starts below its reserve does not discharge.
- A stay that outlasts the span has by then what constant power would give it, or if the grid cannot carry that, at
  least enough to reach its departure energy.
- Market energy is load, less PV, plus the targets' grid-side energy and the allowance. PV is curtailed only for a grid
  limit or a negative selling price.
- Loadings and voltages hold by AC flow and in the DC model, on the grid that the controller believes.

When they conflict, the grid's headroom goes first and then the devices' reserve. Demand that still overloads a branch
in the DC model is refused, after the devices behind it have been freed slot by slot, which can take minutes and over 1
GB for a large fleet. An overload that is mostly the background's, and a limit that fails in AC only, give a warning and
the closest plan; such a day takes five to ten times as long.
"""

import logging
from math import ceil

import numpy as np

from ...arrays import Index, Mask, Matrix
from ...errors import InputError, RunError
from ...model.plan import Plan
from ...model.scenario import Inputs
from ...model.series import Series
from ..program import SolverError
from .draft import Draft, Forecast, best_draft
from .limits import NEGLIGIBLE_PERCENT, GridLimits
from .turns import in_turns
from .visits import Visits, clock_time

log = logging.getLogger("mosaik_rtc")

MAX_STEPS = 10_000  # beyond this many segments, devices hold their power over several slots
LONGEST_STEP_S = 7200
ROUNDS = 12


def make_plan(inputs: Inputs) -> Plan:
    """Flatten the summed exchange or, given prices, minimise its cost, within the devices' and the grid's limits.

    Raises InputError if a stay asks for more than its device can do, or the demand for more than a branch can carry.
    """
    visits = Visits(inputs)
    if problems := visits.problems():
        raise InputError(inputs.name, problems)
    load_kw = _slot_means_kw(inputs, inputs.load_forecast, inputs.load)
    forecast, whole = _forecast(inputs, load_kw), visits.room(0.0, fair_share=False)
    low_kw = forecast.demand_kw + visits.storage_kw(-whole.discharge_kw)
    high_kw = forecast.demand_kw + forecast.pv_kw + visits.storage_kw(whole.charge_kw)
    grid = GridLimits(inputs, load_kw, forecast.pv_kw, low_kw, high_kw)
    try:
        draft = _choose(forecast, visits, grid)
    except SolverError as error:
        raise RunError(
            f"The planner's solver failed on {inputs.name} ({error}). Check that the tables' units are kW and kWh, "
            "or give a plan as the tables market_plan and storage_plan."
        ) from error
    if problems := _overloads(forecast, visits, grid, draft):
        raise InputError(inputs.name, problems)
    _warn_of_excess(inputs, grid, grid.excess(draft.net_kw))
    return Plan(draft.net_kw * inputs.clock.slot_h, visits.target_kwh(in_turns(visits, draft.room, draft.energy_kwh)))


def _slot_means_kw(inputs: Inputs, forecast: Series | None, actual: Series) -> Matrix:
    """Re-planning builds on this plan and must not learn the future from it, so it gets only the first reading."""
    if forecast is None and inputs.planning.replan:
        first_row = max(int(np.searchsorted(actual.edges_s, 0.0, side="right")) - 1, 0)
        return np.tile(actual.values[first_row], (inputs.slots, 1))
    return (forecast or actual).means(inputs.clock.slot_s, 0, inputs.slots)


def _forecast(inputs: Inputs, load_kw: Matrix) -> Forecast:
    settings, slot_s = inputs.planning, inputs.clock.slot_s
    pv_kw = _slot_means_kw(inputs, inputs.pv_forecast, inputs.pv)
    allowance_kw = (np.abs(load_kw) + pv_kw) * settings.loss_allowance_percent / 100
    pv_kw = pv_kw * (1 - settings.pv_margin_percent / 100)
    prices = inputs.prices.means(slot_s, 0, inputs.slots) if inputs.prices else None
    if prices is not None:
        if (dearer := prices[:, 1] > prices[:, 0] + 1e-12).any():
            log.warning(
                "prices: selling pays more than buying costs in %d slots, first at %s. The plan takes the buying "
                "price for both there.",
                dearer.sum(),
                clock_time(inputs, dearer.argmax() * slot_s),
            )
        prices = np.minimum.accumulate(prices, axis=1)
    return Forecast(load_kw + allowance_kw - pv_kw, pv_kw, prices)


def _choose(forecast: Forecast, visits: Visits, grid: GridLimits) -> Draft:
    """Plan with the devices' reserve, and give that up only where it buys the grid much."""
    inputs = visits.inputs

    def within_limits(reserve: float, fair_share: bool, slots_per_step: Index) -> Draft:
        # Staggered steps let the sum follow every slot. Aligned ones suit prices, which change on the hour.
        room, step = visits.room(reserve, fair_share), visits.steps(slots_per_step, forecast.prices is None)
        before = np.full((1, 1), np.inf)
        for _ in range(ROUNDS):
            draft = best_draft(forecast, visits, room, step, grid)
            # New cuts that change next to nothing show a limit that cannot be met.
            after = excess(draft)
            stalled = after.any() and np.abs(after - before).max() < 10 * NEGLIGIBLE_PERCENT
            if (stalled and not _overloads(forecast, visits, grid, draft)) or not grid.tighten(draft.net_kw):
                break
            before = after
        return draft

    def excess(draft: Draft) -> Matrix:
        return np.maximum(grid.excess(draft.net_kw) - NEGLIGIBLE_PERCENT, 0)

    wanted = 2 ** ceil(np.log2(max(len(visits.slot) / MAX_STEPS, 1)))
    longest = max(int(LONGEST_STEP_S // inputs.clock.slot_s), 1)
    per_step = np.full(len(inputs.microgrids.name), min(wanted, longest))
    draft = within_limits(inputs.planning.device_reserve_percent / 100, True, per_step)
    if (outside := excess(draft)).any():
        stretched = within_limits(0.0, False, per_step)
        left = excess(stretched)
        cures_a_limit = left.any(axis=0).sum() < outside.any(axis=0).sum()
        if cures_a_limit or left.sum() < 0.8 * outside.sum() or _overloads(forecast, visits, grid, draft):
            draft = stretched
        if per_step.max() > 1 and _overloads(forecast, visits, grid, draft):
            # Before refusing, let the microgrids that feed an overload change power in every slot.
            over = (np.abs(grid.dc_flow_kw(draft.net_kw)) > grid.dc.rating_kw).any(axis=0)
            behind = (np.abs(grid.dc.ptdf[over]) > 0.01).any(axis=0)
            draft = within_limits(0.0, False, np.where(behind, 1, per_step))
    return draft


def _overloads(forecast: Forecast, visits: Visits, grid: GridLimits, draft: Draft) -> list[str]:
    """One problem for each branch that the microgrids' own demand takes over its rating in the DC model."""
    inputs, dc = visits.inputs, grid.dc
    flow_kw, idle_kw = grid.dc_flow_kw(draft.net_kw), grid.dc_flow_kw(forecast.demand_kw)
    mostly_background = np.abs(grid.background_kw) > np.abs(idle_kw - grid.background_kw)
    excused = (np.abs(grid.background_kw) > dc.rating_kw) | (mostly_background & (np.abs(idle_kw) > dc.rating_kw))
    over: Mask = (np.abs(flow_kw) > dc.rating_kw * (1 + NEGLIGIBLE_PERCENT / 100)) & ~excused
    problems = []
    for branch in np.flatnonzero(over.any(axis=0)):
        slot = np.argmax(np.abs(flow_kw[:, branch]) * over[:, branch])
        behind = dc.ptdf[branch, visits.owner] * np.sign(flow_kw[slot, branch]) * np.sign(visits.steady_kw) > 0.05
        segments = np.flatnonzero(behind & over[visits.slot, branch])
        segments = segments[np.argsort(-np.abs(visits.steady_kw[segments]), kind="stable")]
        names = list(dict.fromkeys(f'"{inputs.devices.name[device]}"' for device in visits.device[segments]))
        stays = f" and the stays of {_some(names)}" if names else ""
        problems.append(
            f"{dc.label[branch]}, {clock_time(inputs, slot * inputs.clock.slot_s)}: no plan keeps it within its "
            f"{dc.rating_kw[branch]:.1f} kW. The load{stays} behind it need {abs(flow_kw[slot, branch]):.1f} kW in "
            f"the closest plan, which is over in {over[:, branch].sum()} of {inputs.slots} slots. "
            "Lower that demand, or raise the rating or grid.max_loading_percent."
        )
    return problems


def _warn_of_excess(inputs: Inputs, grid: GridLimits, excess: Matrix) -> None:
    if (outside := excess.max(axis=1) > NEGLIGIBLE_PERCENT).any():
        slot, limit = np.unravel_index(excess.argmax(), excess.shape)
        log.warning(
            "The plan cannot keep the grid within its limits in %d of %d slots, and comes as close as it can. "
            "The worst is %s, %s.",
            outside.sum(),
            inputs.slots,
            grid.describe(int(limit), excess[slot, limit]),
            clock_time(inputs, slot * inputs.clock.slot_s),
        )


def _some(names: list[str], shown: int = 5) -> str:
    return ", ".join(names[:shown]) + (f" and {len(names) - shown} more" if len(names) > shown else "")
