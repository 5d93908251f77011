"""What the re-planner expects of load and PV: the day-ahead forecasts, corrected by what has been measured."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector

# Chosen on generated weather with forecasts that are up to 60 % off.
RECENT_H = 0.35  # memory of the error that is under way
LASTING_H = 4.0  # memory of the day's error
FADE_H = 1.5  # the recent error gives way to the day's over this time
LASTING_SHARE = 0.7  # of the day's error, which is expected to go on
DIM_SHARE = 0.05  # of the brightest forecast; PV below that says little about the day
MISSES_H = 1.5  # memory of how far PV has strayed from what was expected
PV_SIGMAS = 2.0  # reserve is kept for so many times that,
LEAST_PV_ERROR = 0.25  # but for at least this share of PV, as clouds may come up,
MOST_PV_ERROR = 0.6  # and at most this
LOAD_ERROR = 0.15  # the share of load to keep reserve for


@dataclass(frozen=True)
class Expected:
    """Mean powers, slots by microgrids."""

    load_kw: Matrix
    pv_kw: Matrix
    shortfall_kw: Matrix  # by how much load minus PV may well turn out higher
    surplus_kw: Matrix  # and lower


class Memory:
    """Fading means of what was measured and of what had been forecast for the same time, by microgrid."""

    def __init__(self, microgrids: int, memory_h: float) -> None:
        self._memory_h = memory_h
        self._hours = np.zeros(microgrids)
        self._sums = np.zeros((2, microgrids))

    def add(self, measured_kw: Vector, forecast_kw: Vector, hours: float) -> None:
        """Take the means over a span. NaN is no measurement."""
        kept, known = np.exp(-hours / self._memory_h), np.isfinite(measured_kw)
        self._hours = np.where(known, kept * self._hours + hours, self._hours)
        self._sums = np.where(known, kept * self._sums + np.array([measured_kw, forecast_kw]) * hours, self._sums)

    def means_kw(self) -> Matrix:
        """The rows measured and forecast; 0 where nothing has been measured."""
        return self._sums / np.maximum(self._hours, 1e-12)


class Corrector:
    """Corrects the forecast of one quantity."""

    def __init__(self, microgrids: int) -> None:
        self._recent, self._lasting = Memory(microgrids, RECENT_H), Memory(microgrids, LASTING_H)

    def add(self, measured_kw: Vector, forecast_kw: Vector, hours: float) -> None:
        """Take the means over a span that has ended."""
        self._recent.add(measured_kw, forecast_kw, hours)
        self._lasting.add(measured_kw, forecast_kw, hours)

    def held_kw(self, slots: int) -> Matrix:
        """The recent mean in every slot, for want of a forecast."""
        return np.tile(self._recent.means_kw()[0], (slots, 1))

    def shifted_kw(self, forecast_kw: Matrix, lead_h: Vector) -> Matrix:
        """The forecast plus the error that is expected so far ahead."""
        recent_kw, lasting_kw = (np.subtract(*memory.means_kw()) for memory in (self._recent, self._lasting))
        return forecast_kw + _faded(recent_kw, LASTING_SHARE * lasting_kw, lead_h)

    def scaled_kw(self, forecast_kw: Matrix, lead_h: Vector, brightest_kw: Vector) -> Matrix:
        """The forecast times the ratio that is expected so far ahead, plus what no ratio explains."""
        dim_kw = DIM_SHARE * brightest_kw + 1e-9
        (recent_kw, foreseen_kw), (lasting_kw, long_foreseen_kw) = self._recent.means_kw(), self._lasting.means_kw()
        recent = (recent_kw - foreseen_kw) / np.maximum(foreseen_kw, dim_kw) * (foreseen_kw > 0)
        lasting = (lasting_kw - long_foreseen_kw) / np.maximum(long_foreseen_kw, dim_kw) * (long_foreseen_kw > 0)
        unexplained_kw = recent_kw - foreseen_kw * (1 + recent)
        scaled_kw = forecast_kw * (1 + _faded(recent, LASTING_SHARE * lasting, lead_h))
        return np.maximum(scaled_kw + _faded(unexplained_kw, 0 * unexplained_kw, lead_h), 0.0)


def with_errors(load_kw: Matrix, pv_kw: Matrix, pv_forecast_kw: Matrix, misses: Memory) -> Expected:
    """Clouds take a share of the PV that is expected, and a clearing sky may bring back what was forecast.

    `misses` remembers the RMS error of PV beside PV itself.
    """
    miss_kw, recent_kw = misses.means_kw()
    dim_kw = DIM_SHARE * pv_forecast_kw.max(axis=0) + 1e-9
    share = (PV_SIGMAS * miss_kw + dim_kw * (LEAST_PV_ERROR + MOST_PV_ERROR) / 2) / (np.abs(recent_kw) + dim_kw)
    share = share.clip(LEAST_PV_ERROR, MOST_PV_ERROR)
    load_error_kw = LOAD_ERROR * np.abs(load_kw)
    shortfall_kw = np.hypot(load_error_kw, share * pv_kw)
    surplus_kw = np.hypot(load_error_kw, share * np.maximum(pv_kw, pv_forecast_kw))
    return Expected(load_kw, pv_kw, shortfall_kw, surplus_kw)


def _faded(recent: Vector, lasting: Vector, lead_h: Vector) -> Matrix:
    return lasting + (recent - lasting) * np.exp(-lead_h / FADE_H)[:, None]
