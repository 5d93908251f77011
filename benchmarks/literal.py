"""The paper's controller as the paper writes it: a networkx flow, and a QP with one variable per pair on OSQP.

Each step runs only when needed. `Literal` sets its QP up for each repair, and `Warm` only once, with warm starts.
"""

from itertools import combinations

import networkx as nx
import numpy as np
import osqp
from scipy import sparse

from mosaik_rtc.control.observation import Observation
from mosaik_rtc.control.paper import Paper
from mosaik_rtc.control.policy import SetPoints
from mosaik_rtc.control.repair.cutting_planes import Outcome
from mosaik_rtc.control.trades import Trades
from mosaik_rtc.model.system import System


class Literal(Paper):
    def _prepare(self, system: System) -> None:
        super()._prepare(system)
        count, self.limits = len(system.microgrids.name), self._constraints
        branches = len(self.limits.excess(np.zeros(count), np.zeros(count))) // 2
        first, second = np.array(list(combinations(range(count), 2)), int).reshape(-1, 2).T
        each = sparse.identity(count, format="csr")
        self.peers = (each[first] - each[second]).T
        self.change = sparse.hstack([self.peers, each]).tocsr()
        weight = np.r_[np.ones(len(first)), np.full(count, system.control.market_weight)]
        rows = sparse.vstack([self.change, sparse.csr_matrix(self.limits.gradients(np.arange(branches))) @ self.change])
        self.hessian, self.rows, self.solver = sparse.diags(weight**2, format="csc"), sparse.csc_matrix(rows), None

    def bound(self, low: np.ndarray, high: np.ndarray) -> None:
        self.solver = osqp.OSQP()
        self.solver.setup(
            self.hessian, np.zeros(self.rows.shape[1]), self.rows, low, high, polishing=True, verbose=False
        )

    def _decide(self, now: Observation) -> SetPoints:
        level_kw = self._level_kw(now)
        set_points, market_kw = self.steps(now, level_kw)
        self._book(now, market_kw, set_points.storage_kw, None)
        return set_points

    def steps(self, now: Observation, level_kw: np.ndarray) -> tuple[SetPoints, np.ndarray]:
        """The three steps at this market level, and what is then bought from the market."""
        low_kw, high_kw = now.net_range(now.flexibility.low_kw, now.flexibility.high_kw)
        p2p_kw, unmet = np.zeros_like(level_kw), False
        if ((level_kw < low_kw) | (level_kw > high_kw)).any():
            p2p_kw = flow_kw(level_kw, low_kw, high_kw)
        net_kw = np.clip(level_kw + p2p_kw, low_kw, high_kw)

        forwards, backwards = self.limits.excess(net_kw, now.reactive_kvar).reshape(2, -1)
        if repaired := bool(max(forwards.max(), backwards.max()) > 0):
            self.bound(np.r_[low_kw - net_kw, backwards], np.r_[high_kw - net_kw, -forwards])
            answer = self.solver.solve(raise_error=False)
            if not (unmet := not answer.info.status.startswith("solved")):
                net_kw = np.clip(net_kw + self.change @ answer.x, low_kw, high_kw)
                p2p_kw = p2p_kw + self.peers @ answer.x[: self.peers.shape[1]]

        storage_kw, pv_kw = now.split(net_kw, now.flexibility.high_kw)
        status = Outcome(net_kw, repaired, unmet).status(Trades(matched_kw=p2p_kw))
        return SetPoints(storage_kw, pv_kw, p2p_kw, status=status), net_kw - p2p_kw


class Warm(Literal):
    def bound(self, low: np.ndarray, high: np.ndarray) -> None:
        if self.solver is None:
            super().bound(low, high)
        else:
            self.solver.update(l=low, u=high)


def flow_kw(level_kw: np.ndarray, low_kw: np.ndarray, high_kw: np.ndarray) -> np.ndarray:
    """Each microgrid's net import from peers."""
    below, above = (np.rint(kw * 1000).astype(int).tolist() for kw in (level_kw - low_kw, high_kw - level_kw))
    nodes = range(len(below))
    short, surplus = [i for i in nodes if below[i] < 0], [i for i in nodes if above[i] < 0]
    lacking = sum(above[i] for i in surplus) - sum(below[i] for i in short)
    graph = nx.DiGraph()
    graph.add_nodes_from([(i, {"demand": -below[i]}) for i in short] + [(i, {"demand": above[i]}) for i in surplus])
    graph.add_node(-1, demand=-lacking)
    graph.add_edges_from(((s, d) for s in surplus for d in short), weight=1)
    graph.add_edges_from([(-1, d) for d in short] if lacking > 0 else [(s, -1) for s in surplus], weight=100)
    for f in set(nodes).difference(short, surplus):
        graph.add_edge(*((-1, f) if lacking > 0 else (f, -1)), capacity=below[f] if lacking > 0 else above[f])
        graph.add_edges_from([(f, d) for d in short] if lacking > 0 else [(s, f) for s in surplus], weight=10)
    p2p_kw = np.zeros(len(below))
    for seller, sold in nx.min_cost_flow(graph).items():
        for buyer, watts in sold.items():
            if min(seller, buyer) >= 0:
                p2p_kw[[buyer, seller]] += watts / 1000, -watts / 1000
    return p2p_kw
