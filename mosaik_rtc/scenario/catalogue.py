"""The scenarios and controllers that have a name, with a line on each. It imports no library, for --help."""

import re
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from importlib.resources import files
from pathlib import Path

CONTROLLER_GROUP, RULE_GROUP = "mosaik_rtc.controllers", "mosaik_rtc.allocation_rules"  # of entry points
CONTROLLER_LINES = {
    "lookahead": "The default: spreads deviations over the slot and keeps the AC limits",
    "paper": "The method of Hönen, Hurink and Zwart as published",
    "naive": "Storage follows the plan, whatever load, PV and the grid do",
    "offline": "Knows each slot in advance; the yardstick for the others",
    "uncontrolled": "No plan: EVs charge at once, and batteries serve their own microgrid",
}


def builtin_scenarios() -> dict[str, Path]:
    """The file of each built-in scenario, by name."""
    folder = files("mosaik_components.rtc.scenarios")
    return {file.name[:-5]: Path(str(file)) for file in sorted(folder.iterdir(), key=str) if file.name[-5:] == ".toml"}


def scenario_lines() -> dict[str, str]:
    """The first sentence of each built-in scenario's opening comment, up to any colon."""
    texts = {name: path.read_text(encoding="utf-8") for name, path in builtin_scenarios().items()}
    return {name: re.split(r"[.:]\s", text.removeprefix("# "))[0] for name, text in texts.items()}


def controller_lines() -> dict[str, str]:
    """Our controllers, and then those that installed packages register."""
    others = {name: entry for name, entry in registered(CONTROLLER_GROUP).items() if name not in CONTROLLER_LINES}
    return CONTROLLER_LINES | {name: f"Registered by {entry.module}" for name, entry in others.items()}


@cache
def registered(group: str) -> dict[str, EntryPoint]:
    """The installed packages' entry points of a group, by name. None is imported yet."""
    return {entry.name: entry for entry in entry_points(group=group)}
