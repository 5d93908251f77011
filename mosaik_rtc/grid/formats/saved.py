"""pandapower's JSON and Excel files, read as data only.

pandapower's own readers import the modules and build the classes that a file names. These take tables and plain
values, leave out every other object, and let pandapower convert the result from the version that saved it.

JSON may be from version 2 on, in UTF-8, UTF-16 or Windows-1252; Excel is tested from 2.14. A pandapower 2 transformer
with `tap_dependent_impedance` gets its characteristic's value at the present tap, interpolated linearly.
"""

import json
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
from packaging.version import Version
from pandapower import pandapowerNet
from pandapower.convert_format import convert_format
from pandapower.io_utils import from_dict_of_dfs

from ..geodata import put_geodata, take_geodata
from ..names import named
from .empty import empty_net
from .files import GridFileError, read_text

_SIZED = [f"{kind}{bits}" for kind in ("int", "uint", "Int", "UInt", "float", "Float") for bits in (8, 16, 32, 64)]
DTYPES = {"bool", "boolean", "object", "string", *_SIZED}
OBJECT_COLUMNS = {"object", "recycle", "q_max_characteristic", "q_min_characteristic"}


def read_json(path: Path) -> tuple[pandapowerNet, list[str]]:
    """The net in a pandapower JSON file, and notes on it."""
    try:
        saved = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise GridFileError(f"{place}: not valid JSON ({error.msg}). Save the net with pandapower.to_json.") from None
    if isinstance(saved, dict) and saved.get("_class") == "pandapowerNet":
        saved = saved["_object"]
        saved = json.loads(saved) if isinstance(saved, str) else saved
    if not (isinstance(saved, dict) and isinstance(saved.get("bus"), dict) and "_object" in saved["bus"]):
        raise GridFileError("this JSON holds no pandapower net. Save the net with pandapower.to_json, version 2 on.")
    net, left_out = empty_net(), []
    for name, value in saved.items():
        if name.startswith(("_", "res_")) or name == "profiles":
            continue
        if isinstance(value, dict) and value.get("_class") in ("DataFrame", "GeoDataFrame"):
            table = _table(value)
            if OBJECT_COLUMNS.isdisjoint(table.columns):
                net[name] = table
            elif len(table):
                left_out.append(name)
        elif isinstance(net.get(name), pd.DataFrame):
            raise GridFileError(f'"{name}" is not a table. Save the net again with pandapower.to_json.')
        else:
            net[name] = _plain(value)
    curves = json.loads(saved["characteristic"]["_object"]) if "characteristic" in left_out else {}
    cells = {index: row[0] for index, row in zip(curves.get("index", ()), curves.get("data", ()), strict=True)}
    geodata = take_geodata(net)
    net, notes = _converted(net, left_out, cells)
    put_geodata(net, geodata)
    return net, notes


def _plain(value: Any) -> Any:
    """A value with pandapower's wrappers of numbers and sequences opened, and None for any other object."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if "_module" not in value or "_class" not in value:
        return {key: _plain(item) for key, item in value.items()}
    if value["_module"] not in ("numpy", "builtins"):
        return None
    kind, inner = str(value["_class"]), value.get("_object")
    if kind.startswith("bool"):
        return inner in (True, "true", "True")
    if kind.startswith(("int", "uint", "float")):
        return float(inner or 0) if kind.startswith("float") else int(inner or 0)
    return _plain(inner) if isinstance(inner, list) else None


def _table(saved: dict[str, Any]) -> pd.DataFrame:
    content = json.loads(saved["_object"])
    if saved["_class"] == "GeoDataFrame":
        table = pd.DataFrame.from_dict({row["id"]: row["properties"] for row in content["features"]}, orient="index")
    elif saved.get("orient") == "split":
        table = pd.DataFrame(content["data"], content["index"], content["columns"], dtype=object)
    else:
        table = pd.DataFrame(content, dtype=object)
    if all(str(label).lstrip("-").isdecimal() for label in table.index):
        table.index = table.index.astype(np.int64)
    dtypes = saved.get("dtype")
    for name in table.columns:
        cells = table[name].map(_plain) if any(isinstance(cell, dict) for cell in table[name]) else table[name]
        dtype = dtypes.get(str(name)) if isinstance(dtypes, dict) else None
        try:
            table[name] = cells.astype(dtype) if dtype in DTYPES else cells.infer_objects()
        except (TypeError, ValueError, OverflowError):  # such as a gap in a column of integers
            table[name] = cells.infer_objects()
    return table


def read_excel(path: Path) -> tuple[pandapowerNet, list[str]]:
    """The net in a pandapower workbook, and notes on it."""
    sheets = pd.read_excel(path, sheet_name=None, index_col=0, engine="openpyxl")
    if "bus" not in sheets or "parameters" not in sheets:
        raise GridFileError('the sheet "bus" or "parameters" is missing. Save the net with pandapower.to_excel.')
    objects = [name for name, table in sheets.items() if not OBJECT_COLUMNS.isdisjoint(table.columns)]
    left_out = [name for name in objects if len(sheets[name])]
    curves = sheets["characteristic"]["object"].map(json.loads).to_dict() if "characteristic" in left_out else {}
    sheets = {
        name: table
        for name, table in sheets.items()
        if name not in objects and not name.startswith(("_", "res_")) and not name.endswith("_profiles")
    }
    geodata = take_geodata(sheets)  # before pandapower passes these cells through its object decoder
    if "dtypes" in sheets:
        dtypes = sheets["dtypes"]
        sheets["dtypes"] = dtypes[dtypes["dtype"].isin(DTYPES) & dtypes["element"].isin(sheets)]
    net, notes = _converted(from_dict_of_dfs(sheets), left_out, curves)
    put_geodata(net, geodata)
    return net, notes


def _converted(net: pandapowerNet, left_out: list[str], curves: dict[int, Any]) -> tuple[pandapowerNet, list[str]]:
    notes = [f'The grid\'s table "{name}" holds Python objects, which are not loaded or run.' for name in left_out]
    for kind in ("trafo", "trafo3w"):
        if fixed := _fix_impedances(net[kind], curves):
            notes.append(f"The impedance of {named(kind, fixed)} is taken from its characteristic at the present tap.")
    if min(Version(str(net.format_version)), Version(str(net.version))) > Version(pp.__format_version__):
        notes.append(f"The grid was saved by pandapower {net.version}, and is read by the older {pp.__version__}.")
        net.version, net.format_version = pp.__version__, pp.__format_version__
    convert_format(net)
    return net, notes


def _fix_impedances(table: pd.DataFrame, curves: dict[int, Any]) -> list[int]:
    """pandapower 2 keeps impedance per tap in objects. It is held at the saved tap's, also when the tap moves."""
    if "tap_dependent_impedance" not in table:
        return []
    dependent = table[table.tap_dependent_impedance.eq(True)]
    for name in table.filter(regex="^vk.*_characteristic$"):
        for index, curve in dependent[name].dropna().items():
            points = json.loads(curves[int(curve)]["_object"])
            taps, values = np.array([_plain(points["x_vals"]), _plain(points["y_vals"])], float)
            value = np.interp(table.tap_pos[index], np.sort(taps), values[np.argsort(taps)])
            table.loc[index, name.removesuffix("_characteristic")] = value
    table["tap_dependent_impedance"] = False
    return dependent.index.tolist()
