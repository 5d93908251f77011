"""Which column of a timed table holds the values, and in which unit, from the settings and from what the file says."""

from ..findings import listing, quoted, refusal
from . import words
from .header import is_amount
from .names import folded
from .remarks import Statement, stated_unit
from .timed import TimedTable
from .units import ENERGY_KWH, POWER_KW, PRICE_PER_KWH, price_units_in

DEAR_PER_KWH = 5.0  # more is usual only in currencies such as the yen


def only_column(table: TimedTable, whose: str, price: bool = False) -> int:
    """The one column of numbers, not counting those that are plainly something else, such as an ID or a cost."""
    if table.wide:
        return len(table.labels) - 1
    numeric = _numeric_columns(table)
    fitting = [column for column in numeric if _may_fit(table, column, price)] if len(numeric) > 1 else numeric
    if len(fitting) != 1:
        labels = [table.labels[column] for column in numeric]
        by_position = ", or to its position, counting from 1" if len(set(labels)) < len(labels) else ""
        choices = listing(labels or table.labels)
        raise refusal(table.name, f"set {table.key}.column to the column that {whose} needs: {choices}{by_position}.")
    if len(numeric) > 1:
        table.note(f"was read from its column {quoted(table.labels[fitting[0]])}. {table.key}.column sets another.")
    return fitting[0]


def other_prices(table: TimedTable, taken: int) -> list[str]:
    """The labels of the columns beside `taken` that may hold a price too."""
    numeric = [] if table.wide else _numeric_columns(table)
    return [table.labels[column] for column in numeric if column != taken and _may_fit(table, column, price=True)]


def _numeric_columns(table: TimedTable) -> list[int]:
    skipped = {*table.time_columns, *table.filters}
    return [
        column
        for column, label in enumerate(table.labels)
        if label and column not in skipped and any(map(is_amount, table.sampled(column)))
    ]


def quantity_unit(table: TimedTable, column: int, name: str, chosen: str | None, default: str, scale: float) -> str:
    """A column's unit of power or energy: the `chosen` one, else the stated one, else the default.

    `name` is whose column it is. Call this once the rows are read, since they may state the unit.
    """
    stated, label = stated_unit(table, column, name), table.labels[column]
    foreign = [unit for unit in stated.found if unit not in POWER_KW | ENERGY_KWH] if stated else []
    if stated and foreign == stated.found and not chosen:
        cause = f"{quoted(label)} seems to be in {foreign[0]}."
        table.findings.problems.append(
            f"{table.name}: {cause} Choose another column, or set {table.key}.unit and scale."
        )
        return default
    if not stated and not chosen and folded(label) != folded(name):
        table.note(f"states no unit for {quoted(label)}, which was read in {default}. {table.key}.unit sets another.")
    return _settle(table, column, stated, chosen, default, scale)


def price_factor(table: TimedTable, column: int, name: str, chosen: str | None, scale: float, usual: float) -> float:
    """What turns a column of prices into prices per kWh.

    `name` is the column's own in a scenario, such as buy, and `usual` the median size of its numbers.
    """
    stated, label = stated_unit(table, column, name, price=True), table.labels[column]
    if not stated and not chosen and usual * abs(scale) > DEAR_PER_KWH:
        table.note(
            f"states no unit for {quoted(label)}, which was read as about {usual * abs(scale):,.0f} per kWh. "
            f'If it is per MWh or in cents, set {table.key}.unit, as to "EUR/MWh" or "ct/kWh".'
        )
    elif not stated and not chosen and folded(label) != name:
        table.note(f"states no unit for {quoted(label)}, which was read per kWh. {table.key}.unit sets another.")
    return PRICE_PER_KWH[_settle(table, column, stated, chosen and price_units_in(chosen)[0], "per kWh", scale)]


def _settle(
    table: TimedTable, column: int, stated: Statement[str] | None, chosen: str | None, default: str, scale: float
) -> str:
    key = table.key
    if not stated:
        return chosen or default
    unit, several = stated.found[0], len(stated.found) > 1
    if several and stated.place == "each row":
        cause = f"its rows are in {listing(stated.found)}. Choose those of one unit with {key}.where."
        raise refusal(table.name, cause)
    if column in table.row_units.unified and chosen not in (None, unit):
        raise refusal(table.name, f"its rows state several units, so {key}.unit cannot hold for all. Remove it.")
    if chosen:
        if chosen not in stated.found:
            table.note(f"states {unit}, but was read {_in(chosen)}, as {key}.unit says.")
        return chosen
    if several:
        cause = f"{quoted(table.labels[column])} may be in any of {listing(stated.found)}, going by {stated.place}."
        raise refusal(table.name, f"{cause} Set {key}.unit.")
    if unit != default:
        table.note(f"was read {_in(unit)}, as {stated.place} says.")
    if unit != default and abs(scale) != 1 and not stated.usual:
        table.findings.warnings.append(
            f"{table.name} was read {_in(unit)}, and then multiplied by {key}.scale = {scale:g}. "
            f"If that scale is meant to convert the unit, remove it. If not, set {key}.unit to confirm."
        )
    return unit


def _in(unit: str) -> str:
    return unit if unit.startswith("per ") else f"in {unit}"


def _may_fit(table: TimedTable, column: int, price: bool) -> bool:
    label, stated = table.labels[column], stated_unit(table, column, "")
    own = stated.found if stated and stated.place == "its header" else []
    if price:
        return not words.says(label, words.NO_QUANTITY) or bool(price_units_in(label))
    if own:
        return any(unit in POWER_KW | ENERGY_KWH for unit in own)
    return not words.says(label, words.NO_QUANTITY)
