"""Where each device is heading. A segment runs from a slot's start or an arrival to the slot's end or a departure."""

from collections import defaultdict

import numpy as np

from ..arrays import Index, Mask, Vector
from ..model.clock import Clock
from ..model.devices import Devices, Stays, due_at_departure_kwh, grid_side_kw, step_kwh
from ..model.groups import clip
from .stores import Stores


class Trajectory:
    """The present segment of every device. A stay is unknown until its arrival."""

    def __init__(self, devices: Devices, stores: Stores, stays: Stays, clock: Clock, band_percent: float) -> None:
        self._devices, self._stores, self._clock = devices, stores, clock
        self._band_kwh = devices.capacity_kwh * band_percent / 100
        self._step_kwh = step_kwh(stores.min_charge_kw, stores.min_on_s, clock.slice_s)
        self._schedule(stays)

        count = len(devices.name)
        self.connected: Mask = ~np.isin(np.arange(count), stays.device)
        self.departure = np.full(count, np.inf)  # the first slice away
        self.asked_kwh = np.zeros(count)  # the stay's departure energy
        self.departure_kwh = np.zeros(count)  # the same, or more where the path leads above a minimum
        self.end = np.zeros(count)  # the first slice after the segment
        self.due_kwh = devices.initial_kwh.astype(float)
        self.shift_kwh = np.zeros(count)  # how far balancing has moved this slot's target
        self.path_kw = np.zeros(count)  # cell side: the constant power along the segment, with the drain
        self.drain_kw = np.zeros(count)  # the mean along it
        self.gain = np.ones(count)  # likewise
        self.planned_kwh = np.zeros(count)  # grid side, over all of this slot's segments so far
        self.below_kwh = self.above_kwh = np.zeros(count)
        self.changes = 0  # how often any segment has begun or been revised
        self._index = -1
        self._target_kwh: Vector | None = None

    def learn(self, stays: Stays) -> None:
        """Take all stays anew. Those under way may have another departure or wish, but no new one has begun."""
        self._schedule(stays)
        first, end = stays.slices(self._clock.slice_s)
        under_way = (first <= self._index) & (self._index < end)
        self.connected[stays.device] = False
        device = stays.device[under_way]
        self.connected[device] = True
        self.departure[device], self.asked_kwh[device] = end[under_way], stays.departure_kwh[under_way]
        self._target_kwh = None  # so that the next `move_to` lays the paths again

    def _schedule(self, stays: Stays) -> None:
        self._stays = stays
        first, self._stay_end = stays.slices(self._clock.slice_s)
        self._arrivals: dict[int, list[int]] = defaultdict(list)
        for stay in np.flatnonzero(first < self._stay_end).tolist():
            self._arrivals[int(first[stay])].append(stay)
        self._departures = set(self._stay_end.tolist())

    def arriving(self, index: int) -> Index:
        """The devices whose stay begins with that slice."""
        return self._stays.device[self._arrivals.get(index, [])]

    def move_to(self, index: int, target_kwh: Vector, energy_kwh: Vector) -> None:
        """Begin slice `index`, writing arrivals into `energy_kwh`. A second call takes revised targets."""
        retargeted = target_kwh is not self._target_kwh and (
            self._target_kwh is None or not np.array_equal(target_kwh, self._target_kwh, equal_nan=True)
        )
        fresh, self._index = index != self._index, index
        new_slot = fresh and not index % self._clock.per_slot
        comes_or_goes = fresh and (index in self._arrivals or index in self._departures)
        if not (retargeted or new_slot or comes_or_goes):
            return
        self._target_kwh = target_kwh
        self.changes += 1

        on_path_kwh = self._end_segments()
        if new_slot:
            self.planned_kwh[:] = self.shift_kwh[:] = 0.0
        self.connected &= self.departure > index
        if fresh and (arrivals := self._arrivals.get(index)):
            self._arrive(arrivals, energy_kwh, on_path_kwh)
        self._begin_segments(target_kwh, energy_kwh, on_path_kwh)

    def accepted_kwh(self) -> tuple[Vector, Vector]:
        """The least and the most energy with which each device may end its segment without a miss."""
        due_kwh, leaves = self.due_kwh + self.shift_kwh, self.departure <= self.end
        fullest_kwh = due_at_departure_kwh(self.asked_kwh, np.full(len(leaves), np.inf), self._devices.discharge_kw)
        least_kwh = np.where(leaves, self.asked_kwh + self.shift_kwh, due_kwh - self.below_kwh - self._step_kwh)
        most_kwh = np.where(leaves, fullest_kwh + self.shift_kwh, due_kwh + self.above_kwh + self._step_kwh)
        return least_kwh, most_kwh

    def _end_segments(self) -> Vector:
        """Cut the segments off at this slice, and give the energy on their paths here.

        The next paths start from that, not from the stored energy, so a shortfall shows as debt.
        """
        ahead_h = np.maximum(self.end - self._index, 0) * self._clock.slice_h
        self.planned_kwh -= grid_side_kw(self.path_kw, self._devices.efficiency) * ahead_h
        return self.due_kwh - (self.gain * self.path_kw - self.drain_kw) * ahead_h

    def _arrive(self, arrivals: list[int], energy_kwh: Vector, on_path_kwh: Vector) -> None:
        """Connect the devices of these stays, and write what they bring into both energies."""
        stays, device = self._stays, self._stays.device[arrivals]
        brought_kwh = np.where(stays.arrival_s[arrivals] < 0, energy_kwh[device], stays.arrival_kwh[arrivals])
        self.connected[device], self.shift_kwh[device] = True, 0.0
        energy_kwh[device] = on_path_kwh[device] = brought_kwh
        self.departure[device], self.asked_kwh[device] = self._stay_end[arrivals], stays.departure_kwh[arrivals]

    def _begin_segments(self, target_kwh: Vector, energy_kwh: Vector, on_path_kwh: Vector) -> None:
        """Lay a straight path from `on_path_kwh` to what is due at the slot's end, or at a departure before it."""
        clock, index = self._clock, self._index
        slot_end = index - index % clock.per_slot + clock.per_slot
        leaves = self.departure <= slot_end
        self.end = np.where(self.connected & leaves, self.departure, slot_end)
        unplanned_kwh = on_path_kwh
        if self._stores.any_confined:
            unplanned_kwh = clip(on_path_kwh, self._stores.least_kwh, self._stores.most_kwh)
        aim_kwh = np.where(leaves | np.isnan(target_kwh), unplanned_kwh, target_kwh)
        self.departure_kwh = due_at_departure_kwh(self.asked_kwh, aim_kwh, self._devices.discharge_kw)
        self.due_kwh = np.where(leaves, self.departure_kwh, aim_kwh)
        self.due_kwh = np.where(self.connected, self.due_kwh, energy_kwh)
        if self._stores.any_drains:
            mean_kwh = (on_path_kwh + self.due_kwh) / 2
            span = index * clock.slice_s, (slot_end - index) * clock.slice_s
            self.drain_kw, self.gain = self._stores.drain_kw(mean_kwh, *span), self._stores.gain(*span)
        ahead_h = (self.end - index) * clock.slice_h
        self.path_kw = np.where(self.connected, (self.due_kwh - on_path_kwh) / ahead_h + self.drain_kw, 0.0) / self.gain
        self.planned_kwh += grid_side_kw(self.path_kw, self._devices.efficiency) * ahead_h
        self._set_band(self.connected & ~leaves, (self.departure - slot_end) * clock.slice_h)

    def _set_band(self, stays_on: Mask, after_slot_h: Vector) -> None:
        """The band, less what a store's range or a later departure rules out."""
        devices, band_kwh = self._devices, np.where(stays_on, self._band_kwh, 0.0)
        departs = np.isfinite(after_slot_h)
        after_slot_h = np.where(departs, after_slot_h, 0.0)
        least_kwh = np.where(departs, self.departure_kwh - devices.charge_kw * after_slot_h, 0.0)
        if self._stores.any_taper:
            least_kwh = np.where(departs, self._stores.taper.after_kwh(self.departure_kwh, -after_slot_h), 0.0)
        least_kwh = np.maximum(least_kwh, self._stores.reserve_kwh)
        most_kwh = np.where(departs, self.departure_kwh + devices.discharge_kw * after_slot_h, np.inf)
        self.below_kwh = clip(self.due_kwh - np.maximum(least_kwh, self._stores.least_kwh), 0.0, band_kwh)
        self.above_kwh = clip(np.minimum(most_kwh, self._stores.most_kwh) - self.due_kwh, 0.0, band_kwh)
