"""Units that a table states row by row, in a number's own cell or in a column of units."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from ..arrays import Index, Vector
from . import words
from .files import Row
from .names import split_unit
from .numbers import is_number
from .units import ENERGY_KWH, POWER_KW, is_unit, split_amount, units_in


class RowUnits:
    """Takes the units off a table's rows, and remembers them. Only a `timed` table can have columns of units."""

    def __init__(self, labels: list[str], sample: list[list[str]], timed: bool) -> None:
        self._labels, self._sample, self._timed = labels, sample, timed
        self.lines: dict[int, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))  # by column and unit
        self.unified: dict[int, str] = {}  # the unit into which a column of mixed units was converted

    def taken_from(self, rows: Iterator[Row], columns: Sequence[int]) -> Iterator[Row]:
        """The rows with bare numbers in these columns."""
        inside = self._with_own_units(sorted(set(columns)))  # one price may serve for buying and selling
        unit_columns = [at for at in range(min(len(self._labels), 200)) if at not in columns and self._holds_units(at)]
        if not inside and not unit_columns:
            return rows
        # A unit follows its number; failing that, the nearest before it applies.
        beside = {at: min(unit_columns, key=lambda unit: (unit < at, abs(unit - at))) for at in columns if unit_columns}
        return (self._take(row, inside, beside) for row in rows)

    def unify(self, column: int, lines: Index, values: Vector) -> bool:
        """Convert the values to kW or kWh in place, if they mix units of one kind and each states its own."""
        stated = self.lines.get(column, {})
        if len(stated) < 2:
            return False
        units = [" ".join(units_in(text)) for text in stated]
        rows = [np.isin(lines, own) for own in stated.values()]
        if len(set(units)) < 2 or (np.sum(rows, axis=0) != 1)[np.isfinite(values)].any():
            return False
        for common, factors in (("kW", POWER_KW), ("kWh", ENERGY_KWH)):
            if set(units) <= factors.keys():
                for unit, own in zip(units, rows, strict=True):
                    values[own] *= factors[unit]
                self.unified[column] = common
        return column in self.unified

    def _with_own_units(self, columns: Sequence[int]) -> list[int]:
        """Those of the columns that have cells such as "0.2 kWh"."""
        endings = tuple("WwHh%")
        lettered = {
            at for cells in self._sample[:3] for at, cell in enumerate(cells) if cell.rstrip().endswith(endings)
        }
        return [at for at in columns if at in lettered and any(split_amount(cell)[1] for cell in self._first(at, None))]

    def _first(self, column: int, count: int | None) -> list[str]:
        return [cells[column].strip() for cells in self._sample[:count] if column < len(cells)]

    def _take(self, row: Row, inside: list[int], beside: dict[int, int]) -> Row:
        line, cells = row[0], list(row[1])
        units = {column: cells[unit_column].strip() for column, unit_column in beside.items()}
        for column in inside:
            cells[column], units[column] = split_amount(cells[column])
        for column, unit in units.items():
            if unit and cells[column].strip():
                self.lines[column][unit].append(line)
        return line, cells

    def _holds_units(self, column: int) -> bool:
        """Whether cells such as "kWh" or "Import (W)" fill a column. A lone W may be a flag, if the label differs."""
        first = self._first(column, 3)
        if not self._timed or any(map(is_number, first)):
            return False
        if words.says(self._labels[column], words.UNIT):
            return True
        if self._labels[column] and any(len(cell) == 1 for cell in first):
            return False
        return any(first) and all(is_unit(split_unit(cell)[1] or cell) for cell in first if cell)
