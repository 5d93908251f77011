"""A small scenario, and a way to record made-up slices of it without the rest of the plant."""

from dataclasses import replace
from datetime import datetime
from functools import cache

import numpy as np
import pandapower as pp
from mosaik_components.rtc.recorder import POWERS, RecorderSimulator

from mosaik_rtc import open_result
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Devices, Stays
from mosaik_rtc.model.grid import Limits
from mosaik_rtc.model.microgrids import Microgrids
from mosaik_rtc.model.plan import Plan
from mosaik_rtc.model.scenario import Scenario
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import ControlSettings, PlanSettings

NAN = float("nan")


@cache
def small_net():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, [110, 20, 20, 20], index=[3, 10, 20, 30])
    pp.create_ext_grid(net, 3)
    pp.create_transformer(net, 3, 10, "25 MVA 110/20 kV", index=5)
    pp.create_lines(net, [10, 20], [20, 30], 1.0, "NA2XS2Y 1x95 RM/25 12/20 kV", index=[7, 9])
    return net


def small_scenario(slots=2, slice_s=900, slot_s=3600, names=("a", "b", "c"), devices=("battery", "car"), **changes):
    """The plan buys 10 kW for each microgrid. The battery's targets are 20 kWh and the car's 30 kWh."""
    flat = Series(np.array([0.0, slots * slot_s]), np.zeros((1, 3)))
    ratings = np.array([[40.0, 50.0], [10, 10], [10, 0], [0.8, 1], [20, 30]])[:, : len(devices)]
    scenario = Scenario(
        name="small",
        start=datetime(2021, 6, 15, 10),
        slots=slots,
        clock=Clock(slot_s, slice_s),
        net=small_net(),
        model_net=small_net(),
        limits=Limits(),
        microgrids=Microgrids(names, np.array([10, 20, 30]), np.ones(3)),
        devices=Devices(devices, np.arange(len(devices)), ("battery", "ev")[: len(devices)], *ratings),
        stays=Stays.none(),
        load=flat,
        pv=flat,
        control=ControlSettings(),
        planning=PlanSettings(),
        settings={"format": 1},
        plan=Plan(np.full((slots, 3), 10 * slot_s / 3600), np.tile(ratings[-1], (slots, 1))),
    )
    return replace(scenario, **changes)


def inputs_of(scenario, **changes):
    """The recorder's inputs for a slice that follows the plan exactly, but for `changes`."""
    messages = {
        "devices": {"power_kw": [0.0] * len(scenario.devices.name), "energy_kwh": list(scenario.devices.initial_kwh)},
        "state": {"vm_pu": [1.0, 0.99, 0.98, 0.97], "loading_percent": [40.0, 20.0, 5.0], "converged": True},
    }
    messages["state"] |= {"slack_kw": 31.0, "losses_kw": 1.0, "solver": "runpp"}
    for message in messages.values():
        message |= {key: changes.pop(key) for key in list(message) if key in changes}
    if "target_kwh" in changes:
        messages["devices"]["target_kwh"] = changes.pop("target_kwh")
    usual_kw = {"load": 10, "available": 0, "used": 0, "storage": 0}
    powers_kw = [changes.pop(key, [value] * 3) for key, value in usual_kw.items()]
    inputs = {
        name: {attribute: {"source": kw[column] / 1e3} for attribute, kw in zip(POWERS, powers_kw, strict=True)}
        for column, name in enumerate(scenario.microgrids.name)
    }
    messages |= {"decision": changes} if changes else {}
    return inputs | {"recorder": {name: {"source": message} for name, message in messages.items()}}


def started(scenario, path, **params):
    recorder = RecorderSimulator()
    recorder.init("Recorder-0", scenario=scenario)
    recorder.create(1, "Recorder", file=path, **params)
    recorder.setup_done()
    return recorder


def record(scenario, path, changes=None, stop=None, **params):
    """`changes` maps a slice to what `inputs_of` takes. With `stop`, the result is the partial one."""
    recorder = started(scenario, path, **params)
    for index in range(scenario.slices if stop is None else stop):
        recorder.advance(index, inputs_of(scenario, **(changes or {}).get(index, {})))
    recorder.finalize()
    return open_result(path if stop is None else f"{path}.partial")
