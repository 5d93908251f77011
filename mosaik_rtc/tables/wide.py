"""Tables with times in their labels, such as a row per day and a column per period, turned into a row per time.

The labels may run `00:00-00:15`, `00:15` to `24:00`, `1` to `96` or `H1` to `H24`. There may also be a column per day.
"""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from ..findings import refusal
from . import words
from .files import Row
from .stamps import PERIODS_A_DAY, is_clock, seconds_of_day, split_periods
from .times import could_be_time, has_clock, is_numeric_time, spelled_date, with_colons
from .units import units_in, without_units

NUMBERED = re.compile(r"(\D*)(\d{1,3})\.?\s*([^\W\d]*)")  # such as "H1", "Hour 24" or "96"


@dataclass(frozen=True)
class Wide:
    """Where a table has times in its labels. Its long form has the `kept` columns, that time, and the value."""

    times: dict[int, str]  # by column
    kept: list[int]
    key: int | None  # the column that holds the rest of each time, if the labels hold only a part
    time_label: str

    def labels(self, labels: list[str]) -> list[str]:
        """The long form's labels. The value is in the unit that the wide labels name, if they name one."""
        units = {unit for label in labels for unit in units_in(label)}
        value = f"value ({units.pop()})" if len(units) == 1 else "value"
        return [*(labels[column] for column in self.kept), self.time_label, value]

    def subhead(self, cells: list[str]) -> list[str]:
        """A row of units or the like, in the long form."""
        padded = cells + [""] * (max(*self.times, *self.kept) + 1 - len(cells))
        return [*(padded[column] for column in self.kept), "", padded[min(self.times)]]

    def rows(self, rows: Iterable[Row], name: str) -> Iterator[Row]:
        """The long form's rows. An empty cell makes none, as days of 23 hours leave some empty."""
        long, width = [], len(self.times) + len(self.kept)
        for line, cells in rows:
            kept = [cells[column] for column in self.kept]
            if self.key is not None and not could_be_time(cells[self.key]) and not is_clock(cells[self.key]):
                long.append((len(cells), line, [*kept, "", ""]))
            elif any(map(str.strip, cells[width:])):
                raise refusal(f"{name}, line {line}", "the row has more cells than the header. Label every column.")
            else:
                long += [(at, line, [*kept, time, cells[at]]) for at, time in self.times.items() if cells[at].strip()]
        if self.time_label == "date":  # day after day, since the order tells a repeated hour's two passes apart
            long.sort(key=lambda row: row[0])
        return ((line, cells) for _, line, cells in long)


def find_wide(labels: list[str], sample: Sequence[list[str]]) -> Wide | None:
    """The table's wide form, or None if its rows hold whole times."""
    first = sample[0] if sample else []
    days = [column for column, cell in enumerate(first) if _is_day(cell, labels[column : column + 1])]
    if any(has_clock(cell) for cells in sample for column in days for cell in cells[column : column + 1]):
        return None
    if days:
        times, key, time_label = _clock_labels(labels) or _numbered_labels(labels), days[0], "period"
    else:
        times = {column: label for column, label in enumerate(labels) if spelled_date(label)}
        key, time_label = min(set(range(len(labels))) - set(times), default=0), "date"
    kept = [column for column in range(len(labels)) if column not in times]
    if not times or days and any(is_clock(first[column]) for column in kept if column < len(first)):
        return None
    whole = not days and any(map(has_clock, times.values()))
    return Wide(times, kept, None if whole else key, time_label)


def _is_day(cell: str, label: list[str]) -> bool:
    """Digits such as 20210615 need a label that makes them a date."""
    in_digits = len(cell) in (5, 8) and is_numeric_time(cell) and words.says("".join(label), words.TIME)
    return in_digits or bool(spelled_date(cell))


def _clock_labels(labels: list[str]) -> dict[int, str]:
    """Labels such as 00:15 or 00:00-00:15. Those that run up to midnight mark ends, and become periods."""
    bare = (label if is_clock(label) else with_colons(without_units(label)) for label in labels)
    clocks = {
        column: label for column, label in enumerate(bare) if is_clock(label) and not seconds_of_day(label) > 86400
    }
    if len(clocks) < 2:
        return {}
    texts = list(clocks.values())
    if split_periods(texts)[1] or seconds_of_day(texts[0]) % 86400 == 0 or seconds_of_day(texts[-1]) % 86400:
        return clocks
    step_s = seconds_of_day(texts[0])
    starts_s = [int(seconds_of_day(text) - step_s) % 86400 for text in texts]
    return {
        column: f"{start_s // 3600:02}:{start_s // 60 % 60:02} - {text}"
        for (column, text), start_s in zip(clocks.items(), starts_s, strict=True)
    }


def _numbered_labels(labels: list[str]) -> dict[int, str]:
    """Labels such as 1 to 96 or H1 to H24, if they count through a day."""
    runs: dict[tuple[str, str], dict[int, str]] = {}
    for column, label in enumerate(labels):
        if found := NUMBERED.fullmatch(re.sub(r"\s*[(\[].*", "", label)):
            runs.setdefault((found[1], found[3]), {})[column] = found[2]
    run = max(runs.values(), key=len, default={})
    numbers = [int(number) for number in run.values()]
    counted = numbers in (list(range(len(run))), list(range(1, len(run) + 1)))
    return run if counted and len(run) in PERIODS_A_DAY else {}
