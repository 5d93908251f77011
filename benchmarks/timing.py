"""Timed runs of the real wiring."""

import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import pandapower as pp
from mosaik_components import rtc
from threadpoolctl import threadpool_limits

import mosaik_rtc
from mosaik_rtc.comparing import under
from mosaik_rtc.world import SIMULATORS, new_world, wire


@dataclass(frozen=True)
class Timing:
    """Milliseconds for each slice."""

    whole: np.ndarray
    decision: np.ndarray
    fleets: np.ndarray
    repaired: np.ndarray


def timed(scenario: mosaik_rtc.Scenario, controller: str, empty: bool = False) -> Timing:
    """With `empty`, every simulator repeats its first outputs, which leaves only mosaik's own work."""
    scenario, stamps = under(scenario, controller), []

    def variant(name: str) -> type:
        class Variant(getattr(rtc, SIMULATORS[name].partition(":")[2])):
            outputs = None

            def advance(self, index, inputs):
                if not (empty and index):
                    super().advance(index, inputs)
                if name == "Recorder":
                    stamps.append(perf_counter())

            def get_data(self, outputs):
                if not empty:
                    return super().get_data(outputs)
                self.outputs = self.outputs or super().get_data(outputs)
                return dict(self.outputs)

            def finalize(self):
                if not empty:
                    super().finalize()

        return Variant

    globals().update({name: variant(name) for name in SIMULATORS})  # mosaik finds simulators by name
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        file = Path(folder) / "result.h5"
        with new_world({name: {"python": f"{__name__}:{name}"} for name in SIMULATORS}, scenario) as world:
            wire(world, lambda name: world.start(name, scenario=scenario), scenario, file)
            world.run(until=scenario.slices, print_progress=False)
        if empty:
            return Timing(np.diff(stamps) * 1e3, *np.empty((3, 0)))
        result = mosaik_rtc.open_result(file)
        series = (result.frame(f"control/{name}").to_numpy().ravel() for name in ("decision_s", "fleet_s", "repaired"))
        return Timing(np.diff(stamps) * 1e3, next(series) * 1e3, next(series) * 1e3, next(series))


def runpp_ms(scenario: mosaik_rtc.Scenario) -> float:
    net, stamps = pp.from_json_string(pp.to_json(scenario.net)), []
    with threadpool_limits(1):
        for _ in range(31):
            pp.runpp(net, numba=False)
            stamps.append(perf_counter())
    return float(np.median(np.diff(stamps)) * 1e3)
