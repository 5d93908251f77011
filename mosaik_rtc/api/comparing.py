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
    """Run one scenario under several controllers, and write LABEL.h5 for each and one report.html.

    Each controller runs without the settings that it has no use for. Only a setting that none of them reads is refused.

    Args:
        scenario: A TOML file, its folder, the name of a built-in scenario, or a loaded scenario.
        folder: Where the files go.
        settings: Dotted keys that override the scenario's, as for `load_scenario`.
        controllers: Controllers as `run` takes them, in a list or in a dict by label, such as `{"slow": Mine(0.1),
            "fast": Mine(0.9)}`. In a list, a second one of the same name becomes `Name-2`. By default they are the
            scenario's own and all built-in ones.
        progress: Whether to show a progress bar on standard error.

    Returns:
        Each controller's result, by its label.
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
