"""Numbers with either decimal mark. An empty cell becomes NaN, a word `WORD`, and anything else infinity.

`1234.5`, `1234,5`, `1,234.5`, `1.234,5`, `1 234,5` and `1.2e3` are numbers. `NaN`, `n/a`, `null` and `-` count as
empty.
"""

import re
from collections.abc import Iterable
from contextlib import suppress
from math import inf, nan

import numpy as np

from ..arrays import Vector
from . import sizes

EMPTY = {"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"}
WORD = -inf  # a cell without digits, such as "unavailable"
SPACES = " \u00a0\u202f\u2009'’"  # between thousands
FULL_WIDTH = {ord(letter) + 0xFEE0: letter for letter in "0123456789+-.,"}
DIGIT = re.compile(r"\d")
EITHER_WAY = re.compile(r"[-+−]?[1-9]\d{0,2}[.,]\d{3}")
FORMS = {
    mark: re.compile(
        rf"[-+−]?(\d*|[1-9]\d{{0,2}}([{other}{SPACES}])\d{{3}}(\2\d{{3}})*)([{mark}]\d*)?([eE][-+]?\d+)?",
    )
    for mark, other in (".,", ",.")
}
PLAIN = {mark: str.maketrans({mark: ".", "−": "-"} | dict.fromkeys(other + SPACES, "")) for mark, other in (".,", ",.")}


class Exact(str):
    """A spreadsheet's own number, which has a decimal point whatever the text around it has."""


def number(cell: str, mark: str) -> float:
    """One cell's value, with `mark` as its decimal mark."""
    text, mark = cell.strip().translate(FULL_WIDTH), "." if isinstance(cell, Exact) else mark
    if text.lower() in EMPTY:
        return nan
    if not DIGIT.search(text) or text == "#DIV/0!":
        return WORD
    try:
        value = float(text.translate(PLAIN[mark])) if FORMS[mark].fullmatch(text) else inf
    except ValueError:
        return inf
    return value if abs(value) <= sizes.MAGNITUDE else inf


def is_number(cell: str) -> bool:
    """Whether a cell holds a number with either decimal mark."""
    return abs(number(cell, ".")) < inf or abs(number(cell, ",")) < inf


def numbers(cells: list[str], mark: str, from_text: bool) -> Vector:
    """Many cells at once. Clean ones are converted without a Python call for each."""
    joined = "\0".join(cells)
    if (from_text or mark == ".") and "_" not in joined and ("," if mark == "." else ".") not in joined:
        plain = cells if mark == "." else joined.replace(",", ".").split("\0")
        with suppress(ValueError):
            filled = plain if all(plain) else [cell or "nan" for cell in plain]
            values = np.fromiter(map(float, filled), float, len(filled))
            return np.where(np.abs(values) > sizes.MAGNITUDE, inf, values)
    return np.array([number(cell, mark) for cell in cells], float)


def decimal_mark(rows: Iterable[tuple[int, list[str]]]) -> tuple[str | None, tuple[int, str] | None]:
    """The mark that the first telling cell shows. Failing that, the line and text of a cell such as 1,234."""
    doubt = None
    for line, cells in rows:
        if "." not in (joined := "".join(cells)) and "," not in joined:
            continue
        for cell in cells:
            if isinstance(cell, Exact):
                continue
            if EITHER_WAY.fullmatch(cell.strip()):
                doubt = (line, cell.strip()) if doubt is None or "," in cell and "," not in doubt[1] else doubt
            elif len(fitting := [mark for mark in ".," if abs(number(cell, mark)) < inf]) == 1:
                return fitting[0], None
    return None, doubt
