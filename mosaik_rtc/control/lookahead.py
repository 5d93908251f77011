"""The same three steps as the paper's, with each slot's expected shortfall spread from its start."""

import numpy as np

from ..arrays import Vector
from . import qp
from .allocation import near_paths
from .base import THREE_STEP_SETTINGS, Orders, Setup, Slice, Strategy, split
from .groups import clip
from .pacing import Pacer, Pool, export_share
from .repair import Outcome, Repair, worst_rows
from .sums import Sums
from .trades import Trades
from .trading import settle

STRESS_SIGMAS = 3.0
STRESS_ROWS = 6


class Lookahead(Strategy):
    ALLOCATION = "path"
    GRID_CHECK = "ac"
    HONOURS = THREE_STEP_SETTINGS | {"plan_error_percent", "curtailment_weight"}

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._pools = setup.graph.pools
        self._pacers = [Pacer(setup.clock, setup.settings) for _ in range(self._pools.count)]
        self._export_share = export_share(setup.settings)
        self._willing = 1 / (1 + setup.graph.lending_cost)

    def decide(self, now: Slice) -> Orders:
        response_kw, low_kw, high_kw = now.balanced()

        # Step 1: choose each pool's deviation, and meet it with the storage and PV of all its microgrids.
        storage_kw, curtailed_kw, enough_kw, swing_kw = self._pool(now, response_kw, low_kw, high_kw)

        # Step 2: keep the grid within its limits, now and in what is left of the slot.
        if self.repair:
            storage_kw = self._use_room(self.repair, now, storage_kw, curtailed_kw, swing_kw)
        wish_kw = now.load_kw - now.pv_kw + storage_kw + curtailed_kw
        grid, shortfall_kw = Outcome(wish_kw), 0.0
        if self.repair:
            sums = now.storage
            nested = (low_kw, high_kw), (sums.firm_low_kw, sums.firm_high_kw), (sums.min_kw, sums.max_kw)
            grid = self.repair(wish_kw, now.reactive_kvar, lambda: [now.net_range(*bounds) for bounds in nested])

        # Step 3: split each microgrid's power between storage and PV; the fleets share the first.
        pv_kw = now.pv_kw - curtailed_kw
        if grid.repaired:
            enough_kw = np.maximum(storage_kw, np.minimum(storage_kw + grid.net_kw - wish_kw, enough_kw))
            storage_kw, pv_kw = split(now, grid.net_kw, enough_kw)
            outside_kw = np.abs(storage_kw - clip(storage_kw, low_kw, high_kw))
            shortfall_kw = float(outside_kw[outside_kw > 1e-4].sum())
        p2p_kw, trades = self._trade(now, grid.net_kw)
        signal = None if now.offset_kw is None else np.where(now.signalled, response_kw, np.nan)
        return Orders(storage_kw, pv_kw, p2p_kw, trades, grid, signal, shortfall_kw)

    def _pool(self, now: Slice, response_kw: Vector, low_kw: Vector, high_kw: Vector) -> tuple[Vector, ...]:
        """Per microgrid: storage power, curtailment, the most it should store, and how far its net load may swing."""
        sums, pools, clock = now.storage, self._pools, self.clock
        debt_kwh = sums.need_kwh - sums.planned_kw * clock.hours_left(now.index)
        expected_kw = now.planned_kw - sums.planned_kw
        rows = [now.load_kw, now.pv_kw, now.spare_kw, expected_kw, debt_kwh, sums.band_below_kwh, sums.band_above_kwh]
        size_kw = now.pv_kw + np.maximum(now.load_kw - expected_kw, 0.0) + np.abs(now.load_kw) / 4
        totals = pools.sum(np.array([*rows, size_kw, sums.planned_kw, low_kw, high_kw]))
        paces = [pace(now.index, Pool(*pool)) for pace, pool in zip(self._pacers, totals[:7].T.tolist(), strict=True)]
        deviation_kw, store_kw, reserve_kwh, swing_kw = np.array(paces).T
        load, pv, spare, expected, _, _, _, size, planned, low, high = totals
        response, free = 0.0, 1.0
        if now.offset_kw is not None:
            # A signal fixes the market level, so only microgrids without one can buy ahead.
            offset, response, free = pools.sum(np.array([np.nan_to_num(now.offset_kw), response_kw, ~now.signalled]))
            deviation_kw = deviation_kw * (free > 0) + offset

        uncurtailed = planned + expected + deviation_kw - load + pv
        curtailed = clip(uncurtailed - clip(planned + store_kw + response, low, high), 0.0, spare)
        stored = uncurtailed - curtailed
        if self._export_share:
            exported = np.maximum(-deviation_kw, 0.0)
            curtailed = np.where(
                free, np.minimum(curtailed, (1 - self._export_share) * (curtailed + exported)), curtailed
            )
        storage_kw = self._share(sums, stored, response_kw, low_kw, high_kw, now.offset_kw is not None)
        spare_share = now.spare_kw / np.maximum(spare, 1e-9)[pools.of]
        enough_kw = sums.path_kw + (sums.debt_kwh + reserve_kwh[pools.of] * spare_share) / clock.slice_h
        swing_kw = size_kw * (swing_kw / np.maximum(size, 1e-9))[pools.of]
        return storage_kw, curtailed[pools.of] * spare_share, np.minimum(enough_kw, high_kw), swing_kw

    def _share(
        self, sums: Sums, total_kw: Vector, response_kw: Vector, low_kw: Vector, high_kw: Vector, signalled: bool
    ) -> Vector:
        pools, slice_h = self._pools, self.clock.slice_h
        if not signalled:
            return near_paths(total_kw, pools, sums, slice_h, self._willing)
        base_kw = near_paths(total_kw - pools.sum(response_kw), pools, sums, slice_h, self._willing)
        return pools.fill(total_kw, low_kw, high_kw, base_kw + response_kw, high_kw - low_kw + 1e-3)

    def _use_room(
        self, repair: Repair, now: Slice, storage_kw: Vector, curtailed_kw: Vector, swing_kw: Vector
    ) -> Vector:
        """Repay debt behind a tight limit while it has room.

        If reaching the targets at constant power would break a limit under a bad turn of the weather, storage is
        moved until it would not, as fast as that limit allows now.
        """
        sums, monitor, clock = now.storage, repair.monitor, self.clock
        left_h = clock.hours_left(now.index)
        if left_h < 1.5 * clock.slice_h:
            return storage_kw
        base_kw = now.load_kw - now.pv_kw
        stresses = [base_kw + STRESS_SIGMAS * swing_kw + sums.steady_kw]
        if (exporting_kw := base_kw + now.spare_kw + sums.steady_kw).sum() < 0 or exporting_kw.min() < 0:
            stresses.append(exporting_kw)
        for importing, stress_kw in zip((1.0, -1.0), stresses, strict=False):
            excess = monitor.excess(stress_kw, now.reactive_kvar)
            if excess is None or not len(rows := worst_rows(excess, -monitor.aim, STRESS_ROWS)):
                continue
            slope = monitor.gradients(rows)
            pressed = importing * slope.sum(axis=1) > 0
            slope, over = slope[pressed], excess[rows][pressed] + monitor.aim
            at_once = slope @ (sums.steady_kw - storage_kw) + over * left_h / max(0.25 * left_h, clock.slice_h)
            unused = -over - monitor.aim - slope @ (base_kw + curtailed_kw + storage_kw - stress_kw)
            low_kw, high_kw = np.minimum(sums.low_kw - storage_kw, 0.0), np.maximum(sums.high_kw - storage_kw, 0.0)
            possible = 0.5 * np.maximum(slope * low_kw, slope * high_kw).sum(axis=1)
            push = np.minimum(np.minimum(at_once, unused), possible)
            if not (push > 0).any():
                continue
            try:
                change_kw = self.metric.least_change(low_kw, high_kw, -slope[push > 0], -push[push > 0])
            except qp.SolverError:
                change_kw = None  # this is only a precaution, and the repair still follows
            if change_kw is not None:
                storage_kw = storage_kw + change_kw
        return storage_kw

    def _trade(self, now: Slice, net_kw: Vector) -> tuple[Vector, Trades]:
        """Peers trade so that all in a pool deviate equally, except that a signalled level stays fixed if it can."""
        pools, signalled = self._pools, now.signalled
        beyond_kw = net_kw - now.planned_kw
        bears = np.ones(len(net_kw))
        if now.offset_kw is not None:
            beyond_kw = beyond_kw - np.nan_to_num(now.offset_kw)
            bears = (~signalled | (pools.sum(1.0 * ~signalled) == 0)[pools.of]).astype(float)
        p2p_kw = beyond_kw - bears * (pools.sum(beyond_kw) / pools.sum(bears))[pools.of]
        return settle(p2p_kw, self.graph) if np.abs(p2p_kw).max() > 1e-9 else (0 * p2p_kw, Trades())
