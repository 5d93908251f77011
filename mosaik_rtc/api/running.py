"""One run of a scenario."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..cosim.world import run_world
from ..errors import InputError
from ..model.scenario import Scenario
from ..scenario.load import load_scenario
from .result import Result


def run(
    scenario: Scenario | str | Path,
    output: str | Path = "result.h5",
    settings: Mapping[str, Any] | None = None,
    *,
    processes: bool = False,
    realtime: bool = False,
    progress: bool = False,
) -> Result:
    """Run a scenario, a TOML file or a built-in scenario. `settings` are dotted keys, as for `load_scenario`."""
    return Result(run_world(loaded(scenario, settings), Path(output).absolute(), processes, realtime, progress))


def loaded(scenario: Scenario | str | Path, settings: Mapping[str, Any] | None) -> Scenario:
    """The scenario, read with these settings unless it is loaded already."""
    if not isinstance(scenario, Scenario):
        return load_scenario(scenario, settings)
    if settings:
        raise InputError(scenario.name, ["settings cannot change a loaded scenario. Give them to load_scenario."])
    return scenario
