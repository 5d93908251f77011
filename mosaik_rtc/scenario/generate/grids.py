"""Grids that a scenario can name without a file."""

from __future__ import annotations

import json
import math
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from ...errors import InputError
from .data import data_table

if TYPE_CHECKING:
    from pandapower import pandapowerNet

CASE_KV, CASE_CABLE = 10.0, "NA2XS2Y 1x95 RM/25 6/10 kV"
TRUNK_CABLE, LATERAL_CABLE = "NA2XS2Y 1x240 RM/25 12/20 kV", "NA2XS2Y 1x95 RM/25 12/20 kV"
LATERALS, LATERAL_BUSES, LATERAL_LOADS = 6, 18, 9
TRUNK_BUSES = 15
WEAK_DERATING = 0.05  # leaves 436 kW, about what the lateral exports on a summer morning
VILLAGE_TRAFO, VILLAGE_CABLE = "0.25 MVA 20/0.4 kV", "NAYY 4x150 SE"
VILLAGE_STREETS = (  # from the busbar outward, each group of houses: metres east, metres north, and its peak load in kW
    ((-70, 40, 18), (-150, 70, 14), (-230, 60, 11)),
    ((80, 30, 22), (170, 50, 16), (260, 90, 13)),
    ((10, -90, 20), (50, -180, 15)),
)


def cigre_mv() -> pandapowerNet:
    """The CIGRE Task Force C6.04.02 medium-voltage benchmark, as pandapower ships it."""
    from pandapower.networks import create_cigre_network_mv

    return create_cigre_network_mv()


def as_cable_grid(case: str) -> pandapowerNet:
    """A MATPOWER transmission case as a cable grid with one connection, its loads read as kW.

    Each branch is a cable as long as its reactance is large, so that flows divide as in the original.
    """
    import pandapower as pp

    from ...grid.formats.empty import empty_net

    buses, lines = (data_table(f"case_{table}.csv").loc[case] for table in ("buses", "lines"))
    loads = buses.dropna()
    net = empty_net(case)
    pp.create_buses(net, len(buses), CASE_KV, index=buses["bus"].to_numpy())
    net.bus["geo"] = _geo(buses[["x", "y"]].to_numpy().tolist())
    pp.create_ext_grid(net, buses.loc[buses["slack"] == 1, "bus"].item())
    pp.create_lines(net, *(lines[column].to_numpy() for column in ("from_bus", "to_bus", "length_km")), CASE_CABLE)
    pp.create_loads(net, loads["bus"].to_numpy(), *(loads[["load_kw", "load_kvar"]].to_numpy().T / 1e3))
    return net


def radial_feeders(count: int) -> pandapowerNet:
    """Made-up 20 kV feeders on one busbar. Each has 123 buses, 54 loads and one lateral behind a derated cable."""
    import pandapower as pp

    from ...grid.formats.empty import empty_net

    size = TRUNK_BUSES + LATERALS * LATERAL_BUSES
    trunk = np.arange(1, TRUNK_BUSES + 1)
    laterals = np.arange(TRUNK_BUSES + 1, size + 1).reshape(LATERALS, LATERAL_BUSES)
    taps = trunk[np.linspace(2, TRUNK_BUSES - 1, LATERALS).astype(int)]
    parent = np.arange(size)  # of buses 1 to `size`
    parent[laterals[:, 0] - 1] = taps
    sides = np.outer((-1) ** np.arange(LATERALS), np.arange(1, LATERAL_BUSES + 1) / 3)
    x, y = np.append(trunk, np.repeat(taps, LATERAL_BUSES)), np.append(np.zeros(TRUNK_BUSES), sides)
    loaded = laterals[:, 1 :: LATERAL_BUSES // LATERAL_LOADS].ravel()
    load_mw = np.linspace(0.03, 0.206, len(loaded)).reshape(LATERAL_LOADS, LATERALS).T.ravel().round(3)

    net = empty_net("radial feeders")
    pp.create_buses(net, count * size + 1, 20.0)
    pp.create_ext_grid(net, 0)
    points = [(0.0, 0.0)]
    for feeder in range(count):
        shift = feeder * size
        above, below = np.where(parent > 0, parent + shift, 0), np.arange(1, size + 1) + shift
        pp.create_lines(net, above[:TRUNK_BUSES], below[:TRUNK_BUSES], 0.8, TRUNK_CABLE)
        pp.create_lines(net, above[TRUNK_BUSES:], below[TRUNK_BUSES:], 0.4, LATERAL_CABLE)
        net.line.loc[net.line["to_bus"] == laterals[-1, 0] + shift, "df"] = WEAK_DERATING
        pp.create_loads(net, loaded + shift, load_mw, 0.2 * load_mw)
        points += zip(x.tolist(), (y + feeder * (2 * sides.max() + 1)).tolist(), strict=True)
    net.bus["geo"] = _geo(points)
    return net


def village() -> pandapowerNet:
    """A made-up 400 V grid: eight groups of houses in three streets, behind one transformer."""
    import pandapower as pp

    from ...grid.formats.empty import empty_net

    net = empty_net("village")
    supply = pp.create_bus(net, 20.0, "supply", geodata=(0, 80))
    busbar = pp.create_bus(net, 0.4, "busbar", geodata=(0, 0))
    pp.create_ext_grid(net, supply)
    pp.create_transformer(net, supply, busbar, VILLAGE_TRAFO)
    for street in VILLAGE_STREETS:
        above, above_m = busbar, (0, 0)
        for east_m, north_m, load_kw in street:
            bus = pp.create_bus(net, 0.4, geodata=(east_m, north_m))
            pp.create_line(net, above, bus, round(math.dist(above_m, (east_m, north_m))) / 1e3, VILLAGE_CABLE)
            pp.create_load(net, bus, load_kw / 1e3, 0.2 * load_kw / 1e3)
            above, above_m = bus, (east_m, north_m)
    return net


def _geo(points: Iterable[Sequence[float]]) -> list[str]:
    return [json.dumps({"coordinates": point, "type": "Point"}) for point in points]


def _cineldi() -> pandapowerNet:
    raise InputError(
        "caseNW",
        [
            "grid.file: this grid is the CINELDI MV reference system (SINTEF Energy Research, CC BY 4.0), which is "
            "not included. Download its files from https://doi.org/10.5281/zenodo.7703070 into a folder, and give "
            "that folder as the grid: --set grid.file=FOLDER."
        ],
    )


BUILTIN_GRIDS: dict[str, Callable[[], pandapowerNet]] = {
    "cigre_mv": cigre_mv,
    "village": village,
    **{case: partial(as_cable_grid, case) for case in ("case9", "case14", "case57")},
    "caseNW": _cineldi,
    "feeder124": partial(radial_feeders, 1),
    "feeder124x10": partial(radial_feeders, 10),
}
