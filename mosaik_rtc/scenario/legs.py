"""Stays cut at slot ends, for everything that looks at a slot as a whole."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Index, Mask, Vector
from ..control.devices import Devices, Stays


@dataclass(frozen=True)
class Legs:
    """One entry per unbroken connection of a device within a slot, ordered by device and time."""

    device: Index
    first: Index  # slice, counted within the slot
    end: Index  # one past the last slice
    arrival_kwh: Vector  # NaN where the device carries its energy in from before the slot
    departure_kwh: Vector  # NaN where the device stays on, so that the plan's target applies

    @property
    def departs(self) -> Mask:
        return ~np.isnan(self.departure_kwh)

    def start_kwh(self, carried_kwh: Vector) -> Vector:
        """Energy at each leg's start, given each device's at the slot's start."""
        return np.where(np.isnan(self.arrival_kwh), carried_kwh[self.device], self.arrival_kwh)

    def due_kwh(self, target_kwh: Vector) -> Vector:
        """Energy due at each leg's end, given each device's target for the slot."""
        return np.where(self.departs, self.departure_kwh, target_kwh[self.device])


def legs_of_slot(devices: Devices, stays: Stays, slice_s: float, per_slot: int, slot: int) -> Legs:
    first, end = (edge - slot * per_slot for edge in stays.slices(slice_s))
    inside = (first < end) & (first < per_slot) & (end > 0)
    fixed = np.setdiff1d(np.arange(len(devices.name)), stays.device)

    def joined(visiting: np.ndarray, always: float) -> np.ndarray:
        return np.concatenate([visiting[inside], np.full(len(fixed), always)])

    device = np.concatenate([stays.device[inside], fixed])
    order = np.lexsort((joined(first, 0), device))
    return Legs(
        device=device[order],
        first=joined(np.maximum(first, 0), 0)[order],
        end=joined(np.minimum(end, per_slot), per_slot)[order],
        arrival_kwh=joined(np.where((first >= 0) & (stays.arrival_s >= 0), stays.arrival_kwh, np.nan), np.nan)[order],
        departure_kwh=joined(np.where(end <= per_slot, stays.departure_kwh, np.nan), np.nan)[order],
    )
