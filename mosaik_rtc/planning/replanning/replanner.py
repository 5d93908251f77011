"""The re-planner: when each slot closes, what is known by then, and what happens if no plan comes of it.

Slots that close before anything has been measured keep their day-ahead schedule. A plan that is given as tables stands
in for a missing forecast. Each plan reaches three slots beyond the one that closes, so the last stays in force if one
fails. Runs that are not in real time wait for every plan, and so repeat exactly.

Only a departure is firm, so the last target of an EV without stays is not. EVs with stays count for no reserve, since
what they can give depends on each one's state. Schedules balance per island, whatever `trading_graph` allows.
"""

import logging
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from ...arrays import Mask, Matrix, Vector
from ...model.background import Background
from ...model.devices import Stays
from ...model.plan import Plan, PlanBook, Revision
from ...model.scenario import Inputs, Scenario
from ...model.series import Series
from ...model.study import News
from ...model.system import System
from ..day_ahead.limits import GridLimits
from ..day_ahead.visits import Visits
from .forecaster import Forecaster
from .optimum import Horizon, Optimisation
from .pools import Pools, planned_kw

log = logging.getLogger("mosaik_rtc")

HORIZON_S = 12 * 3600  # beyond the slot that closes
HEAD_START_S = 30.0  # in real time, how long before it is due a plan is begun

Task = Callable[[], Revision]
Submit = Callable[[Task], Future[Revision]]


@dataclass(frozen=True)
class Pending:
    """A plan that is being made."""

    due: int  # the slice before which it must be there
    fallback: Revision
    answer: Future[Revision]


class Replanner:
    """Revises the plan as each slot closes and as each begins. Call `step` before every slice.

    It never gets the actual series, only each slice's measurements. All but the system may be left out: the day-ahead
    plan, the forecasts in kW by microgrid, and the run's length in slots. Prices are the system's.

    In real time, `submit` starts a task beside the run, as `Executor.submit` does. Each plan is then begun ahead of
    its time, and dropped if it is late.
    """

    def __init__(
        self,
        system: System,
        day_ahead: Plan | None = None,
        load_forecast: Series | None = None,
        pv_forecast: Series | None = None,
        slots: int | None = None,
        submit: Submit | None = None,
        background: Background | None = None,
    ) -> None:
        self._background = background  # of which `GridLimits` takes the forecast or the last reading
        self.system, self.index = system.without_series(), 0
        clock, count = system.clock, len(system.microgrids.name)
        plan = day_ahead or Plan(np.empty((0, count)), np.empty((0, len(system.devices.name))))
        self._day_ahead_kwh, self._in_force_kwh = PlanBook(plan.market_kwh), PlanBook(plan.market_kwh)
        self._target_kwh, self._slots = PlanBook(plan.target_kwh), slots
        planned_net = None if load_forecast and pv_forecast else _planned_net(system, plan)
        self.forecaster = Forecaster(count, clock, load_forecast, pv_forecast, planned_net)
        self._gate = ceil(system.planning.gate_closure_s / clock.slice_s - 1e-9)  # in slices
        self._submit = submit or _at_once
        self._head_start = ceil(min(HEAD_START_S, clock.slot_s / 10) / clock.slice_s) if submit else 0
        self._pending: list[Pending] = []
        self._energy_kwh = system.devices.initial_kwh.astype(float)  # as last measured
        self._grid: GridLimits | None = None
        self._warned = False

    @classmethod
    def of(cls, scenario: Scenario, submit: Submit | None = None) -> "Replanner":
        """For a scenario's run."""
        forecasts = scenario.load_forecast, scenario.pv_forecast
        return cls(scenario, scenario.plan, *forecasts, scenario.slots, submit, scenario.background)

    def step(self, load_kw: Vector, pv_kw: Vector, energy_kwh: Callable[[], Vector]) -> Revision | None:
        """Take the coming slice's load and available PV, and give the revision that applies from it on, if any.

        That slice counts only once it has finished, unless the run begins with no plan. `energy_kwh` gives each
        device's energy before that slice, with NaN for one that is away or silent.
        """
        index = self.index
        if not index and np.isnan(self._in_force_kwh[0]).any():
            self.forecaster.measure(load_kw, pv_kw)
            self.forecaster.digest(1)
            self._begin(0, energy_kwh(), _at_once)
        elif index and self._is_due(index + self._head_start):
            self.forecaster.digest(index)
            self._begin(index + self._head_start, energy_kwh(), self._submit)
        self.forecaster.measure(load_kw, pv_kw)
        self.index += 1
        return self._finish(self._pending.pop(0)) if self._pending and self._pending[0].due == index else None

    def learn(self, news: News) -> None:
        """Take the stays, prices, forecasts and weather that a study has told by now."""
        system, forecaster = self.system, self.forecaster
        self.system = replace(system, stays=news.stays or system.stays, prices=news.prices or system.prices)
        if news.weather:
            self.system = replace(self.system, devices=replace(system.devices, weather=news.weather))
        forecaster.load, forecaster.pv = news.load_forecast or forecaster.load, news.pv_forecast or forecaster.pv

    def _is_due(self, index: int) -> bool:
        per_slot = self.system.clock.per_slot
        end = np.inf if self._slots is None else self._slots * per_slot
        begins = not index % per_slot and index < end
        return begins or (not (index + self._gate) % per_slot and index + self._gate < end)

    def _begin(self, due: int, energy_kwh: Vector, submit: Submit) -> None:
        """Start on the plan that is due before slice `due`, from what is known now."""
        index, per_slot = self.index, self.system.clock.per_slot
        horizon, first = self._horizon(due), index // per_slot
        self._energy_kwh = np.where(np.isfinite(energy_kwh), energy_kwh, self._energy_kwh)
        devices = replace(self.system.devices, initial_kwh=self._energy_kwh.clip(0, self.system.devices.capacity_kwh))
        stays = _from_now_on(self.system, index, absent=~np.isfinite(energy_kwh))
        system = replace(self.system, devices=devices, stays=stays)
        planned_kwh = np.array([self._target_kwh[slot] for slot in range(first - 1, first + len(horizon.hours))])
        if index % per_slot or not first:
            planned_kwh[0] = np.nan
        answer = submit(lambda: self._plan(system, horizon, planned_kwh, index, due))
        self._pending.append(Pending(due, self._fallback(first, horizon), answer))

    def _horizon(self, due: int) -> Horizon:
        clock, prices = self.system.clock, self.system.prices
        first = self.index // clock.per_slot
        closed = ceil((due + self._gate) / clock.per_slot) - first if due else 0
        closing = (due + self._gate) // clock.per_slot + 1 - first
        slots = closing + ceil(HORIZON_S / clock.slot_s)
        slots = slots if self._slots is None else min(slots, self._slots - first)
        hours = np.append(clock.hours_left(self.index), np.full(slots - 1, clock.slot_h))
        books = [self._in_force_kwh if row < closed else self._day_ahead_kwh for row in range(slots)]
        return Horizon(
            start_s=self.index * clock.slice_s,
            hours=hours,
            expected=self.forecaster.expect(first, slots, closing),
            closed=closed,
            closing=closing,
            scheduled_kw=np.array([book[first + row] for row, book in enumerate(books)]) / clock.slot_h,
            prices=prices.means(clock.slot_s, first, slots) if prices else None,
        )

    def _plan(self, system: System, horizon: Horizon, planned_kwh: Matrix, index: int, due: int) -> Revision:
        """The work itself. It changes nothing but the grid's cuts, so it may run beside the slices."""
        per_slot, expected = system.clock.per_slot, horizon.expected
        first, slots = index // per_slot, len(horizon.hours)
        edges_s = np.arange(first, first + slots + 1, dtype=np.float64) * system.clock.slot_s
        load, pv = Series(edges_s, expected.load_kw), Series(edges_s, expected.pv_kw)
        inputs = Inputs(**vars(system), slots=first + slots, load=load, pv=pv, background=self._background)
        if self._grid is None and system.model_net is not None:
            self._grid = GridLimits(inputs, expected.load_kw, expected.pv_kw, expected.load_kw, expected.load_kw)
        pools = Pools(Visits(inputs, index, open_end=True), first, planned_kwh)
        charged_kwh, curtailed_kwh = Optimisation(system, horizon, pools).solve(self._grid)
        target_kwh, drawn_kwh = pools.share(charged_kwh)

        idle_kwh = (expected.load_kw - expected.pv_kw) * horizon.hours[:, None]
        market_kwh = idle_kwh[: len(drawn_kwh)] + drawn_kwh + curtailed_kwh
        market_kwh[: horizon.closed] = np.nan
        target_kwh[: ceil(due / per_slot) - first] = np.nan  # a slot under way keeps its targets
        return Revision(first, market_kwh, target_kwh)

    def _fallback(self, first: int, horizon: Horizon) -> Revision:
        """The last plan stands. A slot that closes without any gets the expected load minus PV."""
        expected, rows = horizon.expected, min(horizon.closing, len(horizon.hours))
        in_force_kwh = np.array([self._in_force_kwh[first + row] for row in range(rows)])
        idle_kwh = (expected.load_kw - expected.pv_kw)[:rows] * self.system.clock.slot_h
        target_kwh = np.full((rows, len(self._energy_kwh)), np.nan)
        return Revision(first, np.where(np.isnan(in_force_kwh), idle_kwh, np.nan), target_kwh, failed=True)

    def _finish(self, pending: Pending) -> Revision:
        revision, answer = pending.fallback, pending.answer
        if not answer.done():
            answer.cancel()
            self._warn("was late")
        elif error := answer.exception():
            self._warn(f"failed ({type(error).__name__}: {error})")
        else:
            revision = answer.result()
        self._in_force_kwh.revise_from(revision.first_slot, revision.market_kwh, present=0)
        return revision

    def _warn(self, what: str) -> None:
        if not self._warned:
            self._warned = True
            message = "At %g s, re-planning %s, so the last plan stays in force. Further cases are only counted."
            log.warning(message, (self.index - 1) * self.system.clock.slice_s, what)


def _at_once(task: Task) -> Future[Revision]:
    answer: Future[Revision] = Future()
    try:
        answer.set_result(task())
    except Exception as error:  # whatever it is, the run goes on under the last plan
        answer.set_exception(error)
    return answer


def _from_now_on(system: System, index: int, absent: Mask) -> Stays:
    """The stays, with those begun before slice `index` as under way. An absent device without any gets an empty one."""
    stays = system.stays
    begun = stays.slices(system.clock.slice_s)[0] < index
    unknown = np.setdiff1d(np.flatnonzero(absent), stays.device)
    never = np.zeros(len(unknown))
    return Stays(
        device=np.append(stays.device, unknown),
        arrival_s=np.append(np.where(begun, -1.0, stays.arrival_s), never),
        departure_s=np.append(stays.departure_s, never),
        arrival_kwh=np.append(stays.arrival_kwh, never),
        departure_kwh=np.append(stays.departure_kwh, never),
    )


def _planned_net(system: System, plan: Plan) -> Series | None:
    """The load minus PV that a whole day-ahead plan implies."""
    slots, clock = len(plan.market_kwh), system.clock
    if not slots or len(plan.target_kwh) != slots or np.isnan(plan.market_kwh).any():
        return None
    edges_s = np.arange(slots + 1, dtype=np.float64) * clock.slot_s
    market = Series(edges_s, plan.market_kwh / clock.slot_h)
    visits = Visits(Inputs(**vars(system.without_series()), slots=slots, load=market, pv=market))
    cell_kw = planned_kw(visits, 0, np.vstack([np.full(len(system.devices.name), np.nan), plan.target_kwh]))
    return Series(edges_s, market.values - visits.storage_kw(cell_kw))
