"""The microgrids' side of the method: device bounds, their sums, and the sharing of a set-point."""

import numpy as np

from ..arrays import Matrix, Vector
from ..model.clock import Clock
from ..model.devices import Devices, Stays, cell_side_kw, grid_side_kw
from ..model.groups import Groups, clip
from .bounds import physical_range, reaching_range
from .device_state import DeviceState, Rule
from .flexibility import Flexibility
from .trajectory import Trajectory

ROUNDING_KW = 1e-7


class Fleets:
    """The devices of all microgrids. Each slice takes `report`, then `share`, then `apply`.

    `trust` is the fraction of each power limit that is counted on in later slices. Below 1, a device that falls
    short of its model still reaches its target.
    """

    def __init__(
        self,
        devices: Devices,
        stays: Stays,
        microgrids: int,
        clock: Clock,
        rule: Rule,
        band_percent: float = 0.0,
        trust: float = 1.0,
    ) -> None:
        self.devices, self.clock = devices, clock
        self.groups = Groups(devices.owner, microgrids)
        self.trajectory = Trajectory(devices, stays, clock, band_percent)
        self.energy_kwh = devices.initial_kwh.astype(float)
        self.index = 0
        self.trust = trust
        self._rule, self._has_stays = rule, len(stays.device) > 0
        self._has_band, self._legs_begun = band_percent > 0, 0

    def report(self, target_kwh: Vector) -> Matrix:
        """The rows of `Flexibility` for the coming slice, by microgrid, given each device's target for its slot."""
        devices, trajectory, slice_h, energy_kwh = self.devices, self.trajectory, self.clock.slice_h, self.energy_kwh
        trajectory.move_to(self.index, target_kwh, energy_kwh)
        if self._legs_begun != trajectory.changes:
            self._begin_legs()
        self._sure_charge_kw, self._sure_discharge_kw = self.trust * self._charge_kw, self.trust * self._discharge_kw
        slices = trajectory.end - self.index
        later = (self._sure_charge_kw, self._sure_discharge_kw)
        physical = physical_range(energy_kwh, devices.capacity_kwh, self._charge_kw, self._discharge_kw, slice_h)
        firm = self._firm_range(physical) if self._has_stays else physical
        gap_kw = (trajectory.due_kwh + trajectory.shift_kwh - energy_kwh) / slice_h
        self._gaps_kw = (gap_kw - self._below_kw, gap_kw + self._above_kw) if self._has_band else (gap_kw, gap_kw)
        low, high = reaching_range(self._gaps_kw, slices - 1, *later, within=firm)
        steady = clip(gap_kw / slices, low, high)
        free_low, free_high = np.minimum(gap_kw, 0.0), np.maximum(gap_kw, 0.0)
        if self._has_band:
            # Charging on into the band adds no round trip either. Straying from the band would have to be undone.
            free_low = np.maximum(free_low - self._below_kw * (trajectory.path_kw < 0), self._gaps_kw[0] / slices)
            free_high = np.minimum(free_high + self._above_kw * (trajectory.path_kw > 0), self._gaps_kw[1] / slices)
        free_low, free_high = clip(free_low, low, steady), clip(free_high, steady, high)
        # What is out of reach in this slot must not make others run ahead to even it out.
        need = clip(gap_kw, -slices * self._discharge_kw - self._above_kw, slices * self._charge_kw + self._below_kw)

        cell_kw = np.array([physical[0], firm[0], low, free_low, steady, free_high, high, firm[1], physical[1], need])
        *ranges, need_kw = grid_side_kw(cell_kw, devices.efficiency)
        need_kwh = need_kw * slice_h
        debt_kwh = need_kwh - self._path_kw * slices * slice_h
        rows = [*ranges, self._path_kw, debt_kwh, need_kwh]
        self._own = Flexibility(*rows, self._planned_kw, trajectory.below_kwh, trajectory.above_kwh)  # type: ignore[call-arg]
        self._state = DeviceState(
            self._own,
            devices,
            trajectory,
            self.groups,
            energy_kwh,
            self.index,
            slice_h,
            self.clock.hours_left(self.index),
            gap_kw,
            self._widest_kw,
        )
        summed = np.concatenate([self.groups.sum(np.array(rows)), self._leg_sums])
        self.flexibility = Flexibility(*summed)
        return summed

    def share(self, set_kw: Vector, response_kw: Vector | None = None) -> Vector:
        """Each device's power for a set-point per microgrid. Without one (NaN), devices head for their targets.

        Where `response_kw` is a number, that much of the set-point is balancing: the targets move by what it
        delivers, and by whatever else the set-point needs.
        """
        own, sums, groups = self._own, self.flexibility, self.groups
        set_kw = np.where(np.isnan(set_kw), sums.steady_kw, set_kw)
        base_kw = set_kw if response_kw is None else set_kw - np.nan_to_num(response_kw)
        base_kw = clip(base_kw, sums.low_kw, sums.high_kw)
        power_kw = self._rule(base_kw, self._state)
        if np.abs(set_kw - base_kw).max() <= ROUNDING_KW:
            return power_kw

        # Beyond what keeps the targets, those who stay give way before those who must leave.
        stays_on = self.trajectory.departure > self.trajectory.end
        staying = (
            np.where(stays_on, own.firm_low_kw, power_kw),
            power_kw,
            np.where(stays_on, own.firm_high_kw, power_kw),
        )
        low, high = groups.tier(set_kw, (own.min_kw, own.firm_low_kw, *staying, own.firm_high_kw, own.max_kw))
        forced_kw = groups.fill(set_kw, low, high, power_kw, high - low + 1e-3)
        if response_kw is not None:
            moved_kw = np.diff(cell_side_kw(np.array([power_kw, forced_kw]), self.devices.efficiency), axis=0)[0]
            moves = ~np.isnan(response_kw)[groups.of] & stays_on
            self.trajectory.shift_kwh += np.where(moves, moved_kw * self.clock.slice_h, 0.0)
        return forced_kw

    def apply(self, power_kw: Vector) -> Vector:
        """Run the slice, and return what each device took: never more than it physically can."""
        power_kw = clip(power_kw, self._own.min_kw, self._own.max_kw)
        stored_kwh = cell_side_kw(power_kw, self.devices.efficiency) * self.clock.slice_h
        self.energy_kwh = clip(self.energy_kwh + stored_kwh, 0.0, self.devices.capacity_kwh)
        self.index += 1
        return power_kw

    def _begin_legs(self) -> None:
        devices, trajectory = self.devices, self.trajectory
        self._charge_kw = devices.charge_kw * trajectory.connected
        self._discharge_kw = devices.discharge_kw * trajectory.connected
        self._legs_begun = trajectory.changes
        self._path_kw = grid_side_kw(trajectory.path_kw, devices.efficiency)
        self._planned_kw = trajectory.planned_kwh / self.clock.slot_h
        self._below_kw, self._above_kw = (
            trajectory.below_kwh / self.clock.slice_h,
            trajectory.above_kwh / self.clock.slice_h,
        )
        # Only the part of the band that a device could reach within a slot is of any use to the controller.
        slot_h, gap_kwh = self.clock.slot_h, trajectory.due_kwh - self.energy_kwh
        below_kwh = clip(gap_kwh + self._discharge_kw * slot_h, 0.0, trajectory.below_kwh)
        above_kwh = clip(self._charge_kw * slot_h - gap_kwh, 0.0, trajectory.above_kwh)
        self._leg_sums = self.groups.sum(np.array([self._planned_kw, below_kwh, above_kwh]))

    def _firm_range(self, physical: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
        trajectory = self.trajectory
        departs = np.isfinite(trajectory.departure) & trajectory.connected
        gap_kw = (trajectory.departure_kwh - self.energy_kwh) / self.clock.slice_h
        gaps_kw = (np.where(departs, gap_kw, -np.inf), np.where(departs, gap_kw, np.inf))
        after = np.where(departs, trajectory.departure - self.index - 1, 0.0)
        return reaching_range(gaps_kw, after, self._sure_charge_kw, self._sure_discharge_kw, within=physical)

    def _widest_kw(self) -> tuple[Vector, Vector]:
        """The powers at which the next slice's lower bound stops falling, and its upper bound starts to."""
        held_kw, after = self.energy_kwh / self.clock.slice_h, np.maximum(self.trajectory.end - self.index - 2, 0)
        room_kw = self.devices.capacity_kwh / self.clock.slice_h - held_kw
        low_free = np.maximum(-held_kw, self._gaps_kw[0] - after * self._sure_charge_kw) + self._discharge_kw
        high_free = np.minimum(room_kw, self._gaps_kw[1] + after * self._sure_discharge_kw) - self._charge_kw
        return np.minimum(low_free, high_free), np.maximum(low_free, high_free)
