from copy import deepcopy
from datetime import datetime

import numpy as np
import pandapower as pp
import pytest

from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Devices, Stays
from mosaik_rtc.model.grid import Limits
from mosaik_rtc.model.microgrids import Microgrids
from mosaik_rtc.model.scenario import Inputs
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import ControlSettings, PlanSettings

EMPTY_NET = pp.create_empty_network()


@pytest.fixture
def chain_inputs():
    """Builds inputs on a 0.4 kV chain with one microgrid per column of `load_kw`, whose rows fill the span.

    A device is (owner, capacity, charge, discharge, efficiency, initial), and a stay is a row of `Stays`.
    """

    def build(load_kw, devices=(), stays=(), pv_kw=0.0, rating_kw=1e4, ohm=1e-4, slots=None, slice_s=60, **fields):
        load_kw = np.array(load_kw, float).reshape(len(load_kw), -1)
        count, slots = load_kw.shape[1], slots or len(load_kw)
        net = deepcopy(EMPTY_NET)
        bus = pp.create_buses(net, count + 1, 0.4)
        pp.create_ext_grid(net, 0)
        max_i_ka = np.broadcast_to(rating_kw, count) / (3**0.5 * 400)
        pp.create_lines_from_parameters(net, bus[:-1], bus[1:], 1.0, ohm, ohm, 0.0, max_i_ka)
        edges_s = np.linspace(0, slots * 900, len(load_kw) + 1)
        owner, *ratings = np.array(devices, float).reshape(-1, 6).T
        visitor, *visits = np.array(stays, float).reshape(-1, 5).T
        names = tuple(f"d{index}" for index in range(len(owner)))
        kinds = tuple("ev" if index in visitor else "battery" for index in range(len(owner)))
        return Inputs(
            name="chain",
            start=datetime(2025, 6, 1),
            slots=slots,
            clock=Clock(900, slice_s),
            net=net,
            model_net=net,
            microgrids=Microgrids(tuple(f"mg{index}" for index in range(count)), np.array(bus[1:]), np.ones(count)),
            devices=Devices(names, owner.astype(np.intp), kinds, *ratings),
            stays=Stays(visitor.astype(np.intp), *visits),
            load=Series(edges_s, load_kw),
            pv=Series(edges_s, np.zeros_like(load_kw) + np.reshape(pv_kw, (len(np.atleast_1d(pv_kw)), -1))),
            settings={},
            **{"limits": Limits(), "control": ControlSettings(), "planning": PlanSettings(), **fields},
        )

    return build
