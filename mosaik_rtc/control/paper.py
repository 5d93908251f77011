"""The three-step controller of Hönen, Hurink and Zwart."""

from dataclasses import replace

import numpy as np

from ..arrays import Vector, any_of
from ..model.groups import clip
from ..model.system import System
from .observation import Observation
from .policy import SetPoints
from .three_step import ThreeStepPolicy
from .trades import Trades
from .trading import make_feasible


class Paper(ThreeStepPolicy):
    """The method as published: each microgrid buys what is left of its plan, spread over the time left.

    It can be subclassed or wrapped as `Lookahead` can.
    """

    ALLOCATION = "equal"
    GRID_CHECK = "dc"
    HONOURS = ThreeStepPolicy.HONOURS | {"cover_losses"}

    def _prepare(self, system: System) -> None:
        super()._prepare(system)
        count = len(system.microgrids.name)
        self._bought_kwh = np.zeros(count)  # in this slot, balancing apart
        self._stored_kwh = np.zeros(count)  # in this slot, grid side, balancing apart
        self._moved_kwh = np.zeros(count)  # how far balancing has moved this slot's targets
        self._owed_kwh = np.zeros(count)  # the same for the last slot, which this one must undo

    def _decide(self, now: Observation) -> SetPoints:
        self._take_measurements(now)
        level_kw = self._level_kw(now)
        _, storage_low_kw, storage_high_kw = now.balanced()
        low_kw, high_kw = now.net_range(storage_low_kw, storage_high_kw)

        # Step 1: make every microgrid feasible.
        net_kw, p2p_kw, trades = level_kw, np.zeros(len(level_kw)), Trades()
        if any_of((level_kw < low_kw) | (level_kw > high_kw)):
            p2p_kw, trades = make_feasible(level_kw, low_kw, high_kw, self._graph)
            net_kw = clip(level_kw + p2p_kw, low_kw, high_kw)

        # Step 2: keep the grid within its limits.
        grid = self._within_limits(
            now, net_kw, lambda kw: now.split(kw, storage_high_kw)[1], lambda: [(low_kw, high_kw)]
        )

        # Step 3: use all the PV there is room for; the fleets share the rest.
        storage_kw, pv_kw = now.split(grid.net_kw, storage_high_kw, grid.most_pv_kw)
        response_kw = now.response_kw(grid.net_kw - net_kw)
        wanted_pv_kw = now.split(net_kw, storage_high_kw)[1] if grid.repaired else pv_kw
        grid, curtailed = self._curtail(now, grid, storage_kw, pv_kw, wanted_pv_kw)
        if grid.repaired:
            potential_kw, extra_kw = self._metric.trades(grid.net_kw - net_kw)
            p2p_kw, trades = p2p_kw + extra_kw, replace(trades, potential_kw=potential_kw)
        self._allow_for_gaps(now, storage_kw)
        self._book(now, grid.net_kw - p2p_kw, storage_kw, response_kw)
        status = grid.status(trades, curtailed=curtailed)
        return SetPoints(
            storage_kw,
            curtailed.pv_kw,
            p2p_kw,
            response_kw=response_kw,
            status=status,
            inverter_kvar=grid.inverter_kvar,
        )

    def _level_kw(self, now: Observation) -> Vector:
        """X: the planned energy not yet bought, spread over the time left."""
        if now.index % self._clock.per_slot == 0:
            self._owed_kwh = -self._moved_kwh
            self._bought_kwh, self._stored_kwh, self._moved_kwh = np.zeros((3, len(self._owed_kwh)))
        budget_kwh = now.planned_kw * self._clock.slot_h + self._owed_kwh
        if self._settings.cover_losses:
            # What storage has taken and still needs, beyond its plan, is what it has lost so far.
            planned_kwh = now.flexibility.planned_kw * self._clock.slot_h + self._owed_kwh
            budget_kwh = budget_kwh + np.maximum(self._stored_kwh + now.flexibility.need_kwh - planned_kwh, 0.0)
        level_kw = (budget_kwh - self._bought_kwh) / self._clock.hours_left(now.index)
        return level_kw if now.offset_kw is None else np.where(now.signalled, now.planned_kw + now.offset_kw, level_kw)

    def _book(self, now: Observation, market_kw: Vector, storage_kw: Vector, response_kw: Vector | None) -> None:
        if response_kw is not None:
            moved_kw = storage_kw - clip(
                storage_kw - np.nan_to_num(response_kw), now.flexibility.low_kw, now.flexibility.high_kw
            )
            self._moved_kwh += moved_kw * self._clock.slice_h
            market_kw, storage_kw = np.where(now.signalled, now.planned_kw, market_kw), storage_kw - moved_kw
        self._bought_kwh += market_kw * self._clock.slice_h
        self._stored_kwh += storage_kw * self._clock.slice_h
