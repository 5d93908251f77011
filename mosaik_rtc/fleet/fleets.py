"""The microgrids' side of the method: device bounds, their sums, and the sharing of a set-point."""

from dataclasses import replace

import numpy as np

from ..arrays import Mask, Matrix, Vector, largest
from ..model.clock import Clock
from ..model.devices import Devices, Stays, cell_side_kw, grid_side_kw
from ..model.groups import Groups, clip
from ..model.series import Series
from .bounds import Range, holding_range, one_way_range, one_way_range_in_band, physical_range, reaching_range
from .chargers import Chargers
from .device_state import DeviceState, Rule
from .flexibility import Flexibility
from .floors import Floors
from .stores import Stores
from .trajectory import Trajectory
from .unplanned import Unplanned

ROUNDING_KW = 1e-7


class Fleets:
    """The devices of all microgrids. Each slice takes `report`, then `share`, then `apply`.

    `rule` shares each microgrid's total among its devices. `trust` is the fraction of each power limit that is counted
    on in later slices. Below 1, a device that falls short of its model still reaches its target. With
    `unplanned`, the targets bind no device.
    """

    flexibility: Flexibility  # by microgrid, as last reported
    state: DeviceState  # by device, likewise

    def __init__(
        self,
        devices: Devices,
        stays: Stays,
        microgrids: int,
        clock: Clock,
        rule: Rule,
        band_percent: float = 0.0,
        trust: float = 1.0,
        unplanned: Unplanned | None = None,
    ) -> None:
        self.devices, self.clock = devices, clock
        self.groups = Groups(devices.owner, microgrids)
        self._stores = Stores(devices)
        self.trajectory = Trajectory(devices, self._stores, stays, clock, band_percent)
        self.taper = self._stores.taper if self._stores.any_taper else None
        self.chargers: Chargers | None = None
        if self._stores.any_switches:
            self.chargers = Chargers(devices, self._stores, self.groups, self.trajectory, clock)
        self._floors = Floors(devices, self._stores, clock)
        self.energy_kwh = devices.initial_kwh.astype(float)
        self.index = 0
        self.trust: Vector | float = trust
        self._unplanned = unplanned
        self._rule, self._has_stays = rule, len(stays.device) > 0
        self._has_band, self._segments_begun = band_percent > 0, 0
        self._drain_kw: Vector | float = 0.0  # in the coming slice
        self._gain: Vector | float = 1.0  # likewise

    def learn_stays(self, stays: Stays) -> None:
        """Take all stays that are known by now. `report` must follow."""
        self._has_stays = True
        self.trajectory.learn(stays)

    def report(self, target_kwh: Vector) -> Matrix:
        """The rows of `Flexibility` for the coming slice, by microgrid, given each device's target for its slot."""
        self._begin_slice(target_kwh)
        slices = self.trajectory.end - self.index
        gap_kw = self._gap_kw(slices)
        self._gaps_kw = self._accepted_gaps_kw(gap_kw, slices)

        physical = self._physical_range()
        firm = self._firm_range(physical)
        charge_kw, discharge_kw = self._later_kw(self._gaps_kw[0], slices - 1)
        low, high = reaching_range(self._gaps_kw, slices - 1, charge_kw, discharge_kw, within=firm)
        steady = clip(gap_kw / slices, low, high)
        free_low, free_high = self._free_range(gap_kw, slices, low, steady, high)
        need = self._need_kw(gap_kw, slices)

        cell_kw = np.array([physical[0], firm[0], low, free_low, steady, free_high, high, firm[1], physical[1], need])
        return self._publish(grid_side_kw(cell_kw, self.devices.efficiency), gap_kw, slices)

    def share(self, set_kw: Vector, response_kw: Vector | None = None) -> Vector:
        """Each device's power for a set-point per microgrid. Without one (NaN), devices head for their targets.

        Where `response_kw` is a number, that much of the set-point is balancing: the targets move by what it
        delivers, and by whatever else the set-point needs.
        """
        flexibility = self.flexibility
        set_kw = np.where(np.isnan(set_kw), flexibility.steady_kw, set_kw)
        base_kw = set_kw if response_kw is None else set_kw - np.nan_to_num(response_kw)
        base_kw = clip(base_kw, flexibility.low_kw, flexibility.high_kw)
        power_kw = self._rule(base_kw, self._switched_state(base_kw))
        if largest(np.abs(set_kw - base_kw)) <= ROUNDING_KW:
            return power_kw

        stays_on = self.trajectory.departure > self.trajectory.end
        forced_kw = self._beyond_targets(set_kw, power_kw, stays_on)
        if response_kw is not None:
            self._shift_targets(power_kw, forced_kw, ~np.isnan(response_kw)[self.groups.of] & stays_on)
        return forced_kw

    def apply(self, power_kw: Vector) -> Vector:
        """Run the slice, and return what each device took: only what it physically can."""
        power_kw = clip(power_kw, self._own.min_kw, self._own.max_kw)
        if self.chargers:
            power_kw = self.chargers.run(power_kw, self._own, self.index)
        if self._unplanned:
            self._unplanned.last_kw = power_kw
        stored_kw = cell_side_kw(power_kw, self.devices.efficiency)
        if self._stores.any_drains:
            stored_kw = self._gain * stored_kw - self._drain_kw
        self.energy_kwh = clip(self.energy_kwh + stored_kw * self.clock.slice_h, 0.0, self.devices.capacity_kwh)
        self.index += 1
        return power_kw

    def measure_weather(self, outdoor_c: float) -> None:
        """Take the outdoor temperature in the coming slice. The weather ahead is shifted to match."""
        self._stores.measure_weather(outdoor_c, self.index * self.clock.slice_s, self.clock.slice_s)

    def learn_weather(self, weather: Series) -> None:
        """Take this weather in place of the expected one. `report` must follow."""
        self._stores.learn_weather(weather)

    def _begin_slice(self, target_kwh: Vector) -> None:
        self.trajectory.move_to(self.index, target_kwh, self.energy_kwh)
        if self._segments_begun != self.trajectory.changes:
            self._begin_segments()
        self._trusted_kw = self.trust * self._charge_kw, self.trust * self._discharge_kw
        if self._stores.any_drains:
            span = self.index * self.clock.slice_s, self.clock.slice_s
            self._drain_kw, self._gain = self._stores.drain_kw(self.energy_kwh, *span), self._stores.gain(*span)

    def _begin_segments(self) -> None:
        """Work out what holds until a device arrives or leaves, or a target changes."""
        devices, trajectory, clock = self.devices, self.trajectory, self.clock
        self._segments_begun = trajectory.changes
        self._charge_kw = devices.charge_kw * trajectory.connected
        self._discharge_kw = devices.discharge_kw * trajectory.connected
        self._path_kw = grid_side_kw(trajectory.path_kw, devices.efficiency)
        self._planned_kw = trajectory.planned_kwh / clock.slot_h
        self._below_kw, self._above_kw = trajectory.below_kwh / clock.slice_h, trajectory.above_kwh / clock.slice_h
        if self._stores.any_drains:
            self._below_kw, self._above_kw = self._below_kw / trajectory.gain, self._above_kw / trajectory.gain
        # Only the part of the band that a device could reach within a slot is of any use to the controller.
        gap_kwh = trajectory.due_kwh - self.energy_kwh + trajectory.drain_kw * clock.slot_h
        below_kwh = clip(gap_kwh + self._discharge_kw * clock.slot_h, 0.0, trajectory.below_kwh)
        above_kwh = clip(self._charge_kw * clock.slot_h - gap_kwh, 0.0, trajectory.above_kwh)
        self._segment_totals = self.groups.sum(np.array([self._planned_kw, below_kwh, above_kwh]))

    def _gap_kw(self, slices: Vector) -> Vector:
        """The power that would, in this one slice, reach the target and make up for the drain until it is due."""
        clock, due_kwh = self.clock, self.trajectory.due_kwh + self.trajectory.shift_kwh
        gap_kw = (due_kwh - self.energy_kwh) / clock.slice_h
        if not self._stores.any_drains:
            return gap_kw
        stores, left = self._stores, (self.index * clock.slice_s, clock.hours_left(self.index) * 3600)
        leak_kw = stores.leak_per_h * (self.energy_kwh + (slices - 1) * (self.energy_kwh + due_kwh) / 2)
        return (gap_kw + leak_kw + slices * stores.draw_kw(*left)) / stores.gain(*left)

    def _accepted_gaps_kw(self, gap_kw: Vector, slices: Vector) -> Range:
        """The gaps to the least and the most energy with which a segment may end."""
        low_kw, high_kw = (gap_kw - self._below_kw, gap_kw + self._above_kw) if self._has_band else (gap_kw, gap_kw)
        if not self._stores.any_drains:
            return low_kw, high_kw
        # The leak depends on the way to the target, so each bound allows for the way that is worse for it.
        doubt_kw = self._stores.leak_per_h * np.abs(self.trajectory.due_kwh - self.energy_kwh) / 2
        doubt_kw = np.minimum(doubt_kw / self._gain, sum(self._trusted_kw) / 2) * (slices - 1)
        return low_kw + doubt_kw, high_kw - doubt_kw

    def _physical_range(self) -> Range:
        """What the devices can do at all."""
        energy_kwh, capacity_kwh, slice_h = self.energy_kwh, self.devices.capacity_kwh, self.clock.slice_h
        charge_kw, discharge_kw = self._charge_kw, self._discharge_kw
        if self._stores.any_limited:
            charge_kw, discharge_kw = self._stores.limits_kw(energy_kwh, slice_h, charge_kw, discharge_kw)
        if not self._stores.any_drains:
            return physical_range(energy_kwh, capacity_kwh, charge_kw, discharge_kw, slice_h)
        whole_kwh = np.zeros_like(capacity_kwh), capacity_kwh
        return self._holding_range(whole_kwh, within=(-discharge_kw, charge_kw))

    def _holding_range(self, held_kwh: Range, within: Range) -> Range:
        """The powers of `within` that end the slice inside `held_kwh`, or else nearest to it."""
        drain_kw, storing_h = self._drain_kw / self._gain, self.clock.slice_h * self._gain
        return holding_range(self.energy_kwh, held_kwh, drain_kw, storing_h, within)

    def _firm_range(self, physical: Range) -> Range:
        """What keeps each store in its range of energy, and lets each EV leave as asked."""
        trajectory, stores, slice_h, firm = self.trajectory, self._stores, self.clock.slice_h, physical
        if stores.any_confined:
            looks_ahead = stores.any_drains and not self._unplanned
            least_kwh = self._floors.after_slice_kwh(self.index) if looks_ahead else stores.least_kwh
            firm = self._holding_range((least_kwh, stores.most_kwh), firm)
        if not self._has_stays:
            return firm
        departs = np.isfinite(trajectory.departure) & trajectory.connected
        gap_kw = (trajectory.departure_kwh - self.energy_kwh) / slice_h
        gaps_kw = (np.where(departs, gap_kw, -np.inf), np.where(departs, gap_kw, np.inf))
        after = np.where(departs, trajectory.departure - self.index - 1, 0.0)
        return reaching_range(gaps_kw, after, *self._later_kw(gap_kw, after), firm)

    def _later_kw(self, gap_kw: Vector, slices: Vector) -> Range:
        """The mean charging and discharging power to count on in the last `slices` before a gap must be closed."""
        charge_kw, discharge_kw = self._trusted_kw
        if self.taper is None:
            return charge_kw, discharge_kw
        due_kwh, hours = self.energy_kwh + gap_kw * self.clock.slice_h, self.trust * slices * self.clock.slice_h
        return np.minimum(charge_kw, self.trust * self.taper.mean_kw(due_kwh, -hours)), discharge_kw

    def _free_range(self, gap_kw: Vector, slices: Vector, low: Vector, steady: Vector, high: Vector) -> Range:
        """What adds no round trip. It holds `steady`, and lies between `low` and `high`."""
        if self._has_band:
            band_kw = self._below_kw, self._above_kw
            free_low, free_high = one_way_range_in_band(gap_kw, band_kw, self.trajectory.path_kw, slices)
        else:
            free_low, free_high = one_way_range(gap_kw)
        return clip(free_low, low, steady), clip(free_high, steady, high)

    def _need_kw(self, gap_kw: Vector, slices: Vector) -> Vector:
        """The gap, less what is out of reach in this slot: that must not make others run ahead to even it out."""
        return clip(gap_kw, -slices * self._discharge_kw - self._above_kw, slices * self._charge_kw + self._below_kw)

    def _publish(self, grid_kw: Matrix, gap_kw: Vector, slices: Vector) -> Matrix:
        """Set `state` and `flexibility` from the nine ascending powers and the need, and give the latter's rows."""
        trajectory, slice_h = self.trajectory, self.clock.slice_h
        *ranges, need_kw = grid_kw
        need_kwh = need_kw * slice_h
        debt_kwh = need_kwh - self._path_kw * slices * slice_h
        rows = [*ranges, self._path_kw, debt_kwh, need_kwh]
        self._own = Flexibility._make([*rows, self._planned_kw, trajectory.below_kwh, trajectory.above_kwh])
        if self.chargers:
            self._own = self.chargers.narrow(self._own, self.index, self.energy_kwh, self._gaps_kw[1], self.trust)
            rows = list(self._own[: len(rows)])
        if self._unplanned:
            self._own = self._unplanned.flexibility(self._own, trajectory, self.energy_kwh, self.chargers)
            rows = list(self._own[: len(rows)])
        self.state = DeviceState(
            self._own,
            self.devices,
            trajectory,
            self.groups,
            self.energy_kwh,
            self.index,
            slice_h,
            self.clock.hours_left(self.index),
            gap_kw,
            self._widest_kw,
        )
        summed = np.concatenate([self.groups.sum(np.array(rows)), self._segment_totals])
        self.flexibility = Flexibility(*summed)
        return summed

    def _switched_state(self, total_kw: Vector) -> DeviceState:
        """What the rule is shown: the devices, with each charger already on or off."""
        if self.chargers is None:
            return self.state
        return replace(self.state, flexibility=self.chargers.switched(total_kw, self._own))

    def _beyond_targets(self, set_kw: Vector, power_kw: Vector, stays_on: Mask) -> Vector:
        """Meet a set-point that does not keep the targets. Those who stay give way before those who must leave."""
        own = self._own
        staying_low = np.where(stays_on, own.firm_low_kw, power_kw)
        staying_high = np.where(stays_on, own.firm_high_kw, power_kw)
        edges = own.min_kw, own.firm_low_kw, staying_low, power_kw, staying_high, own.firm_high_kw, own.max_kw
        low, high = self.groups.tier(set_kw, edges)
        if self.chargers is None:
            return self.groups.fill(set_kw, low, high, power_kw, high - low + 1e-3)
        low, high = self.chargers.switched_within(set_kw, (low, high))
        forced_kw = self.groups.fill(set_kw, low, high, power_kw, high - low + 1e-3)
        # Stopping a charger can free more than was asked for. The others take that up, as far as their targets allow.
        stays_off = (self.chargers.least_kw > 0) & (forced_kw <= 0)
        room_kw = np.where(stays_off, 0.0, np.maximum(own.high_kw - forced_kw, 0.0))
        return self.groups.fill(set_kw, forced_kw, forced_kw + room_kw, forced_kw, room_kw + 1e-3)

    def _shift_targets(self, power_kw: Vector, forced_kw: Vector, moves: Mask) -> None:
        """Move targets by the energy that `forced_kw` stores beyond `power_kw`."""
        efficiency = self.devices.efficiency
        moved_kw = cell_side_kw(forced_kw, efficiency) - cell_side_kw(power_kw, efficiency)
        self.trajectory.shift_kwh += np.where(moves, self._gain * moved_kw * self.clock.slice_h, 0.0)

    def _widest_kw(self) -> Range:
        """The powers at which the next slice's lower bound stops falling, and its upper bound starts to."""
        held_kw, after = self.energy_kwh / self.clock.slice_h, np.maximum(self.trajectory.end - self.index - 2, 0)
        room_kw = self.devices.capacity_kwh / self.clock.slice_h - held_kw
        charge_kw, discharge_kw = self._trusted_kw
        low_free = np.maximum(-held_kw, self._gaps_kw[0] - after * charge_kw) + self._discharge_kw
        high_free = np.minimum(room_kw, self._gaps_kw[1] + after * discharge_kw) - self._charge_kw
        return np.minimum(low_free, high_free), np.maximum(low_free, high_free)
