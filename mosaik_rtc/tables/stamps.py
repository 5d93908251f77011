"""From the cells that hold a row's time, in one column or several, to one date and time per row.

Several columns may be a date and a time of day, a start and an end, or year, month, day, hour and minute. Times of day
may stand below a title with one date. A period is `12:00-13:00`, `12 - 13`, `2021-06-15T12:00/PT15M`, two whole times
with a dash between, or a date and the period's number in its day.
"""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ..arrays import Vector
from .durations import duration_s
from .times import CLOCK, SERIAL, SERIAL_EPOCH

# A period's length in seconds by how many a day has, also when the clocks change.
PERIODS_A_DAY = {hours * 3600 // step_s: step_s for step_s in (300, 600, 900, 1800, 3600) for hours in (23, 24, 25)}
PERIOD = re.compile(
    r"(?P<start>.*?\d[:h]\d\d(?P<seconds>:\d\d(\.\d+)?)?(\s*[ap]m)?"
    r"(z|\s*\(?(?!bis|tot|til)[a-z]{3,4}\)?|[-+]\d\d:?\d\d(?=\s*/|\s+\S))?)"
    r"(?P<dash>\s*[-–—/~]\s*|\s+(to|bis|tot|till?|a|à)\s+)(?P<end>.*\d[:h]\d\d.*)",
    re.IGNORECASE,
)
WHOLE_HOURS = re.compile(r"(^|.*\s)(\d\d?)h?\s*[-–]\s*(\d\d?)h?")
TIME_OF_DAY = re.compile(r"(?<![\d:+])(\d\d?)[:h](\d\d)(:(\d\d))?(\.\d+)?\s*([ap](?=\.?m))?", re.IGNORECASE)
MIDNIGHT = re.compile(r"0?0:00(:00)?")


@dataclass(frozen=True)
class Stamps:
    """Each row's time, still as text."""

    texts: list[str]
    length_s: Vector | None = None  # where the file states periods; the texts are then their starts
    later_s: Vector | float = 0.0  # real time to add, for periods that are counted from midnight


def is_clock(cell: str) -> bool:
    """Whether a cell holds a time of day, or a period between two, and no date."""
    start = (split_periods([cell.strip()])[0])[0] if len(cell) < 40 else ""
    return bool(CLOCK.fullmatch(start)) and not re.fullmatch(r"[\d.]+", start)


def seconds_of_day(text: str) -> float:
    """The time of day in a text, in seconds after midnight. NaN if it has none."""
    found = TIME_OF_DAY.search(text)
    if not found:
        return np.nan
    hour = int(found[1]) % 12 + 12 * (found[6].lower() == "p") if found[6] else int(found[1])
    return hour * 3600.0 + int(found[2]) * 60 + int(found[4] or 0)


def join_stamps(columns: list[list[str]]) -> list[str]:
    """One column as it is, or dates and times of day joined. Spreadsheets give a date its midnight."""
    if len(columns) == 1:
        return columns[0]
    return [f"{_bare_day(day)} {clock or '(no time)'}" for day, clock in zip(*columns, strict=True)]


def from_clocks(columns: list[list[str]], ends: list[str] | None) -> Stamps:
    """The stamps of a column of whole times, or of dates and times of day. Either may hold periods."""
    clocks, length_s = _split_lengths(columns[-1])
    starts, own_ends = split_periods(clocks)
    ends = own_ends or ends
    if len(columns) == 2:
        days = _filled_down(columns[0])
        starts = join_stamps([days, _closing_midnights(days, starts)])
    return Stamps(starts, _lengths_s(starts, ends) if ends else length_s)


def from_parts(columns: list[list[str]]) -> list[list[str]]:
    """Columns of year, month, day and further parts as a column of dates, and one of hours or of times of day."""
    days = [f"{year}-{month:0>2}-{day:0>2}" for year, month, day in zip(*columns[:3], strict=True)]
    if len(columns) == 3:
        return [days]
    clocks = [":".join([hour, *(part.zfill(2) for part in rest)]) for hour, *rest in zip(*columns[3:], strict=True)]
    return [days, clocks]


def from_numbers(days: list[str], numbers: list[int], first: int, step_s: int) -> Stamps:
    """The stamps of periods that are numbered from `first` through each day.

    When the clocks change, a file either counts on, to 23 or 25 hours, or numbers its periods by the clock.
    """
    days = [_bare_day(day) for day in _filled_down(days)]
    by_clock = {day for day, number in zip(days, numbers, strict=True) if number - first + 1 == 86400 // step_s}
    by_clock -= {day for day, number in zip(days, numbers, strict=True) if number - first + 1 > 86400 // step_s}
    after_s = (np.array(numbers) - first) * step_s
    clock_s = np.where([day in by_clock for day in days], after_s, 0)
    texts = [f"{day} {at // 3600:02}:{at // 60 % 60:02}" for day, at in zip(days, clock_s.tolist(), strict=True)]
    return Stamps(texts, np.full(len(days), float(step_s)), (after_s - clock_s).astype(float))


def split_periods(cells: list[str]) -> tuple[list[str], list[str] | None]:
    """The starts and ends of a column of periods such as "12:00-13:00". Any other column as it is, and None."""
    if cells and WHOLE_HOURS.fullmatch(cells[0]):
        cells = [WHOLE_HOURS.sub(r"\1\2:00 - \3:00", cell) for cell in cells]
    sample = [found for cell in cells[:200] if len(cell) < 100 and (found := PERIOD.fullmatch(cell))]
    if not sample or _are_offsets(sample):
        return cells, None
    periods = [PERIOD.fullmatch(cell[:100]) for cell in cells]
    starts = [_with_zone(found) if found else cell for found, cell in zip(periods, cells, strict=True)]
    return starts, [found["end"] if found else "" for found in periods]


def _split_lengths(cells: list[str]) -> tuple[list[str], Vector | None]:
    """The starts and lengths of periods such as "2025-06-16T12:00/PT15M". Any other column as it is, and None."""
    if not cells or "/P" not in cells[0]:
        return cells, None
    parts = [cell.rpartition("/") for cell in cells]
    length_s = np.array([duration_s(length) for _, _, length in parts])
    if not (length_s > 0).all():
        return cells, None
    return [start for start, _, _ in parts], length_s


def _are_offsets(sample: Sequence[re.Match[str]]) -> bool:
    """Whether times such as "12:00-05:00" end in an offset from UTC. That stays, while a period's end moves on."""
    if not all(found["dash"].lstrip() == "-" and re.fullmatch(r"\d\d:\d\d", found["end"]) for found in sample):
        return False
    pairs = {(seconds_of_day(found["start"]), seconds_of_day(found["end"])) for found in sample}
    if any(end_s > 12 * 3600 for _, end_s in pairs):  # no zone lies further west
        return False
    if any(found["seconds"] for found in sample):
        return True
    length_s, count = Counter((end_s - start_s) % 86400 for start_s, end_s in pairs).most_common(1)[0]
    if len(pairs) == 1:
        return not 0 < length_s <= 3600 or "T" in sample[0]["start"]
    return count <= len(pairs) / 2


def _with_zone(period: re.Match[str]) -> str:
    """A period's start, with the zone that is written only once, after its end."""
    zone = re.search(r"(Z|\s\(?[A-Z]{3,4}\)?|\+\d\d:?\d\d)$", period["end"])
    has_own = re.search(r"(Z|[A-Z]{3}\)?|\+\d\d:?\d\d)$", period["start"])
    return period["start"] + zone[0] if zone and not has_own else period["start"]


def _lengths_s(starts: list[str], ends: list[str]) -> Vector | None:
    """Each period's length by the clock. An end such as 12:14 or 12:14:59 is the period's last minute or second."""
    length_s = (np.array(list(map(seconds_of_day, ends))) - np.array(list(map(seconds_of_day, starts)))) % 86400
    length_s[length_s % 60 == 59] += 1
    length_s[length_s % 300 == 240] += 60
    length_s[length_s == 0] = np.nan  # whole days, or an hour in which the clocks go back
    if np.isnan(length_s).mean() > 0.5:
        return None
    return np.where(np.isnan(length_s), np.nanmedian(length_s), length_s)


def _bare_day(day: str) -> str:
    """A date without the midnight that a spreadsheet gives it, or from its serial number."""
    if len(day) == 5 and SERIAL.fullmatch(day):
        return f"{SERIAL_EPOCH + timedelta(days=int(day)):%Y-%m-%d}"
    return re.sub(r"[T ]0?0:00(:00)?$", "", day)


def _filled_down(days: list[str]) -> list[str]:
    """Merged cells give a day's date in its first row only."""
    filled = list(days)
    for row in range(1, len(filled)):
        filled[row] = filled[row] or filled[row - 1]
    return filled


def _closing_midnights(days: list[str], clocks: list[str]) -> list[str]:
    """A 00:00 that follows 23:45 under the same date is that day's end."""
    clocks = list(clocks)
    for row in range(1, len(clocks)):
        if clocks[row - 1].startswith("23") and days[row] == days[row - 1] and MIDNIGHT.fullmatch(clocks[row]):
            clocks[row] = "24:00"
    return clocks
