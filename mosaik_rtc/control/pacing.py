"""How a pool of microgrids spreads what it owes over the time it has left."""

import math
from typing import NamedTuple

from .clock import Clock
from .outlook import Outlook
from .settings import ControlSettings

UNDO_SHARE = 0.7
RESERVE_SIGMAS = 2.5


class Pool(NamedTuple):
    """Sums over a pool for the present slice."""

    residual_kw: float  # load - PV + planned storage power - planned market level
    spare_kw: float  # PV that could be curtailed
    size_kw: float  # load + PV
    debt_kwh: float  # what storage needs in this slot beyond its planned power
    below_kwh: float  # the band
    above_kwh: float


class Pace(NamedTuple):
    deviation_kw: float  # to buy beyond the plan
    store_kw: float  # storage may take this much beyond its planned power before PV is curtailed
    reserve_kwh: float  # how far ahead of its path it may get
    swing_kw: float  # the standard deviation of the residual's mean over the rest of the slot


class Pacer:
    def __init__(self, clock: Clock, settings: ControlSettings) -> None:
        self._clock = clock
        self._outlook, self._floor = Outlook(clock, None), Outlook(clock, None)
        self._export_share = settings.curtailment_weight / (1 + settings.curtailment_weight)

    def __call__(self, index: int, pool: Pool) -> Pace:
        slice_h, left_h = self._clock.slice_h, self._clock.hours_left(index)
        ahead_s = (left_h - slice_h) * 3600
        floor_kw = pool.residual_kw + pool.spare_kw
        self._outlook.observe(index, pool.residual_kw, pool.size_kw)
        coming_kwh, spread_kwh = self._outlook.energy(ahead_s)
        owed_kwh = pool.debt_kwh + pool.residual_kw * slice_h + coming_kwh
        d = max(positive_part(owed_kwh, spread_kwh), 0) / left_h
        d = min(d, (pool.debt_kwh + floor_kw * left_h) / left_h) if pool.debt_kwh + floor_kw * left_h < 0 else d
        reserve = max(min(UNDO_SHARE * floor_kw * ahead_s / 3600, coming_kwh + RESERVE_SIGMAS * spread_kwh), 0)
        room = pool.debt_kwh + reserve
        return Pace(d, room / (slice_h if room > 0 else left_h), reserve, spread_kwh / left_h)


def positive_part(mean: float, sigma: float) -> float:
    """The expectation of max(X, 0) for a normal X."""
    if sigma <= 1e-12 * abs(mean) or not sigma:
        return max(mean, 0.0)
    z = mean / sigma
    return mean * 0.5 * math.erfc(-z / math.sqrt(2)) + sigma * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
