"""What the rest of a slot is likely to bring, from past and present data only.

The residual, load minus PV less what the plan expects of them, is modelled as a level plus swings that fade
exponentially. The level, the swings' size and their fading time are all estimated as data arrives. On top of that
sit a few beliefs about how well the plan knows each slot's total, weighed by how they have fared.
"""

import math
from typing import NamedTuple

from ...model.clock import Clock
from ...model.tuning import Tuning

UNKNOWN_ERROR = 1e3  # so large that the plan says nothing


class Belief(NamedTuple):
    """The slot's mean residual is 0, or like that of recent slots, give or take `error` of the pool's size."""

    error: float
    like_recent: bool


class Forecast(NamedTuple):
    """The residual energy after the present slice, under one belief."""

    weight: float
    mean_kwh: float
    sigma_kwh: float


class Extrapolation(NamedTuple):
    """What the measurements alone say of the residual energy. Variances are in kWh²."""

    ahead_kwh: float  # after the present slice
    ahead_variance: float
    slot_kwh: float  # in a whole slot of which nothing is known yet
    slot_variance: float


class Residual:
    """Running estimates of the residual's level, and of the size and fading time of its swings."""

    def __init__(self, clock: Clock, tuning: Tuning) -> None:
        self._clock, self._tuning = clock, tuning
        self._age_s = 0.0
        self._mean_kw = 0.0  # of the residual, over the long memory
        self._smooth_kw = self._before_ramp_kw = 0.0  # two short means of load minus PV
        self._slow_variance = self._fast_variance = self._recent_variance = 0.0
        self.load_kw = 0.0  # smoothed
        self.swing_kw, self.fade_s = 0.0, tuning.prior_fade_s

    def learn(self, load_kw: float, pv_kw: float, expected_kw: float) -> None:
        """Take the present slice."""
        net_kw = load_kw - pv_kw
        if not self._age_s:
            self._smooth_kw, self._before_ramp_kw, self.load_kw = net_kw, net_kw, load_kw
        self._age_s += self._clock.slice_s
        self._update_means(load_kw, net_kw, expected_kw)
        self._update_variances(net_kw, expected_kw)
        self._estimate_swings(sun_kw=max(pv_kw, self.load_kw - expected_kw, 0.0))

    def extrapolate(self, net_kw: float, expected_kw: float, ahead_h: float) -> Extrapolation:
        """The present residual fades to the level, and new swings come on top."""
        tuning, slot_h = self._tuning, self._clock.slot_h
        fade_h, variance = self.fade_s / 3600, self.swing_kw**2
        # The level counts for as much as it stands out from the swings.
        measured_h = min(self._age_s, tuning.long_memory_s) / 3600
        level_variance = variance * 2 * fade_h / (measured_h + 2 * fade_h)
        noise = level_variance * tuning.level_noise_weight
        level_kw = tuning.level_trust * self._mean_kw**3 / (self._mean_kw**2 + noise + 1e-12)
        drift_variance = level_variance / tuning.level_drift_ratio

        lasting_h = -fade_h * math.expm1(-ahead_h / fade_h)
        start_kw = net_kw - expected_kw + (net_kw - self._before_ramp_kw) * tuning.ramp_share
        ahead_kwh = level_kw * ahead_h + (start_kw - level_kw) * lasting_h
        ahead_variance = variance * _fresh_h2(ahead_h, fade_h) + drift_variance * (ahead_h - lasting_h) ** 2 + 1e-18
        slot_variance = variance * _whole_h2(slot_h, fade_h) + drift_variance * slot_h**2
        return Extrapolation(ahead_kwh, ahead_variance, level_kw * slot_h, slot_variance)

    def sigma_kwh(self, ahead_h: float) -> float:
        """The standard deviation of the swings' energy over a coming time, whatever the plan is worth."""
        return self.swing_kw * math.sqrt(_fresh_h2(ahead_h, self.fade_s / 3600))

    def _update_means(self, load_kw: float, net_kw: float, expected_kw: float) -> None:
        tuning, step_s = self._tuning, self._clock.slice_s
        memory_s = min(tuning.long_memory_s, self._age_s + tuning.prior_s)
        self._mean_kw += (net_kw - expected_kw - self._mean_kw) * step_s / memory_s
        self._smooth_kw += (net_kw - self._smooth_kw) * step_s / (tuning.smoothing_s + step_s)
        self.load_kw += (load_kw - self.load_kw) * step_s / (tuning.smoothing_s + step_s)
        self._before_ramp_kw += (net_kw - self._before_ramp_kw) * step_s / (tuning.ramp_s + step_s)

    def _update_variances(self, net_kw: float, expected_kw: float) -> None:
        long = self._clock.slice_s / min(self._tuning.long_memory_s, self._age_s)
        recent = self._clock.slice_s / min(self._tuning.recent_memory_s, self._age_s)
        self._slow_variance += ((net_kw - expected_kw - self._mean_kw) ** 2 - self._slow_variance) * long
        self._fast_variance += ((net_kw - self._smooth_kw) ** 2 - self._fast_variance) * long
        self._recent_variance += ((net_kw - self._smooth_kw) ** 2 - self._recent_variance) * recent

    def _estimate_swings(self, sun_kw: float) -> None:
        """Swings of variance v that fade in time τ stray from a mean over the time T by v·T / (T + τ)."""
        tuning, smoothing_s = self._tuning, self._tuning.smoothing_s
        prior = tuning.prior_s / (tuning.prior_s + self._age_s) * math.exp(-self._age_s / tuning.long_memory_s)
        prior_variance = (tuning.prior_pv_swing * sun_kw) ** 2 + (tuning.prior_load_swing * self.load_kw) ** 2
        prior_slow = prior * prior_variance + 1e-12
        prior_fast = prior_slow * smoothing_s / (smoothing_s + tuning.prior_fade_s)

        ratio = ((1 - prior) * self._slow_variance + prior_slow) / ((1 - prior) * self._fast_variance + prior_fast)
        measured_fade_s = min(max(smoothing_s * (ratio - 1), tuning.shortest_fade_s), tuning.long_memory_s)
        # An hour holds few swings, so the estimate is rough: meet the prior halfway.
        self.fade_s = math.sqrt(measured_fade_s * tuning.prior_fade_s)

        weight = tuning.long_variance_weight
        fast_variance = (1 - prior) * (weight * self._fast_variance + self._recent_variance) / (weight + 1) + prior_fast
        self.swing_kw = math.sqrt(fast_variance * (smoothing_s + self.fade_s) / smoothing_s)


class NetLoadForecaster:
    """Forecasts one pool's residual energy until the slot's end, once under each belief about the plan."""

    def __init__(self, clock: Clock, plan_error_percent: float | None, tuning: Tuning) -> None:
        self._clock, self._tuning = clock, tuning
        self.residual = Residual(clock, tuning)
        self._beliefs, self._prior = _beliefs(plan_error_percent, tuning)
        self._weights = self._prior
        self._slots = 0
        self._net_kwh = 0.0  # load minus PV so far in this slot
        self._recent_error = 0.0  # recent slots' mean residual, as a fraction of the pool's size

    def forecast(self, ahead_h: float, load_kw: float, pv_kw: float, expected_kw: float) -> list[Forecast]:
        """Take the present slice, after which the slot has `ahead_h` left.

        `expected_kw` is the load minus PV that the plan implies for this slot.
        """
        clock, residual, net_kw = self._clock, self.residual, load_kw - pv_kw
        residual.learn(load_kw, pv_kw, expected_kw)
        self._net_kwh += net_kw * clock.slice_h
        so_far_kwh = self._net_kwh - expected_kw * (clock.slot_h - ahead_h)
        size_kw = max(residual.load_kw - expected_kw, abs(residual.load_kw), 1e-3)
        forecasts = self._under_each_belief(residual.extrapolate(net_kw, expected_kw, ahead_h), so_far_kwh, size_kw)
        if ahead_h < clock.slice_h / 2:
            self._close_slot(forecasts, so_far_kwh / clock.slot_h / size_kw)
        return forecasts

    def _under_each_belief(self, measured: Extrapolation, so_far_kwh: float, size_kw: float) -> list[Forecast]:
        """A belief is a noisy observation of the slot's total. Bayes' rule gives both its weight and its forecast."""
        ahead_kwh, ahead_variance, slot_kwh, slot_variance = measured
        slot_h, degrees = self._clock.slot_h, self._tuning.tail_degrees
        unscaled = []
        for weight, belief in zip(self._weights, self._beliefs, strict=True):
            noise = (belief.error * size_kw * slot_h) ** 2
            believed_kwh = self._recent_error * size_kw * slot_h if belief.like_recent else 0.0
            surprise_kwh = believed_kwh - so_far_kwh - ahead_kwh
            gain = ahead_variance / (ahead_variance + noise)
            weight *= _student_density(surprise_kwh, ahead_variance + noise, degrees)
            weight /= _student_density(believed_kwh - slot_kwh, slot_variance + noise, degrees)
            unscaled.append((weight, ahead_kwh + gain * surprise_kwh, math.sqrt(ahead_variance * (1 - gain))))
        total_weight = sum(weight for weight, _, _ in unscaled)
        return [Forecast(weight / total_weight, mean_kwh, sigma_kwh) for weight, mean_kwh, sigma_kwh in unscaled]

    def _close_slot(self, forecasts: list[Forecast], error: float) -> None:
        reset = self._tuning.belief_reset_share  # so that no belief is ever ruled out
        self._weights = [
            (1 - reset) * forecast.weight + reset * prior
            for forecast, prior in zip(forecasts, self._prior, strict=True)
        ]
        self._slots += 1
        self._recent_error += (error - self._recent_error) * max(self._tuning.last_slot_weight, 1 / self._slots)
        self._net_kwh = 0.0


def _beliefs(plan_error_percent: float | None, tuning: Tuning) -> tuple[list[Belief], list[float]]:
    """The competing beliefs, and their prior probabilities."""
    good, fair = tuning.good_plan_error, tuning.fair_plan_error
    others = [Belief(fair, False), Belief(good, True), Belief(fair, True), Belief(UNKNOWN_ERROR, False)]
    count = len(others)
    if plan_error_percent is None:
        return [Belief(good, False), *others], [(1 - tuning.plan_doubt) / count] * count + [tuning.plan_doubt]
    stated = Belief(max(plan_error_percent / 100, tuning.least_plan_error), False)
    return [stated, *others], [1 - tuning.stated_error_doubt] + [tuning.stated_error_doubt / count] * count


def _fresh_h2(span_h: float, fade_h: float) -> float:
    """The variance of the integral of unit swings whose present value is known."""
    x = span_h / fade_h
    return max(fade_h**2 * (2 * x + 4 * math.expm1(-x) - math.expm1(-2 * x)), 0.0)


def _whole_h2(span_h: float, fade_h: float) -> float:
    """The same where it is not."""
    return 2 * fade_h * (span_h + fade_h * math.expm1(-span_h / fade_h))


def _student_density(distance: float, variance: float, degrees: float) -> float:
    """Student's t, up to a constant: clouds have heavy tails."""
    return (1 + distance * distance / (degrees * variance)) ** (-(degrees + 1) / 2) / math.sqrt(variance)
