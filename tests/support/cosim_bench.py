"""A user's study in small: scripted sources, batteries with their own losses, and a probe."""

import asyncio
from collections import defaultdict

import mosaik
import mosaik_api_v3

OURS = ("Controller", "Storage", "Dispatcher", "Inverter", "Household", "Pv", "Grid", "Recorder")
BATTERY = {"capacity_kwh": 10, "charge_kw": 5, "discharge_kw": 5, "efficiency": 0.95, "initial_kwh": 5}
SLICE_S, SLOT_S = 15, 300
SILENT = object()


class Script(mosaik_api_v3.Simulator):
    """Sends a constant, or a function of the time in steps. An event-based one may stay `SILENT`."""

    def __init__(self):
        super().__init__({"models": {"Source": {"public": True, "params": ["value", "eid"], "attrs": ["out"]}}})
        self.values = {}

    def init(self, sid, time_resolution, step, kind):
        self.every = step
        return self.meta | {"type": kind}

    def create(self, num, model, value, eid=None):
        self.values[eid := eid or str(len(self.values))] = value
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = {eid: value(time) if callable(value) else value for eid, value in self.values.items()}
        return time + self.every

    def get_data(self, outputs):
        return {eid: {"out": self.now[eid]} for eid in outputs if self.now[eid] is not SILENT}


class Meter(mosaik_api_v3.Simulator):
    """One entity with several outputs, each a constant or a function of the time in steps."""

    def __init__(self):
        super().__init__({"type": "time-based", "models": {}})

    def init(self, sid, time_resolution, step, names):
        self.every = step
        return self.meta | {"models": {"Meter": {"public": True, "params": ["outputs"], "attrs": names}}}

    def create(self, num, model, outputs):
        self.outputs = outputs
        return [{"eid": "0", "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = {name: value(time) if callable(value) else value for name, value in self.outputs.items()}
        return time + self.every

    def get_data(self, outputs):
        return {"0": self.now}


class Devices(mosaik_api_v3.Simulator):
    """Passes each entity's input through a function, and keeps what came in."""

    def __init__(self):
        models = {"Device": {"public": True, "params": ["react"], "attrs": ["in", "spare", "out"]}}
        super().__init__({"type": "time-based", "models": models})
        self.react = {}

    def init(self, sid, time_resolution, step):
        self.every = step
        return self.meta

    def create(self, num, model, react):
        self.react[eid := str(len(self.react))] = react
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.now = {eid: react(*inputs[eid]["in"].values()) for eid, react in self.react.items()}
        return time + self.every

    def get_data(self, outputs):
        return {eid: {"out": self.now[eid]} for eid in outputs}


class Listener(mosaik_api_v3.Simulator):
    """Event-based: tells the time of each step that an input causes."""

    def __init__(self):
        models = {"Listener": {"public": True, "params": ["react"], "attrs": ["in"]}}
        super().__init__({"type": "event-based", "models": models})

    def create(self, num, model, react):
        self.react = react
        return [{"eid": "0", "type": model}]

    def step(self, time, inputs, max_advance):
        self.react(time)


SIM_CONFIG = {name: {"python": f"mosaik_components.rtc:{name}Simulator"} for name in OURS} | {
    "Script": {"python": "cosim_bench:Script"},
    "Meter": {"python": "cosim_bench:Meter"},
    "Devices": {"python": "cosim_bench:Devices"},
    "Listener": {"python": "cosim_bench:Listener"},
}


def shut_down(world):
    """Also after a failure, when mosaik leaves its runners waiting."""
    if world.loop.is_closed():
        return
    if runners := [task for task in asyncio.all_tasks(world.loop) if task.get_name().startswith("Runner")]:
        for task in runners:
            task.cancel()
        world.loop.run_until_complete(asyncio.wait(runners))
    world.shutdown()


class Bench:
    def __init__(self, resolution=1.0, sim_config=None):
        config = SIM_CONFIG | (sim_config or {})
        self.world = mosaik.World(config, time_resolution=resolution, skip_greetings=True, configure_logging=False)
        self.resolution, self.step, self.seen = resolution, round(SLICE_S / resolution), defaultdict(list)
        self._probes = None

    def controller(self, microgrid=None, **params):
        """One microgrid, "a", that plans to buy 1.2 kW."""
        microgrids = {"a": {"pv": "fixed", "market_kwh": [0.1, 0.1]} | (microgrid or {})}
        simulator = self.world.start("Controller", slice_s=SLICE_S)
        self.whole = simulator.Controller(microgrids=microgrids, slot_s=SLOT_S, **params)
        (self.microgrid,) = self.whole.children
        self.watch(self.whole, "decision")
        self.watch(self.microgrid, "P_market[kW]", "P_storage[kW]")
        return self.microgrid

    def fleet(self, model="Storage", **device):
        devices = {"b": {"microgrid": "a", "target_kwh": [5, 5], **BATTERY} | device}
        (fleet,) = getattr(self.world.start(model, slice_s=SLICE_S), model)(devices=devices, slot_s=SLOT_S).children
        return fleet

    def feed(self, entity, attribute, value, step=None, kind="time-based"):
        source = self.world.start("Script", step=step or self.step, kind=kind).Source(value=value)
        if kind == "event-based":
            self.world.set_initial_event(source.sid)
        self.world.connect(source, entity, ("out", attribute))

    def device(self, react):
        return self.world.start("Devices", step=self.step).Device(react=react)

    def watch(self, entity, *attributes):
        self._probes = self._probes or self.world.start("Devices", step=self.step)
        for attribute in attributes:
            self.world.connect(entity, self._probes.Device(react=self.seen[attribute].append), (attribute, "in"))

    def run(self, seconds=SLOT_S):
        self.world.run(until=round(seconds / self.resolution), print_progress=False)
        return self.seen

    @property
    def faults(self):
        return sum(decision["faulty_signals"] for decision in self.seen["decision"])
