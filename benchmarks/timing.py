"""Timed runs of the real wiring, with the yardsticks taken in between, since a machine's speed drifts."""

import copy
import tempfile
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
import pandapower as pp
from mosaik_components import rtc

import mosaik_rtc
from mosaik_rtc.api.comparing import under
from mosaik_rtc.cosim.world import SIMULATORS, new_world, step_through, wire

REAL, EMPTY = 30, 15  # steps in turn


@dataclass(frozen=True)
class Timing:
    """Times are in ms."""

    slice: float  # mean, recording included
    empty: float  # mean of a step in which no simulator computes, and each answers with zeros
    runpp: float  # median, without numba
    decision: np.ndarray
    fleets: np.ndarray
    repaired: np.ndarray


def timed(scenario: mosaik_rtc.Scenario, controller: str) -> Timing:
    scenario, net = under(scenario, controller), copy.deepcopy(scenario.net)
    period, ended_s = REAL + EMPTY, [0.0]
    real_s, empty_s, runpp_s = [], [], []

    def clock(step: int) -> None:
        phase, taken_s = step % period, perf_counter() - ended_s[0]
        if step and phase != period - 1:
            (real_s if phase < REAL else empty_s).append(taken_s)
        if phase == period - 2:
            for _ in range(2):  # the second has warm caches
                began_s = perf_counter()
                pp.runpp(net, numba=False)
            runpp_s.append(perf_counter() - began_s)
        ended_s[0] = perf_counter()

    def variant(name: str) -> type:
        class Variant(getattr(rtc, SIMULATORS[name].partition(":")[2])):
            def advance(self, index, inputs):
                turn, self.phase = divmod(index, period)
                if self.phase < REAL:
                    super().advance(turn * REAL + self.phase, inputs)
                if name == "Recorder":
                    clock(index)

            def get_data(self, outputs):
                if REAL <= self.phase < period - 1:  # the last empty step hands the real state on
                    return {eid: dict.fromkeys(attributes, 0.0) for eid, attributes in outputs.items()}
                return super().get_data(outputs)

        return Variant

    globals().update({name: variant(name) for name in SIMULATORS})  # mosaik finds simulators by name
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "result.h5"
        with new_world({name: {"python": f"{__name__}:{name}"} for name in SIMULATORS}, scenario) as world:
            wire(world, lambda name: world.start(name, scenario=scenario), scenario, file)
            step_through(world, scenario.slices + scenario.slices // REAL * EMPTY)
        result = mosaik_rtc.open_result(file)
        decision_s, fleet_s, repaired = (
            result.frame(f"control/{name}").to_numpy().ravel() for name in ("decision_s", "fleet_s", "repaired")
        )
    means_ms = np.array([np.mean(real_s), np.mean(empty_s), np.median(runpp_s)]) * 1e3
    return Timing(*means_ms, decision_s * 1e3, fleet_s * 1e3, repaired)
