"""Looking ahead on the grid: will its limits leave room to reach the targets?"""

from typing import NamedTuple

import numpy as np

from ..arrays import Matrix, Vector
from . import qp
from .base import Slice
from .clock import Clock
from .cuts import levers
from .groups import clip
from .metric import TradeMetric
from .monitor import Monitor
from .pacing import BAND_SHARE
from .repair import worst_rows

STRESS_SIGMAS = 3.0
STRESS_SHADE = 0.6  # of the present PV, since the first cloud comes unannounced
ROWS = 6
CATCH_UP = 0.25  # of the time left


class Weather(NamedTuple):
    """How each microgrid's mean net load over the rest of the slot may differ from the present one."""

    drift_kw: Vector
    sigma_kw: Vector


class Pressure(NamedTuple):
    """Limits that reaching the targets at constant power might break. Excesses are for that power."""

    storage_kw: Vector
    slope: Matrix
    at_worst: Vector
    at_present: Vector


class Survey(NamedTuple):
    blocked_kw: Vector  # PV that the grid cannot take, and that storage would not get rid of either
    needed_kw: Vector  # PV that cannot be curtailed, since the grid could not bring in its replacement
    withheld_kw: Vector  # the mean power that the grid is likely to withhold from the targets
    lost_kw: Vector  # the part of it that is withheld in the present weather too
    pressures: list[Pressure]


class Headroom:
    def __init__(self, monitor: Monitor, metric: TradeMetric, clock: Clock) -> None:
        self._monitor, self._metric, self._clock = monitor, metric, clock

    def survey(self, now: Slice, weather: Weather) -> Survey:
        sums, (least_kw, usual_kw) = now.storage, self._cruise_kw(now)
        steady_kw = now.load_kw - now.pv_kw + least_kw
        blocked_kw = needed_kw = withheld_kw = lost_kw = np.zeros_like(steady_kw)
        pressures = []

        worse_kw = np.maximum(weather.drift_kw + STRESS_SIGMAS * weather.sigma_kw, STRESS_SHADE * now.pv_kw)
        if pressed := self._pressed(now, steady_kw + worse_kw, 1.0):
            slope, at_worst = pressed
            at_present = at_worst - slope @ worse_kw
            pressures.append(Pressure(least_kw, slope, at_worst, at_present))
            likely = at_present + slope @ weather.drift_kw
            reach = np.maximum(slope, 0.0)
            uncovered = clip(1 + likely / (reach @ now.spare_kw + 1e-12), 0.0, 1.0) / reach.max(axis=1)
            needed_kw = now.spare_kw * (reach * uncovered[:, None]).max(axis=0)
            if likely.max() > 0:
                shares = reach * (sums.max_kw - sums.min_kw)
                shares /= (shares * slope).sum(axis=1, keepdims=True) + 1e-12
                withheld_kw, lost_kw = (
                    clip((shares * excess[:, None]).max(axis=0), 0.0, least_kw - sums.min_kw)
                    for excess in (likely, np.minimum(likely, at_present))
                )

        steady_kw = now.load_kw - now.pv_kw + usual_kw
        if steady_kw.min() < 0 and (pressed := self._pressed(now, steady_kw, -1.0)):
            slope, at_present = pressed
            in_the_dark = at_present + slope @ now.spare_kw
            if (discharging := in_the_dark > 0).any():
                pressures.append(
                    Pressure(usual_kw, slope[discharging], in_the_dark[discharging], in_the_dark[discharging])
                )
            lasting = at_present + np.minimum(slope @ weather.drift_kw, 0.0)
            blocked_kw = self._least_change(now, 0 * steady_kw, now.spare_kw, slope, -lasting, now.spare_kw)
        return Survey(blocked_kw, needed_kw, withheld_kw, lost_kw, pressures)

    def use(self, now: Slice, storage_kw: Vector, survey: Survey) -> Vector:
        """Repay debt behind a tight limit while that limit has room.

        Storage is moved until a bad turn of the weather would leave the targets in reach, as fast as the limit allows.
        """
        sums, left_h = now.storage, self._clock.hours_left(now.index)
        for cruise_kw, slope, at_worst, at_present in survey.pressures:
            wanted = np.minimum(at_worst * left_h / max(CATCH_UP * left_h, self._clock.slice_h), -at_present)
            push = wanted + slope @ (cruise_kw - storage_kw)
            if push.max() > 0:
                low_kw, high_kw = np.minimum(sums.low_kw - storage_kw, 0.0), np.maximum(sums.high_kw - storage_kw, 0.0)
                # Half of what is possible for each limit alone leaves room for the others.
                push = np.minimum(push, np.maximum(slope * low_kw, slope * high_kw).sum(axis=1) / 2)
                storage_kw = storage_kw + self._least_change(
                    now, low_kw, high_kw, -slope[push > 0], -push[push > 0], 0.0
                )
        return storage_kw

    def _cruise_kw(self, now: Slice) -> tuple[Vector, Vector]:
        """The least constant storage power that ends the slot on target or in its band, and the nearest to the path."""
        sums, left_h = now.storage, self._clock.hours_left(now.index)
        if not (sums.band_below_kwh.any() or sums.band_above_kwh.any()):
            return sums.steady_kw, sums.steady_kw
        least_kw = clip((sums.need_kwh - BAND_SHARE * sums.band_below_kwh) / left_h, sums.low_kw, sums.high_kw)
        most_kw = clip((sums.need_kwh + BAND_SHARE * sums.band_above_kwh) / left_h, sums.low_kw, sums.high_kw)
        return least_kw, clip(sums.path_kw, least_kw, most_kw)

    def _pressed(self, now: Slice, net_kw: Vector, direction: float) -> tuple[Matrix, Vector] | None:
        """Slopes and excesses of the limits that `net_kw` breaks by importing (direction 1) or exporting (-1)."""
        monitor = self._monitor
        excess = monitor.excess(net_kw, now.reactive_kvar)
        if excess is None or not len(rows := worst_rows(excess, -monitor.aim, ROWS)):
            return None
        slope = levers(monitor.gradients(rows), excess[rows], now.size_kw)
        chosen = direction * slope.sum(axis=1) > 0
        return (slope[chosen], excess[rows][chosen] + monitor.aim) if chosen.any() else None

    def _least_change(
        self, now: Slice, low_kw: Vector, high_kw: Vector, slope: Matrix, room: Vector, otherwise: Vector | float
    ) -> Vector:
        try:
            change_kw = self._metric.least_change(low_kw, high_kw, slope, room, now.size_kw)
        except qp.SolverError:
            return 0 * low_kw  # this is only a precaution, and the repair still follows
        return otherwise + 0 * low_kw if change_kw is None else change_kw
