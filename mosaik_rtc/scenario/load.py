"""From a scenario file to a checked `Scenario`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..model.scenario import Scenario
from .choices import without_unused
from .effects import Command
from .loader import Given, Loader
from .own_choices import Chosen, with_own_code


def load_scenario(source: str | Path, settings: Mapping[str, Any] | None = None) -> Scenario:
    """Read and check a scenario, and make its plan if it has none.

    Args:
        source: A TOML file, a folder that holds scenario.toml, or the name of a built-in scenario.
        settings: Dotted keys that override the file's, as in `{"control.controller": "paper"}`. `None` removes a key,
            and a part that holds a dot goes in quotes. A path that does not exist beside the TOML file is also sought
            in the working folder. A key that nothing would read is refused, unless it only repeats the file's value or
            the default.

    Returns:
        The checked scenario.

    Raises:
        InputError: With every problem found. A table is checked as far as what it depends on could be read, so while
            `start` is wrong, no table with times is.
    """
    scenario = planned(load_as_given(source, settings))
    return without_unused(scenario, scenario.control.controller)[0]


def planned(given: Given) -> Scenario:
    """The scenario with its own plan, or else with the day-ahead planner's."""
    inputs, plan = given.inputs, given.plan
    if plan is None:
        from ..planning.day_ahead.planner import make_plan

        plan = make_plan(inputs)
        note = "The scenario has no plan, so the day-ahead planner made one."
        if known := [kind for kind in ("load", "pv") if getattr(inputs, f"{kind}_forecast") is None]:
            used = "the first reading throughout" if inputs.planning.replan else "the slot means of the actual series"
            note += f" With no forecast of {' or '.join(known)}, it used {used}."
        inputs = replace(inputs, notes=(*inputs.notes, note))
    return Scenario(**vars(inputs), plan=plan)


def load_as_given(
    source: str | Path,
    settings: Mapping[str, Any] | None = None,
    command: Command = "run",
    controllers: Sequence[Chosen | None] = (None,),
) -> Given:
    """Read and check a scenario, without planning.

    An override must have an effect on the `command` under one of the `controllers`; None is the scenario's own.
    """
    if command != "new":  # whose settings end up in a file
        settings = with_own_code(settings or {})
    return Loader(source, settings, command, controllers).load(with_plan=command == "run")


def load_unjudged(source: str | Path, settings: Mapping[str, Any]) -> Given:
    """As `load_as_given`, for a caller that judges by itself which keys have an effect."""
    return Loader(source, settings, "run", None).load(with_plan=True)
