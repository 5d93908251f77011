"""One scenario under several controllers."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..model.scenario import Scenario
from ..report.report import write_report
from ..scenario.controllers import CONTROLLERS
from ..scenario.load import load_as_given, planned
from ..scenario.own_choices import Chosen, chosen_controllers, controller_in, file_stem
from .result import Result
from .running import loaded, run, under


def compare(
    scenario: Scenario | str | Path,
    folder: str | Path = "comparison",
    settings: Mapping[str, Any] | None = None,
    *,
    controllers: Sequence[Any] | Mapping[str, Any] | None = None,
    progress: bool = False,
) -> dict[str, Result]:
    """Write LABEL.h5 for each controller, and report.html. Each runs without the settings it has no use for.

    `controllers` are as for `run`, in a list or by label; by default the scenario's own and the built-in ones.
    """
    scenario, chosen = load_to_compare(scenario, settings, controllers)
    folder = Path(folder)
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(str(folder), [f"cannot be made a folder: {error.strerror}. Choose another."]) from None
    results = {
        str(each): run(under(scenario, each), folder / f"{file_stem(each)}.h5", progress=progress) for each in chosen
    }
    write_report(list(results.values()), folder / "report.html")
    return results


def load_to_compare(
    source: Scenario | str | Path, settings: Mapping[str, Any] | None, controllers: Any = None
) -> tuple[Scenario, list[Chosen]]:
    """A scenario with the settings of all controllers, and those. An override must have an effect under one of them."""
    named = controller_in(settings)
    if named is not None and (controllers is not None or named in list(CONTROLLERS)):
        fix = "Choose them with --controller, or controllers=[...]."
        raise InputError("The comparison", [f"control.controller has no effect on which controllers run. {fix}"])
    chosen = [] if controllers is None else chosen_controllers(controllers)
    if controllers is not None and not chosen:
        raise InputError("The comparison", ["controllers is empty. Name at least one, or leave it out."])
    if isinstance(source, Scenario):
        scenario = loaded(source, settings)
    else:
        judged_under: list[Chosen | None] = [*chosen] or [None, *CONTROLLERS]
        scenario = planned(load_as_given(source, settings, controllers=judged_under))
    own = [] if scenario.control.controller in CONTROLLERS else [scenario.control.controller]
    return scenario, chosen or chosen_controllers([*own, *CONTROLLERS])
