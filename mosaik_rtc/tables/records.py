"""Tables with one row per thing, and columns whose names are fixed."""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import compress
from pathlib import Path

import numpy as np

from ..arrays import Index, Mask, Vector
from ..errors import did_you_mean
from ..findings import Findings, listing, quoted, refusal
from . import words
from .names import clean, positions
from .remarks import day_first, stated_unit, time_zone
from .settings import RecordFile
from .stamps import join_stamps
from .table import Cells, Table
from .times import not_a_time, read_times
from .units import ENERGY_KWH, POWER_KW


class Records:
    """Checked columns. A bad cell is reported and marks its row in `bad`; a missing column marks every row."""

    def __init__(
        self,
        folder: Path,
        entry: RecordFile,
        key: str,
        findings: Findings,
        *,
        texts: Sequence[str],
        numbers: Sequence[str],
        times: Sequence[str] = (),
        optional: Sequence[str] = (),
    ) -> None:
        self.findings, self.optional = findings, optional
        names = [*texts, *times, *numbers]
        self.mapped = _mapping(entry, key, names, times)
        wanted = [self.mapped.get(name, name) for name in names] + list(self.mapped.values())
        self.table = table = Table(folder, entry, key, wanted, findings, keywords=True)
        found = {name: table.locate(label, f"columns.{name}") for name, label in self.mapped.items()}
        taken = list(found.values())
        unmapped = [name for name in times if not {name, f"{name}_date"} & found.keys()]
        halves = [name + half for name in unmapped for half in ("", "_date", "_time")]
        found |= table.find([], [name for name in halves if name not in found], taken, hints=False)
        self.stamps = {
            name: [part for part in (name if name in found else f"{name}_date", f"{name}_time") if part in found]
            for name in times
        }
        required = [name for name in names if name not in optional and not self.stamps.get(name)]
        lacking = [[name for name in some if name not in found] for some in (required, optional)]
        found |= table.find(lacking[0], lacking[1], taken)
        self.text_columns = {name: found[name] for name in found if name not in numbers}
        self.number_columns = {name: found[name] for name in found if name in numbers}
        self.cells = table.read(list(self.text_columns.values()), list(self.number_columns.values()))
        self.count = len(self.cells.line)
        self.complete = all(name in found for name in required)
        self.bad = np.full(self.count, not self.complete)

    def __contains__(self, column: str) -> bool:
        return column in self.text_columns or column in self.number_columns

    def keep(self, rows: Mask) -> None:
        """Leave out all other rows."""
        texts = [list(compress(column, rows)) for column in self.cells.texts]
        self.cells = Cells(self.cells.line[rows], texts, self.cells.values[rows], self.cells.mark)
        self.count, self.bad = int(rows.sum()), self.bad[rows]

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
        whole: float | Vector | None = None,
    ) -> Vector:
        """A column of numbers, NaN where one is refused.

        `rule` says in words what is `allowed`. With a `whole`, a mapped column may be in percent of that.
        """
        if column not in self.number_columns:
            return np.full(self.count, default)
        place = self.number_columns[column]
        values = self.cells.values[:, list(self.number_columns).index(column)]
        values = np.where(np.isnan(values), default, values * self._factor(column, whole))
        self.findings.each(
            self.cells.line[np.isinf(values)], lambda line: self.table.not_a_number(line, place, self.cells.mark)
        )
        self.refuse(np.isnan(values), lambda row: f"{self._about(row)}{column} is empty. Enter a number.")
        values = np.where(np.isinf(values), np.nan, values)
        self.bad |= np.isnan(values)
        wrong = ~np.isnan(values) & ~allowed(values)
        self.refuse(wrong, lambda row: f"{self._about(row)}{column} is {values[row]:.10g}, but should be {rule}.")
        return np.where(wrong, np.nan, values)

    def times(self, start: datetime, within_s: float | None = None) -> list[Vector]:
        """The two time columns, in seconds after the start. They are read together, as they share a date order.

        With `within_s`, rows that lie outside the span of that length are left out first.
        """
        if not all(self.stamps.values()):
            return [np.full(self.count, np.nan) for _ in self.stamps]
        table = self.table
        columns = [join_stamps([self.text(part) for part in parts]) for parts in self.stamps.values()]
        every = [cell for column in columns for cell in column]
        places = [[self.text_columns[part] for part in parts] for parts in self.stamps.values()]
        zone = time_zone(table, [*places[0], *places[1]], start.tzinfo, tell_assumed=bool(self.mapped))
        times = read_times(
            every, start, zone, day_first(table, places[0]), table.key, lambda row: self.at(row % self.count)
        )
        seconds, repeat_s = times.seconds.reshape(2, self.count), times.repeat_s.reshape(2, self.count)
        if places[0][0] == places[1][0] and (overnight := seconds[1] < seconds[0]).any():  # one date for both times
            seconds[1, overnight] += 86400
        if within_s is not None:
            rows = ~((seconds[1] + np.maximum(repeat_s[1], 0) <= 0) | (seconds[0] >= within_s))
            self.keep(rows)
            columns = [list(compress(column, rows)) for column in columns]
            seconds, repeat_s = seconds[:, rows], repeat_s[:, rows]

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

        return list(map(checked, self.stamps, columns, seconds, repeat_s))

    def _factor(self, column: str, whole: float | Vector | None) -> float | Vector:
        """What turns a mapped column into the unit of our name for it. Any other must be in that unit already."""
        table, place = self.table, self.number_columns[column]
        label, stated = table.labels[place], stated_unit(table, place, column)
        units = stated.found if stated and stated.place in ("its header", "each row") else []
        in_percent = units == ["%"] or not units and words.says(label, words.CHARGE_LEVEL)
        if in_percent and column in self.mapped and whole is not None:
            table.note(f"has {quoted(label)} in percent, which was converted to {column}.")
            return np.nan_to_num(whole, nan=1.0) / 100
        ours = {"kwh": ENERGY_KWH, "kw": POWER_KW}.get(column.split("_")[-1])
        if not units or ours is None and stated and stated.place == "its header":
            return 1.0
        if ours and len(units) == 1 and units[0] in ours and (column in self.mapped or ours[units[0]] == 1):
            if ours[units[0]] != 1:
                table.note(f"has {quoted(label)} in {units[0]}, which was converted to {column}.")
            return ours[units[0]]
        self.findings.problems.append(f"{table.name}: {column} is marked as {units[0]}. Convert the column.")
        return 1.0

    def _about(self, row: int, column: str = "") -> str:
        own = "device" if "device" in self else "microgrid"
        return f"for {quoted(name)}, " if own != column and (name := self.text(own)[row]) else ""


def _mapping(entry: RecordFile, key: str, names: Sequence[str], times: Sequence[str]) -> dict[str, str]:
    """The file's label for each of our names in `columns`. Two labels for a time are its date and time of day."""
    known = [*names, *(name + half for name in times for half in ("_date", "_time"))]
    mapped = {}
    for name, labels in entry.columns.items():
        if name not in known:
            hint = did_you_mean(name, known) or f" Its columns are {listing(names, len(names))}."
            raise refusal(f"{key}.columns", f"the table has no use for {quoted(name)}.{hint}")
        if len(labels) == 1:
            mapped[name] = labels[0]
        elif name in times:
            mapped[f"{name}_date"], mapped[f"{name}_time"] = labels
        else:
            raise refusal(f"{key}.columns.{name}", "only a time can be in two columns. Name one.")
    return mapped
