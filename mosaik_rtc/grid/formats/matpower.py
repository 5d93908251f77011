"""A MATPOWER case as a pandapower net. Buses keep their MATPOWER numbers.

Lines and transformers are each numbered from 0 in the order of the branch table. A branch is a transformer if it has a
tap or a shift, or joins two voltage levels. Every bus of type 3 is an external grid. Generators out of service are
dropped, and a case with DC lines is refused. A `BASE_KV` of 0 becomes 110 kV, with a note.
"""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandapower as pp
import scipy.io
from pandapower import pandapowerNet
from pandapower.converter.pypower import from_ppc
from pandapower.pypower.idx_brch import BR_B, BR_R, BR_STATUS, BR_X, F_BUS, RATE_A, SHIFT, T_BUS, TAP
from pandapower.pypower.idx_bus import BASE_KV, BUS_I, BUS_TYPE, REF, VM
from pandapower.pypower.idx_gen import GEN_BUS, GEN_STATUS, VG

from ...arrays import Matrix
from ..names import named
from .files import GridFileError

# The columns that a power flow reads, by MATPOWER's names.
COLUMNS = {
    "bus": ("BUS_I", "BUS_TYPE", "PD", "QD", "GS", "BS", "BUS_AREA", "VM", "VA", "BASE_KV", "ZONE", "VMAX", "VMIN"),
    "branch": ("F_BUS", "T_BUS", "BR_R", "BR_X", "BR_B", "RATE_A", "RATE_B", "RATE_C", "TAP", "SHIFT", "BR_STATUS"),
    "gen": ("GEN_BUS", "PG", "QG", "QMAX", "QMIN", "VG", "MBASE", "GEN_STATUS", "PMAX", "PMIN"),
}
# Limits and labels, which may be infinite or missing.
INESSENTIAL = (
    "BUS_AREA",
    "ZONE",
    "VMAX",
    "VMIN",
    "RATE_A",
    "RATE_B",
    "RATE_C",
    "QMAX",
    "QMIN",
    "MBASE",
    "PMAX",
    "PMIN",
)
NO_RATING = 99999.0  # what pandapower's converter writes for a RATE_A of 0
DEFAULT_KV = 110.0
LEAST_REACTANCE_PU = 1e-7  # a DC flow divides by it, and runpp fails to converge on much less


@dataclass(frozen=True)
class Case:
    """A MATPOWER case's tables, from whichever kind of file."""

    base_mva: float
    tables: dict[str, Matrix]  # "bus", "branch", and maybe "gen" and "dcline"
    bus_names: list[str] = field(default_factory=list)


def read_mat(path: Path) -> tuple[pandapowerNet, list[str]]:
    """The net in a MATLAB file, and notes on what was assumed."""
    try:
        variables = scipy.io.loadmat(path, simplify_cells=True)
    except NotImplementedError:
        raise GridFileError("MATLAB's format 7.3 is not supported. Save the case with save(..., '-v7').") from None
    cases = [
        fields
        for fields in (variables, *variables.values())
        if isinstance(fields, dict) and {"baseMVA", "bus", "branch"} <= fields.keys()
    ]
    if len(cases) != 1:
        raise GridFileError(f"it holds {len(cases)} structs with baseMVA, bus and branch. Save exactly one case.")
    tables = {name: np.array(cases[0][name], float, ndmin=2) for name in (*COLUMNS, "dcline") if name in cases[0]}
    names = [str(name).strip() for name in np.ravel(cases[0].get("bus_name", []))]
    return case_net(Case(float(cases[0]["baseMVA"]), tables, names), path.stem)


def checked_tables(tables: dict[str, Matrix]) -> tuple[Matrix, Matrix, Matrix]:
    """Copies of the bus, branch and gen tables, with exactly the columns of `COLUMNS`."""
    if np.size(tables.get("dcline", ())):
        raise GridFileError("the case has DC lines, which are not supported. Replace each with two generators.")
    problems, found = [], {}
    for name, columns in COLUMNS.items():
        table = tables[name] if np.size(tables.get(name, ())) else np.empty((0, len(columns)))
        found[name] = table = table[:, : len(columns)].copy()
        if table.shape[1] < len(columns):
            problems.append(f"{name} has {table.shape[1]} columns, but needs {len(columns)}, up to {columns[-1]}.")
        elif not len(table) and name != "gen":
            problems.append(f"the case has no {name} table. Give it as a matrix of numbers.")
        elif len(rows := np.flatnonzero(~np.isfinite(table[:, ~np.isin(columns, INESSENTIAL)]).all(axis=1))):
            problems.append(f"{name}, {named('row', rows + 1)}: a value is not a finite number. Correct it.")
    if problems:
        raise GridFileError(*problems)
    bus, branch, gen = found.values()
    numbers, counts = np.unique(bus[:, BUS_I], return_counts=True)
    if len(wrong := numbers[(counts > 1) | (numbers < 0) | (numbers % 1 != 0)]):
        listed = named("bus", (f"{number:g}" for number in wrong))
        problems.append(f"{listed}: each bus needs a whole number of its own, 0 or more.")
    for name, ends in {"branch": branch[:, [F_BUS, T_BUS]], "gen": gen[:, [GEN_BUS]]}.items():
        if len(rows := np.flatnonzero(~np.isin(ends, numbers).all(axis=1))):
            problems.append(f"{name}, {named('row', rows + 1)}: its bus is not in the bus table. Correct the number.")
    if not (bus[:, BUS_TYPE] == REF).any():
        problems.append("no bus is of type 3. Give that type to the bus where the external grid connects.")
    if problems:
        raise GridFileError(*problems)
    return bus, branch, gen


def case_net(case: Case, name: str) -> tuple[pandapowerNet, list[str]]:
    """The net, and notes on what had to be assumed."""
    if not 0 < case.base_mva < np.inf:
        raise GridFileError(f"baseMVA is {case.base_mva:g}. Give the case's base power, above 0.")
    bus, branch, gen = checked_tables(case.tables)
    notes = []
    if (unknown := bus[:, BASE_KV] <= 0).any():
        bus[unknown, BASE_KV] = DEFAULT_KV
        listed = named("bus", bus[unknown, BUS_I].astype(int))
        notes.append(f"The case gives no BASE_KV for {listed}: {DEFAULT_KV:g} kV is assumed. No result depends on it.")
    if len(rows := np.flatnonzero(np.abs(branch[:, BR_X]) < LEAST_REACTANCE_PU)):
        branch[rows, BR_X] = LEAST_REACTANCE_PU
        notes.append(f"BR_X of {named('branch row', rows + 1)} is raised to {LEAST_REACTANCE_PU:g} pu, to be solvable.")
    branch[~np.isfinite(branch[:, RATE_A]), RATE_A] = 0.0
    branch[branch[:, TAP] == 0, TAP] = 1.0

    # The converter lets a bus's first generator hold its voltage, in service or not, and needs one at the slack.
    gen = gen[gen[:, GEN_STATUS] > 0]
    unfed = bus[(bus[:, BUS_TYPE] == REF) & ~np.isin(bus[:, BUS_I], gen[:, GEN_BUS])]
    feeds = np.zeros((len(unfed), gen.shape[1]))
    feeds[:, GEN_BUS], feeds[:, VG], feeds[:, GEN_STATUS] = unfed[:, BUS_I], unfed[:, VM], 1.0

    order = np.argsort(bus[:, BUS_I])
    end_kv = bus[order[np.searchsorted(bus[order, BUS_I], branch[:, [F_BUS, T_BUS]])], BASE_KV]
    is_line = (end_kv[:, 0] == end_kv[:, 1]) & (branch[:, TAP] == 1) & (branch[:, SHIFT] == 0)
    net = from_ppc({"baseMVA": case.base_mva, "bus": bus, "gen": np.r_[gen, feeds], "branch": branch[is_line]})
    if not is_line.all():
        _add_transformers(net, branch[~is_line], end_kv[~is_line])
    net.name = name
    net.bus["name"] = case.bus_names if len(case.bus_names) == len(bus) else net.bus.index.astype(str)
    net.pop("_from_ppc_lookups", None)
    return net, notes


def _add_transformers(net: pandapowerNet, branch: Matrix, end_kv: Matrix) -> None:
    """pandapower's converter would put every tap on the high-voltage side, and drop the rating where there is no tap.

    MATPOWER has the tap at the from end. Here it goes into that winding's rated voltage.
    """
    ends, live = branch[:, [F_BUS, T_BUS]].astype(np.int64), branch[:, BR_STATUS] > 0
    ratio = np.c_[branch[:, TAP], np.ones(len(branch))]
    rated_kv, rows, hv = end_kv * ratio, np.arange(len(branch)), end_kv.argmax(axis=1)
    sn_mva = np.where(branch[:, RATE_A] > 0, branch[:, RATE_A], NO_RATING)
    percent = 100 * sn_mva / net.sn_mva
    pp.create_transformers_from_parameters(
        net,
        hv_buses=ends[rows, hv],
        lv_buses=ends[rows, 1 - hv],
        sn_mva=sn_mva,
        vn_hv_kv=rated_kv[rows, hv],
        vn_lv_kv=rated_kv[rows, 1 - hv],
        vkr_percent=branch[:, BR_R] * percent,
        vk_percent=np.copysign(np.hypot(branch[:, BR_R], branch[:, BR_X]), branch[:, BR_X]) * percent,
        pfe_kw=0.0,
        i0_percent=0.0,
        shift_degree=np.where(hv == 0, 1, -1) * branch[:, SHIFT],
        in_service=live,
    )
    if (charged := live & (branch[:, BR_B] != 0)).any():
        q_mvar = -branch[:, [BR_B]] / 2 / ratio**2 * net.sn_mva
        pp.create_shunts(net, ends[charged].ravel(), q_mvar=q_mvar[charged].ravel())
