"""How a pool of microgrids spreads what it owes over the time it has left."""

import math
from typing import NamedTuple

from ...model.clock import Clock
from ...model.settings import ControlSettings
from .net_load import FAST_S, LONG_S, NetLoadForecaster

UNDO_SHARE = 0.8  # of what curtailing could undo, leaving room for load to fall and for losses
RESERVE_SIGMAS = 4.0
BAND_SHARE = 0.8  # devices reach the band's edge one by one, so a pool cannot use all of it
LONGEST_REPAYMENT_H = 4.0


class Pool(NamedTuple):
    """Sums over a pool for the present slice."""

    load_kw: float
    pv_kw: float
    spare_kw: float  # the PV that could be curtailed
    expected_kw: float  # the load minus PV that the plan implies
    debt_kwh: float  # what storage needs in this slot beyond its planned power
    below_kwh: float  # the band
    above_kwh: float


class Pace(NamedTuple):
    deviation_kw: float  # to buy beyond the plan
    store_kw: float  # storage takes this much beyond its planned power before PV is curtailed
    reserve_kwh: float  # how far ahead of its path it may get
    drift_kw: float  # the mean net load over the rest of the slot, less the present one
    sigma_kw: float  # its standard deviation


class Pacer:
    def __init__(self, clock: Clock, settings: ControlSettings) -> None:
        self._clock, self._outlook = clock, NetLoadForecaster(clock, settings.plan_error_percent)
        self._export_share = export_share(settings)
        self._fixed_kw: float | None = None  # the net load with all spare PV curtailed, smoothed
        self._brightest_kw = 0.0

    def __call__(self, index: int, pool: Pool) -> Pace:
        clock, outlook, net_kw = self._clock, self._outlook, pool.load_kw - pool.pv_kw
        forecasts = outlook(index, pool.load_kw, pool.pv_kw, pool.expected_kw)
        left_h = clock.hours_left(index)
        ahead_h = max(left_h - clock.slice_h, 0.0)
        undo_kw = self._undo_kw(pool)
        owed_now_kwh = pool.debt_kwh + (net_kw - pool.expected_kw) * clock.slice_h
        below_kwh, above_kwh = BAND_SHARE * pool.below_kwh, BAND_SHARE * pool.above_kwh

        # A surplus can be curtailed and a deficit cannot, so it is the expected positive part that gets spread.
        # Bad news that comes late has less time to be spread over, which calls for more caution early on.
        caution, share = 1 + ahead_h / clock.slot_h / 3, self._export_share
        due_kwh = coming_kwh = worst_kwh = 0.0
        for weight, mean_kwh, sigma_kwh in forecasts:
            owed_kwh, sigma = owed_now_kwh + mean_kwh, caution * sigma_kwh
            spare_kwh = min(max(undo_kw * ahead_h - mean_kwh, 0.0), self._brightest_kw * ahead_h)
            spare_kwh += pool.spare_kw * clock.slice_h
            # With all PV curtailed, the clouds would no longer matter.
            unavoidable_kwh = positive_part(-owed_kwh - above_kwh - spare_kwh, max(sigma - spare_kwh / 2, 0.0))
            exported_kwh = (1 - share) * unavoidable_kwh
            if share:
                exported_kwh += share * positive_part(-owed_kwh - above_kwh, sigma)
            due_kwh += weight * (positive_part(owed_kwh - below_kwh, sigma) - exported_kwh)
            coming_kwh += weight * mean_kwh
            worst_kwh += weight * (mean_kwh + RESERVE_SIGMAS * sigma_kwh)
        deviation_kw = due_kwh / left_h

        # With a band, repay within the time in which an ordinary swing, if it lasted, would cross it.
        later_h = min(2 * max(below_kwh, above_kwh) / outlook.swing_kw, LONGEST_REPAYMENT_H)
        if later_h:
            repay_kw = (owed_now_kwh + coming_kwh) / (left_h + later_h)
            if repay_kw > 0:
                deviation_kw = max(deviation_kw, repay_kw) if deviation_kw >= 0 else deviation_kw + repay_kw
            else:
                repay_kw = share * repay_kw + (1 - share) * min(repay_kw + self._brightest_kw, 0.0)
                deviation_kw = min(deviation_kw, repay_kw) if deviation_kw <= 0 else deviation_kw + repay_kw
            worst_kwh += RESERVE_SIGMAS * (outlook.sigma_kwh(ahead_h + later_h) - outlook.sigma_kwh(ahead_h))
            worst_kwh += above_kwh * share

        # Store surplus against a bad turn, but never more than curtailing could undo before the slot's end.
        most_kwh = max(UNDO_SHARE * (undo_kw - deviation_kw) * ahead_h, 0.0) + above_kwh
        useful_kwh = max(worst_kwh - min(deviation_kw, 0.0) * ahead_h, 0.0)
        store_kw = max(pool.debt_kwh / (left_h + later_h), (pool.debt_kwh + useful_kwh) / clock.slice_h)
        store_kw = min(store_kw, (pool.debt_kwh + most_kwh) / clock.slice_h)
        drift_kw = (coming_kwh - (net_kw - pool.expected_kw) * ahead_h) / left_h
        return Pace(deviation_kw, store_kw, min(most_kwh, useful_kwh), drift_kw, outlook.sigma_kwh(ahead_h) / left_h)

    def _undo_kw(self, pool: Pool) -> float:
        """The power at which storage could fall back to its path, with no deviation, if all PV were curtailed."""
        step_s, fixed_kw = self._clock.slice_s, pool.load_kw - pool.pv_kw + pool.spare_kw
        before_kw = fixed_kw if self._fixed_kw is None else self._fixed_kw
        self._fixed_kw = before_kw + (fixed_kw - before_kw) * step_s / (FAST_S + step_s)
        self._brightest_kw = max(pool.spare_kw, self._brightest_kw * (1 - step_s / LONG_S)) if pool.spare_kw else 0.0
        return self._fixed_kw - pool.expected_kw


def export_share(settings: ControlSettings) -> float:
    """The part of a surplus to export, so as to minimise exported² + weight · curtailed²."""
    return settings.curtailment_weight / (1 + settings.curtailment_weight)


def positive_part(mean: float, sigma: float) -> float:
    """The expectation of max(X, 0) for a normal X."""
    if abs(mean) >= 8 * sigma:
        return max(mean, 0.0)
    z = mean / sigma
    return mean * 0.5 * math.erfc(-z / math.sqrt(2)) + sigma * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
