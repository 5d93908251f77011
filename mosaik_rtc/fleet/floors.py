"""How much a store that drains must hold ahead of time, such as a house before a night too cold for its heat pump."""

from math import ceil

import numpy as np

from ..arrays import Matrix, Vector
from ..model.clock import Clock
from ..model.devices import Devices
from .stores import Stores

LOOK_AHEAD_S = 86400.0  # at least; but never beyond the end of the weather


class Floors:
    """The least energy from which full power keeps each store in its range later on, or else the top of the range."""

    def __init__(self, devices: Devices, stores: Stores, clock: Clock) -> None:
        self._devices, self._stores, self._clock = devices, stores, clock
        self._ahead = ceil(LOOK_AHEAD_S / clock.slot_s)
        self._by_slot: dict[int, Vector] = {}  # at the slot's start
        self._weather = stores.weather  # under which those hold

    def after_slice_kwh(self, index: int) -> Vector:
        """At the end of a slice."""
        slot, done = divmod(index, self._clock.per_slot)
        outdated = not done and self._weather is not self._stores.weather  # a live signal changes it in every slice
        if outdated or slot not in self._by_slot or slot + 1 not in self._by_slot:
            self._look_ahead(slot)
        start_kwh, end_kwh = self._by_slot[slot], self._by_slot[slot + 1]
        return start_kwh + (end_kwh - start_kwh) * (done + 1) / self._clock.per_slot

    def _look_ahead(self, first: int) -> None:
        stores, clock, self._weather = self._stores, self._clock, self._stores.weather
        end_s = np.inf if stores.weather is None else stores.weather.edges_s[-1]
        floor_kwh, self._by_slot = stores.least_kwh, {}
        for slot in reversed(range(first, first + 2 * self._ahead)):
            if slot * clock.slot_s < end_s:
                kept, gained_kwh = _over_slot(stores, clock, slot, self._devices.charge_kw)
                needed_kwh = np.clip((floor_kwh - gained_kwh) / kept, stores.least_kwh, stores.most_kwh)
                floor_kwh = np.where(stores.drains & stores.confined, needed_kwh, stores.least_kwh)
            if slot <= first + self._ahead:
                self._by_slot[slot] = floor_kwh


def holding_targets_kwh(devices: Devices, clock: Clock, slots: int) -> Matrix:
    """Slots by devices: the initial energy, moved above the floor and into the range as far as the power allows."""
    stores = Stores(devices)
    floors, energy_kwh, rows = Floors(devices, stores, clock), devices.initial_kwh, []
    for slot in range(slots):
        floor_kwh = floors.after_slice_kwh((slot + 1) * clock.per_slot - 1)
        kept, least_kwh = _over_slot(stores, clock, slot, -devices.discharge_kw)
        _, most_kwh = _over_slot(stores, clock, slot, devices.charge_kw)
        wanted_kwh = np.clip(devices.initial_kwh, floor_kwh, stores.most_kwh)
        energy_kwh = np.clip(wanted_kwh, kept * energy_kwh + least_kwh, kept * energy_kwh + most_kwh)
        rows.append(energy_kwh)
    return np.clip(rows, 0.0, devices.capacity_kwh)


def _over_slot(stores: Stores, clock: Clock, slot: int, power_kw: Vector) -> tuple[Vector, Vector]:
    """The share of its energy that each store keeps over a slot, and what a constant power adds to that."""
    span = slot * clock.slot_s, clock.slot_s
    kept = (1 - stores.leak_per_h * clock.slice_h) ** clock.per_slot
    hours = np.divide(1 - kept, stores.leak_per_h, out=np.full(len(kept), clock.slot_h), where=kept != 1)
    return kept, (stores.gain(*span) * power_kw - stores.draw_kw(*span)) * hours
