"""What is wrong with a grid, or worth knowing, before a run starts."""

from collections.abc import Sequence

import numpy as np
from pandapower import pandapowerNet
from pandapower.pypower.idx_bus import BUS_TYPE, NONE

from ..arrays import Index
from .circuit import frozen_features
from .elements import slack_buses
from .names import BRANCHES, named
from .nets import column, in_service, runpp, unlimited, without_loads_at

NOTED = 5  # elements named in a note, which every run repeats
LARGEST_INDEX = 50_000_000  # pandapower allocates arrays as long as the largest index
UNSUPPORTED = ("tcsc", "vsc", "vsc_stacked", "vsc_bipolar", "line_dc")
# Per table, the numbers that a power flow cannot do without.
NEEDED = {
    "bus": ("vn_kv",),
    "line": ("length_km", "r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "g_us_per_km", "parallel"),
    "trafo": ("sn_mva", "vn_hv_kv", "vn_lv_kv", "vk_percent", "vkr_percent", "pfe_kw", "i0_percent", "parallel"),
    "trafo3w": ("sn_hv_mva", "sn_mv_mva", "sn_lv_mva", "vk_hv_percent", "vk_mv_percent", "vk_lv_percent"),
    "ext_grid": ("vm_pu", "va_degree"),
    "gen": ("p_mw", "vm_pu", "scaling"),
    **dict.fromkeys(("load", "sgen", "storage"), ("p_mw", "q_mvar", "scaling")),
    "asymmetric_load": ("p_a_mw", "p_b_mw", "p_c_mw", "q_a_mvar", "q_b_mvar", "q_c_mvar", "scaling"),
    "motor": ("pn_mech_mw", "loading_percent", "efficiency_percent", "cos_phi", "scaling"),
    "shunt": ("p_mw", "q_mvar"),
    "switch": (),
    "impedance": (),
    "ward": (),
    "xward": (),
}
NEVER_ZERO = {
    "vn_kv",
    "length_km",
    "x_ohm_per_km",
    "parallel",
    "sn_mva",
    "vk_percent",
    "vm_pu",
    "efficiency_percent",
    "cos_phi",
}
BUS_COLUMNS = ("bus", "from_bus", "to_bus", "hv_bus", "mv_bus", "lv_bus")
SWITCHED = {"b": "bus", "l": "line", "t": "trafo", "t3": "trafo3w"}


def grid_findings(net: pandapowerNet, bus: Index, names: Sequence[str]) -> tuple[list[str], list[str]]:
    """The problems that stop a run with the named microgrids at `bus`, and notes for the user."""
    bus = np.asarray(bus, np.intp)
    problems = net_problems(net) + [
        f"the grid has {named(table, in_service(net, table).index)} in service, which the controller cannot model. "
        "Replace it with loads, generators or lines."
        for table in UNSUPPORTED
        if len(in_service(net, table))
    ]
    supplied, notes = np.ones(len(net.bus), bool), []
    if not problems:
        background = without_loads_at(net, bus)
        if not (problems := flow_problems(background)):
            node = background._pd2ppc_lookups["bus"][net.bus.index]
            supplied, notes = background._ppc["bus"][node, BUS_TYPE] != NONE, _notes(background)
    for name, index in zip(names, bus, strict=True):
        start = f'microgrid "{name}" is at bus {index}'
        if index not in net.bus.index:
            problems.append(f"{start}, which the grid lacks. Use an index of the net's bus table, not a name or row.")
        elif not net.bus.in_service.loc[[index]].all():
            problems.append(f"{start}, which is out of service. Move the microgrid or put the bus in service.")
        elif not supplied[net.bus.index.get_loc(index)].all():
            problems.append(f"{start}, which is isolated from every external grid. Move it or close a switch to it.")
    return problems, notes


def flow_problems(net: pandapowerNet) -> list[str]:
    """Why pandapower refuses the net, if it does. Runs a power flow on it, which need not converge."""
    try:
        runpp(net)
    except Exception as error:  # it raises errors of any type
        return [f"pandapower cannot solve the grid ({error}). pandapower.diagnostic helps to find why."]
    return []


def net_problems(net: pandapowerNet) -> list[str]:
    """What in the tables keeps any power flow from running."""
    problems = []
    for kind, needed in NEEDED.items():
        table = net[kind]
        if not len(table):
            continue
        if table.index.dtype.kind not in "iu" or not 0 <= table.index.min() <= table.index.max() <= LARGEST_INDEX:
            problems.append(f"the grid's {kind} indices must be whole numbers from 0 to {LARGEST_INDEX:,}. Renumber.")
        elif table.index.has_duplicates:
            twice = table.index[table.index.duplicated()].unique()
            problems.append(f"the grid has {named(kind, twice)} more than once. Give each its own index.")
        for name in table.columns.intersection(BUS_COLUMNS):
            if len(lost := table.index[~table[name].isin(net.bus.index)]):
                problems.append(f"{named(kind, lost)}: {name} is not in the grid's bus table. Correct it.")
        for name in needed:
            try:
                values = column(net, kind, name)
            except (KeyError, TypeError, ValueError):
                problems.append(f"the grid's {kind} table needs a column {name} of numbers. Add or correct it.")
                continue
            wrong = ~np.isfinite(values) | ((values == 0) & (name in NEVER_ZERO))
            if len(bad := table.index[wrong & table.get("in_service", True)]):
                what = "missing or 0. Give a value, however small" if name in NEVER_ZERO else "missing. Give a value"
                problems.append(f"{named(kind, bad)}: {name} is {what}.")
    for letter, kind in SWITCHED.items():
        if len(lost := net.switch.index[(net.switch.et == letter) & ~net.switch.element.isin(net[kind].index)]):
            problems.append(f"{named('switch', lost)}: element is not in the grid's {kind} table. Correct it.")
    live = net.bus.index[net.bus.in_service.astype(bool)]
    if not np.isin(slack_buses(net), live).any():
        problems.append(
            "the grid has no external grid or slack generator in service. Add one with pandapower.create_ext_grid."
        )
    return problems


def _notes(net: pandapowerNet) -> list[str]:
    """For a net after a power flow."""
    notes = []
    if not net.converged:
        notes.append("The grid's power flow does not converge under its background load. Check loads and impedances.")
    for kind in BRANCHES:
        table = net[kind]
        if not len(table):
            continue
        name = {"line": "max_i_ka", "trafo": "sn_mva", "trafo3w": "sn_hv_mva"}[kind]
        live = table.in_service.to_numpy(bool)
        free = unlimited(net, kind).reshape(-1, len(table)).any(axis=0)
        nines = np.array([f"{value:.3e}".startswith(("9.99", "9.900")) for value in column(net, kind, name)])
        if len(found := table.index[live & free]):
            where = named(kind, found, NOTED)
            notes.append(f"No rating, or a placeholder for one, on {where}: not limited. Set {name}.")
        if len(found := table.index[live & nines & ~free]):
            where = named(kind, found, NOTED)
            notes.append(f"The {name} of {where} is all nines, like a placeholder. It is used as given.")
    if frozen := frozen_features(net):
        notes.append(f"The controller's grid model holds {', '.join(frozen)} as under the background load alone.")
    return notes
