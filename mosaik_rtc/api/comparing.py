"""One scenario under every controller."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..model.scenario import Scenario
from ..report.report import write_report
from ..scenario.controllers import CONTROLLERS
from ..scenario.load import load_as_given, planned
from .result import Result
from .running import loaded, run, under


def compare(
    scenario: Scenario | str | Path,
    folder: str | Path = "comparison",
    settings: Mapping[str, Any] | None = None,
    *,
    progress: bool = False,
) -> dict[str, Result]:
    """Write CONTROLLER.h5 for each controller, and report.html. Each runs without the settings it has no use for."""
    scenario = loaded(scenario, settings) if isinstance(scenario, Scenario) else load_to_compare(scenario, settings)
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(str(folder), [f"cannot be made a folder: {error.strerror}. Choose another."]) from None
    results = {name: run(under(scenario, name), folder / f"{name}.h5", progress=progress) for name in CONTROLLERS}
    write_report(list(results.values()), folder / "report.html")
    return results


def load_to_compare(source: str | Path, settings: Mapping[str, Any] | None) -> Scenario:
    """A scenario with the settings of all controllers. An override must have an effect under one of them."""
    return planned(load_as_given(source, settings, controllers=list(CONTROLLERS)))
