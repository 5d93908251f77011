"""Time zones as files name them.

Such as `UTC`, `UTC+1`, `CET/CEST` or `Europe/Oslo`. In a header or title, `CET`, `EST` and the like stand for the local
clock with its summer time. A file that names PVGIS is in UTC.
"""

import re
from contextlib import suppress
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

# People write "CET" all year for the local clock, so a winter name stands for the zone with its summer time.
WINTER_AND_SUMMER = {
    "Europe/Brussels": ("CET MEZ", "CEST MESZ"),
    "Europe/Helsinki": ("EET", "EEST"),
    "Europe/Lisbon": ("WET", "WEST"),
    "Europe/London": ("", "BST"),
    "America/New_York": ("EST EPT", "EDT"),
    "America/Chicago": ("CST CPT", "CDT"),
    "America/Denver": ("MST MPT", "MDT"),
    "America/Los_Angeles": ("PST PPT", "PDT"),
    "Australia/Brisbane": ("AEST", ""),
    "Australia/Sydney": ("", "AEDT"),
    "Pacific/Auckland": ("NZST", "NZDT"),
}
ABBREVIATIONS = {name: zone for zone, names in WINTER_AND_SUMMER.items() for name in " ".join(names).split()}
SUMMER = {name for _, names in WINTER_AND_SUMMER.values() for name in names.split()}
LONG_NAMES = {
    r"GMT/BST|(UK|British Summer) Time": "BST",
    r"AEST/AEDT": "AEDT",
    r"Universal Time|Greenwich Mean Time|Zulu|(?<=time )[(\[]Z[)\]]": "UTC",
    r"Central European( \w+)? Time": "CET",
    r"Eastern European( \w+)? Time": "EET",
    r"(?<!Australian )Eastern( Standard| Daylight| Prevailing)? Time": "EST",
    r"(?<!Australian )Central( Standard| Daylight| Prevailing)? Time": "CST",
    r"Mountain( Standard| Daylight| Prevailing)? Time": "MST",
    r"Pacific( Standard| Daylight| Prevailing)? Time": "PST",
}
NAMED = re.compile(
    r"(?P<region>(Africa|America|Asia|Atlantic|Australia|Europe|Pacific|US|Etc)(/[\w+-]+)+)"
    r"|(?<![A-Z])((?i:(?<![a-z])(utc|gmt))|UTC|GMT|PVGIS)(\s*(?P<sign>[-+−])\s*(?P<hours>\d\d?)(:?(?P<minutes>\d\d))?)?"
    r"(?![A-Za-z])"  # PVGIS gives all times in UTC, and names only itself
    rf"|(?<![A-Z])(?P<short>{'|'.join(name for name in ABBREVIATIONS if name != 'WEST')}|(?<![a-z])ces?t)(?![A-Za-z])"
)
# Windows names a zone by its winter offset and some cities, which says nothing of the offset in summer.
WINDOWS_NAME = re.compile(r"\((UTC|GMT)[-+\d:]*\)\s*[A-Z][a-z]+")
AT_END = re.compile(rf"(.*[\dMm])\s*[(\[]?({'|'.join(ABBREVIATIONS)}|[A-Z]\w+/[\w/+-]+)[)\]]?")


def zones_in(text: str) -> list[tzinfo]:
    """The zones that a text such as "MTU (CET/CEST)" or "Times are UTC+1" names."""
    for long_name, name in LONG_NAMES.items():
        text = re.sub(long_name, name, text, flags=re.IGNORECASE)
    zones = [_zone(found) for found in NAMED.finditer(WINDOWS_NAME.sub("", text))]
    return list(dict.fromkeys(filter(None, zones)))


def split_zone(stamp: str) -> tuple[str, tzinfo | None, int]:
    """A time such as "02:30 CET" without its zone's name; that zone; and 1 if it is a repeated hour's second pass."""
    found = AT_END.fullmatch(stamp)
    zone = _region(ABBREVIATIONS.get(found[2], found[2])) if found else None
    if not found or not zone:
        return stamp, None, 0
    return found[1], zone, int(found[2] in ABBREVIATIONS and found[2] not in SUMMER)


def _zone(found: re.Match[str]) -> tzinfo | None:
    if found["region"] or found["short"]:
        return _region(found["region"] or ABBREVIATIONS[found["short"].upper()])
    if not found["sign"]:
        return UTC
    offset = timedelta(hours=int(found["hours"]), minutes=int(found["minutes"] or 0))
    if offset > timedelta(hours=14):
        return None
    return timezone(offset if found["sign"] == "+" else -offset)


def _region(name: str) -> tzinfo | None:
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(name)
    return None
