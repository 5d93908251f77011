"""The table of the weather."""

import re
from pathlib import Path

import numpy as np

from ..findings import Findings, quoted, refusal
from ..model.series import Series
from ..model.timeline import Timeline
from ..model.weather import COLDEST_C, HOTTEST_C
from ..tables.intervals import step_function
from ..tables.quantities import only_column
from ..tables.settings import WeatherFile
from ..tables.timed import TimedTable

COLUMN = "outdoor_c"
OTHER_SCALE = re.compile(r"°\s*F\b|℉|fahrenheit|kelvin|deg_?F\b|[(\[][FK][)\]]|_[FK]$", re.IGNORECASE)


def read_weather(entry: WeatherFile, folder: Path, timeline: Timeline, findings: Findings) -> Series:
    """The outdoor temperature in °C."""
    table = TimedTable(folder, entry, "tables.weather", [entry.column or COLUMN], timeline, findings, keywords=True)
    column = _temperature_column(table, entry)
    if OTHER_SCALE.search(table.labels[column]):
        raise refusal(table.name, f"{quoted(table.labels[column])} seems not to be in °C. Convert the column.")
    series = step_function(table, table.rows([column]), timeline, np.zeros(1, bool), meter=False)
    celsius = series.values * entry.scale
    if (beyond := (celsius[:, 0] < COLDEST_C) | (celsius[:, 0] > HOTTEST_C)).any():
        row = int(beyond.argmax())
        raise refusal(
            table.name,
            f"the outdoor temperature at {timeline.text(series.edges_s[row])} is {celsius[row, 0]:g}, but should be "
            f"from {COLDEST_C:g} to {HOTTEST_C:g} °C. Convert the column, or empty the cell and set {table.key}.gaps.",
        )
    return Series(series.edges_s, celsius)


def _temperature_column(table: TimedTable, entry: WeatherFile) -> int:
    if entry.column:
        return table.locate(entry.column, "column")
    found = table.find([], [COLUMN], table.time_columns)
    return found[COLUMN] if found else only_column(table, "the outdoor temperature")
