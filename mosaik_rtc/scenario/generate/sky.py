"""Clouds: the share of clear-sky PV power that gets through, second by second.

The sky's openness is the sum of a cover that drifts over hours, which a forecast knows, and of single clouds,
which it does not. The sun is out while that sum is above zero.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.hermite_e import hermegauss
from scipy.ndimage import gaussian_filter1d
from scipy.special import expit

from ...arrays import Vector
from .noise import drift, stream

COVER_S = 7200  # how long the cover remembers
CROSSING_S = 90  # a cloud reaches the last microgrid this long after the first
EDGE_S = 4.0  # a cloud's edge takes a few times this to cross one microgrid's roofs
OWN_VARIANCE = 0.05  # the part of the clouds that a microgrid shares with no other
JITTER = 0.0015  # of inverters tracking their maximum


@dataclass(frozen=True)
class Weather:
    openness: float  # the mean of the cover, in standard deviations of the clouds
    cover_spread: float
    clouds: tuple[tuple[float, float], ...]  # each size's passing time in seconds and share of the variance
    sharpness: float  # of the change from shade to sun
    shade: float  # what gets through the thickest cloud
    sun: float  # and through none

    def through(self, openness: Vector) -> Vector:
        return self.shade + (self.sun - self.shade) * expit(self.sharpness * openness)


WEATHER = {
    "clear": Weather(0.0, 0.5, ((900, 1.0),), 1.0, 0.96, 1.0),
    "overcast": Weather(0.0, 0.5, ((900, 1.0),), 1.0, 0.1, 0.4),
    "broken": Weather(0.5, 0.5, ((45, 0.3), (700, 0.7)), 8.0, 0.25, 1.03),
    "flickering": Weather(0.1, 0.2, ((12, 0.85), (200, 0.15)), 8.0, 0.25, 1.03),
}


class Sky:
    """One area's sky over `seconds`. With `cover_seed` it has that seed's cover, and clouds of its own."""

    def __init__(self, weather: str, seed: int, seconds: int, cover_seed: int | None = None) -> None:
        self._weather, self._seed, self._seconds = WEATHER[weather], seed, seconds
        self._count = seconds + CROSSING_S
        cover_seed = seed if cover_seed is None else cover_seed
        hours = drift(stream(cover_seed, "cover"), self._count // 3600 + 2, COVER_S / 3600)
        swing = np.interp(np.arange(self._count) / 3600, np.arange(len(hours)), hours)
        self._cover = self._weather.openness + self._weather.cover_spread * swing
        self._shared = self._clouds("clouds", 0)

    def _clouds(self, purpose: str, place: int) -> Vector:
        sizes = [
            np.sqrt(share) * drift(stream(self._seed, f"{purpose} {passing_s}", place), self._count, passing_s)
            for passing_s, share in self._weather.clouds
        ]
        return np.sum(sizes, axis=0)

    def realised(self, place: int) -> Vector:
        """What gets through over one microgrid."""
        rng = stream(self._seed, "roofs", place)
        ahead_s = rng.integers(CROSSING_S + 1)
        clouds = np.sqrt(1 - OWN_VARIANCE) * self._shared + np.sqrt(OWN_VARIANCE) * self._clouds("own", place)
        through = gaussian_filter1d(self._weather.through(self._cover + clouds), EDGE_S)
        return through[ahead_s : ahead_s + self._seconds] * (1 + JITTER * rng.standard_normal(self._seconds))

    def expected(self) -> Vector:
        """The mean of `realised` over all the clouds that this cover could bring."""
        clouds, weights = hermegauss(80)
        covers = np.linspace(self._cover.min(), self._cover.max(), 50)
        means = self._weather.through(covers[:, None] + clouds) @ weights / weights.sum()
        return np.interp(self._cover[CROSSING_S // 2 :][: self._seconds], covers, means)


def clear_sky_kw_per_kwp(sun_height: Vector) -> Vector:
    """Roofs that face all ways act like a level plane; the exponent stands for the longer path of a low sun."""
    return 0.9 * sun_height**1.15
