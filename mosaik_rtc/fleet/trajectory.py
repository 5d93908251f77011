"""Where each device is heading. A leg runs from a slot's start or an arrival to the slot's end or a departure."""

from collections import defaultdict

import numpy as np

from ..arrays import Index, Mask, Vector
from ..model.clock import Clock
from ..model.devices import Devices, Stays, due_at_departure_kwh, grid_side_kw
from ..model.groups import clip


class Trajectory:
    """The present leg of every device. A stay is unknown until its arrival."""

    def __init__(self, devices: Devices, stays: Stays, clock: Clock, band_percent: float) -> None:
        self._devices, self._stays, self._clock = devices, stays, clock
        self._band_kwh = devices.capacity_kwh * band_percent / 100
        first, self._stay_end = stays.slices(clock.slice_s)
        self._arrivals: dict[int, list[int]] = defaultdict(list)
        for stay in np.flatnonzero(first < self._stay_end).tolist():
            self._arrivals[int(first[stay])].append(stay)
        self._departures = set(self._stay_end.tolist())

        count = len(devices.name)
        self.connected: Mask = ~np.isin(np.arange(count), stays.device)
        self.departure = np.full(count, np.inf)  # the first slice away
        self.asked_kwh = np.zeros(count)  # the stay's departure energy
        self.departure_kwh = np.zeros(count)  # the same, or more where the path leads above a minimum
        self.end = np.zeros(count)  # the first slice after the leg
        self.due_kwh = devices.initial_kwh.astype(float)
        self.shift_kwh = np.zeros(count)  # how far balancing has moved this slot's target
        self.path_kw = np.zeros(count)  # cell side
        self.planned_kwh = np.zeros(count)  # grid side, over all of this slot's legs so far
        self.below_kwh = self.above_kwh = np.zeros(count)
        self.changes = 0
        self._index = -1
        self._target_kwh: Vector | None = None

    def arriving(self, index: int) -> Index:
        """The devices whose stay begins with that slice."""
        return self._stays.device[self._arrivals.get(index, [])]

    def move_to(self, index: int, target_kwh: Vector, energy_kwh: Vector) -> None:
        """Begin slice `index`, writing arrivals into `energy_kwh`. A second call takes revised targets."""
        clock, into_slot = self._clock, index % self._clock.per_slot
        retargeted = target_kwh is not self._target_kwh and (
            self._target_kwh is None or not np.array_equal(target_kwh, self._target_kwh, equal_nan=True)
        )
        fresh, self._index = index != self._index, index
        if not retargeted and not (fresh and (not into_slot or index in self._arrivals or index in self._departures)):
            return
        self._target_kwh = target_kwh
        self.changes += 1

        # Paths start from the last target, not from the stored energy, so a shortfall shows as debt.
        ahead_h = np.maximum(self.end - index, 0) * clock.slice_h
        on_path_kwh = self.due_kwh - self.path_kw * ahead_h
        self.planned_kwh -= grid_side_kw(self.path_kw, self._devices.efficiency) * ahead_h
        if fresh and not into_slot:
            self.planned_kwh[:] = self.shift_kwh[:] = 0.0

        self.connected &= self.departure > index
        if fresh and (arrivals := self._arrivals.get(index)):
            stays, device = self._stays, self._stays.device[arrivals]
            brought_kwh = np.where(stays.arrival_s[arrivals] < 0, energy_kwh[device], stays.arrival_kwh[arrivals])
            self.connected[device], self.shift_kwh[device] = True, 0.0
            energy_kwh[device] = on_path_kwh[device] = brought_kwh
            self.departure[device], self.asked_kwh[device] = self._stay_end[arrivals], stays.departure_kwh[arrivals]

        slot_end = index - into_slot + clock.per_slot
        leaves = self.departure <= slot_end
        self.end = np.where(self.connected & leaves, self.departure, slot_end)
        aim_kwh = np.where(leaves | np.isnan(target_kwh), on_path_kwh, target_kwh)
        self.departure_kwh = due_at_departure_kwh(self.asked_kwh, aim_kwh, self._devices.discharge_kw)
        self.due_kwh = np.where(leaves, self.departure_kwh, aim_kwh)
        self.due_kwh = np.where(self.connected, self.due_kwh, energy_kwh)
        ahead_h = (self.end - index) * clock.slice_h
        self.path_kw = np.where(self.connected, (self.due_kwh - on_path_kwh) / ahead_h, 0.0)
        self.planned_kwh += grid_side_kw(self.path_kw, self._devices.efficiency) * ahead_h
        self._set_band(self.connected & ~leaves, (self.departure - slot_end) * clock.slice_h)

    def accepted_kwh(self) -> tuple[Vector, Vector]:
        """The least and the most energy with which each device may end its leg without a miss."""
        due_kwh, leaves = self.due_kwh + self.shift_kwh, self.departure <= self.end
        fullest_kwh = due_at_departure_kwh(self.asked_kwh, np.full(len(leaves), np.inf), self._devices.discharge_kw)
        least_kwh = np.where(leaves, self.asked_kwh + self.shift_kwh, due_kwh - self.below_kwh)
        most_kwh = np.where(leaves, fullest_kwh + self.shift_kwh, due_kwh + self.above_kwh)
        return least_kwh, most_kwh

    def _set_band(self, stays_on: Mask, after_slot_h: Vector) -> None:
        """The band, less what capacity or a later departure rules out."""
        devices, band_kwh = self._devices, np.where(stays_on, self._band_kwh, 0.0)
        departs = np.isfinite(after_slot_h)
        after_slot_h = np.where(departs, after_slot_h, 0.0)
        least_kwh = np.where(departs, self.departure_kwh - devices.charge_kw * after_slot_h, 0.0)
        most_kwh = np.where(departs, self.departure_kwh + devices.discharge_kw * after_slot_h, np.inf)
        self.below_kwh = clip(self.due_kwh - np.maximum(least_kwh, 0.0), 0.0, band_kwh)
        self.above_kwh = clip(np.minimum(most_kwh, devices.capacity_kwh) - self.due_kwh, 0.0, band_kwh)
