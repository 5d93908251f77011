"""The parts of a grid between which no power can be traded."""

from collections.abc import Sequence

import networkx as nx
import numpy as np
from pandapower import pandapowerNet
from pandapower.topology import create_nxgraph

from ..arrays import Index

NAMED = 3  # islands in a note, and microgrids per island


def islands(bus: Index, *nets: pandapowerNet) -> Index:
    """Number the microgrids at `bus` from 0, alike for those that are connected in each of the nets.

    A `dcline` carries a fixed power, and so joins nothing.
    """
    parts = []
    for net in {id(net): net for net in nets}.values():
        components = nx.connected_components(create_nxgraph(net, include_dclines=False))
        part_of = {member: part for part, members in enumerate(components) for member in members}
        parts.append([part_of[index] for index in bus.tolist()])
    return np.unique(parts, axis=1, return_inverse=True)[1].ravel()


def island_notes(island: Index, names: Sequence[str]) -> list[str]:
    """What the user must be told if the microgrids lie on several islands."""
    groups: dict[int, list[str]] = {}
    for number, name in zip(island.tolist(), names, strict=True):
        groups.setdefault(number, []).append(f'"{name}"')
    if len(groups) < 2:
        return []
    listed = _first([_first(members, ", ") for members in groups.values()], "; ")
    return [
        f"The microgrids lie in {len(groups)} parts of the grid that are not connected ({listed}). They trade only "
        "within their own part. If the parts meet further upstream, add that connection to the grid."
    ]


def _first(entries: list[str], separator: str) -> str:
    return separator.join(entries if len(entries) <= NAMED else [*entries[:NAMED], "..."])
