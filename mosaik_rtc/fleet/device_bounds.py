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
    departure_gap_kw: Vector  # cell side: what would reach the departure energy within this slice
    slices_to_departure: Vector  # this one included; 0 for a device that is away or never leaves


def device_bounds(fleets: Fleets) -> DeviceBounds:
    """The bounds as of the fleets' last report."""
    own, trajectory = fleets.state.flexibility, fleets.trajectory
    departs = np.isfinite(trajectory.departure) & trajectory.connected
    gap_kw = (trajectory.departure_kwh - fleets.energy_kwh) / fleets.clock.slice_h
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
    )
