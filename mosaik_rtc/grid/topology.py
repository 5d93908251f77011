"""A net's connections and coordinates as plain arrays, for the result file's map."""

from __future__ import annotations

import json
from typing import TYPE_CHECKING, Any

import networkx as nx
import numpy as np
import pandas as pd

from ..arrays import Matrix
from .elements import slack_buses
from .names import WINDINGS

if TYPE_CHECKING:
    from pandapower import pandapowerNet

ROOT = -1  # joins the trees of several external grids and of islands; no bus has a negative index


def topology(net: pandapowerNet) -> dict[str, np.ndarray]:
    """Arrays in the row order of the net's tables. Buses are given by their pandapower index."""
    switch = net.switch
    closed = switch.closed.astype(bool)
    couplers = switch[(switch.et == "b") & closed]
    arrays = {
        "bus": net.bus.index,
        "switch_from_bus": couplers.bus,
        "switch_to_bus": couplers.element,
    }
    for kind, sides in {"line": ("from", "to"), "trafo": ("hv", "lv"), "trafo3w": WINDINGS}.items():
        arrays[kind] = net[kind].index
        arrays |= {f"{kind}_{side}_bus": net[kind][f"{side}_bus"] for side in sides}
    found = {name: values.to_numpy(np.int64, copy=True) for name, values in arrays.items()}
    found["bus_name"] = np.array(["" if pd.isna(name) else str(name) for name in net.bus.name], str)
    found["bus_is_slack"] = net.bus.index.isin(slack_buses(net))
    opened = net.line.index.isin(switch.element[(switch.et == "l") & ~closed])
    found["line_closed"] = net.line.in_service.to_numpy(bool) & ~opened
    found["bus_x"], found["bus_y"] = _coordinates(net, found).T
    return found


def _coordinates(net: pandapowerNet, found: dict[str, np.ndarray]) -> Matrix:
    """The net's own if most buses have some, the others then lying at a neighbour; else a tidy tree."""
    buses = found["bus"].tolist()
    points = np.array([_point(geo) for geo in net.bus.get("geo", [None] * len(buses))]).reshape(-1, 2)
    known = np.isfinite(points).all(axis=1)
    if known.all() and np.ptp(points, axis=0).any():
        return points
    tree = _spanning_tree(found)
    if known.mean() <= 0.5 or not np.ptp(points[known], axis=0).any():
        place = _tidy(tree)
    else:
        place = {bus: tuple(point) for bus, point, has in zip(buses, points, known, strict=True) if has}
        edges = [edge for edge in nx.bfs_edges(tree, ROOT) if ROOT not in edge]
        for source, target in [*(edge[::-1] for edge in reversed(edges)), *edges]:
            if source in place:
                place.setdefault(target, place[source])
    corner = points[known].min(axis=0) if known.any() else None  # for islands without any coordinates
    return np.array([place.get(bus, corner) for bus in buses], float)


def _point(geo: Any) -> tuple[float, float]:
    try:
        x, y = (json.loads(geo) if isinstance(geo, str) else geo)["coordinates"][:2]
        return float(x), float(y)
    except (TypeError, ValueError, KeyError):
        return np.nan, np.nan


def _spanning_tree(found: dict[str, np.ndarray]) -> nx.DiGraph:
    """Breadth first from the external grids, so that open lines are the ones left over."""
    graph = nx.Graph()
    graph.add_nodes_from([ROOT, *found["bus"].tolist()])
    graph.add_edges_from((ROOT, bus) for bus in found["bus"][found["bus_is_slack"]].tolist())
    lines = np.c_[found["line_from_bus"], found["line_to_bus"]]
    graph.add_edges_from(lines[found["line_closed"]].tolist())
    for ends in ("switch_from switch_to", "trafo_hv trafo_lv", "trafo3w_hv trafo3w_mv", "trafo3w_hv trafo3w_lv"):
        graph.add_edges_from(zip(*(found[f"{end}_bus"].tolist() for end in ends.split()), strict=True))
    parts = nx.utils.UnionFind(graph)
    for edge in graph.edges:
        parts.union(*edge)
    for one, other in [*lines[~found["line_closed"]].tolist(), *((ROOT, bus) for bus in found["bus"].tolist())]:
        if parts[one] != parts[other]:
            parts.union(one, other)
            graph.add_edge(one, other)
    return nx.bfs_tree(graph, ROOT)


def _tidy(tree: nx.DiGraph) -> dict[int, tuple[float, float]]:
    """x is the depth. Each bus continues its longest branch in a straight row, and other branches get rows below."""
    height: dict[int, int] = {}
    for bus in reversed(list(nx.topological_sort(tree))):
        height[bus] = 1 + max((height[child] for child in tree[bus]), default=0)
    place = {}
    taken = np.full(height[ROOT] + 1, -1)  # per depth, the lowest row in use
    waiting = [(bus, 0, -1) for bus in reversed(list(tree[ROOT]))]
    while waiting:  # the deepest fork first, so that no branch crosses another
        bus, first, parent_row = waiting.pop()
        span = slice(max(first - 1, 0), first + height[bus])
        row = max(int(taken[span].max()), parent_row) + 1
        taken[span] = row
        for depth in range(first, first + height[bus]):
            place[bus] = float(depth), float(-row)
            children = sorted(tree[bus], key=lambda child: -height[child])
            waiting += [(child, depth + 1, row) for child in children[1:]]
            bus = children[0] if children else bus
    return place
