"""All that reaches into mosaik's scheduler, which only code in mosaik's own process can do.

A runner is the scheduler's record of one simulator. Its members that are used here are the same in mosaik 3.5 to 3.7.
"""

import asyncio
from collections.abc import Awaitable, Iterator
from graphlib import TopologicalSorter
from time import perf_counter
from typing import Any, NamedTuple

Inputs = dict[str, dict[str, dict[str, Any]]]  # entity, attribute, source


class Connection(NamedTuple):
    """From an entity's output to the input of an entity of a given simulator."""

    source_sid: str
    source_eid: str
    output: str
    eid: str
    input: str


def register(world: Any, name: str, simulator: str) -> None:
    """Let a world start a Python class by that name, also if it was given no `sim_config`."""
    if world.sim_config is None:
        world._async_world.sim_config = {}
    world.sim_config[name] = {"python": simulator}


def instant_flows(world: Any) -> Iterator[tuple[str, str]]:
    """The pairs of simulators that are connected so far with neither a time shift nor a weak connection."""
    if hasattr(world._async_world, "_pending_connections"):  # from mosaik 3.6, runners are made when the run begins
        for connection in world._async_world._pending_connections:
            if not any(connection.delay.tiers):
                yield connection.src_entity.sid, connection.dest_entity.sid
        return
    for runner in world.sims.values():
        yield from (
            (source.sid, runner.sid) for source, delays in runner.input_delays.items() if delays.contains_zero()
        )


def take_turns(world: Any) -> None:
    """Let each simulator wait only for the one before it, and the first for the last one's previous step.

    This is for a wired world whose simulators all step in every slice, in one thread. mosaik would have each wait for
    all its sources and all its readers, which gives the same order and takes a fifth of a slice.
    """
    order: TopologicalSorter[str] = TopologicalSorter()
    for source, reader in instant_flows(world):
        order.add(reader, source)
    inner = world._async_world
    by_sid = inner.compile(use_cache=True) if hasattr(inner, "compile") else world.sims  # from mosaik 3.6, and before
    runners = [by_sid[sid] for sid in order.static_order()]
    turns = [_Turn(runner) for runner in runners]
    for turn, following in zip(turns, [*turns[1:], turns[0]], strict=True):
        turn.following = following
    turns[0].begin()


class _Turn:
    """Stands in for all that one simulator would wait for."""

    following: "_Turn"

    def __init__(self, runner: Any) -> None:
        runner.input_delays, runner.successors = {}, {self: runner.to_world_time}
        self.progress = self  # where the scheduler looks for `has_reached`
        self._runner = runner
        self._waiting: asyncio.Future[None] | None = None
        self._begun = False

    def begin(self) -> None:
        """Let the simulator make its next step."""
        self._begun = True
        if self._waiting and not self._waiting.done():
            self._waiting.set_result(None)

    def has_reached(self, step: Any) -> Awaitable[None]:
        """The simulator is ready for this step, so it is done with the one before."""
        if self._waiting:
            self._begun = False
            self.following.begin()
        else:  # after its last step it does not ask again
            self._runner.task.add_done_callback(self._ended)
        self._waiting = asyncio.Future()
        if self._begun:
            self._waiting.set_result(None)
        return self._waiting

    def _ended(self, task: asyncio.Task[None]) -> None:
        if not task.cancelled() and task.exception() is None:
            self.following.begin()


def connections_into(reader: Any, *sids: str) -> Iterator[Connection]:
    """All connections into the last of `sids`. Each must feed the one before, and the first the simulator `reader`."""
    runner = runner_of(reader)
    for sid in sids:
        if (runner := _source(runner, sid)) is None:
            return
    for (source, _), pulls in runner.pulled_inputs.items():
        yield from (Connection(source.sid, *pull.src_port, *pull.dest_port) for pull in pulls)
    for source in runner.input_delays:
        for port, pushes in source.output_to_push.items():
            yield from (Connection(source.sid, *port, *push.dest_port) for push in pushes if push.dest_sim is runner)


def steps_of(runner: Any, sid: str) -> tuple[int, int | None]:
    """The time of the last step of a simulator that feeds this one, and that of its next if it has asked for one."""
    source = _source(runner, sid)
    return source.last_step.time, source.next_steps[0].time if source.next_steps else None


def _source(runner: Any, sid: str) -> Any:
    return next((source for source in runner.input_delays if source.sid == sid), None)


def extra_call(entity: Any, method: str, *arguments: Any) -> Awaitable[Any]:
    """Call an extra method of an entity's simulator, from within a run."""
    return entity.model_mock._factory._proxy.send([method, arguments, {}])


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

    A simulator in another process cannot tell that from a source's own None; `mosaik.World(..., cache=False)` avoids
    it.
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
