"""Tables with one row per time."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...errors import InputError
from ..findings import Findings, listing, quoted, refusal
from ..settings import ENERGY_KWH, POWER_KW, QuantityFile, TimedFile, known_unit
from ..timeline import Timeline
from .names import folded, keyword, match, split_unit
from .numbers import is_number
from .table import Table, is_timed_data
from .times import CLOCK, read_times, spelled_date, unfold

FOREIGN_UNIT = re.compile(r"[km]?(va|var)h?|gwh?|[km]j|%|w/m[2²]|p\.?u\.?", re.IGNORECASE)
TIME_LABELS = ("time", "timestamp", "datetime", "date_time", "date")


@dataclass(frozen=True)
class TimedRows:
    """Rows in order of time, each time once."""

    seconds: Vector
    line: Index
    values: Matrix  # NaN where a cell is empty, infinite where it is no number
    columns: Sequence[int]
    mark: str


def not_a_time(cell: str) -> str:
    if not cell:
        return "is empty. Enter a date and time."
    return f"{quoted(cell)} is not a date and time that can be read. Write it like 2021-06-15 10:30:00."


def join_stamps(columns: list[list[str]]) -> list[str]:
    """One column as it is, or dates and times of day joined. Spreadsheets give a date its midnight."""
    if len(columns) == 1:
        return columns[0]
    return [
        f"{re.sub(r'[T ]00:00(:00)?$', '', day)} {clock or '(no time)'}" for day, clock in zip(*columns, strict=True)
    ]


class TimedTable(Table):
    entry: TimedFile

    def __init__(
        self,
        folder: Path,
        entry: TimedFile,
        key: str,
        wanted: Sequence[str],
        findings: Findings,
        keywords: bool = False,
    ) -> None:
        super().__init__(
            folder, entry, key, [*(entry.time or ["time"]), *wanted], findings, keywords=keywords, timed=True
        )
        if not self.sample:
            raise refusal(self.name, f"there are no rows with a date and time below {listing(self.labels)}.")
        if is_timed_data(self.labels):
            raise refusal(self.at(self.header_line), "the header is missing. Add a first row that names the columns.")
        self.time_columns = self._time_columns()

    def sampled(self, column: int) -> list[str]:
        """A column's first few cells that are not empty."""
        return [cells[column].strip() for cells in self.sample if column < len(cells) and cells[column].strip()]

    def unit(self, column: int, default: str, name: str) -> str:
        """The unit that the settings give, else the one that the header states, else the default.

        `name` is whose column it is. A label of its own may end in its unit, as in "energy_wh"; a name never does.
        """
        label, chosen = self.labels[column], self.entry.unit if isinstance(self.entry, QuantityFile) else None
        in_brackets, *words = self.stated_units(column)
        if folded(label) != folded(name):
            words += [in_brackets or keyword(label).split("_")[-1]]
        stated = next((unit for unit in map(known_unit, words) if unit in POWER_KW | ENERGY_KWH), "")
        if not chosen and (foreign := next(filter(FOREIGN_UNIT.fullmatch, words), None)):
            cause = (
                f"{quoted(label)} seems to be in {foreign}. Choose another column, or set {self.key}.unit and scale."
            )
            self.findings.problems.append(f"{self.name}: {cause}")
        unit = chosen or stated or default
        if stated and stated != unit:
            self.findings.notes.append(f"{self.name} states {stated}, but was read in {unit}, as {self.key}.unit says.")
        elif stated and stated != default and not chosen:
            self.findings.notes.append(f"{self.name} was read in {stated}, as its header says.")
        return unit

    def rows(self, columns: Sequence[int], timeline: Timeline) -> TimedRows:
        """The rows in order. Doubts about a time count only where the scenario needs that time."""
        cells = self.read(self.time_columns, columns)
        stamps, lines = join_stamps(cells.texts), cells.line
        times = read_times(stamps, timeline.start, self.entry, self.key, lambda row: self.at(lines[row]))
        seconds, unordered = unfold(times)
        order = np.argsort(seconds, kind="stable")
        repeated = np.zeros(len(order), bool)
        repeated[order[1:]] = np.diff(seconds[order]) == 0
        distinct = np.unique(seconds[~np.isnan(seconds)])
        if not len(seconds):
            raise refusal(self.name, "there are no rows below the header.")
        before, after = distinct[distinct <= 0], distinct[distinct >= timeline.span_s]
        needed = (seconds + np.maximum(times.repeat_s, 0) >= before.max(initial=-np.inf)) & (
            seconds <= after.min(initial=np.inf)
        )
        found = Findings()

        def refuse(rows: Mask, cause: str) -> None:
            found.each(np.flatnonzero(rows), lambda row: f"{self.at(lines[row])}: {quoted(stamps[row])} {cause}")

        found.each(
            np.flatnonzero(np.isnan(seconds)), lambda row: f"{self.at(lines[row])}: time {not_a_time(stamps[row])}"
        )
        refuse(needed & (times.repeat_s < 0), f"does not exist, as the clocks skip it. Check {self.key}.timezone.")
        refuse(needed & unordered, "comes twice as the clocks change. Sort the rows by time, or add offsets from UTC.")
        refuse(
            needed & repeated & ~unordered & (times.repeat_s >= 0),
            "is a duplicate time. Remove one row; or set timezone if the clocks change then; "
            "or save the file again if it has lost its seconds.",
        )
        if found.problems:
            raise InputError(self.name, found.problems)
        order = order[~repeated[order]]
        in_order = np.array_equal(order, np.arange(len(lines)))
        return TimedRows(
            seconds[order], lines[order], cells.values[slice(None) if in_order else order], columns, cells.mark
        )

    def refuse_unreadable(self, rows: TimedRows, among: Index) -> None:
        """Report the cells of those rows that hold something other than a number."""
        self.findings.each(
            np.argwhere(np.isinf(rows.values)[among]),
            lambda cell: self.not_a_number(rows.line[among[cell[0]]], rows.columns[cell[1]], rows.mark),
        )

    def _time_columns(self) -> list[int]:
        if self.entry.time:
            found = self.find(self.entry.time)
            if len(found) < len(self.entry.time):
                raise refusal(self.name, f"{self.key}.time should name one column, or one of dates and one of times.")
            return sorted(found.values(), key=self._has_clocks)
        names = [keyword(split_unit(label)[0]) for label in self.labels]
        named = [names.index(name) for name in TIME_LABELS if name in names]
        filled = [column for column in range(len(names)) if (self.sample[0][column:] or [""])[0].strip()]
        unlike_numbers = {column for column in filled if not is_number(self.sample[0][column])} | set(named)
        dates = [column for column in sorted(unlike_numbers) if any(map(spelled_date, self.sampled(column)))]
        clocks = [column for column in sorted(unlike_numbers) if self._has_clocks(column)]
        if len(dates) > 1 and "time" in names and names.index("time") in dates:
            dates = [names.index("time")]
        dates = dates or [column for column in named if column not in clocks][:1]
        if len(dates) == 1:
            spelled = filter(None, map(spelled_date, self.sampled(dates[0])))
            if not clocks or any((found["clock"] or "").strip("0:") for found in spelled):
                return dates
            if len(clocks) == 1:
                return dates + clocks
        if not dates:
            cause = "no column holds dates with times, such as 2021-06-15 10:30:00"
            raise refusal(self.name, f"{cause}. It has {listing(self.labels)}; {self.key}.time names the right one.")
        choices = listing(self.labels[column] for column in dates + clocks)
        raise refusal(self.name, f"the time may be in {choices}. Set {self.key}.time to one column, or a list of two.")

    def _has_clocks(self, column: int) -> bool:
        return any(map(CLOCK.fullmatch, self.sampled(column)))

    def only_column(self, name: str) -> str:
        """The column for a microgrid whose own file has no `column` setting."""
        if match([name], self.labels):
            return name
        numeric = [
            label
            for column, label in enumerate(self.labels)
            if label and column not in self.time_columns and any(map(is_number, self.sampled(column)))
        ]
        if len(numeric) != 1:
            choices = listing(numeric or self.labels)
            raise refusal(self.name, f"set {self.key}.column to the column that {quoted(name)} needs: {choices}.")
        return numeric[0]
