"""What a file says of a column's unit or time zone, wherever that stands.

A unit is sought in the label, in a row below it, in each cell, in a column of units, in a row above it, and in a title
or footnote; the first of these counts. Rows may mix W and kW, or Wh and kWh. A rating, as in `Plant 2 MW output`, is no
unit, but a label that ends like `Plant 2 MW` is read in MW. A zone is sought in a column of zones, the time's label, a
title and a footnote.
"""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Generic, TypeVar
from zoneinfo import ZoneInfo

from ..findings import listing, refusal
from . import words
from .names import clean, folded, keyword, split_unit
from .numbers import is_number
from .table import Table
from .times import Times, dates_in
from .units import is_unit, known_unit, price_units_in, rejoined, units_in, without_ratings
from .zones import zones_in

T = TypeVar("T")
# A rating or a total, such as "5 kW" or "Sum (kWh): 12", says nothing of the rows.
AMOUNT = re.compile(r"(?<![\w.])(?!20\d\d\b)\d+([.,]\d+)?\s*[km]?wh?\b|\b[km]?wh?\b[)\]]?\s*[:=]\s*\d", re.IGNORECASE)


@dataclass(frozen=True)
class Statement(Generic[T]):
    """What a file states, and where. More than one of `found` leaves it in doubt."""

    found: list[T]
    place: str
    usual: bool = False  # a bare unit at the label's end or below it, which a user would not work around


def stated_unit(table: Table, column: int, name: str, price: bool = False) -> Statement[str] | None:
    """The nearest statement of a column's unit. `name` is whose column it is; a name is never a unit."""
    if column in table.row_units.unified:
        return Statement([table.row_units.unified[column]], "each row")
    label_only = not (table.subheads or table.row_units.lines or table.titles or table.footer)
    if label_only and table.labels[column] == name:
        return None
    find = price_units_in if price else units_in
    for texts, place, usual in _about_unit(table, column, name, price):
        found = list(dict.fromkeys(unit for text in texts for unit in find(text)))
        if found:
            return Statement(found, place, usual and found[0] in map(known_unit, texts))
    return None


def time_zone(table: Table, columns: Sequence[int], run_zone: tzinfo | None, tell_assumed: bool) -> tzinfo | None:
    """The zone of a table's times: the one set for it, else the one it states, else the run's."""
    stated, key = _stated_zone(table, columns), table.key
    zones = stated.found if stated else []
    if table.entry.timezone:
        zone = ZoneInfo(table.entry.timezone)
        if zones and str(zone) not in map(str, zones):
            table.note(f"states {zones[0]} time, but was read in {zone}, as {key}.timezone says.")
        return zone
    if not stated:
        if run_zone and tell_assumed:
            table.note(f"states no time zone, and was read in {run_zone}. {key}.timezone sets another.")
        return run_zone
    if run_zone is None:
        table.note(f"states {zones[0]} time, but the scenario has no timezone, so its times stay as written.")
        return None
    if len(zones) > 1:
        raise refusal(table.name, f"{stated.place} names the zones {listing(map(str, zones))}. Set {key}.timezone.")
    if str(zones[0]) != str(run_zone):
        table.note(f"was read in {zones[0]} time, as {stated.place} says. {key}.timezone sets another.")
    return zones[0]


def note_offsets(table: Table, times: Times) -> None:
    """Tell the user if times name a zone or offset that was passed over, as the scenario has no zone."""
    if times.dropped_offset_s is not None:
        table.note(
            "has times with an offset from UTC, but the scenario has no timezone, so they stay as written, and Unix "
            "time is in UTC. Set timezone at the top of the scenario to convert them."
        )


def title_day(table: Table) -> str | None:
    """The one date that the rows above the header give, not counting the day on which the file was made."""
    days: dict[str, None] = {}
    for _, cells in table.titles:
        text = " ".join(cells)[:500]
        if not words.says(text, words.BOOKKEEPING):
            days |= dict.fromkeys(dates_in(text))
    return next(iter(days)) if len(days) == 1 else None


def day_first(table: Table, columns: Sequence[int]) -> bool | None:
    """Whether dates have the day first: as set, else as a pattern such as dd/mm/yyyy in the header shows, else None."""
    header = " ".join(text for column in columns for text in [table.labels[column], *_below(table, column)])
    pattern = re.search(r"(?i)(?<![-/.a-z])((?P<day>dd[-/.]mm)|mm[-/.]dd)[-/.][a-z]{2}", header)
    if table.entry.day_first is None and pattern:
        return bool(pattern["day"])
    return table.entry.day_first


def _stated_zone(table: Table, columns: Sequence[int]) -> Statement[tzinfo] | None:
    labels = [table.labels[column] for column in columns]
    # "Exported at 10:00 UTC" gives the zone of that time alone.
    general = [" ".join(cells) for _, cells in table.remarks()]
    general = [text for text in general if not re.search(r"(?<![-+\d])\d\d?:\d\d", text)]
    for texts, place in (
        (labels + [cell for column in columns for cell in _below(table, column)], "its header"),
        ([text for label in labels for text in _legend(table, label)], "its legend"),
        (general, "a remark in it"),
    ):
        zones = {str(zone): zone for text in texts for zone in zones_in(text)}
        if zones:
            return Statement(list(zones.values()), place)
    return None


def _about_unit(table: Table, column: int, name: str, price: bool) -> Iterator[tuple[list[str], str, bool]]:
    """Texts that may give the unit, nearest first, with their place and whether that is the usual one."""
    label = table.labels[column]
    below = _below(table, column)
    yield [split_unit(cell)[1] or cell for cell in below if is_unit(split_unit(cell)[1] or cell)], "its header", True
    if folded(label) != folded(name):
        rest = re.sub(rf"^{re.escape(name)}(?![^\W_])", "", label, flags=re.IGNORECASE) if name else label
        rest = without_ratings(rest)
        brackets = re.findall(r"[(\[]([^()\[\]]*)[)\]]", rest)
        if not price:  # whose unit is several words, which may stand apart: "Cents (per kWh)"
            yield brackets[-1:], "its header", rest.endswith((")", "]"))
            yield brackets[:-1], "its header", False
            yield [] if brackets else keyword(rejoined(rest)).split("_")[-1:], "its header", True
        yield [rest], "its header", False
    yield [without_ratings(cell) for cell in below if folded(cell) != folded(name)], "its header", False
    yield list(table.row_units.lines.get(column, ())), "each row", False
    if table.titles or table.footer:
        yield _above(table, column), "the row above its header", False
        yield _legend(table, label), "its legend", False
        yield _general(table), "a remark in it", False


def _below(table: Table, column: int) -> list[str]:
    return [clean(cells[column]) for _, cells in table.subheads if column < len(cells)]


def _above(table: Table, column: int) -> list[str]:
    """The cells of a stacked header over a column. A merged cell has its text in its first column."""
    found = []
    for line, cells in table.titles[-3:]:
        if line >= table.header_line - 3 and not any(map(is_number, cells)) and table.wide is None:
            found += [cell for cell in cells[min(column, 1) : column + 1] if cell.strip()][-1:]
    return [cell for cell in found if not AMOUNT.search(cell) and clean(cell) not in table.labels]


def _legend(table: Table, label: str) -> list[str]:
    """What follows the label in remarks such as "P: PV system power (W)" or "time in UTC"."""
    texts = [cell for _, cells in table.remarks() for cell in cells if label and label in cell]
    entry = rf"(?<![\w(]){re.escape(label)}\"?(\s*[:=]|\s+in\b)([^,;]*)"
    return [found[2] for text in texts for found in re.finditer(entry, text) if not AMOUNT.search(found[2])]


def _general(table: Table) -> list[str]:
    """The cells above and below a table that may give the unit of all its columns, such as "Values in kWh"."""
    found: list[str] = []
    over: list[str] = []
    for _, cells in table.remarks():
        is_fact = any(map(is_number, cells))
        for place, cell in enumerate(cells):
            beside = [*cells[max(place - 1, 0) : place + 1], *over[place : place + 1]]
            called_unit = any(words.says(text, words.UNIT) for text in beside)
            of_a_column = clean(re.split(r"[:=]", cell)[0]) in table.labels
            if AMOUNT.search(cell) or of_a_column or is_fact and not called_unit:
                continue
            # A lone W is as likely a wing or an initial.
            plain = called_unit or words.says(cell, words.POWER) or re.search(r"\b(in|en|i) W\b|[(\[]W[)\]]", cell)
            found.append(cell if plain else re.sub(r"\b[wW]\b", "", cell))
        over = cells
    return found
