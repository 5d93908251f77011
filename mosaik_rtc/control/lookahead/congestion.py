"""Looking ahead on the grid: will its limits leave room to reach the targets?"""

from typing import NamedTuple

import numpy as np

from ...arrays import Matrix, Vector
from ...model.clock import Clock
from ...model.groups import clip
from ..observation import Observation
from ..repair import qp
from ..repair.constraints import GridConstraints
from ..repair.cutting_planes import worst_rows
from ..repair.linearised import levers
from ..repair.metric import TradeMetric
from .pacing import BAND_SHARE

STRESS_SIGMAS = 3.0
STRESS_SHADE = 0.6  # of the present PV, since the first cloud comes unannounced
ROWS = 6
REFRESH_S = 10.0  # how long a survey's linearisation serves, except in the slot's last minute
CATCH_UP = 0.25  # of the time left


class Uncertainty(NamedTuple):
    """How each microgrid's mean net load over the rest of the slot may differ from the present one."""

    drift_kw: Vector
    sigma_kw: Vector


class Pressure(NamedTuple):
    """Limits that reaching the targets at constant power might break. Excesses are for that power."""

    storage_kw: Vector
    slope: Matrix
    at_worst: Vector
    at_present: Vector


class Congestion(NamedTuple):
    blocked_kw: Vector  # PV that the grid cannot take, and that storage would not get rid of either
    needed_kw: Vector  # PV that cannot be curtailed, since the grid could not bring in its replacement
    withheld_kw: Vector  # the mean power that the grid is likely to withhold from the targets
    lost_kw: Vector  # the part of it that is withheld in the present weather too
    pressures: list[Pressure]


class CongestionForecaster:
    def __init__(self, monitor: GridConstraints, metric: TradeMetric, clock: Clock) -> None:
        self._monitor, self._metric, self._clock = monitor, metric, clock
        self._lines: dict[float, tuple[int, Matrix, Vector]] = {}  # by direction: valid until, slope, excess at 0 kW

    def survey(self, now: Observation, weather: Uncertainty) -> Congestion:
        sums, (least_kw, usual_kw) = now.flexibility, self._cruise_kw(now)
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
            uncovered = clip(1 + likely / (reach @ now.curtailable_kw + 1e-12), 0.0, 1.0) / reach.max(axis=1)
            needed_kw = now.curtailable_kw * (reach * uncovered[:, None]).max(axis=0)
            if likely.max() > 0:
                room_kw = least_kw - sums.min_kw
                withheld_kw = _relief_kw(reach, likely, sums.max_kw - sums.min_kw, room_kw)
                lost_kw = _relief_kw(reach, np.minimum(likely, at_present), sums.max_kw - sums.min_kw, room_kw)

        steady_kw = now.load_kw - now.pv_kw + usual_kw
        if steady_kw.min() < 0 and (pressed := self._pressed(now, steady_kw, -1.0)):
            slope, at_present = pressed
            in_the_dark = at_present + slope @ now.curtailable_kw
            if (discharging := in_the_dark > 0).any():
                pressures.append(
                    Pressure(usual_kw, slope[discharging], in_the_dark[discharging], in_the_dark[discharging])
                )
            lasting = at_present + np.minimum(slope @ weather.drift_kw, 0.0)
            blocked_kw = _relief_kw(np.maximum(-slope, 0.0), lasting, now.curtailable_kw, now.curtailable_kw)
        return Congestion(blocked_kw, needed_kw, withheld_kw, lost_kw, pressures)

    def use(self, now: Observation, storage_kw: Vector, survey: Congestion) -> tuple[Vector, bool]:
        """Repay debt behind a tight limit while that limit has room.

        Storage is moved until a bad turn of the weather would leave the targets in reach, as fast as the limit allows.
        Gives the storage power, and whether the solvers failed for some limit, which is then left to the repair.
        """
        failed = False
        sums, left_h = now.flexibility, self._clock.hours_left(now.index)
        for cruise_kw, slope, at_worst, at_present in survey.pressures:
            wanted = np.minimum(at_worst * left_h / max(CATCH_UP * left_h, self._clock.slice_h), -at_present)
            push = wanted + slope @ (cruise_kw - storage_kw)
            if push.max() > 0:
                low_kw, high_kw = np.minimum(sums.low_kw - storage_kw, 0.0), np.maximum(sums.high_kw - storage_kw, 0.0)
                # Half of what is possible for each limit alone leaves room for the others.
                push = np.minimum(push, np.maximum(slope * low_kw, slope * high_kw).sum(axis=1) / 2)
                rows = push > 0
                try:
                    change_kw = self._metric.least_change(low_kw, high_kw, -slope[rows], -push[rows], now.size_kw)
                except qp.SolverError:
                    change_kw, failed = None, True
                storage_kw = storage_kw if change_kw is None else storage_kw + change_kw
        return storage_kw, failed

    def _cruise_kw(self, now: Observation) -> tuple[Vector, Vector]:
        """The least constant storage power that ends the slot on target or in its band, and the nearest to the path."""
        sums, left_h = now.flexibility, self._clock.hours_left(now.index)
        if not (sums.band_below_kwh.any() or sums.band_above_kwh.any()):
            return sums.steady_kw, sums.steady_kw
        least_kw = clip((sums.need_kwh - BAND_SHARE * sums.band_below_kwh) / left_h, sums.low_kw, sums.high_kw)
        most_kw = clip((sums.need_kwh + BAND_SHARE * sums.band_above_kwh) / left_h, sums.low_kw, sums.high_kw)
        return least_kw, clip(sums.path_kw, least_kw, most_kw)

    def _pressed(self, now: Observation, net_kw: Vector, direction: float) -> tuple[Matrix, Vector] | None:
        """Slopes and excesses of the limits that `net_kw` breaks by importing (direction 1) or exporting (-1)."""
        monitor, clock, sums = self._monitor, self._clock, now.flexibility
        if direction not in self._lines or now.index >= self._lines[direction][0]:
            slope, idle = np.empty((0, len(net_kw))), np.empty(0)
            excess = monitor.excess(net_kw, now.reactive_kvar)
            if excess is not None and len(rows := worst_rows(excess, -monitor.aim, ROWS)):
                down_kw, up_kw = sums.steady_kw - sums.min_kw, sums.max_kw - sums.steady_kw + now.curtailable_kw
                slope = levers(monitor.gradients(rows), excess[rows], down_kw, up_kw)
                chosen = direction * slope.sum(axis=1) > 0
                slope, idle = slope[chosen], (excess[rows] + monitor.aim - slope @ net_kw)[chosen]
            lasts = int(REFRESH_S / clock.slice_s) if clock.hours_left(now.index) > 1 / 60 else 0
            self._lines[direction] = now.index + lasts, slope, idle
        _, slope, idle = self._lines[direction]
        return (slope, idle + slope @ net_kw) if len(idle) else None


def _relief_kw(slope: Matrix, excess: Vector, size_kw: Vector, most_kw: Vector) -> Vector:
    """What each microgrid gives up so that no excess is left, in proportion to its size and its grip on the limit."""
    shares = slope * size_kw
    return clip((shares * (excess / ((shares * slope).sum(axis=1) + 1e-12))[:, None]).max(axis=0), 0.0, most_kw)
