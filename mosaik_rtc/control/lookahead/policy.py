"""The same three steps as the paper's, with each slot's expected shortfall spread from its start."""

from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..policy import SetPoints
from ..repair.coordinated import CoordinatedRepair
from ..repair.linearised import Range
from ..three_step import ThreeStepPolicy
from .congestion import Congestion, CongestionForecaster, Uncertainty
from .holding import Holding
from .pooling import Pooling

ROUNDING_KW = 1e-4


class Lookahead(ThreeStepPolicy):
    """The default controller. It spreads what a slot is likely to lack from the slot's start, and checks AC flows.

    Subclass it, or hold one and call its `decide`, and edit the answer with `dataclasses.replace`. It does not learn of
    your edit, and its check of the grid does not cover it.

    Where aims conflict, device limits come first, then the grid, then EVs' departures, then targets, and last the
    market level. Power that is withheld from targets is made up in the next slot. A target that the grid would not
    allow at the present load and PV gives way early, which avoids a late spike, but can miss a target if the limit then
    eases. Targets are not given up for a limit that the microgrids could relieve by less than 1 % or 0.001 pu, unless
    that would mend it. Where the grid cannot carry the plan at all, a slot's last slices can still deviate widely.
    """

    ALLOCATION = "path"
    GRID_CHECK = "ac"
    HONOURS = ThreeStepPolicy.HONOURS | {"plan_error_percent", "curtailment_weight", "tuning"}

    def _prepare(self, system: System) -> None:
        super()._prepare(system)
        self._pooling = Holding(system, self._graph) if system.planning.replan else Pooling(system, self._graph)
        repair = self._inverter_repair
        constraints = repair.constraints if repair else self._constraints
        blocked_kw = repair.blocked_kw if isinstance(repair, CoordinatedRepair) else None
        self._forecaster = None
        if constraints and not system.planning.replan:  # foresight serves only the targets
            self._forecaster = CongestionForecaster(system, constraints, self._metric, blocked_kw)
        count = len(system.microgrids.name)
        self._uncertainty = Uncertainty(np.zeros(count), np.zeros(count))  # as of the last slice
        self._no_congestion = Congestion.none(count)

    def _decide(self, now: Observation) -> SetPoints:
        self._take_measurements(now)
        forecaster = self._forecaster
        congestion = forecaster.forecast(now, self._uncertainty) if forecaster else self._no_congestion

        # Step 1: choose each pool's deviation, and meet it with the storage and PV of all its microgrids.
        storage_kw, pv_kw, enough_kw, self._uncertainty, wanted_pv_kw = self._pooling.propose(now, congestion)

        # Step 2: keep the grid within its limits, in what is left of the slot and now.
        storage_kw, failed = forecaster.repay_early(now, storage_kw, congestion) if forecaster else (storage_kw, False)
        net_kw = now.load_kw - pv_kw + storage_kw

        def split(changed_kw: Vector, most_pv_kw: Vector | None = None) -> tuple[Vector, Vector]:
            stored_kw = np.maximum(storage_kw, np.minimum(storage_kw + changed_kw - net_kw, enough_kw))
            return now.split(changed_kw, stored_kw, most_pv_kw)

        grid = self._within_limits(
            now, net_kw, lambda kw: split(kw)[1], lambda: self._ranges(now, congestion), now.size_kw
        )
        if failed:
            grid = replace(grid, solver_failed=True)

        # Step 3: split each microgrid's power between storage and PV; the fleets share the first.
        shortfall_kw = 0.0
        if grid.repaired:
            storage_kw, pv_kw = split(grid.net_kw, grid.most_pv_kw)
            shortfall_kw = _shortfall_kw(storage_kw, *self._pooling.storage_range(now))
        response_kw = self._pooling.response_kw(now, grid.net_kw - net_kw)
        grid, curtailed = self._curtail(now, grid, storage_kw, pv_kw, wanted_pv_kw)
        self._allow_for_gaps(now, storage_kw)
        p2p_kw, trades = self._pooling.trade(now, grid.net_kw)
        status = grid.status(trades, shortfall_kw, curtailed)
        return SetPoints(
            storage_kw,
            curtailed.pv_kw,
            p2p_kw,
            response_kw=response_kw,
            status=status,
            inverter_kvar=grid.inverter_kvar,
        )

    def _ranges(self, now: Observation, congestion: Congestion) -> list[Range]:
        """What gives way to the grid, in order: the market level, the targets, the EVs' departures."""
        storage = now.flexibility
        low_kw, high_kw = self._pooling.storage_range(now)
        # Where a target is lost anyway, holding on to it would only push others into a spike that they must undo.
        lost_kw = congestion.lost_kw * self._clock.hours_left(now.index) / self._clock.slice_h
        low_kw = np.maximum(low_kw - lost_kw, storage.firm_low_kw)
        nested = (low_kw, high_kw), (storage.firm_low_kw, storage.firm_high_kw), (storage.min_kw, storage.max_kw)
        return [now.net_range(*bounds) for bounds in nested]


def _shortfall_kw(storage_kw: Vector, low_kw: Vector, high_kw: Vector) -> float:
    """The power by which storage lies outside the range that keeps its targets."""
    outside_kw = np.abs(storage_kw - clip(storage_kw, low_kw, high_kw))
    return float(outside_kw[outside_kw > ROUNDING_KW].sum())
