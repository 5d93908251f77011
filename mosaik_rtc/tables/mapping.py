"""The settings that fit another program's table to our columns: `columns` and `constants`.

Mapped columns are converted from the unit that they state, and a state of charge from percent. A constant holds for
every row, whatever the file says, and cannot be a time.
"""

from collections.abc import Container, Sequence
from math import isfinite

from ..errors import did_you_mean
from ..findings import listing, quoted, refusal
from .numbers import number
from .settings import RecordFile


def mapped_labels(entry: RecordFile, key: str, names: Sequence[str], times: Sequence[str]) -> dict[str, str]:
    """The file's label for each of our names in `columns`. Two labels for a time are its date and time of day."""
    known = [*names, *(name + half for name in times for half in ("_date", "_time"))]
    if times:
        known.append("duration")
    mapped = {}
    for name, labels in entry.columns.items():
        if name not in known:
            raise refusal(f"{key}.columns", _no_use(name, known, names))
        if len(labels) == 1:
            mapped[name] = labels[0]
        elif name in times:
            mapped[f"{name}_date"], mapped[f"{name}_time"] = labels
        else:
            raise refusal(f"{key}.columns.{name}", "only a time can be in two columns. Name one.")
    if "duration" in mapped and time_parts(times[-1], mapped):
        raise refusal(f"{key}.columns", f"duration stands in for {times[-1]}. Name only one of them.")
    return mapped


def constant_values(entry: RecordFile, key: str, texts: Sequence[str], numbers: Sequence[str]) -> dict[str, str]:
    """The value that `constants` gives every row, for each of our names in it. `float` can read those of numbers."""
    known, constants = [*texts, *numbers], dict(entry.constants)
    for name, value in entry.constants.items():
        if name not in known:
            raise refusal(f"{key}.constants", _no_use(name, known, known))
        if name in entry.columns:
            raise refusal(f"{key}.constants.{name}", f"{key}.columns names it too. Remove one of them.")
        if name in numbers:
            if not isfinite(amount := number(value, ".")):
                raise refusal(f"{key}.constants.{name}", f"{quoted(value)} is not a number. Write it like 0.95.")
            constants[name] = str(amount)
    return constants


def time_parts(name: str, found: Container[str]) -> list[str]:
    """Which of the `found` columns make up a time: itself or its date, then its time of day."""
    day = name if name in found else f"{name}_date"
    return [part for part in (day, f"{name}_time") if part in found]


def _no_use(name: str, known: Sequence[str], shown: Sequence[str]) -> str:
    hint = did_you_mean(name, known) or f" Its columns are {listing(shown, len(shown))}."
    return f"the table has no use for {quoted(name)}.{hint}"
