"""How a pool of microgrids spreads what it owes over the time it has left."""

import math
from typing import NamedTuple

from ...model.clock import Clock
from ...model.settings import ControlSettings
from .net_load import Forecast, NetLoadForecaster


class Pool(NamedTuple):
    """A pool's totals in the present slice."""

    load_kw: float
    pv_kw: float
    curtailable_kw: float
    expected_kw: float  # the load minus PV that the plan implies
    debt_kwh: float  # what storage needs in this slot beyond its planned power
    below_kwh: float  # the part of the band that the pool can use
    above_kwh: float


class Pace(NamedTuple):
    """What a pool aims at in the present slice."""

    deviation_kw: float  # to buy beyond the plan
    store_kw: float  # storage takes this much beyond its planned power before PV is curtailed
    reserve_kwh: float  # how far ahead of its path it may get
    drift_kw: float  # the mean net load over the rest of the slot, less the present one
    sigma_kw: float  # its standard deviation


class Pacer:
    """Chooses one pool's deviation from the plan, and how much surplus it stores."""

    def __init__(self, clock: Clock, settings: ControlSettings) -> None:
        self._clock, self._tuning = clock, settings.tuning
        self._forecaster = NetLoadForecaster(clock, settings.plan_error_percent, settings.tuning)
        self._export_share = export_share(settings)
        self._dark_kw: float | None = None  # the net load with all curtailable PV curtailed, smoothed
        self._brightest_kw = 0.0  # the most curtailable PV of late

    def pace(self, left_h: float, pool: Pool) -> Pace:
        """Take the present slice, from whose start the slot has `left_h` to go."""
        slice_h, residual = self._clock.slice_h, self._forecaster.residual
        forecasts = self._forecaster.forecast(left_h - slice_h, pool.load_kw, pool.pv_kw, pool.expected_kw)
        ahead_h = max(left_h - slice_h, 0.0)
        residual_kw = pool.load_kw - pool.pv_kw - pool.expected_kw
        owed_kwh = pool.debt_kwh + residual_kw * slice_h
        coming_kwh, worst_kwh = self._likely_and_worst_kwh(forecasts)
        undo_kw = self._undo_kw(pool)
        deviation_kw = self._due_kwh(pool, forecasts, owed_kwh, undo_kw, ahead_h) / left_h
        sigma_kwh = residual.sigma_kwh(ahead_h)

        later_h = self._repayment_h(pool)
        if later_h:
            deviation_kw = self._with_repayment_kw(deviation_kw, (owed_kwh + coming_kwh) / (left_h + later_h))
            worst_kwh += self._tuning.reserve_sigmas * (residual.sigma_kwh(ahead_h + later_h) - sigma_kwh)
            worst_kwh += pool.above_kwh * self._export_share

        # Store surplus against a bad turn, but never more than curtailing could undo before the slot's end.
        most_kwh = max(self._tuning.undo_share * (undo_kw - deviation_kw) * ahead_h, 0.0) + pool.above_kwh
        useful_kwh = max(worst_kwh - min(deviation_kw, 0.0) * ahead_h, 0.0)
        store_kw = max(pool.debt_kwh / (left_h + later_h), (pool.debt_kwh + useful_kwh) / slice_h)
        store_kw = min(store_kw, (pool.debt_kwh + most_kwh) / slice_h)
        drift_kw = (coming_kwh - residual_kw * ahead_h) / left_h
        return Pace(deviation_kw, store_kw, min(most_kwh, useful_kwh), drift_kw, sigma_kwh / left_h)

    def _likely_and_worst_kwh(self, forecasts: list[Forecast]) -> tuple[float, float]:
        """The residual energy still to come: its mean over the beliefs, and after a bad turn."""
        likely_kwh = worst_kwh = 0.0
        for weight, mean_kwh, sigma_kwh in forecasts:
            likely_kwh += weight * mean_kwh
            worst_kwh += weight * (mean_kwh + self._tuning.reserve_sigmas * sigma_kwh)
        return likely_kwh, worst_kwh

    def _due_kwh(self, pool: Pool, forecasts: list[Forecast], owed_kwh: float, undo_kw: float, ahead_h: float) -> float:
        """The energy that the pool expects to buy beyond its plan in the rest of the slot; negative for export.

        A surplus can be curtailed and a deficit cannot, so it is the expected positive part that counts.
        """
        clock, tuning, share = self._clock, self._tuning, self._export_share
        # Bad news that comes late has less time to be spread over, which calls for more caution early on.
        caution = 1 + ahead_h / clock.slot_h / tuning.early_caution_slots
        due_kwh = 0.0
        for weight, mean_kwh, sigma_kwh in forecasts:
            deficit_kwh, sigma = owed_kwh + mean_kwh, caution * sigma_kwh
            surplus_kwh = -deficit_kwh - pool.above_kwh
            curtailable_kwh = min(max(undo_kw * ahead_h - mean_kwh, 0.0), self._brightest_kw * ahead_h)
            curtailable_kwh += pool.curtailable_kw * clock.slice_h
            # With all PV curtailed, the clouds would no longer matter.
            dark_sigma = max(sigma - curtailable_kwh * tuning.curtailment_cover, 0.0)
            exported_kwh = (1 - share) * positive_part(surplus_kwh - curtailable_kwh, dark_sigma)
            if share:
                exported_kwh += share * positive_part(surplus_kwh, sigma)
            due_kwh += weight * (positive_part(deficit_kwh - pool.below_kwh, sigma) - exported_kwh)
        return due_kwh

    def _repayment_h(self, pool: Pool) -> float:
        """How long after the slot debt may last: while an ordinary swing, if it lasted, would cross the band."""
        width_kwh = self._tuning.repayment_bands * max(pool.below_kwh, pool.above_kwh)
        return min(width_kwh / self._forecaster.residual.swing_kw, self._tuning.longest_repayment_h)

    def _with_repayment_kw(self, deviation_kw: float, repay_kw: float) -> float:
        """The deviation that also works off what the band holds. A deviation in the same direction counts for it."""
        if repay_kw > 0:
            return max(deviation_kw, repay_kw) if deviation_kw >= 0 else deviation_kw + repay_kw
        share = self._export_share
        repay_kw = share * repay_kw + (1 - share) * min(repay_kw + self._brightest_kw, 0.0)
        return min(deviation_kw, repay_kw) if deviation_kw <= 0 else deviation_kw + repay_kw

    def _undo_kw(self, pool: Pool) -> float:
        """The power at which storage could fall back to its path, with no deviation, if all PV were curtailed."""
        tuning, step_s = self._tuning, self._clock.slice_s
        dark_kw = pool.load_kw - pool.pv_kw + pool.curtailable_kw
        before_kw = dark_kw if self._dark_kw is None else self._dark_kw
        self._dark_kw = before_kw + (dark_kw - before_kw) * step_s / (tuning.smoothing_s + step_s)
        faded_kw = self._brightest_kw * (1 - step_s / tuning.long_memory_s)
        self._brightest_kw = max(pool.curtailable_kw, faded_kw) if pool.curtailable_kw else 0.0
        return self._dark_kw - pool.expected_kw


def export_share(settings: ControlSettings) -> float:
    """The part of a surplus to export, so as to minimise exported² + weight · curtailed²."""
    return settings.curtailment_weight / (1 + settings.curtailment_weight)


def positive_part(mean: float, sigma: float) -> float:
    """The expectation of max(X, 0) for a normal X."""
    if abs(mean) >= 8 * sigma:  # the other tail is below rounding
        return max(mean, 0.0)
    z = mean / sigma
    return mean * 0.5 * math.erfc(-z / math.sqrt(2)) + sigma * math.exp(-z * z / 2) / math.sqrt(2 * math.pi)
