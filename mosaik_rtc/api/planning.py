"""A day-ahead plan, from a scenario file to tables."""

import logging
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..planning.day_ahead.planner import make_plan
from ..scenario.load import load_as_given
from ..scenario.write import write_plan


def plan(source: str | Path, folder: str | Path, settings: Mapping[str, Any] | None = None) -> list[Path]:
    """Plan a scenario afresh, whatever plan it has, and write market_plan.csv and storage_plan.csv."""
    inputs = load_as_given(source, settings, "plan").inputs
    for note in inputs.notes:
        logging.getLogger("mosaik_rtc").info("%s", note)
    return write_plan(inputs, make_plan(inputs), Path(folder))
