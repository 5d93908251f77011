"""The same three steps as the paper's, with each slot's expected shortfall spread from its start."""

from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..policy import SetPoints
from ..repair.linearised import Range
from ..three_step import ThreeStepPolicy
from .congestion import Congestion, CongestionForecaster, Uncertainty
from .pooling import Pooling

ROUNDING_KW = 1e-4


class Lookahead(ThreeStepPolicy):
    """The default controller. It spreads what a slot is likely to lack from the slot's start, and checks AC flows."""

    ALLOCATION = "path"
    GRID_CHECK = "ac"
    HONOURS = ThreeStepPolicy.HONOURS | {"plan_error_percent", "curtailment_weight"}

    def _prepare(self, system: System) -> None:
        super()._prepare(system)
        self._pooling = Pooling(system, self._graph)
        constraints = self._constraints
        self._headroom = CongestionForecaster(constraints, self._metric, system.clock) if constraints else None
        zero = np.zeros(len(system.microgrids.name))
        self._weather, self._no_limits = Uncertainty(zero, zero), Congestion(zero, zero, zero, zero, [])

    def _decide(self, now: Observation) -> SetPoints:
        self._take_measurements(now)
        survey = self._headroom.survey(now, self._weather) if self._headroom else self._no_limits

        # Step 1: choose each pool's deviation, and meet it with the storage and PV of all its microgrids.
        storage_kw, pv_kw, enough_kw, self._weather = self._pooling.wish(now, survey)

        # Step 2: keep the grid within its limits, in what is left of the slot and now.
        storage_kw, failed = self._headroom.use(now, storage_kw, survey) if self._headroom else (storage_kw, False)
        net_kw = now.load_kw - pv_kw + storage_kw
        grid = self._within_limits(now, net_kw, lambda: self._ranges(now, survey), now.size_kw)
        if failed:
            grid = replace(grid, solver_failed=True)

        # Step 3: split each microgrid's power between storage and PV; the fleets share the first.
        shortfall_kw = 0.0
        if grid.repaired:
            enough_kw = np.maximum(storage_kw, np.minimum(storage_kw + grid.net_kw - net_kw, enough_kw))
            storage_kw, pv_kw = now.split(grid.net_kw, enough_kw)
            shortfall_kw = _shortfall_kw(now, storage_kw)
        response_kw = now.response_kw(grid.net_kw - net_kw)
        p2p_kw, trades = self._pooling.trade(now, grid.net_kw)
        return SetPoints(storage_kw, pv_kw, p2p_kw, response_kw=response_kw, status=grid.status(trades, shortfall_kw))

    def _ranges(self, now: Observation, survey: Congestion) -> list[Range]:
        """What gives way to the grid, in order: the market level, the targets, the EVs' departures."""
        sums, (_, low_kw, high_kw) = now.flexibility, now.balanced()
        # Where a target is lost anyway, holding on to it would only push others into a spike that they must undo.
        lost_kw = survey.lost_kw * self._clock.hours_left(now.index) / self._clock.slice_h
        low_kw = np.maximum(low_kw - lost_kw, sums.firm_low_kw)
        nested = (low_kw, high_kw), (sums.firm_low_kw, sums.firm_high_kw), (sums.min_kw, sums.max_kw)
        return [now.net_range(*bounds) for bounds in nested]


def _shortfall_kw(now: Observation, storage_kw: Vector) -> float:
    outside_kw = np.abs(storage_kw - clip(storage_kw, *now.balanced()[1:]))
    return float(outside_kw[outside_kw > ROUNDING_KW].sum())
