"""Step 1 of `lookahead` under re-planning: storage holds the closed schedule, whatever that does to its targets."""

import numpy as np

from ...arrays import Vector
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..trades import Trades
from ..trading import TradingGraph
from .congestion import Congestion, Uncertainty
from .pooling import Pooling, Proposal

THROTTLED_KW = 0.01


class Holding(Pooling):
    """Only departures and the stores' ranges bind storage. The next plan starts from wherever that leaves it."""

    def __init__(self, system: System, graph: TradingGraph) -> None:
        super().__init__(system, graph)
        self._owed_kwh = np.zeros(self._pools.count)  # bought beyond the schedule so far in this slot
        self._proposed_kw = np.zeros(len(self._pools.of))  # net power, before the repair
        self._throttled_at = np.full(len(self._pools.of), -np.inf)  # the last slice in which the repair lowered it
        self._certain = Uncertainty(*np.zeros((2, len(self._pools.of))))

    def storage_range(self, now: Observation) -> tuple[Vector, Vector]:
        """The least and the most storage power that step 1 may choose."""
        return now.flexibility.firm_low_kw, now.flexibility.firm_high_kw

    def response_kw(self, now: Observation, repair_kw: Vector) -> Vector:
        """A number for every fleet, which thereby moves its targets by whatever its set-point needs."""
        response_kw = now.response_kw(repair_kw)
        return np.zeros(len(repair_kw)) if response_kw is None else np.nan_to_num(response_kw)

    def propose(self, now: Observation, congestion: Congestion) -> Proposal:
        """Meet the schedule with storage, and make up for what it could not meet earlier in the slot."""
        pools, storage = self._pools, now.flexibility
        if not now.index % self._clock.per_slot:
            self._owed_kwh[:] = 0.0
        # At a negative price the plan curtails, and a surplus would take the room that it counts on later.
        enough_kw = storage.steady_kw if (now.sell_price or 0.0) < 0 else storage.firm_high_kw
        storable_kw = pools.sum(now.planned_kw - now.load_kw + now.pv_kw)
        if now.offset_kw is None:
            storable_kw -= self._owed_kwh / now.hours_left
        else:
            storable_kw += pools.sum(np.nan_to_num(now.offset_kw))
        curtailable_kw = pools.sum(now.curtailable_kw)
        surplus_kw = clip(storable_kw - pools.sum(enough_kw), 0.0, curtailable_kw)
        exported_kw = self._export_share * surplus_kw
        self._owed_kwh += exported_kw * self._clock.slice_h  # it is meant, so nothing makes up for it

        curtailed_share = (surplus_kw - exported_kw) / (curtailable_kw + 1e-12)
        pv_kw = now.pv_kw - curtailed_share[pools.of] * now.curtailable_kw
        storage_kw = self._share_beyond_targets(now, storable_kw - surplus_kw)
        self._proposed_kw = now.load_kw - pv_kw + storage_kw
        return Proposal(storage_kw, pv_kw, enough_kw, self._certain, pv_kw)

    def trade(self, now: Observation, net_kw: Vector) -> tuple[Vector, Trades]:
        """As in `Pooling`, with note taken of the slice's deviation and of what the grid held back."""
        self._throttled_at[net_kw < self._proposed_kw - THROTTLED_KW] = now.index
        if now.offset_kw is None:
            self._owed_kwh += self._pools.sum(net_kw - now.planned_kw) * self._clock.slice_h
        return super().trade(now, net_kw)

    def _share_beyond_targets(self, now: Observation, stored_kw: Vector) -> Vector:
        """Each microgrid takes its steady power, and a share of the rest by how far its storage can move that way.

        One that the grid has held back within the last slot cannot refill its storage, so it lends last.
        """
        pools, storage = self._pools, now.flexibility
        throttled = now.index - self._throttled_at <= self._clock.per_slot
        spared_kw = np.where(throttled, storage.steady_kw, storage.firm_low_kw)
        edges_kw = storage.firm_low_kw, spared_kw, storage.steady_kw, storage.firm_high_kw
        low_kw, high_kw = pools.tier(stored_kw, edges_kw)
        return pools.fill(stored_kw, low_kw, high_kw, storage.steady_kw, (high_kw - low_kw + 1e-3) * self._willingness)
