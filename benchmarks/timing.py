"""A timed run, with its yardsticks timed between the slices, since a machine's speed drifts."""

import tempfile
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter

import numpy as np
from mosaik_components.rtc import RecorderSimulator

import mosaik_rtc
from mosaik_rtc.cosim.layout import SIMULATORS

PERIOD = 45  # slices from one turn of the yardsticks to the next


@dataclass(frozen=True)
class Timing:
    """Times are in ms."""

    slice: float  # the mean of a whole step of the world, recording included
    decision: np.ndarray
    fleets: np.ndarray
    yardsticks: dict[str, float]  # medians


class Stopwatch(RecorderSimulator):
    """The recorder, which steps last in every slice."""

    yardsticks: Mapping[str, Callable[[], object]]
    taken_s: dict[str, list[float]]

    def advance(self, index, inputs):
        super().advance(index, inputs)
        if index % PERIOD:  # the slice after the yardsticks has cold caches
            self.taken_s["slice"].append(perf_counter() - self.ended_s)
        if index % PERIOD == PERIOD - 1:
            for name, yardstick in self.yardsticks.items():
                yardstick()  # likewise
                began_s = perf_counter()
                yardstick()
                self.taken_s[name].append(perf_counter() - began_s)
        self.ended_s = perf_counter()


def timed(
    scenario: mosaik_rtc.Scenario, controller: str, yardsticks: Mapping[str, Callable[[], object]] | None = None
) -> Timing:
    """Time `mosaik_rtc.run`, with a stopwatch in place of its recorder."""
    Stopwatch.yardsticks, Stopwatch.taken_s = yardsticks or {}, defaultdict(list)
    SIMULATORS["Recorder"] = f"{__name__}:Stopwatch"
    with tempfile.TemporaryDirectory() as folder:
        result = mosaik_rtc.run(scenario, Path(folder, "result.h5"), controller=controller)
        decision_ms, fleets_ms = (
            result.frame(f"control/{name}_s").to_numpy().ravel() * 1e3 for name in ("decision", "fleet")
        )
    slice_ms = np.mean(Stopwatch.taken_s.pop("slice")) * 1e3
    return Timing(slice_ms, decision_ms, fleets_ms, {name: np.median(s) * 1e3 for name, s in Stopwatch.taken_s.items()})
