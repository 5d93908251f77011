"""The offline optimum as a controller."""

import numpy as np

from ...arrays import Vector
from ...control.observation import Observation
from ...control.policy import Curtailed, PreparedPolicy, SetPoints, Status
from ...control.trades import Trades
from ...errors import InputError
from ...fleet.allocation import steady
from ...fleet.fleets import Fleets
from ...fleet.stores import Stores
from ...model.devices import cell_side_kw
from ...model.groups import Groups, clip
from ...model.scenario import Scenario
from ...model.segments import segments_of_slot
from ...model.system import System


class Offline(PreparedPolicy):
    """Solves each slot at its start, then sends each device its own set-point.

    The optimum knows no minimum power, on-time or taper, so with those it is only a bound.
    Trades split each island's deviation equally.
    """

    ALLOCATION = "steady"
    FORESEES = True
    HONOURS = frozenset({"curtailment_weight"})

    def _prepare(self, system: System) -> None:
        if not isinstance(system, Scenario) or system.grid_models is None:
            fix = "A policy that wraps it must set FORESEES = True."
            raise InputError("The controller offline", [f"it needs the whole scenario, with its series. {fix}"])
        self._scenario = scenario = system
        self._dc, self._clock = system.grid_models.dc(), system.clock
        self._islands = Groups(scenario.island, scenario.island.max() + 1).members
        self._microgrids = Groups(scenario.devices.owner, len(scenario.microgrids.name))
        self._carried_kwh = scenario.devices.initial_kwh.astype(float)
        stores, self._plant = Stores(scenario.devices), None
        self._switches = (self._microgrids.sum(stores.min_charge_kw) > 0)[scenario.devices.owner]  # in its microgrid
        self._relaxed = stores.any_switches or stores.any_taper
        if stores.any_drains or stores.any_limited or stores.any_switches:
            self._plant = Fleets(scenario.devices, scenario.stays, self._microgrids.count, self._clock, steady)

    def _decide(self, now: Observation) -> SetPoints:
        slot, step = divmod(now.index, self._clock.per_slot)
        if not step:
            self._solve(slot)
        schedule = self._schedule
        device_kw = self._carried_out(slot, schedule.device_kw[step])
        storage_kw, pv_kw = self._microgrids.sum(device_kw), schedule.pv_kw[step]
        net_kw = now.load_kw - pv_kw + storage_kw
        p2p_kw = net_kw - now.planned_kw
        for island in self._islands:
            p2p_kw[island] -= p2p_kw[island].mean()
        status = Status(
            trades=Trades(matched_kw=p2p_kw),
            limits_unmet=bool(schedule.limits_unmet[step]),
            solver_failed=bool(schedule.solver_failed),
            bound_only=bool(schedule.bound_only) or self._relaxed,
            curtailed=Curtailed(pv_kw, schedule.grid_curtailed_kw[step]),
        )
        return SetPoints(storage_kw, pv_kw, p2p_kw, device_kw, status=status)

    def _carried_out(self, slot: int, device_kw: Vector) -> Vector:
        """The schedule knows mean drains and ratings only, so a copy of the plant makes it keep the targets."""
        if self._plant is None:
            return device_kw
        self._plant.report(self._scenario.plan.target_kwh[slot])
        own = self._plant.state.flexibility
        kept_kw = clip(device_kw, own.low_kw, own.high_kw)
        if self._switches.any():  # chargers cannot trickle, so their fleet meets the schedule's total in its own way
            sums = self._plant.flexibility
            total_kw = clip(self._microgrids.sum(device_kw), sums.low_kw, sums.high_kw)
            kept_kw = np.where(self._switches, self._plant.share(total_kw), kept_kw)
        return self._plant.apply(kept_kw)

    def _solve(self, slot: int) -> None:
        from .search import solve_slot

        scenario, clock = self._scenario, self._clock
        if self._plant is not None:
            self._carried_kwh = self._plant.energy_kwh.copy()
        self._schedule = solve_slot(scenario, slot, self._dc, self._carried_kwh)
        segments = segments_of_slot(scenario.devices, scenario.stays, clock.slice_s, clock.per_slot, slot)
        cell_kw = cell_side_kw(self._schedule.device_kw, scenario.devices.efficiency)
        to_come_kwh = np.cumsum(cell_kw[::-1], axis=0)[::-1] * clock.slice_h
        end_kwh = segments.start_kwh(self._carried_kwh) + to_come_kwh[segments.first, segments.device]
        self._carried_kwh[segments.device[~segments.departs]] = end_kwh[~segments.departs]
