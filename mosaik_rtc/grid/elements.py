"""Which of a net's elements are loads, and which hold the slack. Importing this does not import pandapower."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..arrays import Index, Mask

if TYPE_CHECKING:
    from pandapower import pandapowerNet

LOADS = ("load", "asymmetric_load", "motor")
EQUIVALENTS = ("ward", "xward")  # they stand for another grid, with its generators too, and so are not loads


def loads(net: pandapowerNet) -> pd.DataFrame:
    """Every load in service, of any kind: its `bus`, and the `kw` that it draws at nominal voltage."""
    unscaled_mw = {
        "load": net.load.p_mw,
        "asymmetric_load": net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].sum(axis=1),
        "motor": net.motor.pn_mech_mw * net.motor.loading_percent / net.motor.efficiency_percent,
    }
    bus, kw = [], []
    for kind in LOADS:
        live = net[kind].in_service.to_numpy(bool)
        bus.append(net[kind].bus[live].to_numpy(np.intp))
        kw.append((1e3 * unscaled_mw[kind] * net[kind].scaling)[live].to_numpy(float, na_value=np.nan))
    return pd.DataFrame({"bus": np.concatenate(bus), "kw": np.concatenate(kw)})


def slack_generators(net: pandapowerNet) -> Mask:
    """Per row of `net.gen`: whether it is in service and has `slack = True`."""
    return net.gen.in_service.to_numpy(bool) & net.gen.slack.to_numpy(bool)


def slack_buses(net: pandapowerNet) -> Index:
    """The buses with an external grid or a slack generator in service."""
    external = net.ext_grid.bus[net.ext_grid.in_service.to_numpy(bool)]
    generators = net.gen.bus[slack_generators(net)]
    return net.bus.index.intersection([*external, *generators]).to_numpy(np.intp)
