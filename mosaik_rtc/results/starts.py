"""Counts how often each device begins to charge, as the slices go by."""

import numpy as np

from ..arrays import Index, Vector

CHARGING_KW = 1e-5  # less than this is rounding


class StartCounter:
    """Needs only the present slice, so it also serves a run that stores its devices at slot ends alone."""

    def __init__(self, devices: int) -> None:
        self._charging, self._starts = np.zeros(devices, bool), np.zeros(devices, np.intp)

    def count(self, power_kw: Vector) -> None:
        """Take each device's power in the next slice."""
        charging = power_kw > CHARGING_KW
        self._starts += charging & ~self._charging
        self._charging = charging

    def take(self, leaving: Index) -> Index:
        """The starts of these devices, whose stays have ended. Their next stays count from 0."""
        starts = self._starts[leaving]
        self._starts[leaving], self._charging[leaving] = 0, False
        return starts
