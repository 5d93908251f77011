"""A controller and its fleets in a plain loop, without mosaik, for tests that need many slices."""

from copy import deepcopy
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pandapower as pp

from mosaik_rtc.control.observation import Observation
from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.flexibility import Flexibility
from mosaik_rtc.scenario.controllers import policy_class


def pandapower_plant(net, bus):
    """A plant for `close_loop`: pandapower's own power flow, with a load for each microgrid."""
    net = deepcopy(net)
    loads = pp.create_loads(net, bus, 0.0)
    pp.runpp(net, numba=False, lightsim2grid=False)

    def measure(index, net_kw, kvar):
        net.load.loc[loads, "p_mw"], net.load.loc[loads, "q_mvar"] = net_kw / 1e3, kvar / 1e3
        pp.runpp(net, numba=False, lightsim2grid=False, recycle={"bus_pq": True, "trafo": False, "gen": False})
        return np.concatenate([net.res_bus.vm_pu, net.res_line.loading_percent, net.res_trafo.loading_percent])

    return measure


def close_loop(system, devices, stays, load_kw, pv_kw, market_kwh, target_kwh, *, offset_kw=None, kvar=0.0, plant=None):
    """Rows of `load_kw` and `pv_kw` are slices. `plant(index, net_kw, kvar)` gives the measured grid state."""
    clock, settings = system.clock, system.control
    controller = policy_class(settings)()
    rule = settings.allocation or controller.ALLOCATION
    fleets = Fleets(devices, stays, load_kw.shape[1], clock, RULES[rule], settings.target_band_percent)
    rows, state, targets = [], None, list(target_kwh)
    for index, (load, pv) in enumerate(zip(load_kw, pv_kw, strict=True)):
        slot = index // clock.per_slot
        planned = market_kwh[slot] / clock.slot_h
        flexibility = Flexibility(*fleets.report(targets[slot]))
        signal = None if offset_kw is None or np.isnan(offset_kw[index]).all() else offset_kw[index]
        buses = 0 if state is None else system.grid_models.buses
        measured = {} if state is None else {"vm_pu": state[:buses], "loading_percent": state[buses:]}
        powers = {"planned_kw": planned, "load_kw": load, "pv_kw": pv, "curtailable_kw": pv, "offset_kw": signal}
        now = Observation(
            system=system,
            index=index,
            reactive_kvar=load * kvar,
            flexibility=flexibility,
            grid_is_fresh=bool(measured),
            **powers,
            **measured,
        )
        set_points = controller.decide(now)
        set_points = replace(set_points, p2p_kw=0 * load) if set_points.p2p_kw is None else set_points
        power = fleets.apply(fleets.share(set_points.storage_kw, set_points.response_kw))
        net = load - set_points.pv_limit_kw + fleets.groups.sum(power)
        state = plant(index, net, load * kvar) if plant else None
        energy = np.where(fleets.trajectory.connected, fleets.energy_kwh, np.nan)
        rows.append(
            (set_points, power, energy, net, net - set_points.p2p_kw - planned, pv - set_points.pv_limit_kw, state)
        )
    set_points, *arrays, states = zip(*rows, strict=True)
    power, energy, net, deviation, curtailed = map(np.array, arrays)
    total = deviation.sum(axis=1)
    return SimpleNamespace(
        set_points=set_points,
        power_kw=power,
        energy_kwh=energy,
        net_kw=net,
        deviation_kw=deviation,
        curtailed_kw=curtailed,
        p2p_kw=np.array([each.p2p_kw for each in set_points]),
        states=states,
        rms_kw=np.sqrt(np.mean(total**2)),
        peak_kw=np.abs(total).max(),
        off_target_kwh=np.nan_to_num(energy[clock.per_slot - 1 :: clock.per_slot] - target_kwh),
    )


def play(scenario):
    """A scenario without its grid."""
    slice_s = scenario.clock.slice_s
    return close_loop(
        scenario.without_series(),
        scenario.devices,
        scenario.stays,
        scenario.load.means(slice_s, 0, scenario.slices),
        scenario.pv.means(slice_s, 0, scenario.slices),
        scenario.plan.market_kwh,
        scenario.plan.target_kwh,
    )
