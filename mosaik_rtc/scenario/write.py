"""A scenario or a plan as clean tables, which load back to the same numbers."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ..arrays import Matrix, Vector
from ..errors import InputError
from ..fleet.kinds import kinds_by_table
from ..fleet.kinds.kind import STORAGE_TABLE
from ..fleet.stores import table_columns
from ..model.own_code import OwnCode
from ..model.plan import Plan
from ..model.scenario import Inputs, Scenario
from ..model.series import Series
from ..model.system import PRICE_COLUMNS
from ..model.timeline import Timeline
from ..tables.intervals import crop
from ..tables.names import escape
from .settings import FORMAT

Lines = Iterable[str]
SERIES_COLUMNS = {**PRICE_COLUMNS, "weather": ("outdoor_c",)}  # the others have one per microgrid


def write_scenario(scenario: Scenario, folder: str | Path) -> Path:
    """Write a scenario out with its grids, all its tables and its plan. No existing file is overwritten.

    Tables are UTF-8 with commas and ISO times, and their numbers load back exactly. A name that begins with `=`, `+`,
    `-` or `@` gets a leading apostrophe, so that no spreadsheet runs it, and reading takes that off again. A controller
    of your own that has no registered name is left out, with a warning.

    Args:
        scenario: A loaded scenario.
        folder: Where the files go.

    Returns:
        The TOML file's path.
    """
    tables = {**input_tables(scenario), **_plan_tables(scenario, scenario.plan)}
    files = csv_files(tables) | grid_files(scenario)
    files["scenario.toml"] = [tomli_w.dumps(toml_settings(scenario, tables))]
    return write_files(files, folder)[-1]


def write_plan(inputs: Inputs, plan: Plan, folder: str | Path) -> list[Path]:
    """Write market_plan.csv and storage_plan.csv. No existing file is overwritten."""
    return write_files(csv_files(_plan_tables(inputs, plan)), folder)


def csv_files(tables: Mapping[str, Lines]) -> dict[str, Lines]:
    """The lines of each table, by its file's name."""
    return {f"{table}.csv": lines for table, lines in tables.items()}


def grid_files(inputs: Inputs) -> dict[str, Lines]:
    """The plant's grid, and the controller's if it has another, by file name."""
    from pandapower import to_json

    model = {} if inputs.model_net is inputs.net else {"model.json": inputs.model_net}
    return {name: [to_json(net)] for name, net in {"grid.json": inputs.net, **model}.items()}


def write_files(files: Mapping[str, Lines], folder: str | Path) -> list[Path]:
    """Write all the files, or leave none of them."""
    paths, written = [Path(folder, name) for name in files], []
    if taken := [path for path in paths if path.exists() or path.is_symlink()]:
        raise InputError(str(folder), [f"{path} exists. Remove it, or choose another folder." for path in taken])
    try:
        Path(folder).mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            str(folder), [f"{folder} cannot be made a folder: {error.strerror}. Choose another."]
        ) from None
    try:
        for path, lines in zip(paths, files.values(), strict=True):
            with path.open("x", encoding="utf-8", newline="") as file:
                written.append(path)
                file.writelines(lines)
    except BaseException:
        for path in written:
            path.unlink(missing_ok=True)
        raise
    return paths


def input_tables(inputs: Inputs) -> dict[str, Lines]:
    """The lines of every table but the plan's."""
    microgrids, devices, stays, terms = inputs.microgrids, inputs.devices, inputs.stays, inputs.terms
    timeline, names = _timeline(inputs), microgrids.name
    columns: dict[str, dict[str, Any]] = {
        "microgrids": {"microgrid": names, "bus": microgrids.bus, "power_factor": microgrids.power_factor},
        **_device_tables(inputs),
    }
    if microgrids.inverter_kva is not None:
        columns["microgrids"]["inverter_kva"] = microgrids.inverter_kva
    if len(stays.device):
        columns["stays"] = {
            "device": [devices.name[device] for device in stays.device],
            "arrival": _stamps(timeline, stays.arrival_s),
            "departure": _stamps(timeline, stays.departure_s),
            "arrival_kwh": stays.arrival_kwh,
            "departure_kwh": stays.departure_kwh,
        }
    if terms is not None:
        columns["microgrids"]["lending_cost"] = terms.lending_cost
        pairs = np.nonzero(np.triu(terms.listed))
        columns["trading"] = {
            "microgrid": [names[place] for place in pairs[0]],
            "partner": [names[place] for place in pairs[1]],
            "preference_cost": terms.preference_cost[pairs],
            "repair_weight": terms.repair_weight[pairs],
        }
    if (balancing := inputs.balancing) is not None:
        columns["balancing"] = {
            "start": _stamps(timeline, balancing.start_s),
            "end": _stamps(timeline, balancing.end_s),
            "microgrid": ["" if place < 0 else names[place] for place in balancing.microgrid],
            "offset_kw": balancing.offset_kw,
        }
    tables: dict[str, Lines] = {table: _records(held) for table, held in columns.items()}
    for table, series in _series(inputs).items():
        tables[table] = _series_lines(series, _series_labels(inputs, table), timeline)
    return tables


def _series_labels(inputs: Inputs, table: str) -> Sequence[str]:
    if inputs.background and table.startswith("background"):
        return inputs.background.labels
    return SERIES_COLUMNS.get(table, inputs.microgrids.name)


def _device_tables(inputs: Inputs) -> dict[str, dict[str, Any]]:
    """The columns of the storage table, and of each other table that lists a device."""
    devices, tables = inputs.devices, {}
    for table in kinds_by_table():
        listed, numbers = table_columns(devices, table)
        texts = {
            "device": [devices.name[device] for device in listed],
            "microgrid": [inputs.microgrids.name[owner] for owner in devices.owner[listed]],
        }
        if table == STORAGE_TABLE:
            tables[table] = {**texts, "kind": [devices.kind[device] for device in listed], **numbers}
        elif len(listed):
            tables[table] = {**texts, **numbers}
    return tables


def toml_settings(scenario: Scenario, tables: Iterable[str]) -> dict[str, Any]:
    """The keys of a scenario file that stands beside these tables."""
    clock, zone = scenario.clock, getattr(scenario.start.tzinfo, "key", None)
    left_out = {"grid_file", *_own_code_keys(scenario)}
    control = scenario.control.model_dump(exclude_none=True, exclude_defaults=True, exclude=left_out)
    taps = scenario.taps.model_dump(mode="json", exclude_defaults=True)
    uneven = any(np.ptp(np.diff(series.edges_s)) > 0 for series in _series(scenario).values())
    settings = {
        "format": FORMAT,
        "name": scenario.name,
        "start": _timeline(scenario).instant(0),
        "timezone": zone,
        "slots": int(scenario.slots),
        "slot_s": _whole(clock.slot_s),
        "slice_s": _whole(clock.slice_s),
        "generated": list(scenario.generated),
        "grid": {"file": "grid.json", **scenario.limits.model_dump(), "solver": scenario.grid_solver, **taps},
        "tables": {table: f"{table}.csv" for table in tables},
        "reading": uneven and {"gaps": "hold"},
        "control": control | ({} if scenario.model_net is scenario.net else {"grid_file": "model.json"}),
        "plan": scenario.planning.model_dump(exclude_none=True, exclude_defaults=True),
        "output": not scenario.all_device_slices and {"device_slices": "slot_ends"},
    }
    return {key: value for key, value in settings.items() if value}


def _own_code_keys(scenario: Scenario) -> list[str]:
    """The keys of `[control]` that a file cannot hold, with a warning for each."""
    keys = [key for key, value in scenario.control if isinstance(value, OwnCode)]
    if "controller" in keys and scenario.control.options:
        keys.append("options")
    for key in keys:
        message = "control.%s is not written, as a scenario file takes registered names only. Give it to the run."
        logging.getLogger("mosaik_rtc").warning(message, key)
    return keys


def _whole(seconds: float) -> float:
    return int(seconds) if seconds % 1 == 0 else float(seconds)


def _timeline(inputs: Inputs) -> Timeline:
    return Timeline(inputs.start, inputs.slots, inputs.clock)


def _series(inputs: Inputs) -> dict[str, Series]:
    every = {table: getattr(inputs, table) for table in ("load", "pv", "load_forecast", "pv_forecast", *PRICE_COLUMNS)}
    every["weather"] = inputs.devices.weather
    if inputs.background:
        every |= {"background": inputs.background.power, "background_forecast": inputs.background.forecast}
    return {table: crop(series, _timeline(inputs).span_s) for table, series in every.items() if series is not None}


def _plan_tables(inputs: Inputs, plan: Plan) -> dict[str, Lines]:
    stamps = _stamps(_timeline(inputs), np.arange(inputs.slots, dtype=np.float64) * inputs.clock.slot_s)
    return {
        "market_plan": _timed(stamps, inputs.microgrids.name, plan.market_kwh),
        "storage_plan": _timed(stamps, inputs.devices.name, plan.target_kwh),
    }


def _series_lines(series: Series, names: Sequence[str], timeline: Timeline) -> Iterator[str]:
    stamps, widths_s = _stamps(timeline, series.edges_s), np.diff(series.edges_s)
    yield from _timed(stamps[:-1], names, series.values)
    if len(widths_s) < 2 or widths_s[-1] != widths_s[-2]:  # the last row would hold as long as the one before
        yield from list(_timed(stamps[-1:], names, series.values[-1:]))[1:]


def _stamps(timeline: Timeline, seconds: Vector) -> list[str]:
    digits = "microseconds" if timeline.start.microsecond or (seconds % 1).any() else "seconds"
    return [timeline.instant(second).isoformat(timespec=digits) for second in seconds.tolist()]


def _timed(stamps: Sequence[str], names: Sequence[str], values: Matrix) -> Iterator[str]:
    yield ",".join(["time", *map(_text, names)]) + "\n"
    for stamp, row in zip(stamps, values, strict=True):
        yield ",".join([stamp, *map(repr, row.tolist())]).replace("nan", "") + "\n"


def _records(columns: Mapping[str, Any]) -> Iterator[str]:
    yield ",".join(columns) + "\n"
    cells = [
        map(_number, held.tolist()) if isinstance(held, np.ndarray) else map(_text, held) for held in columns.values()
    ]
    for row in zip(*cells, strict=True):
        yield ",".join(row) + "\n"


def _number(value: float) -> str:
    return "" if np.isnan(value) else repr(value)


def _text(name: str) -> str:
    """Quoted if it holds anything that a spreadsheet in any locale takes for a separator."""
    name = escape(name)
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;|"\t\r\n]', name) else name
