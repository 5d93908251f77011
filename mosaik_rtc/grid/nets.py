"""What everything that touches a pandapower net shares: silence, private copies, and ratings.

A rating that is missing or 0 is unlimited, with a loading of NaN. So is one that only stands for "no limit", as
MATPOWER's `RATE_A` of 0 does once converted; its loading is near 0. All nines, such as 0.999 kA, are used as given. A
three-winding transformer has a rating for each winding.
"""

import copy
import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ..arrays import Index, Mask, Vector
from .elements import LOADS
from .names import WINDINGS

# Converters write ratings far above these for "no limit"; no real equipment comes near.
UNLIMITED_MVA = 5000.0
UNLIMITED_LINE_KA, UNLIMITED_LINE_MVA = 20.0, 900.0  # both at once


@contextmanager
def quiet() -> Iterator[None]:
    """Keep pandapower's log lines and its libraries' warnings from the user."""
    logger, sink = logging.getLogger("pandapower"), logging.NullHandler()
    propagate, logger.propagate = logger.propagate, False
    logger.addHandler(sink)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logger.removeHandler(sink)
        logger.propagate = propagate


def without_loads_at(net: pandapowerNet, bus: Index) -> pandapowerNet:
    """A copy of the net with every kind of load at those buses switched off."""
    net = copy.deepcopy(net)
    for kind in LOADS:
        net[kind].loc[net[kind].bus.isin(bus), "in_service"] = False
    return net


def runpp(net: pandapowerNet) -> bool:
    """Whether pandapower's own solver converges. Left to choose, it would hand the work to lightsim2grid."""
    with quiet():
        try:
            pp.runpp(net, numba=False, lightsim2grid=False)
        except pp.LoadflowNotConverged:
            return False
    return True


def column(net: pandapowerNet, table: str, name: str) -> Vector:
    """A column of one of the net's tables as floats, with NaN where it is empty."""
    return net[table][name].to_numpy(float, na_value=np.nan)


def in_service(net: pandapowerNet, table: str) -> Any:
    """The rows of a table that are in service; none if this pandapower version lacks the table."""
    return net[table][net[table].in_service.astype(bool)] if len(net.get(table, ())) else ()


def rating_mva(net: pandapowerNet, kind: str) -> Vector:
    """Each element's rating, NaN if it has none. For `trafo3w`: all hv windings, then all mv, then all lv."""
    if kind == "trafo3w":
        mva = np.concatenate([column(net, kind, f"sn_{side}_mva") for side in WINDINGS])
    else:
        mva = column(net, kind, "df") * column(net, kind, "parallel")
        if kind == "line":
            mva *= np.sqrt(3) * net.bus.vn_kv.loc[net.line.from_bus].to_numpy(float) * column(net, kind, "max_i_ka")
        else:
            mva *= column(net, kind, "sn_mva")
    return np.where(mva > 0, mva, np.nan)


def unlimited(net: pandapowerNet, kind: str) -> Mask:
    """Per entry of `rating_mva`: whether it is missing, or so large that it stands for "no limit"."""
    mva = rating_mva(net, kind)
    found = ~(mva < UNLIMITED_MVA)
    if kind == "line":
        found |= (mva >= UNLIMITED_LINE_MVA) & (column(net, kind, "max_i_ka") >= UNLIMITED_LINE_KA)
    return found


def ppc_rows(net: pandapowerNet, kind: str) -> Index:
    """After a power flow: the rows of `net._ppc["branch"]` that hold a table's elements, ordered as `rating_mva`."""
    return np.arange(*net._pd2ppc_lookups["branch"].get(kind, (0, 0)))
