"""The plant's grid and the controller's model of it."""

from __future__ import annotations

from copy import deepcopy
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Index
from ..findings import Findings, shortlist
from ..grid.elements import EQUIVALENTS, loads
from ..grid.names import named
from ..model.microgrids import Microgrids
from .generate.grids import BUILTIN_GRIDS

if TYPE_CHECKING:
    from pandapower import pandapowerNet


def open_grid(source: str, folder: Path, findings: Findings, profiles: bool = False) -> pandapowerNet:
    """The net that a file, folder or built-in name stands for. `profiles` is as for `read_grid`."""
    from ..grid.formats.reading import read_grid

    if source in BUILTIN_GRIDS:
        return deepcopy(_built(source))
    net, notes = read_grid(source, folder, profiles)
    findings.notes += notes
    return net


@cache
def _built(name: str) -> pandapowerNet:
    """Building a net takes up to a second, and a sweep loads its scenario many times."""
    return BUILTIN_GRIDS[name]()


def check_grid(net: pandapowerNet, source: str, microgrids: Microgrids | None, findings: Findings) -> None:
    """Microgrids whose bus was refused, and is -1, are left out."""
    from ..grid.checks import grid_findings

    placed = [place for place, bus in enumerate(microgrids.bus) if bus >= 0] if microgrids else []
    bus, names = (microgrids.bus[placed], [microgrids.name[place] for place in placed]) if microgrids else ([], [])
    problems, notes = grid_findings(net, np.asarray(bus, np.intp), names)
    findings.problems += [f"{source}: {problem}" for problem in problems[:20]]
    if len(problems) > 20:
        findings.problems[-1] += f" And {len(problems) - 20:,} more."
    findings.notes += notes


def replaced_loads(net: pandapowerNet, microgrids: Microgrids) -> list[str]:
    """Notes on the loads that the microgrids replace, and on what may look like a load at their buses but stays."""
    live, notes = loads(net), []
    gone = live[live["bus"].isin(microgrids.bus)]
    if len(gone):
        notes.append(
            f"Microgrids replace {len(gone):,} of the grid's {len(live):,} loads ({gone['kw'].sum():,.0f} kW), "
            f"at bus {shortlist(sorted(set(gone['bus'])))}. Everything else in the grid stays as background."
        )
    for kind in EQUIVALENTS:
        table = net[kind]
        kept = table[table["in_service"].astype(bool) & table["bus"].isin(microgrids.bus)]
        if len(kept):
            notes.append(
                f"At a microgrid's bus, {named(kind, kept.index)} stays, since a ward stands for another grid. "
                "If it stands for the microgrid's own load, take it out of service."
            )
    return notes


def grid_parts(microgrids: Microgrids, *nets: pandapowerNet) -> tuple[Index, list[str]]:
    """Each microgrid's connected part of the grid, and a note if that leaves some unable to trade with each other."""
    from ..grid.islands import island_notes, islands

    island = islands(microgrids.bus, *nets)
    return island, island_notes(island, microgrids.name)


def index_differences(net: pandapowerNet, model: pandapowerNet, source: str) -> list[str]:
    """Measurements reach the controller by position, so both grids need the same rows in the same order."""
    problems = []
    for kind in ("bus", "line", "trafo", "trafo3w"):
        if not np.array_equal(net[kind].index, model[kind].index):
            odd = list(net[kind].index.symmetric_difference(model[kind].index))
            cause = f"only one has {kind} {shortlist(odd)}" if odd else "their order differs"
            problems.append(f"{source}: control.grid_file needs the same {kind} indices as grid.file, but {cause}.")
    return problems
