"""All that reaches into mosaik's scheduler, which only a simulator in mosaik's own process can do.

A runner is the scheduler's record of one simulator. The members used here are the same in mosaik 3.5 to 3.7.
"""

import asyncio
from time import perf_counter
from typing import Any

Inputs = dict[str, dict[str, dict[str, Any]]]  # entity, attribute, source


def runner_of(simulator: Any) -> Any:
    """The scheduler's record of a simulator; None if the simulator has a process of its own."""
    proxy = getattr(simulator, "mosaik", None)
    proxy = getattr(proxy, "_remote", proxy)  # mosaik 3.7 wraps it, to trace calls
    return getattr(proxy, "sim", None)


def gets_events(runner: Any) -> bool:
    """Whether any source may deliver a value just once, rather than in every step."""
    return runner is None or any(source.output_to_push for source in runner.input_delays)


def restore_dropped(runner: Any, time: int, inputs: Inputs, last: Inputs) -> None:
    """Put the last value back wherever mosaik, not the source, sent None.

    mosaik drops a slow source's output as soon as that source steps again, while a time-shifted reader still needs it.
    """
    for (source, delay), connections in runner.pulled_inputs.items():
        if source.get_output_for(time - delay.tiers[0]):
            continue
        for connection in connections:
            eid, attribute = connection.dest_port
            sender = f"{source.sid}.{connection.src_port[0]}"
            inputs[eid][attribute][sender] = last.get(eid, {}).get(attribute, {}).get(sender)


class WallClock:
    """Real time for a world, counted from its first step."""

    def __init__(self, time_resolution: float) -> None:
        self._resolution = time_resolution
        self._origin_s: float | None = None
        self.progress = self  # where the scheduler looks for `has_reached`

    def seconds_until(self, time: int) -> float:
        """How long it is until a time of the world is due; 0 if it has passed."""
        if self._origin_s is None:
            self._origin_s = perf_counter()
        return max(self._origin_s + time * self._resolution - perf_counter(), 0.0)

    def hold_back(self, runner: Any) -> None:
        """Let no step of this simulator, or of any that feeds it, begin before its time.

        mosaik steps a source as soon as its readers are ready, and under `rt_factor` up to a whole step early, so a
        live meter would be read too soon. Here the clock becomes one more reader that each must wait for.
        """
        if self not in runner.successors:
            runner.successors[self] = runner.to_world_time
            for source in runner.input_delays:
                self.hold_back(source)

    async def has_reached(self, step: Any) -> None:
        """Wait until a step is due, without holding up other simulators."""
        while wait_s := self.seconds_until(step.time):  # a timer may fire early, by 16 ms on Windows
            await asyncio.sleep(wait_s)
