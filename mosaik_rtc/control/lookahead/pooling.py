"""Step 1 of `lookahead`: each trading pool chooses its deviation, and meets it with all its storage and PV."""

from typing import NamedTuple

import numpy as np

from ...arrays import Vector
from ...fleet.allocation import near_paths
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..trades import Trades
from ..trading import TradingGraph, settle
from .congestion import Congestion, Uncertainty
from .pacing import Pacer, Pool, export_share


class Proposal(NamedTuple):
    """By microgrid, before the grid has had its say."""

    storage_kw: Vector
    pv_kw: Vector
    enough_kw: Vector  # the storage power beyond which a surplus is better curtailed
    weather: Uncertainty


class Pooling:
    def __init__(self, system: System, graph: TradingGraph) -> None:
        self._clock, self._graph, self._pools = system.clock, graph, graph.pools
        self._pacers = [Pacer(system.clock, system.control) for _ in range(self._pools.count)]
        self._export_share = export_share(system.control)
        self._willing = 1 / (1 + graph.lending_cost)

    def wish(self, now: Observation, survey: Congestion) -> Proposal:
        sums, pools, clock = now.flexibility, self._pools, self._clock
        (response_kw, low_kw, high_kw), left_h = now.balanced(), clock.hours_left(now.index)
        pv_kw, spare_kw = (
            now.pv_kw - survey.blocked_kw,
            np.maximum(now.curtailable_kw - survey.blocked_kw - survey.needed_kw, 0.0),
        )
        expected_kw = now.planned_kw - sums.planned_kw
        debt_kwh = sums.need_kwh - (sums.planned_kw + survey.withheld_kw) * left_h
        seen = now.load_kw, pv_kw, spare_kw, expected_kw, debt_kwh, sums.band_below_kwh, sums.band_above_kwh
        exposure_kw = now.pv_kw + np.maximum(now.load_kw - expected_kw, 0.0) + np.abs(now.load_kw) / 4
        storable_kw = now.planned_kw - now.load_kw + pv_kw
        totals = pools.sum(np.array([*seen, exposure_kw, storable_kw, spare_kw, sums.planned_kw, low_kw, high_kw]))
        pooled, (exposure, storable, spare, planned, low, high) = totals[: len(seen)].T.tolist(), totals[len(seen) :]
        paces = np.array([pace(now.index, Pool(*pool)) for pace, pool in zip(self._pacers, pooled, strict=True)]).T
        deviation, store, reserve_kwh, drift, sigma = paces

        free = 1.0
        if now.offset_kw is not None:
            # A signal fixes the market level, so only microgrids without one can buy ahead.
            offset, response, free = pools.sum(np.array([np.nan_to_num(now.offset_kw), response_kw, ~now.signalled]))
            deviation, storable, store = deviation * (free > 0), storable + offset, store + response
        # Buying ahead only makes sense as far as storage takes it, and never in place of PV.
        enough = clip(planned + store, low, high)
        deviation = np.minimum(deviation, np.maximum(enough - storable, 0.0))
        curtailed = clip(storable + deviation - enough, 0.0, spare)
        stored = storable + deviation - curtailed
        if self._export_share:
            surplus = curtailed - np.minimum(deviation, 0.0)
            curtailed = np.minimum(curtailed, (1 - self._export_share * (free > 0)) * surplus)

        if now.offset_kw is None:
            storage_kw = near_paths(stored, pools, sums, clock.slice_h, left_h, self._willing)
        else:
            base_kw = near_paths(stored - response, pools, sums, clock.slice_h, left_h, self._willing)
            storage_kw = pools.fill(stored, low_kw, high_kw, base_kw + response_kw, high_kw - low_kw + 1e-3)
        spare_share, swing_share = spare_kw / (spare + 1e-12)[pools.of], exposure_kw / (exposure + 1e-12)[pools.of]
        enough_kw = sums.path_kw + (sums.debt_kwh + reserve_kwh[pools.of] * spare_share) / clock.slice_h
        weather = Uncertainty(drift[pools.of] * swing_share, sigma[pools.of] * swing_share)
        return Proposal(storage_kw, pv_kw - curtailed[pools.of] * spare_share, np.minimum(enough_kw, high_kw), weather)

    def trade(self, now: Observation, net_kw: Vector) -> tuple[Vector, Trades]:
        """Peers trade so that all in a pool deviate equally, except that a signalled level stays fixed if it can."""
        pools, beyond_kw, bears = self._pools, net_kw - now.planned_kw, np.ones(len(net_kw))
        if now.offset_kw is not None:
            beyond_kw = beyond_kw - np.nan_to_num(now.offset_kw)
            bears = 1.0 * (~now.signalled | (pools.sum(1.0 * ~now.signalled) == 0)[pools.of])
        p2p_kw = beyond_kw - bears * (pools.sum(beyond_kw) / pools.sum(bears))[pools.of]
        return settle(p2p_kw, self._graph) if np.abs(p2p_kw).max() > 1e-9 else (0 * p2p_kw, Trades())
