"""The largest inputs that are accepted. Each is checked before the memory for it is taken."""

from ..findings import refusal

TOML_BYTES = 2**22
FILE_BYTES = 2**30  # of a table, after gzip is undone
WORKBOOK_BYTES = 2**28  # of an XLSX file, unpacked
LINE_CHARACTERS = 2**24
ROWS = 10_000_000
CELLS = 200_000_000  # of a table, whether read, merged from several files or generated
WORKBOOK_CELLS = 10_000_000
SLICES = 10_000_000
MICROGRIDS = 5_000
DEVICES = 200_000
MAGNITUDE = 1e15  # of any number in a table


def check_size(
    place: str, count: float, limit: int, what: str, fix: str = "Cut it down to what the run needs."
) -> None:
    """Refuse a `count` of `what` that is above the limit."""
    if count > limit:
        raise refusal(place, f"more than the limit of {limit:,} {what}. {fix}")
