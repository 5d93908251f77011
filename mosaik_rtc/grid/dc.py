"""A net's DC flows as a linear function of the microgrids' power."""

from collections.abc import Sequence

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet
from pandapower.pypower.idx_brch import PF
from pandapower.pypower.idx_bus import BUS_TYPE, REF
from scipy.sparse.linalg import splu

from ..arrays import Index, Matrix
from ..model.background import Element
from ..model.grid import DcModel, Limits
from .background import Placement
from .names import BRANCHES, WINDINGS
from .nets import ppc_rows, quiet, rating_mva, unlimited, without_loads_at

ROUNDING = 1e-9  # smaller shares of a flow are noise, and would make a radial grid's PTDF dense


def dc_model(net: pandapowerNet, bus: Index, limits: Limits, moving: Sequence[Element] = ()) -> DcModel:
    """The flows of `rundcpp` for microgrids at `bus`, which replace the net's loads there.

    A flow is positive from a line's `from_bus`, and from a transformer's high-voltage side. `moving` are the
    elements of a moving background.
    """
    net = without_loads_at(net, bus)
    for shunt in ("svc", "ssc"):  # they carry no active power, and an SSC's inner bus would be left unconnected
        net[shunt] = net[shunt].iloc[:0]
    with quiet():
        pp.rundcpp(net)
    placement, count = Placement(net, moving), len(bus)
    ppc, node = net._ppc, net._pd2ppc_lookups["bus"][np.r_[bus, net.bus.index[placement.bus_row]]]
    internal = ppc["internal"]
    live = internal["branch_is"]

    nodes = internal["Bbus"].shape[0]
    free = np.flatnonzero(ppc["bus"][:nodes, BUS_TYPE] != REF)
    angle = np.zeros((len(ppc["bus"]), len(node)))  # per unit consumed at each microgrid, then at each moving element
    if len(free):
        angle[free] = splu(internal["Bbus"][free][:, free].tocsc()).solve(-1.0 * (free[:, None] == node))

    rows = np.concatenate([ppc_rows(net, kind) for kind in BRANCHES])
    kept = live[rows] & ~np.concatenate([unlimited(net, kind) for kind in BRANCHES])
    rows = rows[kept]
    ptdf = internal["Bf"][np.cumsum(live)[rows] - 1] @ angle[:nodes]
    ptdf[np.abs(ptdf) < ROUNDING] = 0.0
    labels = [f"{kind} {index}" for kind in ("line", "trafo") for index in net[kind].index]
    labels += [f"trafo3w {index} {side}" for side in WINDINGS for index in net.trafo3w.index]
    return DcModel(
        label=tuple(label for label, keep in zip(labels, kept, strict=True) if keep),
        ptdf=np.ascontiguousarray(ptdf[:, :count]),
        background_kw=ppc["branch"][rows, PF].real * 1e3,
        rating_kw=np.concatenate([rating_mva(net, kind) for kind in BRANCHES])[kept] * 10 * limits.max_loading_percent,
        distance=_distance(-angle[node[:count], :count]),
        moving_ptdf=ptdf[:, count:] * placement.sign,
        moving_own_kw=placement.own[: len(moving)],
    )


def _distance(reactance: Matrix) -> Matrix:
    """The Thevenin reactance between each pair of microgrids, as a share of the largest."""
    own = np.diag(reactance)
    between = np.abs(own[:, None] + own - (reactance + reactance.T))
    return between / (between.max(initial=0.0) or 1.0)
