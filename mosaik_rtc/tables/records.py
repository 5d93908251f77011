"""Tables with one row per thing, and columns whose names are fixed."""

from collections.abc import Callable, Sequence
from datetime import datetime
from itertools import compress
from pathlib import Path

import numpy as np

from ..arrays import Index, Mask, Matrix, Vector
from ..errors import did_you_mean
from ..findings import Findings, quoted
from . import words
from .durations import duration_s
from .mapping import constant_values, mapped_labels, time_parts
from .names import clean, positions
from .remarks import day_first, note_offsets, stated_unit, time_zone
from .settings import RecordFile
from .stamps import join_stamps
from .table import TOTAL, Cells, Table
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
        self.mapped = mapped_labels(entry, key, names, times)
        self.constants = constant_values(entry, key, texts, numbers)
        in_file = [name for name in names if name not in self.constants]
        wanted = [self.mapped.get(name, name) for name in in_file] + list(self.mapped.values())
        self.table = table = Table(folder, entry, key, wanted or names, findings, keywords=True)
        found = {name: table.locate(label, f"columns.{name}") for name, label in self.mapped.items()}
        taken = list(found.values())
        found |= self._find_times(times, found)
        self.stamps = {name: time_parts(name, found) for name in times}
        given = {*found, *(name for name in times if self.stamps[name])}
        if "duration" in found:
            given.add(times[-1])
        lacking = [name for name in in_file if name not in given]
        required = [name for name in lacking if name not in optional]
        found |= table.find(required, [name for name in lacking if name in optional], taken)
        self.text_columns = {name: found[name] for name in found if name not in numbers}
        self.number_columns = {name: found[name] for name in found if name in numbers}
        self.cells = table.read(list(self.text_columns.values()), list(self.number_columns.values()))
        self.count = len(self.cells.line)
        self.complete = all(name in found for name in required)
        self.bad = np.full(self.count, not self.complete)
        self._leave_out_total()

    def __contains__(self, column: str) -> bool:
        return column in self.text_columns or column in self.number_columns or column in self.constants

    def keep(self, rows: Mask) -> None:
        """Leave out all other rows."""
        texts = [list(compress(column, rows)) for column in self.cells.texts]
        self.cells = Cells(self.cells.line[rows], texts, self.cells.values[rows], self.cells.mark)
        self.count, self.bad = int(rows.sum()), self.bad[rows]

    def refuse(self, rows: Mask, cause: Callable[[int], str]) -> None:
        """Mark these rows as bad, and report each with its place and cause."""
        self.bad |= rows
        self.findings.each(np.flatnonzero(rows), lambda row: f"{self.at(row)}: {cause(row)}")

    def at(self, row: int) -> str:
        """A row's place in the file, for messages."""
        return self.table.at(self.cells.line[row])

    def text(self, column: str) -> list[str]:
        """A column of texts, which are empty if the table lacks it."""
        if column not in self.text_columns:
            return [self.constants.get(column, "")] * self.count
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
        may_be_empty: bool = False,
    ) -> Vector:
        """A column of numbers, NaN where one is refused.

        `rule` says in words what is `allowed`. With a `whole`, a mapped column may be in percent of that.
        """
        if column in self.constants:
            return self._constant(column, allowed, rule)
        if column not in self.number_columns:
            return np.full(self.count, default)
        place = self.number_columns[column]
        values = self.cells.values[:, list(self.number_columns).index(column)]
        values = np.where(np.isnan(values), default, values * self._factor(column, whole))
        self.findings.each(
            self.cells.line[np.isinf(values)], lambda line: self.table.not_a_number(line, place, self.cells.mark)
        )
        lacking = np.isnan(values) & (not may_be_empty)
        self.refuse(lacking, lambda row: f"{self._about(row)}{column} is empty. Enter a number.")
        self.bad |= lacking | np.isinf(values)
        values = np.where(np.isinf(values), np.nan, values)
        wrong = ~np.isnan(values) & ~allowed(values)
        self.refuse(wrong, lambda row: f"{self._about(row)}{column} is {values[row]:.10g}, but should be {rule}.")
        return np.where(wrong, np.nan, values)

    def times(self, start: datetime, within_s: float | None = None) -> list[Vector]:
        """The two time columns, in seconds after the start. They are read together, as they share a date order.

        With `within_s`, rows that lie outside the span of that length are left out first.
        """
        first, last = self.stamps
        if not self.stamps[first] or not self.stamps[last] and "duration" not in self:
            return [np.full(self.count, np.nan) for _ in self.stamps]
        seconds, repeat_s = self._read_times(start)
        if within_s is not None:
            outside = (seconds[1] + np.maximum(repeat_s[1], 0) <= 0) | (seconds[0] >= within_s)
            if outside.any():
                self.table.note(f"has rows outside the run, which were left out: {outside.sum():,} of {self.count:,}.")
            self.keep(~outside)
            seconds, repeat_s = seconds[:, ~outside], repeat_s[:, ~outside]
        return list(map(self._checked_time, self.stamps, seconds, repeat_s))

    def _find_times(self, times: Sequence[str], mapped: dict[str, int]) -> dict[str, int]:
        """The columns of the times that are not mapped: whole, as date and time of day, or the last as a duration."""
        unmapped = [name for name in times if not {name, f"{name}_date"} & mapped.keys()]
        if "duration" in mapped:
            unmapped = [name for name in unmapped if name != times[-1]]
        parts = [name + half for name in unmapped for half in ("", "_date", "_time")]
        taken = list(mapped.values())
        found = self.table.find([], [name for name in parts if name not in mapped], taken, hints=False)
        if times and "duration" not in mapped and not time_parts(times[-1], mapped | found):
            found |= self.table.find([], ["duration"], taken, hints=False)
        return found

    def _leave_out_total(self) -> None:
        """A last row is a total if its only text says so, or if it has none of its several texts."""
        last = [column[-1] for column in self.cells.texts if column and column[-1]]
        several = len(self.text_columns) > 1 or bool(self.text_columns and self.constants)
        if self.count and several and len(last) < 2 and all(map(TOTAL.fullmatch, last)):
            self.findings.notes.append(f"{self.at(self.count - 1)} was taken for a total and left out.")
            self.keep(np.arange(self.count) < self.count - 1)

    def _constant(self, column: str, allowed: Callable[[Vector], Mask], rule: str) -> Vector:
        values = np.full(self.count, float(self.constants[column]))
        wrong = ~allowed(values)
        if wrong.any():
            key = f"{self.table.key}.constants.{column}"
            self.findings.problems.append(f"{key}: it is {self.constants[column]}, but should be {rule}.")
        self.bad |= wrong
        return np.where(wrong, np.nan, values)

    def _stamp_texts(self, name: str) -> list[str]:
        return join_stamps([self.text(part) for part in self.stamps[name]])

    def _read_times(self, start: datetime) -> tuple[Matrix, Matrix]:
        """The seconds and repeats of `Times`, with a row for each of the two times."""
        table = self.table
        written = [name for name, parts in self.stamps.items() if parts]
        cells = [cell for name in written for cell in self._stamp_texts(name)]
        places = [[self.text_columns[part] for part in self.stamps[name]] for name in written]
        zone = time_zone(table, [at for some in places for at in some], start.tzinfo, tell_assumed=bool(self.mapped))
        times = read_times(
            cells, start, zone, day_first(table, places[0]), table.key, lambda row: self.at(row % self.count)
        )
        note_offsets(table, times)
        if "duration" in self:
            label = table.labels[self.text_columns["duration"]]
            end_s = times.seconds + [duration_s(cell, label) for cell in self.text("duration")]
            return np.array([times.seconds, end_s]), np.array([times.repeat_s, times.repeat_s])
        seconds = times.seconds.reshape(2, self.count)
        if places[0][0] == places[1][0]:  # one date for both times, so an earlier end is on the next day
            seconds[1, seconds[1] < seconds[0]] += 86400
        return seconds, times.repeat_s.reshape(2, self.count)

    def _checked_time(self, name: str, seconds: Vector, repeat_s: Vector) -> Vector:
        """The times, with NaN for those that are refused."""
        if not self.stamps[name]:
            lengths = self.text("duration")
            fix = 'Write it like 1:30:00 or 90 min, or name its unit in the label, as in "Duration (min)".'
            self.refuse(np.isnan(seconds) & ~self.bad, lambda row: f"duration {quoted(lengths[row])} is unclear. {fix}")
            return np.where(repeat_s == 0, seconds, np.nan)
        cells = self._stamp_texts(name)
        self.refuse(np.isnan(seconds), lambda row: f"{name} {not_a_time(cells[row])}")
        self.refuse(
            repeat_s != 0,
            lambda row: (
                f"{name} {quoted(cells[row])} {'comes twice' if repeat_s[row] > 0 else 'does not exist'} "
                "because the clocks change. Add its offset from UTC, such as +01:00."
            ),
        )
        return np.where(repeat_s == 0, seconds, np.nan)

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
