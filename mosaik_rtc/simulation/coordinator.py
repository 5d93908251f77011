"""Between raw signals and a policy: the plan, the balancing table, and what to do about faults.

A fleet whose sums are missing, no numbers or not ascending gets no set-point, and is taken to run at its last steady
power. A market plan that is missing for a later slot keeps the last level; none for slot 0 is an error. A balancing
signal that is far too large is ignored. A likely mix-up of W and kW gets a warning, but the values are used.
"""

from dataclasses import replace

import numpy as np

from ..arrays import Mask, Matrix, Vector, any_of, largest, smallest
from ..control.observation import Observation
from ..control.policy import Policy, SetPoints
from ..control.reactive import ReactiveSetter
from ..control.safety.layer import SafetyLayer
from ..errors import InputError
from ..fleet.device_bounds import DeviceBounds
from ..fleet.flexibility import Flexibility
from ..model.background import Background
from ..model.plan import Plan, PlanBook, Revision
from ..model.scenario import Inputs, Scenario
from ..model.study import News
from ..model.system import System
from ..scenario.controllers import conflicts, is_built_in
from ..scenario.systems import ControllerSetup
from .checked_policy import new_policy
from .decision import Decision
from .measurements import GridMeasurements
from .signals import (
    SMALLEST_SIZE_KW,
    TOO_LARGE,
    Faults,
    PowerSignal,
    Readings,
    fall_back_on_plan,
    hint_at_large_units,
    hint_at_small_units,
)

RANGES = Flexibility._fields.index("max_kw") + 1  # the fields that must ascend
UNIT_CHECK_S = 60.0
LARGEST_SUM = 1e12  # kW or kWh: a sentinel or garbage, not a measurement


class Coordinator:
    """Runs a policy. Each slice takes `observe`, then the policy's `decide`, then `issue`."""

    def __init__(self, setup: ControllerSetup, policy: Policy | None = None) -> None:
        """`policy` stands in for the one that the settings choose."""
        self.policy: Policy = new_policy(setup.system.control) if policy is None else policy
        # Its table stands for the background's meters, of which a policy is shown only the present slice.
        self._background = setup.system.background if isinstance(setup.system, Inputs) else None
        self.system, self.metering = _as_seen_by(self.policy, setup.system, self._background), setup.metering
        self.index = 0
        self.plan, self.faults = PlanBook(setup.market_kwh), Faults()
        self.measurements = GridMeasurements(self.system.model_net, self.faults)
        self.policy.start(self.system)
        check = self.system.control.grid_check or self.policy.GRID_CHECK
        self.watches_grid = check == "ac" or not is_built_in(self.system.control)
        self._safety_layer = SafetyLayer(self.system) if self.system.control.safety_layer else None
        self._reactive = None if self.system.control.reactive == "none" else ReactiveSetter(self.system)
        self.watches_grid |= self._safety_layer is not None or self._reactive is not None
        self._device_bounds: DeviceBounds | None = None  # in the present slice

        count, slice_s = len(self.metering), self.system.clock.slice_s
        self._names, self._kvar_per_kw = self.system.microgrids.name, self.system.microgrids.kvar_per_kw
        self._load = PowerSignal("load", np.array([m.net_metered for m in self.metering]), slice_s, self.faults)
        self._pv = PowerSignal("PV", np.zeros(count, bool), slice_s, self.faults)
        self._size_kw = np.maximum([m.peak_kw for m in self.metering], SMALLEST_SIZE_KW)
        self._curtailable = np.array([m.pv == "curtailable" for m in self.metering])
        self._planned_kw = np.full(count, np.nan)
        self._plan_row: Vector | None = None  # what `_planned_kw` was worked out from, if that had no gaps
        self._flexibility = Flexibility(*np.zeros((len(Flexibility._fields), count)))
        self._silent_fleets: Mask | None = None  # in the present slice
        self._takes_limit = self._curtailable  # in the present slice

    @property
    def slot(self) -> int:
        """The slot of the coming slice."""
        return self.index // self.system.clock.per_slot

    @property
    def hours_left(self) -> float:
        """From the start of the coming slice to the end of its slot."""
        return self.system.clock.hours_left(self.index)

    def stop_curtailing(self, where: Mask) -> list[str]:
        """Take these microgrids' PV as fixed from now on, and name those for which that is news."""
        names = [self._names[i] for i in np.flatnonzero(where & self._curtailable)]
        self._curtailable = self._curtailable & ~where
        return names

    def revise(self, revision: Revision) -> None:
        """Take a new plan from the coming slice on. A policy that foresees finds it in its scenario."""
        self.plan.revise_from(revision.first_slot, revision.market_kwh, self.slot)
        if isinstance(self.system, Scenario):
            self.system.plan.revise(revision, self.slot)

    def learn(self, news: News) -> None:
        """Show the policy a study's latest prices."""
        if news.prices:
            self.system = replace(self.system, prices=news.prices)

    def observe(
        self,
        load: Readings,
        pv: Readings,
        sums: Matrix,
        state: Vector | None,
        offset_kw: Vector | None,
        device_bounds: DeviceBounds | None = None,
    ) -> Observation:
        """The coming slice as the policy is to see it, with faulty signals replaced.

        `sums` has the rows of `Flexibility`, and `state` is the grid's in the last slice, if it was measured then.
        `device_bounds` is for the safety layer alone.
        """
        planned_kw = self._plan_level()
        self._flexibility, self._silent_fleets = self._usable(sums)
        self._device_bounds = device_bounds if self._silent_fleets is None else None
        expected_kw = planned_kw - self._flexibility.planned_kw  # load minus PV, if the plan is right
        load_kw, pv_kw = self._metered_kw(load, pv, expected_kw)
        self._hint_at_units(load_kw - pv_kw, expected_kw)
        vm_pu, loading_percent = self.measurements.latest(state)
        return Observation(
            system=self.system,
            index=self.index,
            planned_kw=planned_kw,
            load_kw=load_kw,
            pv_kw=pv_kw,
            curtailable_kw=np.maximum(pv_kw, 0.0) * self._takes_limit,
            reactive_kvar=load_kw * self._kvar_per_kw,
            flexibility=self._flexibility,
            offset_kw=self._signal(offset_kw),
            vm_pu=vm_pu,
            loading_percent=loading_percent,
            grid_is_fresh=state is not None,
            tap_position=self.measurements.tap_position,
            inverter_kvar=self.measurements.inverter_kvar,
            background=self._background.during(self.index, self.system.clock.slice_s) if self._background else None,
        )

    def issue(self, now: Observation, set_points: SetPoints) -> Decision:
        """End the slice, and give the set-points as they go out: through the safety layer, if that is on."""
        self.index += 1
        intervention = None
        if self._safety_layer:
            set_points, intervention = self._safety_layer(now, set_points, self._device_bounds)
        none = np.full(len(self._names), np.nan)
        limit_kw = none if set_points.pv_limit_kw is None else set_points.pv_limit_kw
        p2p_kw = np.zeros(len(none)) if set_points.p2p_kw is None else set_points.p2p_kw
        storage_kw, status = set_points.storage_kw, set_points.status
        return Decision(
            microgrids=self._names,
            storage_kw=storage_kw if self._silent_fleets is None else np.where(self._silent_fleets, none, storage_kw),
            pv_limit_kw=np.where(self._takes_limit, np.maximum(limit_kw, 0.0), none),
            market_kw=now.load_kw - now.used_pv_kw(set_points.pv_limit_kw) + storage_kw - p2p_kw,
            p2p_kw=p2p_kw,
            response_kw=none if set_points.response_kw is None else set_points.response_kw,
            device_kw=set_points.device_kw,
            inverter_kvar=self._inverter_kvar(now, set_points),
            intervention=intervention,
            limits_unmet=bool(status.limits_unmet),
            solver_failed=bool(status.solver_failed),
            shortfall_kw=float(status.shortfall_kw),
            faulty_signals=self.faults.take(),
        )

    def _inverter_kvar(self, now: Observation, set_points: SetPoints) -> Vector | None:
        """The policy's reactive power, or else what `control.reactive` adds to its set-points."""
        if set_points.inverter_kvar is not None or self._reactive is None:
            return set_points.inverter_kvar
        if self.system.control.reactive == "volt_var" and now.inverter_kvar is not None:
            return now.inverter_kvar  # the plant follows the rule by itself
        return self._reactive(now, set_points)

    def _metered_kw(self, load: Readings, pv: Readings, expected_kw: Vector) -> tuple[Vector, Vector]:
        """Load and PV by microgrid. The plan stands in for what is unknown, and unknown PV gets no limit."""
        self._size_kw = np.maximum(self._size_kw, np.maximum(np.abs(expected_kw), self._flexibility.max_kw))
        load_kw = self._load.read(load, self._size_kw, self.index)
        pv_kw = self._pv.read(pv, self._size_kw, self.index)
        self._takes_limit = self._curtailable
        if not any_of(np.isnan(load_kw + pv_kw)):
            return load_kw, pv_kw
        self._takes_limit = self._curtailable & ~np.isnan(pv_kw)
        return fall_back_on_plan(load_kw, pv_kw, expected_kw)

    def _hint_at_units(self, net_kw: Vector, expected_kw: Vector) -> None:
        if not self.index:
            peak_kw = np.array([metering.peak_kw for metering in self.metering])
            usual_kw = np.max([np.abs(expected_kw), self._flexibility.max_kw / 10, peak_kw], axis=0)
            hint_at_large_units(net_kw, usual_kw, self._names, self.faults)
        elif self.index == int(UNIT_CHECK_S / self.system.clock.slice_s):
            hint_at_small_units(self._load.peak_kw.sum(), self._pv.peak_kw.sum(), expected_kw.sum(), self.faults)

    def _plan_level(self) -> Vector:
        """The market level in force. Where a later slot has no plan, the last level is kept."""
        if (row := self.plan[self.slot]) is self._plan_row:
            return self._planned_kw
        level_kw, self._plan_row = row / self.system.clock.slot_h, row
        if (missing := np.isnan(level_kw)).any():
            names = [self._names[i] for i in np.flatnonzero(missing)]
            if not self.index:
                fix = 'Give it market_kwh, or under mosaik connect its input "market_plan[kWh]".'
                raise InputError("The controller's plan", [f'microgrid "{name}" has no plan. {fix}' for name in names])
            message = f'Microgrid "{names[0]}" has no plan for slot {self.slot}. Its last planned level is kept.'
            self.faults.add(len(names), "plan", message)
            level_kw, self._plan_row = np.where(missing, self._planned_kw, level_kw), None
        self._planned_kw = level_kw
        return level_kw

    def _usable(self, sums: Matrix) -> tuple[Flexibility, Mask | None]:
        """The fleets' flexibility, and any without a sound report: those are taken to run at their steady power."""
        if largest(np.abs(sums)) < LARGEST_SUM and smallest(sums[1:RANGES] - sums[: RANGES - 1]) > -1e-6:
            return Flexibility._make(sums), None
        sound = np.abs(sums).max(axis=0) < LARGEST_SUM  # false for NaN
        sums, last = np.where(sound, sums, 0.0), self._flexibility
        sound &= np.diff(sums[:RANGES], axis=0).min(axis=0) > -1e-6
        message = f'The storage sums of "{self._names[int(sound.argmin())]}" are missing or unsound.'
        self.faults.add((~sound).sum(), "sums", f"{message} Its devices are left to head for their targets.")
        no_freedom = dict.fromkeys(Flexibility._fields[:RANGES], last.steady_kw)
        held = last._replace(need_kwh=last.steady_kw * self.hours_left, **no_freedom)
        return Flexibility(*np.where(sound, sums, np.array(held))), ~sound

    def _signal(self, offset_kw: Vector | None) -> Vector | None:
        """The table's windows and the live signal, added where both are present; None if there is neither."""
        parts = self._table_offsets()
        if offset_kw is not None:
            parts.insert(0, self._plausible_offset(offset_kw))
        if not parts or (absent := np.isnan(parts).all(axis=0)).all():
            return None
        if "balancing" not in self.policy.HONOURS:
            raise InputError("The controller's input", conflicts(self.system.control, self.system.terms, True))
        return np.where(absent, np.nan, np.nansum(parts, axis=0))

    def _plausible_offset(self, offset_kw: Vector) -> Vector:
        if (wild := np.abs(offset_kw) > TOO_LARGE * self._size_kw).any():
            name = self._names[int(wild.argmax())]
            message = f'The balancing signal of "{name}" is {offset_kw[wild][0]:.6g} kW, far too large.'
            self.faults.add(wild.sum(), "balancing", f"{message} Is it in W? It is ignored.")
        return np.where(wild, np.nan, offset_kw)

    def _table_offsets(self) -> list[Vector]:
        """The offsets of each window that holds the middle of the coming slice; NaN for other microgrids."""
        if (table := self.system.balancing) is None:
            return []
        count, middle_s = len(self._names), (self.index + 0.5) * self.system.clock.slice_s
        active = (table.start_s <= middle_s) & (middle_s < table.end_s)
        return [
            np.full(count, kw / count) if where < 0 else np.where(np.arange(count) == where, kw, np.nan)
            for where, kw in zip(table.microgrid[active], table.offset_kw[active], strict=True)
        ]


def _as_seen_by(policy: Policy, system: System, background: Background | None) -> System:
    """With models of its grid, and without the series to come unless the policy is meant to see them."""
    system = system if policy.FORESEES else system.without_series()
    if isinstance(system, Scenario):  # this run's revisions must not reach the next run
        system = replace(system, plan=Plan(system.plan.market_kwh.astype(float), system.plan.target_kwh.astype(float)))
    if system.model_net is None:
        return system
    from ..grid.models import NetModels

    return replace(system, grid_models=NetModels(system, background.elements if background else ()))
