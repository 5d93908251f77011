"""One scenario under every controller."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from .control.settings import CONTROLLERS, ControlSettings
from .errors import InputError
from .results.report import write_report
from .results.result import Result
from .scenario.model import Scenario
from .world import loaded, run

log = logging.getLogger("mosaik_rtc")


def compare(
    scenario: Scenario | str | Path,
    folder: str | Path = "comparison",
    settings: Mapping[str, Any] | None = None,
    *,
    progress: bool = False,
) -> dict[str, Result]:
    """Write CONTROLLER.h5 for each controller, and report.html. Each runs without the settings it has no use for."""
    scenario, folder = loaded(scenario, settings), Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(str(folder), [f"cannot be made a folder: {error.strerror}. Choose another."]) from None
    results = {name: run(under(scenario, name), folder / f"{name}.h5", progress=progress) for name in CONTROLLERS}
    write_report(list(results.values()), folder / "report.html")
    return results


def under(scenario: Scenario, controller: str) -> Scenario:
    control = scenario.control.model_copy(update={"controller": controller})
    if unused := control.unused(scenario.terms, scenario.balancing is not None):
        log.warning("%s runs without %s, which means nothing to it.", controller, ", ".join(unused))
    control = ControlSettings(**{key: value for key, value in control if key not in unused})
    return replace(
        scenario,
        control=control,
        terms=None if "trading" in unused else scenario.terms,
        balancing=None if "balancing" in unused else scenario.balancing,
        settings={**scenario.settings, "control": control.model_dump(mode="json", exclude_none=True)},
    )
