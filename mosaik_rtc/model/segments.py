"""Stays cut at slot ends, and what a device can reach in the time that it is connected."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Index, Mask, Vector
from .devices import Devices, Stays, due_at_departure_kwh

ROUNDING_KWH = 0.01 + 1e-9  # the most by which two energies rounded to two decimals can differ from the true step


@dataclass(frozen=True)
class Segments:
    """One entry per unbroken connection of a device within a slot, ordered by device and time."""

    device: Index
    first: Index  # slice, counted within the slot
    end: Index  # one past the last slice
    arrival_kwh: Vector  # NaN where the device carries its energy in from before the slot
    departure_kwh: Vector  # NaN where the device stays on, so that the plan's target applies

    @property
    def departs(self) -> Mask:
        """Whether each segment ends with a departure."""
        return ~np.isnan(self.departure_kwh)

    def start_kwh(self, carried_kwh: Vector) -> Vector:
        """Energy at each segment's start, given each device's at the slot's start."""
        return np.where(np.isnan(self.arrival_kwh), carried_kwh[self.device], self.arrival_kwh)

    def due_kwh(self, devices: Devices, carried_kwh: Vector, target_kwh: Vector) -> Vector:
        """Energy due at each segment's end, given each device's at the slot's start and its target for the slot."""
        start_kwh, discharge_kw = self.start_kwh(carried_kwh), devices.discharge_kw[self.device]
        leaving_kwh = due_at_departure_kwh(self.departure_kwh, start_kwh, discharge_kw)
        return np.where(self.departs, leaving_kwh, target_kwh[self.device])


def beyond_reach_kwh(limits_kw: tuple[Vector, Vector], rise_kwh: Vector, hours: Vector) -> Vector:
    """How far a change of energy is beyond the mean limits on charging and discharging.

    It is 0 where a number is not known. Up to `ROUNDING_KWH` counts as within reach, at full power.
    """
    over = np.maximum(rise_kwh - limits_kw[0] * hours, -rise_kwh - limits_kw[1] * hours)
    return np.nan_to_num(over)


def segments_of_slot(devices: Devices, stays: Stays, slice_s: float, per_slot: int, slot: int) -> Segments:
    """The segments of all devices in one slot."""
    first, end = (edge - slot * per_slot for edge in stays.slices(slice_s))
    inside = (first < end) & (first < per_slot) & (end > 0)
    fixed = np.setdiff1d(np.arange(len(devices.name)), stays.device)

    def joined(visiting: np.ndarray, always: float) -> np.ndarray:
        return np.concatenate([visiting[inside], np.full(len(fixed), always)])

    device = np.concatenate([stays.device[inside], fixed])
    order = np.lexsort((joined(first, 0), device))
    return Segments(
        device=device[order],
        first=joined(np.maximum(first, 0), 0)[order],
        end=joined(np.minimum(end, per_slot), per_slot)[order],
        arrival_kwh=joined(np.where((first >= 0) & (stays.arrival_s >= 0), stays.arrival_kwh, np.nan), np.nan)[order],
        departure_kwh=joined(np.where(end <= per_slot, stays.departure_kwh, np.nan), np.nan)[order],
    )
