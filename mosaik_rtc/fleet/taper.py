"""How charging slows down near full. All powers here are on the cell side."""

import numpy as np

from ..arrays import Index, Mask, Vector
from ..model.groups import clip

SLOWEST_KW = 1e-3  # stands in for a minimum of 0, with which a store would never fill


class Taper:
    """Above `knee_kwh` the limit falls in a line from the rating to 0 at full, but not below the minimum power.

    Times are those of a limit that falls smoothly. The plant holds the limit of a slice's start, so it is never slower.
    """

    def __init__(self, capacity_kwh: Vector, charge_kw: Vector, knee_kwh: Vector, min_kw: Vector) -> None:
        self._given = capacity_kwh, charge_kw, knee_kwh, min_kw
        floor_kw = np.maximum(min_kw, SLOWEST_KW)
        self.applies: Mask = (knee_kwh < capacity_kwh) & (floor_kw < charge_kw)
        self.knee_kwh: Vector = np.where(self.applies, knee_kwh, 0.0)
        self.rated_kw: Vector = np.maximum(charge_kw, 1e-12)
        self._floor_kw = np.where(self.applies, floor_kw, self.rated_kw)  # without a taper, the floor is all there is
        self._full_kwh, self._span_kwh = capacity_kwh, capacity_kwh - self.knee_kwh
        self._time_constant_h = self._span_kwh / self.rated_kw
        self._floor_from_kwh = np.where(self.applies, capacity_kwh - self._floor_kw * self._time_constant_h, 0.0)
        self._falling_h = self._time_constant_h * np.log(self.rated_kw / self._floor_kw)

    def of(self, devices: Index | slice) -> "Taper":
        """The tapers of these devices, in this order."""
        return Taper(*(column[devices] for column in self._given))

    def limit_kw(self, energy_kwh: Vector) -> Vector:
        """The most charging power at this energy."""
        return clip((self._full_kwh - energy_kwh) / self._time_constant_h, self._floor_kw, self.rated_kw)

    def hours(self, from_kwh: Vector, to_kwh: Vector) -> Vector:
        """How long charging at the limit takes from one energy to another; negative if that is lower."""
        return self._past_knee_h(to_kwh) - self._past_knee_h(from_kwh)

    def after_kwh(self, energy_kwh: Vector, hours: Vector | float) -> Vector:
        """The energy after charging at the limit for that long, or before if `hours` is negative. Capacity apart."""
        past_knee_h = self._past_knee_h(energy_kwh) + hours
        falling_kwh = -self._span_kwh * np.expm1(-clip(past_knee_h, 0.0, self._falling_h) / self._time_constant_h)
        rated_kwh = self.rated_kw * np.minimum(past_knee_h, 0.0)
        floor_kwh = self._floor_kw * np.maximum(past_knee_h - self._falling_h, 0.0)
        return self.knee_kwh + rated_kwh + falling_kwh + floor_kwh

    def mean_kw(self, energy_kwh: Vector, hours: Vector) -> Vector:
        """The mean limit over the hours after this energy, or before it if they are negative."""
        gained_kwh = self.after_kwh(energy_kwh, hours) - energy_kwh
        return np.divide(gained_kwh, hours, out=self._given[1].astype(float), where=self.applies & (hours != 0))

    def _past_knee_h(self, energy_kwh: Vector) -> Vector:
        rated_h = np.minimum(energy_kwh - self.knee_kwh, 0.0) / self.rated_kw
        lacking_kwh = self._full_kwh - clip(energy_kwh, self.knee_kwh, self._floor_from_kwh)
        floor_h = np.maximum(energy_kwh - self._floor_from_kwh, 0.0) / self._floor_kw
        return rated_h + self._time_constant_h * np.log(self._span_kwh / lacking_kwh) + floor_h
