"""Step 1 of `lookahead`: each trading pool chooses its deviation, and meets it with all its storage and PV."""

from typing import NamedTuple

import numpy as np

from ...arrays import Vector, any_of, largest
from ...fleet.allocation import near_paths
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..trades import Trades
from ..trading import TradingGraph, settle
from .congestion import Congestion, Uncertainty
from .pacing import Pacer, Pool, export_share


class Proposal(NamedTuple):
    """Set-points by microgrid, before the grid is checked."""

    storage_kw: Vector
    pv_kw: Vector
    enough_kw: Vector  # the storage power beyond which a surplus is better curtailed
    uncertainty: Uncertainty
    wanted_pv_kw: Vector  # what PV would give if the grid had no limits


class Balance(NamedTuple):
    """The present slice's power balance, by microgrid or summed by pool."""

    load_kw: Vector
    pv_kw: Vector  # that the grid can take
    curtailable_kw: Vector  # the part of it that the grid can do without
    expected_kw: Vector  # the load minus PV that the plan implies
    debt_kwh: Vector  # what storage needs in this slot beyond its planned power, and the grid will allow
    band_below_kwh: Vector
    band_above_kwh: Vector
    exposure_kw: Vector  # how much power can swing
    storable_kw: Vector  # the storage power that would leave neither deviation nor curtailment
    planned_storage_kw: Vector
    low_kw: Vector  # the range of storage power
    high_kw: Vector


class Paces(NamedTuple):
    """The fields of `Pace`, by pool."""

    deviation_kw: Vector
    store_kw: Vector
    reserve_kwh: Vector
    drift_kw: Vector
    sigma_kw: Vector


class Signal(NamedTuple):
    """A balancing signal, summed by pool."""

    offset_kw: Vector
    response_kw: Vector  # the part that storage can deliver
    unsignalled: Vector  # how many microgrids have no signal


class Pooling:
    """Treats each group of microgrids that may trade as one, and then shares the outcome among them."""

    def __init__(self, system: System, graph: TradingGraph) -> None:
        self._clock, self._graph, self._pools = system.clock, graph, graph.pools
        self._tuning = system.control.tuning
        self._pacers = [Pacer(system.clock, system.control) for _ in range(self._pools.count)]
        self._export_share = export_share(system.control)
        self._members = self._pools.sum(np.ones(len(self._pools.of)))  # how many microgrids each pool has
        self._willingness = 1 / (1 + graph.lending_cost)

    def propose(self, now: Observation, congestion: Congestion) -> Proposal:
        """Choose each pool's deviation, and meet it with all its storage and PV."""
        left_h = now.hours_left
        response_kw, low_kw, high_kw = now.balanced()
        microgrids = self._power_balance(now, congestion, low_kw, high_kw, left_h)
        pools = Balance._make(self._pools.sum(np.array(microgrids)))
        signal = self._signal(now, response_kw)
        pace = self._pace(left_h, pools)
        stored_kw, curtailed_kw = self._store_or_curtail(pools, pace, signal)

        if signal is None:
            storage_kw = self._share_storage(now, stored_kw, left_h)
        else:
            responding_kw = self._share_storage(now, stored_kw - signal.response_kw, left_h) + response_kw
            storage_kw = self._pools.fill(stored_kw, low_kw, high_kw, responding_kw, high_kw - low_kw + 1e-3)
        proposal = self._by_microgrid(now, storage_kw, curtailed_kw, pace, microgrids, pools)
        if not any_of(congestion.blocked_kw):
            return proposal
        return proposal._replace(wanted_pv_kw=self._unblocked_pv_kw(now, congestion.blocked_kw, pools, pace, signal))

    def storage_range(self, now: Observation) -> tuple[Vector, Vector]:
        """The least and the most storage power that step 1 may choose."""
        return now.balanced()[1:]

    def response_kw(self, now: Observation, repair_kw: Vector) -> Vector | None:
        """The part of each fleet's power by which its targets move, given the repair's change to net power."""
        return now.response_kw(repair_kw)

    def trade(self, now: Observation, net_kw: Vector) -> tuple[Vector, Trades]:
        """Peers trade so that all in a pool deviate equally, except that a signalled level stays fixed if it can."""
        pools, beyond_kw = self._pools, net_kw - now.planned_kw
        if now.offset_kw is None:
            deviation_kw = (pools.sum(beyond_kw) / self._members)[pools.of]
        else:
            beyond_kw = beyond_kw - np.nan_to_num(now.offset_kw)
            all_signalled = pools.sum((~now.signalled).astype(float)) == 0
            deviates = (~now.signalled | all_signalled[pools.of]).astype(float)
            deviation_kw = deviates * (pools.sum(beyond_kw) / pools.sum(deviates))[pools.of]
        p2p_kw = beyond_kw - deviation_kw
        return settle(p2p_kw, self._graph) if largest(np.abs(p2p_kw)) > 1e-9 else (0 * p2p_kw, Trades())

    def _power_balance(
        self, now: Observation, congestion: Congestion, low_kw: Vector, high_kw: Vector, left_h: float
    ) -> Balance:
        storage = now.flexibility
        pv_kw = now.pv_kw - congestion.blocked_kw
        expected_kw = now.planned_kw - storage.planned_kw
        expected_pv_kw = np.maximum(now.load_kw - expected_kw, 0.0)
        return Balance(
            load_kw=now.load_kw,
            pv_kw=pv_kw,
            curtailable_kw=np.maximum(now.curtailable_kw - congestion.blocked_kw - congestion.needed_kw, 0.0),
            expected_kw=expected_kw,
            debt_kwh=storage.need_kwh - (storage.planned_kw + congestion.withheld_kw) * left_h,
            band_below_kwh=storage.band_below_kwh,
            band_above_kwh=storage.band_above_kwh,
            exposure_kw=now.pv_kw + expected_pv_kw + np.abs(now.load_kw) * self._tuning.load_exposure,
            storable_kw=now.planned_kw - now.load_kw + pv_kw,
            planned_storage_kw=storage.planned_kw,
            low_kw=low_kw,
            high_kw=high_kw,
        )

    def _signal(self, now: Observation, response_kw: Vector) -> Signal | None:
        if now.offset_kw is None:
            return None
        return Signal._make(self._pools.sum(np.array([np.nan_to_num(now.offset_kw), response_kw, ~now.signalled])))

    def _pace(self, left_h: float, pools: Balance) -> Paces:
        band_share, paces = self._tuning.band_share, []
        for index, pacer in enumerate(self._pacers):
            pool = Pool(
                load_kw=pools.load_kw.item(index),
                pv_kw=pools.pv_kw.item(index),
                curtailable_kw=pools.curtailable_kw.item(index),
                expected_kw=pools.expected_kw.item(index),
                debt_kwh=pools.debt_kwh.item(index),
                below_kwh=band_share * pools.band_below_kwh.item(index),
                above_kwh=band_share * pools.band_above_kwh.item(index),
            )
            paces.append(pacer.pace(left_h, pool))
        return Paces._make(np.array(paces).T)

    def _store_or_curtail(self, pools: Balance, pace: Paces, signal: Signal | None) -> tuple[Vector, Vector]:
        """Each pool's storage power and curtailed PV."""
        deviation_kw, store_kw, storable_kw = pace.deviation_kw, pace.store_kw, pools.storable_kw
        exported: Vector | float = self._export_share
        if signal is not None:
            # A signal fixes the market level, so only microgrids without one can buy ahead or export.
            may_deviate = signal.unsignalled > 0
            deviation_kw, exported = deviation_kw * may_deviate, np.where(may_deviate, exported, 0.0)
            storable_kw, store_kw = storable_kw + signal.offset_kw, store_kw + signal.response_kw
        # Buying ahead only makes sense as far as storage takes it, and never in place of PV.
        enough_kw = clip(pools.planned_storage_kw + store_kw, pools.low_kw, pools.high_kw)
        deviation_kw = np.minimum(deviation_kw, np.maximum(enough_kw - storable_kw, 0.0))
        on_offer_kw = storable_kw + deviation_kw
        curtailed_kw = clip(on_offer_kw - enough_kw, 0.0, pools.curtailable_kw)
        stored_kw = on_offer_kw - curtailed_kw
        if self._export_share:
            surplus_kw = curtailed_kw - np.minimum(deviation_kw, 0.0)
            curtailed_kw = np.minimum(curtailed_kw, (1 - exported) * surplus_kw)
        return stored_kw, curtailed_kw

    def _unblocked_pv_kw(
        self, now: Observation, blocked_kw: Vector, pools: Balance, pace: Paces, signal: Signal | None
    ) -> Vector:
        """What each microgrid's PV would give at this pace if the grid blocked none."""
        curtailable_kw = self._pools.sum(now.curtailable_kw)
        storable_kw = pools.storable_kw + self._pools.sum(blocked_kw)
        unblocked = pools._replace(storable_kw=storable_kw, curtailable_kw=curtailable_kw)
        curtailed_share = self._store_or_curtail(unblocked, pace, signal)[1] / (curtailable_kw + 1e-12)
        return now.pv_kw - curtailed_share[self._pools.of] * now.curtailable_kw

    def _share_storage(self, now: Observation, stored_kw: Vector, left_h: float) -> Vector:
        return near_paths(stored_kw, self._pools, now.flexibility, self._clock.slice_h, left_h, self._willingness)

    def _by_microgrid(
        self,
        now: Observation,
        storage_kw: Vector,
        curtailed_kw: Vector,
        pace: Paces,
        microgrids: Balance,
        pools: Balance,
    ) -> Proposal:
        """Curtailment and reserve go by curtailable PV, and uncertainty by exposure."""
        pool, storage = self._pools.of, now.flexibility
        pv_share = microgrids.curtailable_kw / (pools.curtailable_kw + 1e-12)[pool]
        swing_share = microgrids.exposure_kw / (pools.exposure_kw + 1e-12)[pool]
        enough_kw = storage.path_kw + (storage.debt_kwh + pace.reserve_kwh[pool] * pv_share) / self._clock.slice_h
        pv_kw = microgrids.pv_kw - curtailed_kw[pool] * pv_share
        return Proposal(
            storage_kw=storage_kw,
            pv_kw=pv_kw,
            wanted_pv_kw=pv_kw,
            enough_kw=np.minimum(enough_kw, microgrids.high_kw),
            uncertainty=Uncertainty(pace.drift_kw[pool] * swing_share, pace.sigma_kw[pool] * swing_share),
        )
