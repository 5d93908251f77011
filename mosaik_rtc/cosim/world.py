"""Wires the simulators of a scenario, and runs them."""

from asyncio import AbstractEventLoop
from collections.abc import Callable, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import mosaik
from threadpoolctl import threadpool_limits

from ..errors import InputError, RunError
from ..model.scenario import Scenario
from ..results.paths import PARTIAL, Awaited
from .layout import SIMULATORS, Layout, Output
from .process.parent import Processes
from .scheduler import take_turns
from .supervision import Supervisor
from .watched import describe

IN_PROCESS = {name: {"python": "mosaik_rtc.cosim.watched:WatchedInProcess"} for name in SIMULATORS}


def run_world(scenario: Scenario, path: Path, processes: bool, realtime: bool, progress: bool) -> Path:
    """Run a scenario, and give its result's file: `path`, unless a viewer holds that."""
    finished, unfinished = Awaited(path), Awaited(Path(f"{path}{PARTIAL}"))
    supervisor = Supervisor()
    children = Processes(supervisor.alarm)
    raised_by: dict[Exception, str] = {}  # the simulator of this process that raised each error

    def start(world: mosaik.World, name: str) -> Any:
        if processes:
            return world.start(name, name)

        def failed(error: Exception) -> None:
            raised_by[error] = name

        return world.start(name, name, simulator=resolve_name(SIMULATORS[name])(), failed=failed, scenario=scenario)

    def simulate() -> None:
        try:
            needed = {name: cls for name, cls in SIMULATORS.items() if name != "Replanner" or scenario.planning.replan}
            sim_config = children.start(needed, scenario, supervisor.alarmed.is_set) if processes else IN_PROCESS
            world = new_world(sim_config, scenario, supervisor.loop)
            with supervisor.tidying(world):
                try:
                    wire(world, lambda name: start(world, name), scenario, path, realtime, progress)
                    if not processes:
                        take_turns(world)
                    step_through(world, scenario.slices)
                    if not finished.found():
                        raise RunError("The run ended before its last slice.")
                except BaseException as error:
                    if processes and isinstance(error, Exception):
                        supervisor.alarmed.wait(2.0)  # a socket may tell of a death sooner than the process does
                    children.end()
                    raise
        finally:
            children.end()

    try:
        supervisor.call(simulate)
    except (Exception, KeyboardInterrupt) as error:
        if children.failure:
            failure = children.failure
        elif isinstance(error, Exception):
            failure = describe(raised_by.get(error), error)
        else:
            raise
        partial = unfinished.found()
        if isinstance(failure, RunError) and partial and str(partial) not in str(failure):
            failure = RunError(f"{failure} What was recorded is in {partial}.")
        # An error that is already in the user's words has the user's own exception, if any, as its cause.
        cause = error.__cause__ if isinstance(error, InputError | RunError) else error
        raise failure from (None if processes else cause)
    return finished.found() or path


def new_world(sim_config: Mapping[str, Any], scenario: Scenario, loop: AbstractEventLoop | None = None) -> mosaik.World:
    """A quiet world whose step is one slice."""
    quiet = {"skip_greetings": True, "configure_logging": False}
    return mosaik.World(sim_config, time_resolution=scenario.clock.slice_s, asyncio_loop=loop, **quiet)


def step_through(world: mosaik.World, steps: int) -> None:
    with threadpool_limits(1):  # threads cost the small matrix products of a slice far more than they save
        world.run(until=steps, print_progress=False)


def wire(
    world: mosaik.World,
    start: Callable[[str], Any],
    scenario: Scenario,
    output: str | Path,
    realtime: bool = False,
    progress: bool = False,
) -> None:
    """Replay a scenario's load and PV into the layout, and record our own plant."""
    layout = Layout(world, start, scenario, output, realtime, progress)
    households, pv = start("Households").Households(), start("Pv").Pv()
    layout.meter(Output(households, "P[MW]"), Output(households, "Q[MVar]"), Output(pv, "P[MW]"))
    layout.record(Output(layout.storage, "P[MW]"), Output(layout.inverters, "P[MW]"))
