"""What the rest of a slot is likely to bring, from past and present data only."""

import math

from .clock import Clock


class Outlook:
    def __init__(self, clock: Clock, plan_error: float | None) -> None:
        self._clock = clock
        self.mean = 0.0
        self.var = 0.0
        self.n = 0

    def observe(self, index, residual_kw, size_kw):
        self.n += 1
        a = max(1 / (self.n + 600 / self._clock.slice_s), self._clock.slice_s / 3600)
        self.now = residual_kw
        self.mean += a * (residual_kw - self.mean)
        self.var += max(a, 1 / self.n) * ((residual_kw - self.mean) ** 2 - self.var)

    def energy(self, ahead_s):
        tau = 200.0
        x = ahead_s / tau
        return (self.mean * ahead_s + (self.now - self.mean) * tau * (1 - math.exp(-x))) / 3600, math.sqrt(
            max(self.var * tau * tau * (2 * x - 3 + 4 * math.exp(-x) - math.exp(-2 * x)), 0)
        ) / 3600
