"""Step 1: the trades that make every microgrid feasible.

Costs only order the choices within a tier. Any cost or restriction replaces the closed form by networkx. On a
restricted graph `paper` trades directly, whereas the repair and `lookahead` may pass power on. Under `lookahead`,
preference and distance choose who trades with whom and leave each microgrid's power alone, and a lending cost c divides
its share by 1 + c.
"""

from dataclasses import dataclass

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Index, Mask, Matrix, Vector
from ..model.groups import Groups
from ..model.microgrids import TradingTerms
from ..model.settings import ControlSettings
from .trades import Trades, conductance

WATTS = 1000  # networkx needs integers
COST_STEPS = 1000  # the resolution of costs, as a fraction of the largest


@dataclass(frozen=True)
class TradingGraph:
    """Who may trade with whom, and at what cost within a tier."""

    allowed: Mask
    cost: Matrix
    lending_cost: Vector
    conductance: Matrix
    pools: Groups  # the connected components
    plain: bool  # each island is complete and without costs, so that the flow has a closed form

    @classmethod
    def build(
        cls, island: Index, settings: ControlSettings, terms: TradingTerms | None, distance: Matrix | None
    ) -> "TradingGraph":
        """The graph of microgrids that lie in these parts of the grid, one number per microgrid."""
        count, allowed = len(island), trading_pairs(island, settings, terms)
        complete = allowed.sum() == (island[:, None] == island).sum() - count
        cost = terms.preference_cost if terms else np.zeros((count, count))
        if distance is not None:
            cost = cost + settings.distance_cost * distance
        lending_cost = terms.lending_cost if terms else np.zeros(count)
        pools, pool_of = connected_components(allowed, directed=False)
        return cls(
            allowed=allowed,
            cost=cost,
            lending_cost=lending_cost,
            conductance=conductance(terms.repair_weight if terms else np.ones((count, count)), allowed),
            pools=Groups(pool_of.astype(np.intp), pools),
            plain=complete and not cost.any() and not lending_cost.any(),
        )

    def integer_costs(self) -> tuple[np.ndarray, np.ndarray]:
        """The costs of pairs and of lending, as networkx needs them."""
        scale = COST_STEPS / (max(self.cost.max(), self.lending_cost.max()) or 1.0)
        return np.rint(self.cost * scale).astype(np.int64), np.rint(self.lending_cost * scale).astype(np.int64)


def trading_pairs(island: Index, settings: ControlSettings, terms: TradingTerms | None) -> Mask:
    """Who may trade with whom: microgrids on the same island, and of those the listed pairs if the settings say so."""
    allowed = island[:, None] == island
    np.fill_diagonal(allowed, False)
    return allowed & terms.listed if terms and settings.trading_graph == "listed" else allowed


def make_feasible(level_kw: Vector, low_kw: Vector, high_kw: Vector, graph: TradingGraph) -> tuple[Vector, Trades]:
    """Each microgrid's net import from peers. What still lies outside its range is the market's part."""
    short_kw, surplus_kw = np.maximum(low_kw - level_kw, 0.0), np.maximum(level_kw - high_kw, 0.0)
    flexible = (low_kw < level_kw) & (level_kw < high_kw)
    give_kw, take_kw = (level_kw - low_kw) * flexible, (high_kw - level_kw) * flexible
    if not graph.plain:
        return _min_cost_flow(short_kw, surplus_kw, give_kw, take_kw, graph)
    matched_kw, borrowed_kw = np.zeros((2, len(level_kw)))
    for pool in graph.pools.members:
        matched_kw[pool], borrowed_kw[pool] = _fair_flow(short_kw[pool], surplus_kw[pool], give_kw[pool], take_kw[pool])
    return matched_kw + borrowed_kw, Trades(matched_kw=matched_kw, borrowed_kw=borrowed_kw)


def settle(p2p_kw: Vector, graph: TradingGraph) -> tuple[Vector, Trades]:
    """The cheapest trades that give these net imports, which cancel within each pool. Peers may pass power on."""
    if graph.plain:
        return p2p_kw, Trades(matched_kw=p2p_kw)
    watts = np.rint(p2p_kw * WATTS).astype(np.int64)
    one_per_pool = np.unique(graph.pools.of, return_index=True)[1]
    watts[one_per_pool] -= graph.pools.sum(watts).astype(np.int64)  # rounding must cancel too
    cost = graph.integer_costs()[0] + 1  # so that no power takes a detour for nothing
    flow = nx.DiGraph()
    flow.add_nodes_from((node, {"demand": demand}) for node, demand in enumerate(watts.tolist()))
    flow.add_weighted_edges_from(zip(*np.argwhere(graph.allowed).T.tolist(), cost[graph.allowed].tolist(), strict=True))
    return _peer_trades(nx.min_cost_flow(flow), len(watts))


def _fair_flow(short_kw: Vector, surplus_kw: Vector, give_kw: Vector, take_kw: Vector) -> tuple[Vector, Vector]:
    """Net imports in a pool where all may trade: between short and surplus microgrids, then with flexible ones."""
    matched_kw = _pro_rata(short_kw, surplus_kw)
    if short_kw.sum() > surplus_kw.sum():
        return matched_kw, _pro_rata(short_kw - np.maximum(matched_kw, 0.0), give_kw)
    return matched_kw, _pro_rata(take_kw, surplus_kw + np.minimum(matched_kw, 0.0))


def _pro_rata(demand_kw: Vector, supply_kw: Vector) -> Vector:
    """Net imports when as much as possible changes hands, and the longer side is cut in proportion."""
    demand, supply = demand_kw.sum(), supply_kw.sum()
    traded = min(demand, supply)
    return demand_kw * (traded / demand) - supply_kw * (traded / supply) if traded > 0 else np.zeros_like(demand_kw)


def _min_cost_flow(
    short_kw: Vector, surplus_kw: Vector, give_kw: Vector, take_kw: Vector, graph: TradingGraph
) -> tuple[Vector, Trades]:
    """The paper's flow problem. One outside node stands for the market and for the flexible microgrids' devices."""
    count = len(short_kw)
    short, surplus, give, take = (
        np.floor(kw * WATTS).astype(np.int64) for kw in (short_kw, surplus_kw, give_kw, take_kw)
    )
    cost, lending_cost = graph.integer_costs()
    # No chain of swaps within a tier can add up to the step to the next one.
    borrowing = 2 * COST_STEPS * (count + 1)
    market = 2 * borrowing * (count + 1)
    flow, outside = nx.DiGraph(), 2 * count
    flow.add_nodes_from((node, {"demand": demand}) for node, demand in enumerate((short - surplus).tolist()))
    flow.add_node(outside, demand=int(surplus.sum() - short.sum()))
    flow.add_edges_from(((outside, node) for node in np.flatnonzero(short).tolist()), weight=market)
    flow.add_edges_from(((node, outside) for node in np.flatnonzero(surplus).tolist()), weight=market)
    # A flexible microgrid sells as node i and buys as node count + i, so that it is never a way through.
    flexible = (short == 0) & (surplus == 0)
    for node in np.flatnonzero(flexible).tolist():
        flow.add_edge(outside, node, weight=borrowing + int(lending_cost[node]), capacity=int(give[node]))
        flow.add_edge(count + node, outside, weight=borrowing + int(lending_cost[node]), capacity=int(take[node]))
    arcs = graph.allowed & (np.outer(short == 0, short > 0) | np.outer(surplus > 0, flexible))
    for seller, buyer in np.argwhere(arcs).tolist():
        flow.add_edge(seller, buyer + count * bool(flexible[buyer]), weight=int(cost[seller, buyer]))
    return _peer_trades(nx.min_cost_flow(flow), count)


def _peer_trades(flows: dict[int, dict[int, int]], count: int) -> tuple[Vector, Trades]:
    arcs = [(b % count, s, w) for s, to in flows.items() for b, w in to.items() if w and max(s, b) < 2 * count]
    buyer, seller, watts = np.array(arcs, dtype=np.intp).reshape(-1, 3).T
    kw = watts / WATTS
    p2p_kw = np.bincount(buyer, kw, count) - np.bincount(seller, kw, count)
    return p2p_kw.astype(float), Trades(pairs=(buyer, seller, kw))
