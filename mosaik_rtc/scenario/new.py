"""From a grid to a folder with a commented scenario and its generated tables."""

import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import tomli_w

from ..errors import InputError
from ..findings import Findings, quoted
from ..model.grid import Net
from ..model.scenario import Scenario
from ..model.timeline import Timeline
from .background import night_warnings
from .grids import open_grid
from .houses import house_sizes
from .keys import split_key
from .load import load_as_given, planned
from .settings import FORMAT
from .simbench import Profiles, with_profiles
from .write import csv_files, grid_files, input_tables, toml_settings, write_files

DEFAULT_GRID = "cigre_mv"
SEED_FILE = f"""
format = {FORMAT}
start = 2025-06-16T11:00:00
slots = 4
grid.file = "grid.json"
[generate]
seasonal_load = true
"""
SHOWN = {  # written even at their defaults, as the keys that people change first
    "control": ("controller", "target_band_percent"),
    "plan": ("replan", "gate_closure_s", "pv_margin_percent", "loss_allowance_percent"),
    "output": ("device_slices",),
}
COMMENTS = {
    "slots": "the tables must cover start and slots",
    "slot_s": "the market's period, 300 to 3600",
    "slice_s": "the controller's step, 1 to 60; it must divide the slot",
    "generated": "not measured",
    "grid.file": "a pandapower net; a microgrid replaces the loads at its bus",
    "grid.max_loading_percent": "of each line's and transformer's rating",
    "grid.solver": 'or "runpp"',
    "tables.microgrids": "each needs a column in the load, PV and forecast tables",
    "tables.storage": "batteries and EVs; an EV that you remove must leave the stays too",
    "tables.stays": "when each EV is plugged in; a device with no row always is",
    "tables.heat_pumps": "an empty cop follows the outdoor temperature",
    "tables.weather": "°C",
    "tables.prices": "per kWh",
    "tables.load": "kW",
    "tables.pv": "kW available",
    "tables.load_forecast": "for the planners; without this line, re-planning goes by measurements",
    "tables.pv_forecast": "likewise",
    "tables.background": "the power of loads, generators and storage outside the microgrids",
    "tables.background_forecast": "for the planner; it needs the same elements",
    "control.controller": "lookahead, paper, naive, offline or uncontrolled",
    "control.target_band_percent": "how far storage may end a slot from its target",
    "plan.replan": "revise the plan before each slot, from what has been measured",
    "plan.gate_closure_s": "how long before a slot begins its market schedule closes",
    "plan.pv_margin_percent": "plan with this much less PV than forecast",
    "plan.loss_allowance_percent": "buy this much more, to cover storage losses",
    "output.device_slices": '"all", or "slot_ends" for a much smaller result',
}
WITHOUT_PRICES = """# For costs and bills, add a table with the columns time, buy and sell, per kWh:
# prices = "prices.csv"

"""
AFTER_TABLES = """
# The planner makes a plan on every run, so the plan follows your edits. To keep one, or to edit it, run
# `mosaik-rtc plan scenario.toml -o .` in this folder and remove the # from these lines:
# market_plan = "market_plan.csv"
# storage_plan = "storage_plan.csv"

{prices}# To take one microgrid's load from a meter's export, replace the `load` line above with the lines below.
# The export must cover start and slots. Remove the `load_forecast` line too, or give a forecast of that meter.
# load.file = "load.csv"
# load.microgrids.{microgrid} = {{ file = "meter.csv", unit = "kWh", stamp = "end", variation = true }}
"""


def new_scenario(
    folder: str | Path, grid: str | Path | None = None, settings: Mapping[str, Any] | None = None
) -> tuple[Path, list[str]]:
    """Write an editable scenario with generated tables, which runs as it is.

    No existing file is overwritten. A folder that already holds this very scenario is accepted, so that a script can
    be run twice.

    Args:
        folder: Where scenario.toml, the grid and the tables go.
        grid: A grid file, a SimBench code, or the name of a built-in grid or a pandapower network. By default it is
            `cigre_mv`.
        settings: A scenario file's dotted keys, such as `{"generate.pv_kwp": 4}`.

    Returns:
        The TOML file's path, and notes on what was assumed.
    """
    path = Path(folder, "scenario.toml")
    asked = settings or {}
    settings = {"plan.replan": True, **asked}
    named = settings.pop("grid.file", None)
    if grid and named and str(grid) != str(named):
        raise InputError(str(folder), [f"grid.file has no effect beside the grid {grid}. Give only one of them."])
    grid, findings = str(grid or named or DEFAULT_GRID), Findings()
    net = open_grid(grid, Path(), findings, profiles=True)
    profiles = net.pop("profiles", None)
    settings_with_name = {"name": path.resolve().parent.name or "scenario", **settings}
    scenario = _generate(grid, net, profiles, settings_with_name)
    notes = list(dict.fromkeys([*findings.notes, *scenario.notes]))
    if scenario.planning.replan and "plan.replan" not in asked:
        notes.append("The scenario revises its plan before each slot. Turn plan.replan off to keep the first one.")

    def files() -> dict[str, Iterable[str]]:
        tables = input_tables(scenario)  # whose lines can be read only once
        text = [*_heading(grid, scenario, notes), *_body(scenario, tables, "name" in settings)]
        return csv_files(tables) | grid_files(scenario) | {path.name: text}

    if not (path.is_file() and all(_holds(Path(folder, name), lines) for name, lines in files().items())):
        write_files(files(), folder)
    return path, notes


def _holds(path: Path, lines: Iterable[str]) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return all(file.read(len(line)) == line for line in map(str.encode, lines)) and not file.read(1)


def _generate(grid: str, net: Net, profiles: Profiles | None, settings: Mapping[str, Any]) -> Scenario:
    """Load the grid as it will be saved, and plan it once, so that nothing is written that would not run."""
    from pandapower import to_json

    asked = _generate_keys(settings)
    sizes = house_sizes(net, asked)
    with TemporaryDirectory() as scratch:
        Path(scratch, "grid.json").write_text(to_json(net), encoding="utf-8")
        Path(scratch, "scenario.toml").write_text(SEED_FILE + tomli_w.dumps(sizes), encoding="utf-8")
        try:
            given = load_as_given(scratch, settings, "new")
            inputs = with_profiles(given.inputs, profiles, asked) if profiles else given.inputs
            timeline = Timeline(inputs.start, inputs.slots, inputs.clock)
            notes = [*inputs.notes, *night_warnings(inputs.net, inputs.background, timeline)]
            if sizes:
                notes.append("The grid's loads are houses, so the sizes are a house's. Phases are taken as balanced.")
            return planned(replace(given, inputs=replace(inputs, notes=tuple(notes))))
        except InputError as error:
            problems = [problem.replace("grid.json:", f"{grid}:", 1) for problem in error.problems]
            raise InputError(f"The new scenario on {grid}", problems) from None


def _generate_keys(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The keys of [generate] among these settings, which may be dotted or nested."""
    nested = settings.get("generate")
    dotted = {split_key(key)[-1]: value for key, value in settings.items() if split_key(key)[:-1] == ("generate",)}
    return dotted | dict(nested if isinstance(nested, Mapping) else {})


def _heading(grid: str, scenario: Scenario, notes: Iterable[str]) -> Iterator[str]:
    chosen = ", ".join(_pair(key, value).replace(" = ", "=") for key, value in scenario.settings["generate"].items())
    paragraphs = [
        "Edit this file and its tables freely. Check them with `mosaik-rtc check scenario.toml`, and run them with "
        "`mosaik-rtc run scenario.toml`. Paths are relative to this file.",
        f"Made by `mosaik-rtc new` from the grid {quoted(Path(grid).name)}, with these keys of [generate]: {chosen}.",
        *notes,
    ]
    for paragraph in paragraphs:
        printable = "".join(letter if letter.isprintable() else " " for letter in paragraph)
        yield "# " + "\n#   ".join(textwrap.wrap(printable, 112, break_on_hyphens=False)) + "\n"
    yield "\n"


def _body(scenario: Scenario, tables: Iterable[str], named: bool) -> Iterator[str]:
    settings = toml_settings(scenario, tables)
    if not named:
        del settings["name"]  # so that a copy of the folder goes by its own
    for section, keys in SHOWN.items():
        settings[section] = {key: scenario.settings[section][key] for key in keys} | settings.pop(section, {})
    options = settings["control"].pop("options", None)
    sections = {key: value for key, value in settings.items() if isinstance(value, dict)}
    yield from (_line(key, value) for key, value in settings.items() if key not in sections)
    for section, values in sections.items():
        yield f"\n[{section}]\n"
        yield from (_line(f"{section}.{key}", value) for key, value in values.items())
        if section == "tables":
            yield AFTER_TABLES.format(
                prices="" if scenario.prices else WITHOUT_PRICES, microgrid=scenario.microgrids.name[0]
            )
    if options:
        yield "\n" + tomli_w.dumps({"control": {"options": options}})


def _line(dotted: str, value: Any) -> str:
    pair = _pair(dotted.rpartition(".")[2], value)
    return f"{pair:<37} # {COMMENTS[dotted]}\n" if dotted in COMMENTS else pair + "\n"


def _pair(key: str, value: Any) -> str:
    if isinstance(value, datetime):
        return f"{key} = {value.isoformat()}"
    return re.sub(r",?\n(?=])|(?<=\[)\n +|\n +(?= )", "", tomli_w.dumps({key: value}).strip())  # a list on one line
