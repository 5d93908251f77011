"""What the rest of a slot is likely to bring, from past and present data only.

The residual, load minus PV less what the plan expects of them, is modelled as a level plus swings that fade
exponentially. The level, the swings' size and their fading time are all estimated as data arrives. On top of that
sit a few beliefs about how well the plan knows each slot's total, weighed by how they have fared.
"""

import math
from typing import NamedTuple

from ...model.clock import Clock

LONG_S = 3000.0  # memory of the level and of the slow variance
RECENT_S = 300.0  # memory of how restless the sky is just now
FAST_S = 60.0  # swings are measured against a mean over this time
TREND_S = 10.0
PRIOR_S = 400.0  # the priors below count for as much as this much data
PRIOR_FADE_S = 300.0
PRIOR_PV_SWING, PRIOR_LOAD_SWING = 0.18, 0.03  # standard deviations, as fractions
LEVEL_TRUST = 0.75  # forecast errors seldom last, so part of even a well-measured level is let go
FORGET = 0.05  # per slot, so that no belief is ever ruled out


class Belief(NamedTuple):
    """The slot's mean residual is 0, or like that of recent slots, give or take `error` of the pool's size."""

    error: float
    like_recent: bool


BELIEFS = (Belief(0.02, False), Belief(0.06, False), Belief(0.02, True), Belief(0.06, True), Belief(1e3, False))
PRIOR = (0.125, 0.125, 0.125, 0.125, 0.5)
PRIOR_WHEN_TOLD = (0.99, 0.0025, 0.0025, 0.0025, 0.0025)


class Forecast(NamedTuple):
    """The residual energy after the present slice, under one belief."""

    weight: float
    mean_kwh: float
    sigma_kwh: float


class NetLoadForecaster:
    def __init__(self, clock: Clock, plan_error_percent: float | None) -> None:
        self._clock = clock
        self._beliefs, self._prior = BELIEFS, PRIOR
        if plan_error_percent is not None:
            self._beliefs = (Belief(max(plan_error_percent / 100, 0.002), False), *BELIEFS[1:])
            self._prior = PRIOR_WHEN_TOLD
        self._weights = list(self._prior)
        self._age_s, self._slots = 0.0, 0
        self._mean_kw = self._fast_kw = self._trend_kw = self._load_kw = 0.0
        self._slow_variance = self._fast_variance = self._recent_variance = 0.0
        self._net_kwh = 0.0  # load minus PV so far in this slot
        self._recent_error = 0.0  # recent slots' mean residual, as a fraction of the pool's size
        self.swing_kw, self.fade_s = 0.0, PRIOR_FADE_S

    def __call__(self, index: int, load_kw: float, pv_kw: float, expected_kw: float) -> list[Forecast]:
        """Take the present slice. `expected_kw` is the load minus PV that the plan implies for this slot."""
        clock, net_kw = self._clock, load_kw - pv_kw
        left_h = clock.hours_left(index)
        ahead_h, fade_h = left_h - clock.slice_h, self._learn(load_kw, pv_kw, expected_kw) / 3600
        variance, size_kw = self.swing_kw**2, max(self._load_kw - expected_kw, abs(self._load_kw), 1e-3)

        # The level counts for as much as it stands out from the swings.
        level_variance = variance * 2 * fade_h / (min(self._age_s, LONG_S) / 3600 + 2 * fade_h)
        level_kw = LEVEL_TRUST * self._mean_kw**3 / (self._mean_kw**2 + level_variance / 2 + 1e-12)
        drift_variance = level_variance / 3
        lasting_h = -fade_h * math.expm1(-ahead_h / fade_h)
        start_kw = net_kw - expected_kw + (net_kw - self._trend_kw) / 4  # a ramp under way runs on a little
        mean_kwh = level_kw * ahead_h + (start_kw - level_kw) * lasting_h
        unknown = variance * _fresh_h2(ahead_h, fade_h) + drift_variance * (ahead_h - lasting_h) ** 2 + 1e-18
        slot_unknown = variance * _whole_h2(clock.slot_h, fade_h) + drift_variance * clock.slot_h**2

        # Each belief is a noisy observation of the slot's total. Bayes' rule gives both its weight and its forecast.
        self._net_kwh += net_kw * clock.slice_h
        so_far_kwh = self._net_kwh - expected_kw * (clock.slot_h - ahead_h)
        forecasts = []
        for weight, belief in zip(self._weights, self._beliefs, strict=True):
            noise = (belief.error * size_kw * clock.slot_h) ** 2
            total_kwh = self._recent_error * size_kw * clock.slot_h * belief.like_recent
            surprise_kwh, gain = total_kwh - so_far_kwh - mean_kwh, unknown / (unknown + noise)
            weight *= _density(surprise_kwh, unknown + noise)
            weight /= _density(total_kwh - level_kw * clock.slot_h, slot_unknown + noise)
            forecasts.append((weight, mean_kwh + gain * surprise_kwh, math.sqrt(unknown * (1 - gain))))
        total = sum(forecast[0] for forecast in forecasts)
        weighed = [Forecast(weight / total, mean, sigma) for weight, mean, sigma in forecasts]
        if ahead_h < clock.slice_h / 2:
            self._close_slot(weighed, so_far_kwh / clock.slot_h / size_kw)
        return weighed

    def _learn(self, load_kw: float, pv_kw: float, expected_kw: float) -> float:
        """Update the moving means and variances, and return the swings' fading time."""
        step_s, net_kw = self._clock.slice_s, load_kw - pv_kw
        if not self._age_s:
            self._fast_kw, self._trend_kw, self._load_kw = net_kw, net_kw, load_kw
        self._age_s += step_s
        long, recent = (step_s / min(memory_s, self._age_s) for memory_s in (LONG_S, RECENT_S))
        self._mean_kw += (net_kw - expected_kw - self._mean_kw) * step_s / min(LONG_S, self._age_s + PRIOR_S)
        self._fast_kw += (net_kw - self._fast_kw) * step_s / (FAST_S + step_s)
        self._load_kw += (load_kw - self._load_kw) * step_s / (FAST_S + step_s)
        self._trend_kw += (net_kw - self._trend_kw) * step_s / (TREND_S + step_s)
        self._slow_variance += ((net_kw - expected_kw - self._mean_kw) ** 2 - self._slow_variance) * long
        self._fast_variance += ((net_kw - self._fast_kw) ** 2 - self._fast_variance) * long
        self._recent_variance += ((net_kw - self._fast_kw) ** 2 - self._recent_variance) * recent

        # Swings of variance v that fade in time τ stray from a mean over FAST_S by v·FAST_S / (FAST_S + τ).
        prior = PRIOR_S / (PRIOR_S + self._age_s) * math.exp(-self._age_s / LONG_S)
        sun_kw = max(pv_kw, self._load_kw - expected_kw, 0.0)
        prior_slow = prior * ((PRIOR_PV_SWING * sun_kw) ** 2 + (PRIOR_LOAD_SWING * self._load_kw) ** 2) + 1e-12
        prior_fast = prior_slow * FAST_S / (FAST_S + PRIOR_FADE_S)
        ratio = ((1 - prior) * self._slow_variance + prior_slow) / ((1 - prior) * self._fast_variance + prior_fast)
        # An hour holds few swings, so the estimate is rough: meet the prior halfway.
        self.fade_s = math.sqrt(min(max(FAST_S * (ratio - 1), 15.0), LONG_S) * PRIOR_FADE_S)
        fast_variance = (1 - prior) * (2 * self._fast_variance + self._recent_variance) / 3 + prior_fast
        self.swing_kw = math.sqrt(fast_variance * (FAST_S + self.fade_s) / FAST_S)
        return self.fade_s

    def _close_slot(self, forecasts: list[Forecast], error: float) -> None:
        self._weights = [(1 - FORGET) * f.weight + FORGET * p for f, p in zip(forecasts, self._prior, strict=True)]
        self._slots += 1
        self._recent_error += (error - self._recent_error) * max(0.4, 1 / self._slots)
        self._net_kwh = 0.0

    def sigma_kwh(self, ahead_h: float) -> float:
        """The standard deviation of the swings' energy over a coming time, whatever the plan is worth."""
        return self.swing_kw * math.sqrt(_fresh_h2(ahead_h, self.fade_s / 3600))


def _fresh_h2(span_h: float, fade_h: float) -> float:
    """The variance of the integral of unit swings whose present value is known."""
    x = span_h / fade_h
    return max(fade_h**2 * (2 * x + 4 * math.expm1(-x) - math.expm1(-2 * x)), 0.0)


def _whole_h2(span_h: float, fade_h: float) -> float:
    """The same where it is not."""
    return 2 * fade_h * (span_h + fade_h * math.expm1(-span_h / fade_h))


def _density(distance: float, variance: float) -> float:
    """Student's t with 4 degrees of freedom, up to a constant: clouds have heavy tails."""
    return (1 + distance * distance / (4 * variance)) ** -2.5 / math.sqrt(variance)
