"""Tables with one row per thing, and columns whose names are fixed."""

from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from ...arrays import Index, Mask, Vector
from ...errors import did_you_mean
from ..findings import Findings, quoted
from ..settings import ENERGY_KWH, POWER_KW, TableFile, known_unit
from .names import clean, positions
from .table import Table
from .timed import join_stamps, not_a_time
from .times import read_times


class Records:
    """Checked columns. A bad cell is reported and marks its row in `bad`; a missing column marks every row."""

    def __init__(
        self,
        folder: Path,
        entry: TableFile,
        key: str,
        findings: Findings,
        *,
        texts: Sequence[str],
        numbers: Sequence[str],
        times: Sequence[str] = (),
        optional: Sequence[str] = (),
    ) -> None:
        self.findings, self.optional = findings, optional
        self.table = table = Table(folder, entry, key, [*texts, *times, *numbers], findings, keywords=True)
        found = table.find([], [name + half for name in times for half in ("", "_date", "_time")], hints=False)
        self.stamps = {
            name: [part for part in (name if name in found else f"{name}_date", f"{name}_time") if part in found]
            for name in times
        }
        required = [name for name in (*texts, *times, *numbers) if name not in optional and not self.stamps.get(name)]
        found |= table.find(required, optional)
        self.text_columns = {name: found[name] for name in found if name not in numbers}
        self.number_columns = {name: found[name] for name in found if name in numbers}
        self.cells = table.read(list(self.text_columns.values()), list(self.number_columns.values()))
        self.count = len(self.cells.line)
        self.complete = all(name in found for name in required)
        self.bad = np.full(self.count, not self.complete)

    def __contains__(self, column: str) -> bool:
        return column in self.text_columns or column in self.number_columns

    def refuse(self, rows: Mask, cause: Callable[[int], str]) -> None:
        self.bad |= rows
        self.findings.each(np.flatnonzero(rows), lambda row: f"{self.at(row)}: {cause(row)}")

    def at(self, row: int) -> str:
        return self.table.at(self.cells.line[row])

    def text(self, column: str) -> list[str]:
        if column not in self.text_columns:
            return [""] * self.count
        return [clean(cell) for cell in self.cells.texts[list(self.text_columns).index(column)]]

    def names(self, column: str) -> tuple[list[str], Mask]:
        """A column of names, and the rows whose name can be used."""
        names = self.text(column)
        first: dict[str, int] = {}
        repeated = np.array([first.setdefault(name, row) != row for row, name in enumerate(names)], bool)
        empty = np.array([not name for name in names], bool)
        broken = np.array([any(letter < " " for letter in name) for name in names], bool)
        self.refuse(empty & (column in self), lambda row: f"the {column} has no name.")
        self.refuse(broken, lambda row: f"the name {quoted(names[row])} holds a line break or control character.")
        self.refuse(
            repeated & ~empty,
            lambda row: (
                f"duplicate {column} {quoted(names[row])}, first on line {self.cells.line[first[names[row]]]}. "
                "Give each its own name."
            ),
        )
        return names, ~(repeated | empty | broken)

    def among(self, column: str, known: Sequence[str] | None, where: str) -> Index:
        """Each cell's position among the known names, or -1. With `known` unreadable, nothing is reported."""
        names = self.text(column)
        found = np.array(positions(names, known or ()), np.intp)
        excused = np.array([not name and column in self.optional for name in names], bool)
        self.refuse(
            (found < 0) & ~excused & (known is not None and column in self),
            lambda row: (
                f"{self._about(row, column)}{column} {quoted(names[row])} is not {where}."
                f"{did_you_mean(names[row], known or ())}"
            ),
        )
        return found

    def number(
        self,
        column: str,
        allowed: Callable[[Vector], Mask] = np.isfinite,
        rule: str = "",
        default: float | Vector = np.nan,
    ) -> Vector:
        """A column of numbers, NaN where one is refused. `rule` says in words what is `allowed`."""
        if column not in self.number_columns:
            return np.full(self.count, default)
        place = self.number_columns[column]
        values = self.cells.values[:, list(self.number_columns).index(column)]
        values = np.where(np.isnan(values), default, values)
        for unit in map(known_unit, self.table.stated_units(place)):
            if unit in POWER_KW | ENERGY_KWH and "_kw" in column and not column.endswith("_" + unit.lower()):
                self.findings.problems.append(f"{self.table.name}: {column} is marked as {unit}. Convert the column.")
        self.findings.each(
            self.cells.line[np.isinf(values)], lambda line: self.table.not_a_number(line, place, self.cells.mark)
        )
        self.refuse(np.isnan(values), lambda row: f"{self._about(row)}{column} is empty. Enter a number.")
        values = np.where(np.isinf(values), np.nan, values)
        self.bad |= np.isnan(values)
        wrong = ~np.isnan(values) & ~allowed(values)
        self.refuse(wrong, lambda row: f"{self._about(row)}{column} is {values[row]:.10g}, but should be {rule}.")
        return np.where(wrong, np.nan, values)

    def times(self, start: datetime) -> list[Vector]:
        """The time columns, in seconds after the start. They are read together, as they share a date order."""
        if not all(self.stamps.values()):
            return [np.full(self.count, np.nan) for _ in self.stamps]
        columns = [join_stamps([self.text(part) for part in parts]) for parts in self.stamps.values()]
        every = [cell for column in columns for cell in column]
        times = read_times(every, start, self.table.entry, self.table.key, lambda row: self.at(row % self.count))
        shape = (len(columns), self.count)

        def checked(name: str, cells: list[str], seconds: Vector, repeat_s: Vector) -> Vector:
            self.refuse(np.isnan(seconds), lambda row: f"{name} {not_a_time(cells[row])}")
            self.refuse(
                repeat_s != 0,
                lambda row: (
                    f"{name} {quoted(cells[row])} {'comes twice' if repeat_s[row] > 0 else 'does not exist'} "
                    "because the clocks change. Add its offset from UTC, such as +01:00."
                ),
            )
            return np.where(repeat_s == 0, seconds, np.nan)

        return list(map(checked, self.stamps, columns, times.seconds.reshape(shape), times.repeat_s.reshape(shape)))

    def _about(self, row: int, column: str = "") -> str:
        own = "device" if "device" in self else "microgrid"
        return f"for {quoted(name)}, " if own != column and (name := self.text(own)[row]) else ""
