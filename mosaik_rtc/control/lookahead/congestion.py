"""Looking ahead on the grid: will its limits leave room to reach the targets?"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...arrays import Matrix, Vector, any_of, largest, smallest
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..repair import qp
from ..repair.constraints import GridConstraints
from ..repair.cutting_planes import worst_rows
from ..repair.linearised import effective_gradient
from ..repair.metric import TradeMetric

IMPORT, EXPORT = 1.0, -1.0


class Uncertainty(NamedTuple):
    """How each microgrid's mean net load over the rest of the slot may differ from the present one."""

    drift_kw: Vector
    sigma_kw: Vector


class Bottleneck(NamedTuple):
    """Limits that reaching the targets at constant power might break."""

    storage_kw: Vector  # that power, by microgrid
    slope: Matrix  # of each limit's excess, per kW at each microgrid
    at_worst: Vector  # the excess after a bad turn of the weather
    at_present: Vector


class Congestion(NamedTuple):
    """What the grid's limits are likely to cost each microgrid in the rest of the slot."""

    blocked_kw: Vector  # PV that the grid cannot take, and that storage would not get rid of either
    needed_kw: Vector  # PV that cannot be curtailed, since the grid could not bring in its replacement
    withheld_kw: Vector  # the mean power that the grid is likely to withhold from the targets
    lost_kw: Vector  # the part of it that is withheld in the present weather too
    bottlenecks: tuple[Bottleneck, ...]

    @classmethod
    def none(cls, microgrids: int) -> "Congestion":
        """For a grid with room for everything."""
        zero = np.zeros(microgrids)
        return cls(zero, zero, zero, zero, ())


class Linearisation(NamedTuple):
    """Some limits' excesses, as `at_zero + slope @ net_kw`."""

    slope: Matrix
    at_zero: Vector
    expires: int  # the first slice that needs a new one


class CongestionForecaster:
    """Finds the limits that stand between storage and its targets, and moves storage before they bind."""

    def __init__(
        self,
        system: System,
        constraints: GridConstraints,
        metric: TradeMetric,
        blocked_kw: Callable[[Observation, Vector], Vector] | None = None,
    ) -> None:
        """`blocked_kw` gives the PV that the grid cannot take at a net power, in place of a linear estimate."""
        self._constraints, self._metric, self._blocked_kw = constraints, metric, blocked_kw
        self._clock, self._tuning = system.clock, system.control.tuning
        self._none = Congestion.none(len(system.microgrids.name))
        self._linearisations: dict[float, Linearisation] = {}  # by direction

    def forecast(self, now: Observation, uncertainty: Uncertainty) -> Congestion:
        """The congestion if storage ran at constant power from now to the slot's end."""
        least_kw, usual_kw = self._constant_power_kw(now)
        congestion = self._by_import(now, least_kw, uncertainty)
        return self._with_export(congestion, now, usual_kw, uncertainty)

    def repay_early(self, now: Observation, storage_kw: Vector, congestion: Congestion) -> tuple[Vector, bool]:
        """Repay debt behind a tight limit while that limit has room.

        Storage is moved until a bad turn of the weather would leave the targets in reach, as fast as the limit allows.
        Gives the storage power, and whether the solvers failed for some limit, which is then left to the repair.
        """
        failed = False
        for bottleneck in congestion.bottlenecks:
            try:
                storage_kw = self._use_room(now, storage_kw, bottleneck)
            except qp.SolverError:
                failed = True
        return storage_kw, failed

    def _use_room(self, now: Observation, storage_kw: Vector, bottleneck: Bottleneck) -> Vector:
        storage, slope, left_h = now.flexibility, bottleneck.slope, now.hours_left
        catch_up_h = max(self._tuning.catch_up_share * left_h, self._clock.slice_h)
        wanted = np.minimum(bottleneck.at_worst * left_h / catch_up_h, -bottleneck.at_present)
        push = wanted + slope @ (bottleneck.storage_kw - storage_kw)  # the further loading of each limit
        if not largest(push) > 0:
            return storage_kw
        low_kw = np.minimum(storage.low_kw - storage_kw, 0.0)
        high_kw = np.maximum(storage.high_kw - storage_kw, 0.0)
        possible = np.maximum(slope * low_kw, slope * high_kw).sum(axis=1)
        push = np.minimum(push, possible * self._tuning.limit_share)
        rows = push > 0
        change_kw = self._metric.least_change(low_kw, high_kw, -slope[rows], -push[rows], now.size_kw)
        return storage_kw if change_kw is None else storage_kw + change_kw

    def _by_import(self, now: Observation, storage_kw: Vector, uncertainty: Uncertainty) -> Congestion:
        """The congestion by limits that importing would break after a bad turn of the weather."""
        storage, tuning = now.flexibility, self._tuning
        bad_turn_kw = uncertainty.drift_kw + tuning.stress_sigmas * uncertainty.sigma_kw
        bad_turn_kw = np.maximum(bad_turn_kw, tuning.stress_shade * now.pv_kw)
        broken = self._broken_limits(now, now.load_kw - now.pv_kw + storage_kw + bad_turn_kw, IMPORT)
        if broken is None:
            return self._none
        slope, at_worst = broken
        at_present = at_worst - slope @ bad_turn_kw
        likely = at_present + slope @ uncertainty.drift_kw
        loads = np.maximum(slope, 0.0)
        withheld_kw = lost_kw = self._none.lost_kw
        if largest(likely) > 0:
            size_kw, room_kw = storage.max_kw - storage.min_kw, storage_kw - storage.min_kw
            withheld_kw = _relief_kw(loads, likely, size_kw, room_kw)
            lost_kw = _relief_kw(loads, np.minimum(likely, at_present), size_kw, room_kw)
        needed_kw = _needed_pv_kw(loads, likely, now.curtailable_kw)
        bottleneck = Bottleneck(storage_kw, slope, at_worst, at_present)
        return Congestion(self._none.blocked_kw, needed_kw, withheld_kw, lost_kw, (bottleneck,))

    def _with_export(
        self, congestion: Congestion, now: Observation, storage_kw: Vector, uncertainty: Uncertainty
    ) -> Congestion:
        """Add the limits that exporting breaks. Those that curtailing all PV would not mend are bottlenecks."""
        net_kw = now.load_kw - now.pv_kw + storage_kw
        if not smallest(net_kw) < 0:
            return congestion
        if self._blocked_kw:
            congestion = congestion._replace(blocked_kw=self._blocked_kw(now, net_kw))
        broken = self._broken_limits(now, net_kw, EXPORT)
        if broken is None:
            return congestion
        slope, at_present = broken
        bottlenecks = congestion.bottlenecks
        without_pv = at_present + slope @ now.curtailable_kw
        if any_of(rows := without_pv > 0):
            bottlenecks += (Bottleneck(storage_kw, slope[rows], without_pv[rows], without_pv[rows]),)
        if self._blocked_kw:
            return congestion._replace(bottlenecks=bottlenecks)
        lasting = at_present + np.minimum(slope @ uncertainty.drift_kw, 0.0)
        blocked_kw = _relief_kw(np.maximum(-slope, 0.0), lasting, now.curtailable_kw, now.curtailable_kw)
        return congestion._replace(blocked_kw=blocked_kw, bottlenecks=bottlenecks)

    def _constant_power_kw(self, now: Observation) -> tuple[Vector, Vector]:
        """The least constant storage power that ends the slot on target or in its band, and the nearest to the path."""
        storage = now.flexibility
        if not (any_of(storage.band_below_kwh) or any_of(storage.band_above_kwh)):
            return storage.steady_kw, storage.steady_kw
        share, left_h = self._tuning.band_share, now.hours_left
        least_kw = clip((storage.need_kwh - share * storage.band_below_kwh) / left_h, storage.low_kw, storage.high_kw)
        most_kw = clip((storage.need_kwh + share * storage.band_above_kwh) / left_h, storage.low_kw, storage.high_kw)
        return least_kw, clip(storage.path_kw, least_kw, most_kw)

    def _broken_limits(self, now: Observation, net_kw: Vector, direction: float) -> tuple[Matrix, Vector] | None:
        """Slopes and excesses of the limits that `net_kw` breaks in that direction; None if there are none."""
        linear = self._linearisations.get(direction)
        if linear is None or now.index >= linear.expires:
            linear = self._linearisations[direction] = self._linearise(now, net_kw, direction)
        return (linear.slope, linear.at_zero + linear.slope @ net_kw) if len(linear.at_zero) else None

    def _linearise(self, now: Observation, net_kw: Vector, direction: float) -> Linearisation:
        constraints, storage, tuning = self._constraints, now.flexibility, self._tuning
        expires = now.index
        if now.hours_left > tuning.final_stretch_s / 3600:
            expires += int(tuning.refresh_s / self._clock.slice_s)
        excess = constraints.excess(net_kw, now.reactive_kvar)
        if excess is None or not len(rows := worst_rows(excess, -constraints.aim, tuning.watched_limits)):
            return Linearisation(np.empty((0, len(net_kw))), np.empty(0), expires)
        down_kw = storage.steady_kw - storage.min_kw
        up_kw = storage.max_kw - storage.steady_kw + now.curtailable_kw
        slope = effective_gradient(constraints.gradients(rows), excess[rows], down_kw, up_kw)
        at_zero = excess[rows] + constraints.aim - slope @ net_kw
        chosen = direction * slope.sum(axis=1) > 0
        return Linearisation(slope[chosen], at_zero[chosen], expires)


def _needed_pv_kw(slope: Matrix, excess: Vector, curtailable_kw: Vector) -> Vector:
    """The PV that each microgrid must keep, since the limits lack the room to import in its place."""
    needed_share = clip(1 + excess / (slope @ curtailable_kw + 1e-12), 0.0, 1.0) / slope.max(axis=1)
    return curtailable_kw * (slope * needed_share[:, None]).max(axis=0)


def _relief_kw(slope: Matrix, excess: Vector, size_kw: Vector, most_kw: Vector) -> Vector:
    """What each microgrid gives up so that no excess is left, in proportion to its size and its effect on the limit."""
    shares = slope * size_kw
    per_share = excess / ((shares * slope).sum(axis=1) + 1e-12)
    return clip((shares * per_share[:, None]).max(axis=0), 0.0, most_kw)
