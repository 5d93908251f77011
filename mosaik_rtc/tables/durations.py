"""Lengths of time in their common spellings.

Such as `1:30` for hours and minutes, `1h 30m`, `PT90M`, or a number whose label names its unit.
"""

import re
from math import nan

from . import words

_NUMBER = r"\d+(?:[.,]\d+)?"
_PARTS = {"d": "d|days?", "h": "h|hrs?|hours?|std", "m": "m|mins?|minutes?", "s": "s|secs?|seconds?"}
_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1}
IN_PARTS = re.compile(  # "1h 30m", or "PT1H30M"; "P1M" is a month
    r"(?:p(?=t|\d+d))?"
    + "".join(rf"t?(?:(?P<{part}>{_NUMBER})\s*(?:{names})[.,]?\s*)?" for part, names in _PARTS.items()),
    re.IGNORECASE,
)
LIKE_A_CLOCK = re.compile(r"(?:(?P<d>\d+) days?,? )?(?P<h>\d+)[:h](?P<m>[0-5]\d)(?::(?P<s>[0-5]\d(?:\.\d+)?))?")


def duration_s(cell: str, label: str = "") -> float:
    """The seconds in "1:30", "1h 30m" or "PT90M", or in a number whose `label` names its unit. NaN for all else."""
    if re.fullmatch(_NUMBER, cell):
        units_s = [unit_s for unit, unit_s in words.TIME_UNITS_S.items() if words.says(label, unit)]
        return _number(cell) * units_s[0] if len(units_s) == 1 else nan
    if cell.count(":") == 1 and re.search(r"(?<!:)mm:ss", label.lower()):
        minutes, seconds = cell.split(":")
        cell = f"{minutes}m {seconds}s"
    found = LIKE_A_CLOCK.fullmatch(cell) or IN_PARTS.fullmatch(cell)
    if not found or not any(found.groups()):
        return nan
    return sum(_number(amount) * _SECONDS[part] for part, amount in found.groupdict("0").items())


def _number(text: str) -> float:
    return float(text.replace(",", "."))
