"""All that the re-planner knows of load and PV."""

import numpy as np

from ...arrays import Matrix, Vector
from ...model.clock import Clock
from ...model.series import Series
from .corrections import MISSES_H, Corrector, Expected, Memory, with_errors


class Forecaster:
    """Takes each finished slice's load and PV, and gives those of the slots ahead.

    Without a forecast, a quantity is expected to stay as it is. Load minus PV then follows `planned_net`, if given.
    """

    def __init__(
        self, microgrids: int, clock: Clock, load: Series | None, pv: Series | None, planned_net: Series | None
    ) -> None:
        self.load, self.pv, self._planned_net, self._clock = load, pv, planned_net, clock
        self._load, self._pv, self._net = (Corrector(microgrids) for _ in range(3))
        self._brightest_kw = np.zeros(microgrids)
        self._misses, self._expected_pv_kw = Memory(microgrids, MISSES_H), np.full(microgrids, np.nan)
        self._readings: list[tuple[Vector, Vector]] = []  # since the last `digest`

    def measure(self, load_kw: Vector, pv_kw: Vector) -> None:
        """Take one slice. NaN is no measurement."""
        self._readings.append((load_kw, pv_kw))

    def digest(self, end: int) -> None:
        """Learn from the slices taken since the last call, which ended as slice `end` began."""
        if not self._readings:
            return
        readings, self._readings = np.array(self._readings), []
        count, (load_kw, pv_kw) = len(readings), _mean_of_known(readings)
        miss_kw = np.sqrt(_mean_of_known((readings[:, 1] - self._expected_pv_kw) ** 2))
        self._misses.add(miss_kw, pv_kw, count * self._clock.slice_h)
        for corrector, series, measured_kw in (
            (self._load, self.load, load_kw),
            (self._pv, self.pv, pv_kw),
            (self._net, self._planned_net, load_kw - pv_kw),
        ):
            forecast_kw = series.means(self._clock.slice_s, end - count, count).mean(axis=0) if series else 0 * pv_kw
            corrector.add(measured_kw, forecast_kw, count * self._clock.slice_h)

    def expect(self, first: int, slots: int, sure: int) -> Expected:
        """From slot `first` on. The present error is taken to hold in full for the first `sure` slots."""
        lead_h = np.maximum(np.arange(slots) + 1 - sure, 0) * self._clock.slot_h

        def means_kw(series: Series) -> Matrix:
            return series.means(self._clock.slot_s, first, slots)

        load_kw = self._load.shifted_kw(means_kw(self.load), lead_h) if self.load else self._load.held_kw(slots)
        pv_kw = pv_forecast_kw = self._pv.held_kw(slots)
        if self.pv:
            pv_forecast_kw = means_kw(self.pv)
            self._brightest_kw = np.maximum(self._brightest_kw, pv_forecast_kw.max(axis=0))
            pv_kw = self._pv.scaled_kw(pv_forecast_kw, lead_h, self._brightest_kw)
        if self._planned_net and not (self.load and self.pv):
            net_kw = self._net.shifted_kw(means_kw(self._planned_net), lead_h)
            pv_kw = pv_kw if self.pv else np.maximum(load_kw - net_kw, 0.0) * (pv_kw > 0)
            load_kw = net_kw + pv_kw
        self._expected_pv_kw = pv_kw[0]
        return with_errors(load_kw, pv_kw, pv_forecast_kw, self._misses)


def _mean_of_known(readings: np.ndarray) -> np.ndarray:
    """Over the first axis; NaN where none is known."""
    known = np.isfinite(readings)
    with np.errstate(invalid="ignore"):
        return np.where(known, readings, 0.0).sum(axis=0) / known.sum(axis=0)
