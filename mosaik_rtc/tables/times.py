"""Dates and times in their common spellings, as seconds after a scenario's start.

Dates: `2021-06-15`, `2021/06/15`, `15.06.2021`, `15/06/2021`, `6/15/21`, `15 Jun 2021`, `Jun 15, 2021`, `15 juin 2021`,
`20210615:1030`, spreadsheet serial numbers and Unix time. Dates with dots count as day first. Times of day: `9:00`,
`09:00:00.5`, `9:00 PM`, `9.00`, `9h00` and `24:00`, with or without `Z`, `+02:00` or `CEST`.

If the scenario has no zone or offset, Unix time is UTC, and a series whose offset changes within the run is refused.
The hour that comes twice is told apart by the order of the rows, oldest or newest first. Where rows are shuffled, and
in `start`, `stays` and `balancing`, such a time needs its offset. A time that the clocks skip is refused.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone, tzinfo

import numpy as np

from ..arrays import Mask, Vector
from ..findings import quoted, refusal
from .settings import YEARS
from .zones import split_zone

MONTH_NAMES = (  # how they begin in the languages of western Europe
    "jan jän ene gen",
    "feb fév fev",
    "mar mär mrz mrt maa",
    "apr avr abr",
    "may mai mei maj mag",
    "jun juin giu",
    "jul juil lug",
    "aug aoû aou ago",
    "sep set",
    "oct okt ott out",
    "nov",
    "dec dez déc dic des",
)
MONTHS = {name: month for month, names in enumerate(MONTH_NAMES, 1) for name in names.split()}
CLOCK = re.compile(
    r"(klo?\.? ?)?(?P<hour>\d\d?)[:.h](?P<minute>\d\d)([:.](?P<second>\d\d([.,]\d+)?))?\s*((?P<half>[ap])\.?m\.?|uhr)?"
    r"\s*(?P<utc>z|\(?(utc|gmt)\)?)?\s*(?P<offset>[-+]\d\d(:?\d\d)?)?",
    re.IGNORECASE,
)
LEAD_IN = r"((mon|tue|wed|thu|fri|sat|sun)[a-z]*|mo|di|mi|do|fr|sa|so|ma|wo|vr|za|zo|from|von|van)\.?,?\s+"
DATES = [
    re.compile(rf"({LEAD_IN})?{form}((t|\s-\s|,?\s+|[_:])(?P<clock>.+))?", re.IGNORECASE)
    for form in (
        r"(?P<year>\d{4})(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<day>\d\d?)\.?",
        r"(?P<year>\d{4})[年년] ?(?P<month>\d\d?)[月월] ?(?P<day>\d\d?)[日일]",
        r"(?P<year>(19|20)\d\d)(?P<month>\d\d)(?P<day>\d\d)(?=.)",
        r"(?P<day>\d\d?)(?P<mark>[-/.])(?P<either>\d\d?)(?P=mark)(?P<year>\d{4}|(?<!-)\d\d)",
        r"(?P<day>\d\d?)\.?[- ]?(?P<month>[^\W\d]{3,9})[.,]?[- ]?(?P<year>\d{4}|\d\d)",
        r"(?P<month>[^\W\d]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})",
    )
]
SERIAL = re.compile(r"[2-7]\d{4}([.,](?P<decimals>\d+))?")  # a spreadsheet's days since 1899
UNIX = re.compile(r"[12]\d{9}(\.\d+|(?P<milli>\d{3}))?")
DIGITS = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d{3}(?:\d\d)?)?")  # 202106151030
LIKE_A_TIME = re.compile(r"\s*(\d+\s*([-–/.:]\s*\w|,\d+$|[hT]\d|$)|[A-Z]{1,2} ?\d+\s*$)")
EPOCH, SERIAL_EPOCH = datetime(1970, 1, 1), datetime(1899, 12, 30)


@dataclass(frozen=True)
class Times:
    """A column of times, in seconds after a scenario's start."""

    seconds: Vector  # NaN where unreadable; the earlier instant where the wall clock shows it twice
    repeat_s: Vector  # how much later the wall clock shows it again; negative where the clock skips it
    dropped_offset_s: Vector | None = None  # the offsets from UTC that a run without a zone passed over, else NaN


def spelled_date(cell: str) -> re.Match[str] | None:
    """The parts of a date that no number could be taken for, with any time of day as "clock"."""
    text = " ".join(cell.split())
    return next(filter(None, (form.fullmatch(text) for form in DATES)), None) if len(text) < 80 else None


def dates_in(text: str) -> list[str]:
    """The dates within a text such as "Report for 16 June 2025", but none with a time of day."""
    parts = [part.strip("()[];:") for part in text.split()]
    phrases = (" ".join(parts[first : first + count]) for first in range(len(parts)) for count in (1, 3))
    dates = (spelled_date(phrase.rstrip(",")) for phrase in phrases)
    return [found[0].removesuffix("T00:00:00") for found in dates if found and not has_clock(found[0])]


def has_clock(cell: str) -> bool:
    """Whether a cell holds a date with a time of day other than midnight."""
    found = spelled_date(cell)
    return bool(found and (found["clock"] or "").strip("0:"))


def is_numeric_time(cell: str) -> bool:
    """Whether a number could be a spreadsheet's serial number, a Unix time, or a date and time run together."""
    return any(form.fullmatch(cell) for form in (SERIAL, UNIX, DIGITS))


def could_be_time(cell: str) -> bool:
    """Whether a cell is meant as a date or time, even a faulty one, and not as a word or a sentence."""
    return bool(LIKE_A_TIME.match(cell) or spelled_date(cell))


def not_a_time(cell: str) -> str:
    """What is wrong with a cell that should hold a time, to follow the column's name."""
    if not cell:
        return "is empty. Enter a date and time."
    return f"{quoted(cell)} is not a date and time that can be read. Write it like 2021-06-15 10:30:00."


def read_times(
    cells: Sequence[str],
    start: datetime,
    zone: tzinfo | None,
    day_first: bool | None,
    key: str,
    at: Callable[[int], str],
) -> Times:
    """The cells as seconds after `start`. If that has no zone, they stay as written.

    `zone` is that of cells that name none. `at` names a cell's place, and `key` the table's settings.
    """
    stamps = _stamps(cells, day_first, key, at)
    seconds, repeat_s = [np.nan] * len(cells), np.zeros(len(cells))
    origin = start.astimezone(UTC) if start.tzinfo else start
    dropped_s = np.full(len(cells), np.nan)
    for row, stamp in enumerate(stamps):
        if stamp is None or stamp.year not in YEARS:
            continue
        if start.tzinfo is None and zone:
            cause = f"{quoted(cells[row])} is in a time zone, but the scenario's start is not."
            raise refusal(at(row), f'{cause} Set timezone at the top of the scenario, such as "UTC" or "Europe/Oslo".')
        if start.tzinfo is None and (offset := stamp.utcoffset()) is not None:
            stamp, dropped_s[row] = stamp.replace(tzinfo=None), offset.total_seconds()
        if zone and stamp.tzinfo is None:
            stamp, repeat_s[row] = _localize(stamp, zone)
        seconds[row] = (stamp - origin).total_seconds()
    return Times(np.array(seconds, float), repeat_s, None if np.isnan(dropped_s).all() else dropped_s)


def unfold(times: Times) -> tuple[Vector, Mask]:
    """Tell the two passes of a repeated hour apart by the rows' order. Also gives the rows for which that fails."""
    twice = times.repeat_s > 0
    steps = np.diff(times.seconds[(times.repeat_s == 0) & ~np.isnan(times.seconds)])
    if not twice.any() or (steps > 0).any() and (steps < 0).any():
        return times.seconds, twice
    seconds, rows = times.seconds.copy(), np.flatnonzero(twice)[:: -1 if (steps < 0).any() else 1]
    for night in np.split(rows, np.flatnonzero(np.abs(np.diff(seconds[rows])) > 86400) + 1):
        step = np.diff(seconds[night], prepend=-np.inf)
        # Either the hour starts over, or the file was sorted by its text and has each stamp twice in a row.
        later = night[np.cumsum(step < 0) > 0 if (step < 0).any() else step == 0]
        seconds[later] += times.repeat_s[later]
    return seconds, np.zeros_like(twice)


def _localize(stamp: datetime, zone: tzinfo) -> tuple[datetime, float]:
    early, late = (zone.utcoffset(moment) or timedelta() for moment in (stamp, stamp.replace(fold=1)))
    return (stamp - early).replace(tzinfo=UTC), (early - late).total_seconds()


def _stamps(cells: Sequence[str], day_first: bool | None, key: str, at: Callable[[int], str]) -> list[datetime | None]:
    stamps: list[datetime | None] = [None] * len(cells)
    spelled, serial = {}, {}
    for row, cell in enumerate(cells):
        if cell[4:5] == "-" == cell[7:8] and cell[10:11] in "T " and cell[13:14] in ":":
            try:  # much faster than suppress
                stamps[row] = datetime.fromisoformat(cell)
                continue
            except ValueError:
                pass
        if found := spelled_date(cell):
            spelled[row] = found.groupdict()
        elif found := SERIAL.fullmatch(cell):
            serial[row] = found
        elif found := DIGITS.fullmatch(cell):
            spelled[row] = {"year": cell[:4], "month": cell[4:6], "day": cell[6:8], "clock": found[2]}
        elif found := UNIX.fullmatch(cell):
            stamps[row] = (EPOCH + timedelta(seconds=float(cell) / (1000 if found["milli"] else 1))).replace(tzinfo=UTC)
    if day_first is None:
        day_first = _day_comes_first(
            {row: parts for row, parts in spelled.items() if "either" in parts}, cells, key, at
        )
    for row, parts in spelled.items():
        with suppress(ValueError, KeyError):
            stamps[row] = _assemble(parts, day_first)
    for row, stamp in zip(serial, _from_serials(list(serial.values())), strict=True):
        stamps[row] = stamp
    return stamps


def _day_comes_first(
    dates: dict[int, dict[str, str]], cells: Sequence[str], key: str, at: Callable[[int], str]
) -> bool:
    for parts in dates.values():
        if (int(parts["day"]) > 12) != (int(parts["either"]) > 12):
            return int(parts["day"]) > 12
    for row, parts in dates.items():
        if int(parts["day"]) != int(parts["either"]) and parts["mark"] != ".":  # nobody writes month.day.year
            cause = f"{quoted(cells[row])} may have the day or the month first."
            raise refusal(at(row), f"{cause} Set {key}.day_first to true or false.")
    return True


def _assemble(parts: dict[str, str], day_first: bool) -> datetime:
    day, month, year = parts["day"], parts.get("either") or parts["month"], int(parts["year"])
    if "either" in parts and not day_first:
        day, month = month, day
    if len(parts["year"]) == 2:
        year += 2000 if year < 70 else 1900
    number = int(month) if month.isdigit() else MONTHS.get(month[:4].lower()) or MONTHS[month[:3].lower()]
    midnight = datetime(year, number, int(day))
    text, zone, fold = split_zone(parts["clock"] or "0:00")
    if year not in YEARS or not (clock := CLOCK.fullmatch(text) or CLOCK.fullmatch(with_colons(text))):
        raise ValueError
    return (midnight + _since_midnight(clock)).replace(tzinfo=_offset(clock) or zone, fold=fold)


def _since_midnight(clock: re.Match[str]) -> timedelta:
    hour, minute, second = int(clock["hour"]), int(clock["minute"]), float((clock["second"] or "0").replace(",", "."))
    if minute > 59 or second >= 60 or (hour, minute, second) > (24, 0, 0) or clock["half"] and hour > 12:
        raise ValueError
    if clock["half"]:
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)
    return timedelta(hours=hour, minutes=minute, seconds=second)


def _offset(clock: re.Match[str]) -> tzinfo | None:
    """The offset from UTC that ends a time of day, if one does."""
    if offset := clock["offset"]:
        minutes = int(offset[1:3]) * 60 + int(offset[3:].lstrip(":") or 0)
        return timezone(timedelta(minutes=-minutes if offset[0] == "-" else minutes))
    return UTC if clock["utc"] else None


def with_colons(clock: str) -> str:
    """A time of day such as 1030, 103000Z or 10 AM, as it is usually written."""
    if found := re.match(r"(\d\d)(\d\d)(\d\d)?(?!\d)", clock):
        return ":".join(filter(None, found.groups())) + clock[found.end() :]
    return re.sub(r"(?i)^(\d\d?)(?=\s*[ap]m)", r"\1:00", clock)


def _from_serials(serials: list[re.Match[str]]) -> list[datetime]:
    """Serial numbers are rounded, so take whole minutes where the digits allow it, and else whole seconds."""
    seconds = np.array([float(found[0].replace(",", ".")) for found in serials]) * 86400
    rounding_s = 0.51 * 86400 * 0.1 ** max((len(found["decimals"] or "") for found in serials), default=0)
    step_s = 60 if (np.abs(seconds - np.round(seconds / 60) * 60) <= rounding_s).all() else 1
    return [SERIAL_EPOCH + timedelta(seconds=value) for value in np.round(seconds / step_s) * step_s]
