"""What the fleets tell the safety layer of each device. No policy sees it."""

from typing import NamedTuple

import numpy as np

from ..arrays import Vector
from .fleets import Fleets


class DeviceBounds(NamedTuple):
    """By device, for the coming slice. The first seven ascend, and mean the same as in `Flexibility`."""

    min_kw: Vector
    firm_low_kw: Vector
    low_kw: Vector
    steady_kw: Vector
    high_kw: Vector
    firm_high_kw: Vector
    max_kw: Vector
    departure_gap_kw: Vector  # cell side: what would reach the departure energy within this slice, at the rating's pace
    slices_to_departure: Vector  # this one included; 0 for a device that is away or never leaves
    running: Vector  # 1 for a charger with a minimum power that was on in the last slice, else 0
    last_kw: Vector  # the power below its minimum with which such a charger would finish now; 0 if there is none


def device_bounds(fleets: Fleets) -> DeviceBounds:
    """The bounds as of the fleets' last report."""
    own, trajectory = fleets.state.flexibility, fleets.trajectory
    departs = np.isfinite(trajectory.departure) & trajectory.connected
    gap_kw = (trajectory.departure_kwh - fleets.energy_kwh) / fleets.clock.slice_h
    if fleets.taper is not None:  # slow kWh count for more
        slices = fleets.taper.hours(fleets.energy_kwh, trajectory.departure_kwh) / fleets.clock.slice_h
        gap_kw = np.where(fleets.taper.applies & (gap_kw > 0), slices * fleets.taper.rated_kw, gap_kw)
    chargers, zero = fleets.chargers, np.zeros_like(gap_kw)
    return DeviceBounds(
        min_kw=own.min_kw,
        firm_low_kw=own.firm_low_kw,
        low_kw=own.low_kw,
        steady_kw=own.steady_kw,
        high_kw=own.high_kw,
        firm_high_kw=own.firm_high_kw,
        max_kw=own.max_kw,
        departure_gap_kw=np.where(departs, gap_kw, 0.0),
        slices_to_departure=np.where(departs, trajectory.departure - fleets.index, 0.0),
        running=chargers.running.astype(float) if chargers else zero,
        last_kw=chargers.last_kw if chargers else zero,
    )
