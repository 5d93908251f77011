"""Tables with one row per time.

Rows may come in any order. Empty rows, rows of units, subtotals, repeated headers and whatever follows the last time
are left out.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Index, Mask, Matrix, Vector
from ..errors import InputError
from ..findings import Findings, listing, quoted, refusal
from ..model.timeline import Timeline
from . import words
from .files import Row
from .header import is_amount, is_timed_data
from .remarks import day_first, note_offsets, time_zone
from .settings import TimedFile
from .stamps import PERIODS_A_DAY, Stamps, from_clocks, from_numbers, from_parts, seconds_of_day
from .table import TOTAL, Cells, Table, is_comment
from .time_columns import PERIOD_NUMBER, find_time_columns
from .times import Times, could_be_time, not_a_time, read_times, unfold

START_OF_DAY = re.compile(r" 0?0:00(:00)?$", re.MULTILINE)
END_OF_DAY = re.compile(r" 24:00(:00)?$", re.MULTILINE)
OWN_ZONE = re.compile(r":\d\d(\.\d+)?\s*([-+]\d|\(?[A-Z]{3}|Z)|^\d{10}(\d{3}|\.\d+)?$")


@dataclass(frozen=True)
class TimedRows:
    """Rows in order of time, each time once."""

    seconds: Vector
    line: Index
    values: Matrix  # NaN where a cell is empty, infinite where it is no number
    columns: Sequence[int]
    mark: str
    stamp: str  # whether the times mark their intervals' "start" or "end"
    length_s: Vector | None  # of each row's period, where the file states it


class TimedTable(Table):
    """A table whose rows each have a time, which is counted from the start of a `timeline`."""

    entry: TimedFile

    def __init__(
        self,
        folder: Path,
        entry: TimedFile,
        key: str,
        wanted: Sequence[str],
        timeline: Timeline,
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
        self.timeline = timeline
        self.time = find_time_columns(self, entry.time, timeline.start.tzinfo is not None)
        self.time_columns = [*self.time.own, *(at for at in (self.time.end, self.time.zone) if at is not None)]

    def rows(self, columns: Sequence[int]) -> TimedRows:
        """The rows in order. Doubts about a time count only where the scenario needs that time."""
        sources = [at for at in self._other_texts(columns) if words.says(self.labels[at], words.SOURCE)]
        sources = [at for at in sources if not any(map(is_amount, self.sampled(at)))]
        cells = self.read([*self.time_columns, *sources], columns)
        if not len(cells.line):
            raise refusal(self.name, "there are no rows below the header.")
        if self.footer:
            self.note(f"has no time from {self.at(self.footer[0][0]).split(', ')[-1]} on, which was left out.")
        texts = dict(zip([*self.time_columns, *sources], cells.texts, strict=True))
        stamps = self._stamps(texts)
        times = self._times(stamps, texts, cells.line)
        seconds, order = self._order(stamps.texts, times, cells, columns)
        for column in sources:
            self._refuse_mixed(column, np.array(texts[column])[order])
        in_order = np.array_equal(order, np.arange(len(cells.line)))
        values = cells.values[slice(None) if in_order else order]
        length_s = stamps.length_s
        if length_s is not None:  # by the clock, the period in which it changes seems longer
            length_s = np.minimum(length_s[order], np.diff(seconds[order], append=np.inf))
        return TimedRows(seconds[order], cells.line[order], values, columns, cells.mark, self._stamp(stamps), length_s)

    def refuse_unreadable(self, rows: TimedRows, among: Index) -> None:
        """Report the cells of those rows that hold something other than a number."""
        self.findings.each(
            np.argwhere(np.isinf(rows.values)[among]),
            lambda cell: self.not_a_number(rows.line[among[cell[0]]], rows.columns[cell[1]], rows.mark),
        )

    def _body(self) -> Iterator[Row]:
        """The rows up to the last that has a time, without subtotals and repeated headers. The rest is the footer."""
        first, last = self.time.own[0], self.time.own[-1]
        timeless: list[Row] = []
        for row in self._rows():
            day, clock = row[1][first], row[1][last]
            if could_be_time(clock) and (first == last or could_be_time(day) or not day.strip()):
                if timeless:
                    yield from (held for held in timeless if not self._is_interlude(held[1]))
                    timeless = []
                yield row
            elif any(map(str.strip, row[1])):
                timeless.append(row)
        self.footer = timeless

    def _is_interlude(self, cells: list[str]) -> bool:
        if is_comment(cells):
            return True
        texts = [cells[column].strip() for column in self.time.own]
        return texts == [self.labels[column] for column in self.time.own] != [""] or any(map(TOTAL.fullmatch, texts))

    def _stamps(self, texts: dict[int, list[str]]) -> Stamps:
        own = [texts[column] for column in self.time.own]
        if len(own) > 2:
            own = from_parts(own)
        if len(own) == 2 and PERIOD_NUMBER.fullmatch(own[1][0]):
            return self._numbered(*own)
        ends = None if self.time.end is None else texts[self.time.end]
        if self.time.day:
            return self._on_one_day(self.time.day, own[0], ends)
        return from_clocks(own, ends)

    def _on_one_day(self, day: str, clocks: list[str], ends: list[str] | None) -> Stamps:
        """The stamps of rows that give only a time of day, below a title that gives the date."""
        stamps = from_clocks([[day] * len(clocks), clocks], ends)
        steps_s = np.diff([seconds_of_day(text) for text in stamps.texts])
        if (np.abs(steps_s) > 12 * 3600).any():
            raise refusal(self.name, f"its times pass midnight, but its only date is {day}. Add a column of dates.")
        self.note(f"has only times of day, which were taken to be on {day}, as its title says.")
        return stamps

    def _numbered(self, days: list[str], cells: list[str]) -> Stamps:
        """The stamps of rows that give a date and the number of a period."""
        label = self.labels[self.time.own[-1]]
        matches = [found for cell in cells if (found := PERIOD_NUMBER.fullmatch(cell))]
        if len(matches) < len(cells):
            odd = next(cell for cell in cells if not PERIOD_NUMBER.fullmatch(cell))
            raise refusal(self.name, f"{quoted(label)} numbers the day's periods, but holds {quoted(odd)}. Mend it.")
        numbers = [int(found[1]) for found in matches]
        first, last = min(min(numbers), 1), max(numbers)
        step_s = PERIODS_A_DAY.get(last - first + 1)
        if step_s is None and words.says(label, words.QUARTER) and 4 < last <= 100:
            step_s = 900
        elif step_s is None and words.says(label, words.HOUR) and last <= 25:
            step_s = 3600
        if step_s is None:
            cause = f"{quoted(label)} counts to {last}, which does not show how long a period is."
            raise refusal(self.name, f"{cause} Export whole days, or give times of day.")
        if step_s == 3600 and min(numbers) > 1 and last < 24:
            if "stamp" not in self.entry.model_fields_set:
                cause = f"hour {last} under {quoted(label)} may start or end at {last}:00."
                raise refusal(self.name, f'{cause} Set {self.key}.stamp to "start" or "end".')
            first = int(self.entry.stamp == "end")
        self.note(f"numbers periods of {step_s // 60} minutes, of which number {first} was taken to start at 00:00.")
        return from_numbers(days, numbers, first, step_s)

    def _times(self, stamps: Stamps, texts: dict[int, list[str]], lines: Index) -> Times:
        cells, start = stamps.texts, self.timeline.start
        if self.time.zone is not None and start.tzinfo and not self.entry.timezone and not OWN_ZONE.search(cells[0]):
            cells = [f"{cell} {zone}" for cell, zone in zip(cells, texts[self.time.zone], strict=True)]
        is_export = [self.labels[column] for column in self.time.own] != ["time"] or bool(self.remarks())
        zone = start.tzinfo
        if self.entry.timezone or not OWN_ZONE.search(cells[0]):
            zone = time_zone(self, self.time.own, start.tzinfo, tell_assumed=is_export)
        times = read_times(
            cells, start, zone, day_first(self, self.time.own), self.key, lambda row: self.at(lines[row])
        )
        note_offsets(self, times)
        self._refuse_clock_change(times, lines)
        return Times(times.seconds + stamps.later_s, times.repeat_s)

    def _refuse_clock_change(self, times: Times, lines: Index) -> None:
        """Times cannot stay as written where their offset changes within the run: an hour would double or vanish."""
        if times.dropped_offset_s is None:
            return
        in_run = (times.seconds >= 0) & (times.seconds < self.timeline.span_s) & ~np.isnan(times.dropped_offset_s)
        changes = np.flatnonzero(np.diff(times.dropped_offset_s[in_run]))
        if len(changes):
            cause = "the offset from UTC changes within the run, so the times cannot stay as written."
            fix = 'Set timezone at the top of the scenario, such as "Europe/Oslo".'
            raise refusal(self.at(lines[in_run][changes[0] + 1]), f"{cause} {fix}")

    def _stamp(self, stamps: Stamps) -> str:
        """What the times mark: a period's start, else what the setting says, else what the file shows."""
        if stamps.length_s is not None or self.time.end is not None:
            return "start"
        if "stamp" in self.entry.model_fields_set:
            return self.entry.stamp
        label = self.labels[self.time.own[-1]]
        joined = "\n".join(stamps.texts).replace("T", " ")
        if words.says(label, words.END) and not words.says(label, words.START):
            sign = f"is labelled {quoted(label)}"
        elif END_OF_DAY.search(joined):
            if START_OF_DAY.search(joined):
                return "start"
            sign = "runs to 24:00"
        else:
            return "start"
        self.note(f"has a time that {sign}, so it was taken for each interval's end. {self.key}.stamp sets that.")
        return "end"

    def _order(self, stamps: list[str], times: Times, cells: Cells, columns: Sequence[int]) -> tuple[Vector, Index]:
        """Each row's time, and the rows to use in order of it."""
        seconds, unordered = unfold(times)
        skipped = times.repeat_s < 0
        filler = skipped.copy()  # rows that only keep the place of an hour that the clocks skip
        filler[skipped] = ~np.nan_to_num(cells.values[skipped], neginf=0).any(1)
        order = np.argsort(seconds, kind="stable")
        order = order[~filler[order]]
        repeated = np.zeros(len(seconds), bool)
        repeated[order[1:]] = np.diff(seconds[order]) == 0
        distinct = np.unique(seconds[~np.isnan(seconds)])
        first_s = distinct[distinct <= 0].max(initial=-np.inf)
        last_s = distinct[distinct >= self.timeline.span_s].min(initial=np.inf)
        needed = (seconds + np.maximum(times.repeat_s, 0) >= first_s) & (seconds <= last_s) & ~filler
        found, lines = Findings(), cells.line

        def refuse(rows: Mask, cause: str) -> None:
            found.each(np.flatnonzero(rows), lambda row: f"{self.at(lines[row])}: {quoted(stamps[row])} {cause}")

        found.each(
            np.flatnonzero(np.isnan(seconds)), lambda row: f"{self.at(lines[row])}: time {not_a_time(stamps[row])}"
        )
        refuse(needed & skipped, f"does not exist, as the clocks skip it. Check {self.key}.timezone.")
        refuse(needed & unordered, "comes twice as the clocks change. Sort the rows by time, or add offsets from UTC.")
        if (duplicate := needed & repeated & ~unordered & ~skipped).any():
            refuse(
                duplicate,
                f"is a duplicate time.{self._where_hint(columns)} Remove one row; or set timezone if the clocks "
                "change then; or save the file again if it has lost its seconds.",
            )
        if found.problems:
            raise InputError(self.name, found.problems)
        return seconds, order[~repeated[order]]

    def _other_texts(self, columns: Sequence[int]) -> list[int]:
        """The columns that are neither read nor used to choose rows, among the first few."""
        used = {*columns, *self.time_columns, *self.filters}
        return [column for column in range(min(len(self.labels), 50)) if column not in used]

    def _where_hint(self, columns: Sequence[int]) -> str:
        for column in self._other_texts(columns):
            values = list(dict.fromkeys(self.sampled(column)))
            if 1 < len(values) <= len(self.sample) / 2 and not any(map(is_amount, values)):
                choice = f"{{ {quoted(self.labels[column])} = {quoted(values[0])} }}"
                return f" If the table holds several series, choose one, as with {self.key}.where = {choice}."
        return f" If the table holds several series, choose one with {self.key}.where."

    def _refuse_mixed(self, column: int, in_order: np.ndarray) -> None:
        """Several sensors may never report at the same time. A meter that is replaced does not come back."""
        names = list(dict.fromkeys(in_order.tolist()))
        changes = np.count_nonzero(in_order[1:] != in_order[:-1])
        if changes >= len(names):
            choice = f"{{ {quoted(self.labels[column])} = {quoted(names[0])} }}"
            cause = f"it mixes the rows of {listing(names)}. Choose one, as with {self.key}.where = {choice}."
            raise refusal(self.name, cause)
