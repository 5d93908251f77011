"""A pandapower net as nodes and admittances, taken from the case that `runpp` itself solves.

Reading pandapower's internal case, not its tables, gives every element exactly as pandapower models it. Nodes are
the supplied buses, with those joined by closed switches merged, plus star points and the open ends of branches.
All values are per unit.
"""

from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray
from pandapower import pandapowerNet
from pandapower.pypower import idx_brch, idx_bus, idx_gen
from pandapower.pypower.makeYbus import makeYbus
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ..arrays import Index, Matrix, Vector
from .elements import slack_buses
from .names import BRANCHES, WINDINGS
from .nets import column, in_service, ppc_rows, quiet, rating_mva, runpp

Phasors: TypeAlias = NDArray[np.complex128]

FROZEN_ELEMENTS = ("svc", "ssc", "tcsc", "vsc")
FROZEN_OPTIONS = ("enforce_q_lims", "distributed_slack", "tdpf")


@dataclass(frozen=True)
class Gauges:
    """Every voltage and loading is the largest magnitude among up to three linear functions of the node voltages."""

    ends: Index  # 2 by gauges: the nodes that each depends on, which are at most the two of a branch
    weight: Phasors  # of the voltage at each of those; NaN for the last gauge
    of_row: Index  # 3 by state rows
    node: Index  # where each gauge sits
    by_power: Index  # gauges to multiply by the voltage at their node, for pandapower's trafo_loading="power"

    def read(self, voltage: Phasors) -> tuple[Vector, Phasors]:
        """The state vector, and each gauge's phasor."""
        phasor = np.einsum("eg,eg->g", self.weight, voltage[self.ends])
        if len(self.by_power):
            phasor[self.by_power] *= np.abs(voltage[self.node[self.by_power]])
        return np.maximum.reduce(np.abs(phasor)[self.of_row]), phasor

    def weights(self, gauges: Index, voltage: Phasors) -> Phasors:
        """Those gauges as the rows of a matrix, by nodes."""
        weights = np.zeros((len(gauges), len(voltage)), complex)
        np.add.at(weights, (np.arange(len(gauges)), self.ends[:, gauges]), self.weight[:, gauges])
        if len(self.by_power):
            weights *= np.where(np.isin(gauges, self.by_power), np.abs(voltage[self.node[gauges]]), 1)[:, None]
        return weights


@dataclass(frozen=True)
class Circuit:
    """A net as an admittance matrix over its supplied nodes, with its background's power, in per unit."""

    base_kva: float
    node: Index  # per row of net.bus; the number of nodes for an unsupplied bus
    admittance: sparse.csr_array
    slack: Index
    pv: Index
    pq: Index
    external: Index  # the slack nodes that hold an external grid or a slack generator
    generation: Phasors  # of voltage-controlled generators
    demand: Phasors  # of all other background elements, at 1 pu
    voltage_shares: Matrix | None  # demand's constant-current and constant-impedance shares: P, P, Q, Q by nodes
    start: Phasors  # with the set-points at slack and PV nodes
    gauges: Gauges
    loss_admittance: sparse.csr_array  # of lines, transformers and impedances alone

    def added(self, node: Index, kw: Vector, kvar: Vector) -> Phasors:
        """Demand per node: the background plus these loads."""
        size = len(self.demand) + 1
        return self.demand + (np.bincount(node, kw, size) + 1j * np.bincount(node, kvar, size))[:-1] / self.base_kva

    def with_loads(self, bus_row: Index, kw: Vector, kvar: Vector) -> "Circuit":
        """The circuit with these loads, at those rows of net.bus, as part of its background."""
        return replace(self, demand=self.added(self.node[bus_row], kw, kvar))

    def injection(self, demand: Phasors, voltage: Phasors) -> Phasors:
        """The power fed into each node at these voltages, which some loads depend on."""
        if self.voltage_shares is None:
            return self.generation - demand
        vm = np.abs(voltage)
        active, reactive = 1 + self.voltage_shares[::2] * (vm - 1) + self.voltage_shares[1::2] * (vm**2 - 1)
        return self.generation - (demand.real * active + 1j * demand.imag * reactive)


def frozen_features(net: pandapowerNet) -> list[str]:
    """What in the net regulates itself in `runpp`, while a `Circuit` holds it as it is under the background load."""
    elements = [table for table in FROZEN_ELEMENTS if len(in_service(net, table))]
    return elements + [option for option in FROZEN_OPTIONS if net.get("user_pf_options", {}).get(option)]


def build_circuit(net: pandapowerNet) -> Circuit:
    """Runs a power flow on `net`, so pass a copy. That flow need not converge."""
    converged = runpp(net)
    ppc, lookup = net._ppc, net._pd2ppc_lookups["bus"]
    internal, base_mva = ppc["internal"], float(ppc["baseMVA"])
    bus = ppc["bus"][ppc["bus"][:, idx_bus.BUS_TYPE] != idx_bus.NONE]  # unsupplied buses come last
    branch, gen = ppc["branch"][internal["branch_is"]], ppc["gen"][internal["gen_is"]]
    with quiet():
        admittance, from_end, to_end = (sparse.csr_array(part) for part in makeYbus(base_mva, bus, branch))
    slack, pv, pq = (np.flatnonzero(bus[:, idx_bus.BUS_TYPE] == kind) for kind in (idx_bus.REF, idx_bus.PV, idx_bus.PQ))

    gen_node = gen[:, idx_gen.GEN_BUS].astype(np.intp)
    scheduled_mw = gen[:, idx_gen.PG].copy()
    scheduled_mw[internal["ref_gens"]] = 0.0
    generation = np.bincount(gen_node, scheduled_mw, len(bus)).astype(complex) / base_mva
    demand = (bus[:, idx_bus.PD] + 1j * bus[:, idx_bus.QD]) / base_mva
    shares = bus[:, [idx_bus.CID_P, idx_bus.CZD_P, idx_bus.CID_Q, idx_bus.CZD_Q]].T

    vm, va = bus[:, idx_bus.VM].copy(), np.radians(bus[:, idx_bus.VA])
    if not converged:  # start from the unloaded grid, which has the transformers' ratios and phase shifts
        vm[gen_node] = gen[:, idx_gen.VG]
        free = np.r_[pv, pq]
        feed = admittance[free][:, slack] @ (vm * np.exp(1j * va))[slack]
        unloaded = spsolve(admittance[free][:, free].tocsc(), -feed)
        vm[pq], va[free] = np.abs(unloaded[len(pv) :]), np.angle(unloaded)
    start = vm * np.exp(1j * va)
    if converged and frozen_features(net):
        admittance = sparse.csr_array(internal["Ybus"])
        generation = start * np.conj(admittance @ start) + demand

    lossy = np.zeros(len(ppc["branch"]))
    lossy[np.concatenate([ppc_rows(net, kind) for kind in (*BRANCHES, "impedance")])] = 1.0
    ends = branch[:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp).T.ravel()
    currents = sparse.vstack([from_end, to_end], format="csr")
    summed = (np.tile(lossy[internal["branch_is"]], 2), (ends, np.arange(len(ends))))
    node = np.minimum(lookup[net.bus.index], len(bus))
    return Circuit(
        base_kva=base_mva * 1e3,
        node=node,
        admittance=admittance,
        slack=slack,
        pv=pv,
        pq=pq,
        external=np.intersect1d(slack, lookup[slack_buses(net)]),
        generation=generation,
        demand=demand,
        voltage_shares=shares if shares.any() else None,
        start=start,
        gauges=_gauges(net, node, currents),
        loss_admittance=sparse.csr_array(summed, shape=(len(bus), len(ends))) @ currents,
    )


def _gauges(net: pandapowerNet, node: Index, currents: sparse.csr_array) -> Gauges:
    """`currents` gives the current at the from end of every live branch, then at the to end."""
    ppc, nodes = net._ppc, currents.shape[1]
    live = ppc["internal"]["branch_is"]
    end_node = ppc["branch"][:, [idx_brch.F_BUS, idx_brch.T_BUS]].real.astype(np.intp)
    by_power = net._options["trafo_loading"] == "power"

    # The ends that pandapower reads, table by table: its branch, its side, and the voltage its rating refers to.
    line, trafo, winding = (ppc_rows(net, kind) for kind in BRANCHES)
    line_mva, trafo_mva, winding_mva = (rating_mva(net, kind) for kind in BRANCHES)
    branch = np.r_[line, line, trafo, trafo, winding]
    counts = [len(line)] * 2 + [len(trafo)] * 2 + [len(net.trafo3w)] * 3
    side = np.repeat([0, 1, 0, 1, 0, 1, 1], counts)
    at = end_node[branch, side]
    rated_kv = np.concatenate(
        [net.bus.vn_kv.loc[net.line.from_bus].to_numpy(float)] * 2
        + [column(net, "trafo", f"vn_{name}_kv") for name in ("hv", "lv")]
        + [column(net, "trafo3w", f"vn_{name}_kv") for name in WINDINGS]
    )
    as_power = by_power & (np.arange(len(branch)) >= 2 * len(line))
    percent = 100 * ppc["baseMVA"] / np.r_[line_mva, line_mva, trafo_mva, trafo_mva, winding_mva]
    percent *= np.where(as_power, 1.0, rated_kv / ppc["bus"][at, idx_bus.BASE_KV])

    # A dead branch between supplied buses reads 0, as in pandapower: its gauges stay empty.
    known = (at < nodes) & np.isfinite(percent)
    used = np.flatnonzero(known & live[branch])
    source = np.cumsum(live)[branch[used]] - 1 + side[used] * live.sum()
    scaled = sparse.csr_array((percent[used], (used, source)), shape=(len(branch), currents.shape[0])) @ currents
    blank = sparse.csr_array(([np.nan], ([0], [0])), shape=(1, nodes))
    matrix = sparse.vstack([sparse.identity(nodes), scaled, blank], format="csr", dtype=complex)

    nan = matrix.shape[0] - 1
    first, second, hv, lv, *windings = np.split(
        np.where(known, nodes + np.arange(len(branch)), nan), np.cumsum(counts)[:-1]
    )
    voltages = np.where(node < nodes, node, nan)
    of_row = np.hstack([[voltages] * 3, [first, second, second], [hv, lv, lv], windings])
    sits = np.r_[:nodes, np.where(known, at, 0), 0]
    return Gauges(*_two_per_row(matrix), of_row, sits, nodes + np.flatnonzero(as_power & known))


def _two_per_row(matrix: sparse.csr_array) -> tuple[Index, Phasors]:
    """Each row's columns and values, filled up with zeros. For so few, SciPy's product costs more than it computes."""
    entries = matrix.tocoo()
    place = np.arange(entries.nnz) - matrix.indptr[entries.row]
    columns, values = np.zeros((2, matrix.shape[0]), np.intp), np.zeros((2, matrix.shape[0]), complex)
    columns[place, entries.row], values[place, entries.row] = entries.col, entries.data
    return columns, values
