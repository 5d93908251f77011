"""Finding the columns that hold a table's time.

In `stays` and `balancing`, a time may be split over columns named like `arrival_date` and `arrival_time`.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..findings import listing, refusal
from . import words
from .names import keyword, split_unit
from .numbers import is_number
from .remarks import title_day
from .stamps import is_clock
from .table import Table
from .times import CLOCK, has_clock, is_numeric_time, spelled_date
from .zones import zones_in

TIME_LABELS = ("time", "timestamp", "datetime", "date_time", "date")
PERIOD_NUMBER = re.compile(r"[A-Za-z]{0,2} ?(\d{1,3})(?:[.,]0)?")  # such as "7" or "H7"
OFFSET = re.compile(r"[-+]\d\d:\d\d")


@dataclass(frozen=True)
class TimeColumns:
    """Positions in a table."""

    own: list[int]  # whole times; or dates, then times of day or numbers of periods; or year, month, day and so on
    end: int | None = None  # where each period ends
    zone: int | None = None
    day: str | None = None  # the date in a title, where the rows have only times of day


def find_time_columns(table: Table, given: tuple[str, ...] | None, zoned: bool) -> TimeColumns:
    """The columns that the `time` setting names, or else those that look it. `zoned` says if the run has a zone."""
    if given:
        return _named_columns(table, given)
    dates, clocks, named = _candidates(table)
    if not dates and (parts := _parts(table)):
        return TimeColumns(parts, zone=_zone_column(table))
    dates = dates or _numeric_times(table)
    if not dates and clocks and (day := title_day(table)):
        return replace(_choose(table, [clocks], clocks, zoned), day=day)
    dates = dates or [column for column in named if column not in clocks][:1]
    if not dates:
        cause = "no column holds dates with times, such as 2021-06-15 10:30:00"
        raise refusal(table.name, f"{cause}. It has {listing(table.labels)}; {table.key}.time names the right one.")

    whole = [column for column in dates if _holds(table, column, has_clock)]
    days = [column for column in dates if column not in whole]
    if whole and not (days and any(_varies(table, column) for column in clocks)):
        return _choose(table, [whole], dates + clocks, zoned)
    clocks = [column for column in clocks if column not in days] or _period_numbers(table, days)
    return _choose(table, [days, clocks] if clocks else [days], dates + clocks, zoned)


def _named_columns(table: Table, given: tuple[str, ...]) -> TimeColumns:
    own = [table.locate(name, "time") for name in given]
    if len(own) == 2 and not _holds(table, own[0], spelled_date) and _holds(table, own[1], spelled_date):
        own.reverse()
    lacks_date = len(own) == 1 and _holds(table, own[0], is_clock)
    return TimeColumns(own, zone=_zone_column(table), day=title_day(table) if lacks_date else None)


def _candidates(table: Table) -> tuple[list[int], list[int], list[int]]:
    """The columns that hold dates, those that hold times of day, and those that are labelled as the time."""
    first = next((cells for cells in table.sample[:3] if any(map(spelled_date, cells[:50]))), table.sample[0])
    names = [keyword(split_unit(label)[0]) for label in table.labels]
    named = [names.index(name) for name in TIME_LABELS if name in names]
    unlike_numbers = [column for column, cell in enumerate(first[: len(names)]) if cell.strip() and not is_number(cell)]
    texts = sorted({*unlike_numbers, *named})
    dates = [column for column in texts if _holds(table, column, spelled_date)]
    clocks = [column for column in texts if _holds(table, column, is_clock)]
    if len(dates) > 1 and "time" in names and names.index("time") in dates:
        dates = [names.index("time")]
    return dates, clocks, named


def _choose(table: Table, groups: list[list[int]], candidates: list[int], zoned: bool) -> TimeColumns:
    """From each group the column that marks starts, and from the last also the one that marks ends."""
    chosen = [_starts(table, group, zoned) for group in groups]
    if any(len(columns) > 1 for columns in chosen):
        choices = listing(table.labels[column] for column in candidates)
        raise refusal(
            table.name, f"the time may be in {choices}. Set {table.key}.time to one column, or a list of two."
        )
    own = [columns[0] for columns in chosen]
    ends = [column for column in groups[-1] if column != own[-1] and words.says(table.labels[column], words.END)]
    ends = [column for column in ends if zones_in(table.labels[column]) in ([], zones_in(table.labels[own[-1]]))]
    return TimeColumns(own, ends[0] if len(ends) == 1 else None, _zone_column(table))


def _starts(table: Table, columns: list[int], zoned: bool) -> list[int]:
    """Of several columns of times, those that move on from row to row, mark starts, and are in a stated zone."""
    labels = table.labels
    preferences: list[Callable[[int], object]] = [
        lambda column: not words.says(labels[column], words.BOOKKEEPING),
        lambda column: not words.says(labels[column], words.END) or words.says(labels[column], words.START),
        lambda column: words.says(labels[column], words.START),
        lambda column: _varies(table, column),
        lambda column: zoned and "UTC" in map(str, zones_in(labels[column])),
    ]
    for preferred in preferences:
        columns = list(filter(preferred, columns)) or columns
    return columns


def _varies(table: Table, column: int) -> bool:
    return len(set(table.sampled(column))) > 1


def _holds(table: Table, column: int, test: Callable[[str], object]) -> bool:
    return any(map(test, table.sampled(column)[:20]))


def _parts(table: Table) -> list[int]:
    """The columns of year, month, day, and as far as they go of hour and minute."""
    found = []
    for part in (words.YEAR, words.MONTH, words.DAY, words.HOUR, words.MINUTE):
        columns = [column for column, label in enumerate(table.labels[:50]) if words.says(label, part)]
        if not columns or columns[0] in found:
            break
        found.append(columns[0])
    return found if len(found) >= 3 else []


def _numeric_times(table: Table) -> list[int]:
    """Columns of Unix times and the like, which only their label tells from other numbers."""
    return [
        column
        for column, label in enumerate(table.labels[:50])
        if any(words.says(label, kind) for kind in (words.TIME, words.START, words.END))
        and _holds(table, column, is_numeric_time)
    ]


def _period_numbers(table: Table, dates: list[int]) -> list[int]:
    """Columns beside a date that number the day's periods, or give times of day that look like numbers: 12.15."""
    if all(len(set(table.sampled(column))) == len(table.sampled(column)) > 1 for column in dates):
        return []  # a row per date needs no more
    return [
        column
        for column, label in enumerate(table.labels)
        if column not in dates
        and (words.says(label, words.PERIOD) or words.says(label, words.TIME))
        and _varies(table, column)
        and all(PERIOD_NUMBER.fullmatch(cell) or CLOCK.fullmatch(cell) for cell in table.sampled(column)[:2])
    ]


def _zone_column(table: Table) -> int | None:
    for column, label in enumerate(table.labels[:50]):
        cells = table.sampled(column)[:1]
        if cells and (zones_in(cells[0]) or OFFSET.fullmatch(cells[0])) and words.says(label, words.ZONE):
            return column
    return None
