"""A day-ahead plan, from a scenario file to tables."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..planning.day_ahead.planner import make_plan
from ..scenario.load import load_as_given
from ..scenario.write import write_plan


def plan(source: str | Path, folder: str | Path, settings: Mapping[str, Any] | None = None) -> list[Path]:
    """Make a day-ahead plan for a scenario, whatever plan it has already.

    Args:
        source: A TOML file, its folder, or the name of a built-in scenario.
        folder: Where market_plan.csv and storage_plan.csv go.
        settings: Dotted keys that override the scenario's. One that only a run would read is refused.

    Returns:
        The paths of the plan's tables.
    """
    inputs = load_as_given(source, settings, "plan").inputs
    for note in inputs.notes:
        logging.getLogger("mosaik_rtc").info("%s", note)
    return write_plan(inputs, make_plan(inputs), Path(folder))
