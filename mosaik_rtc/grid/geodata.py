"""The coordinates of a saved net. They only place things on the map, so a missing one never makes a grid unreadable."""

import json
from typing import Any

import numpy as np
import pandas as pd

from ..arrays import Matrix

GEOMETRY = {"bus": "Point", "line": "LineString"}


def take_geodata(tables: dict[str, Any]) -> dict[str, dict[Any, str]]:
    """Remove the coordinates from a net's tables, and return the usable ones as GeoJSON, by table and index.

    pandapower 2 keeps them in tables of their own, and pandapower 3 in a column `geo`.
    """
    found = {}
    for kind, geometry in GEOMETRY.items():
        saved: dict[Any, Any] = {}
        if isinstance(own_table := tables.pop(f"{kind}_geodata", None), pd.DataFrame):
            saved |= {index: _row_coordinates(row) for index, row in own_table.to_dict("index").items()}
        if "geo" in tables.get(kind, ()):
            saved |= {index: _cell_coordinates(cell) for index, cell in tables[kind].pop("geo").dropna().items()}
        found[kind] = {index: text for index, each in saved.items() if (text := _geojson(geometry, each))}
    return found


def put_geodata(tables: dict[str, Any], geodata: dict[str, dict[Any, str]]) -> None:
    """Store what `take_geodata` gave, as pandapower 3 does."""
    for kind, cells in geodata.items():
        index = tables[kind].index
        tables[kind]["geo"] = pd.Series([cells.get(label) for label in index], index, dtype=object)


def _row_coordinates(row: dict[str, Any]) -> Any:
    """A bus has x and y. A line has a list `coords`, or in Excel the columns x0, y0, x1 and so on."""
    if "x" in row:
        return row["x"], row.get("y")
    points = [(row[f"x{count}"], row.get(f"y{count}")) for count in range(len(row)) if f"x{count}" in row]
    return points or row.get("coords")


def _cell_coordinates(cell: Any) -> Any:
    try:
        while isinstance(cell, str):  # in Excel, the GeoJSON text is written as a JSON string once more
            cell = json.loads(cell)
        return cell["coordinates"]
    except (TypeError, ValueError, KeyError):
        return None


def _geojson(geometry: str, coordinates: Any) -> str | None:
    """None unless there is a whole point for a bus, or two for a line. A busbar drawn as a line lies at its start."""
    points = _whole_points(coordinates)
    if geometry == "Point":
        return json.dumps({"coordinates": points[0].tolist(), "type": geometry}) if len(points) else None
    return json.dumps({"coordinates": points.tolist(), "type": geometry}) if len(points) > 1 else None


def _whole_points(coordinates: Any) -> Matrix:
    try:
        points = np.array(coordinates, float, ndmin=2)[:, [0, 1]]
    except (TypeError, ValueError, IndexError):
        return np.empty((0, 2))
    return points[np.isfinite(points).all(axis=1)] if points.ndim == 2 else np.empty((0, 2))
