"""One run of a scenario."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..cosim.world import run_world
from ..errors import InputError
from ..model.scenario import Scenario
from ..scenario.choices import without_unused
from ..scenario.load import load_scenario
from ..scenario.own_choices import Chosen, chosen_controllers, controller_in
from .result import Result

log = logging.getLogger("mosaik_rtc")


def run(
    scenario: Scenario | str | Path,
    output: str | Path = "result.h5",
    settings: Mapping[str, Any] | None = None,
    *,
    controller: Any = None,
    processes: bool = False,
    realtime: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario under mosaik, and write its result file.

    Args:
        scenario: A TOML file, its folder, the name of a built-in scenario, or a loaded scenario.
        output: The result file. An earlier result or any `.h5` file there is replaced once the run has finished.
        settings: Dotted keys that override the scenario's, as for `load_scenario`. A loaded scenario takes none.
        controller: A built-in or registered name, `"file.py:Class"`, `"module:Class"`, a subclass of `Policy` or an
            object of one. By default it is the scenario's.
        processes: Whether each simulator gets a process of its own. The result is the same, and the run is slower.
        realtime: Whether slice n starts no earlier than n slices after the first. After a late slice the run catches
            up, and skips none.
        progress: Whether to show a progress bar on standard error.

    Returns:
        The finished run, also if it broke a grid limit.

    Raises:
        InputError: The scenario or an argument is wrong, or a controller cannot be imported or built.
        RunError: The run broke off. What was recorded is in `output` with `.partial` added to its name.
    """
    if controller is not None:
        if controller_in(settings) is not None:
            raise InputError("The call of run", ["controller and control.controller are both given. Remove one."])
        (chosen,) = chosen_controllers([controller])
        if isinstance(scenario, Scenario):
            scenario = under(scenario, chosen)
        else:
            settings = {**(settings or {}), "control.controller": chosen}
    return Result(run_world(loaded(scenario, settings), Path(output).absolute(), processes, realtime, progress))


def loaded(scenario: Scenario | str | Path, settings: Mapping[str, Any] | None) -> Scenario:
    """The scenario, read with these settings unless it is loaded already."""
    if not isinstance(scenario, Scenario):
        return load_scenario(scenario, settings)
    if settings:
        raise InputError(scenario.name, ["settings cannot change a loaded scenario. Give them to load_scenario."])
    return scenario


def under(scenario: Scenario, controller: Chosen) -> Scenario:
    """The scenario for that controller, with a warning if it runs without some settings."""
    scenario, unused = without_unused(scenario, controller)
    if unused:
        log.warning("%s runs without %s, which means nothing to it.", controller, ", ".join(unused))
    return scenario
