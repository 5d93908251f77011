"""A table's header, found among title rows, and the cells below it."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import dropwhile, islice, takewhile
from operator import itemgetter
from pathlib import Path

import numpy as np

from ..arrays import Index, Matrix
from ..errors import did_you_mean
from ..findings import Findings, listing, quoted, refusal
from . import sizes
from .files import HEAD_ROWS, Row, layouts
from .header import find_header, width
from .names import clean, folded, keyword, match, split_unit
from .numbers import decimal_mark, is_number, numbers
from .row_units import RowUnits
from .settings import TableFile
from .times import spelled_date
from .wide import find_wide

CHUNK_CELLS = 50_000
TOTAL = re.compile(r"(grand )?(totals?|totaal|totale|totalt|sum|summe|gesamt|somme)\W*", re.IGNORECASE)
UNIT_ROW_LABEL = re.compile(r"\W*|[(\[].*[)\]]|units?|text|name|id|einheit", re.IGNORECASE)


@dataclass(frozen=True)
class Cells:
    """Some columns of a table, without its empty rows."""

    line: Index
    texts: list[list[str]]  # one list per text column
    values: Matrix  # NaN where a cell is empty, infinite where it is no number
    mark: str  # decimal


class Table:
    """A file's header, and its cells on request.

    `key` is the table's place in the scenario file, and `wanted` the columns by which its header is known. Those
    are users' names unless `keywords` is set. A `timed` table's data begin with the first row that has a time.
    """

    def __init__(
        self,
        folder: Path,
        entry: TableFile,
        key: str,
        wanted: Sequence[str],
        findings: Findings,
        *,
        keywords: bool = False,
        timed: bool = False,
    ) -> None:
        if entry.file is None:
            raise refusal(key, 'no file is named. Add one, as in file = "table.csv".')
        self.entry, self.key, self.findings, self.keywords, self.timed = entry, key, findings, keywords, timed
        self.name = entry.file
        self.layout, (self.header_line, header) = find_header(
            layouts(folder / entry.file, entry), [*wanted, *entry.where], self.name, key, keywords, timed
        )
        self.labels = [clean(cell) for cell in header]
        self._header_width = len(header)
        if self.layout.sheet is not None:
            self.name += f", sheet {quoted(self.layout.sheet)}"
        below = [row for row in self.layout.head if row[0] > self.header_line]
        self.titles = [row for row in self.layout.head if row[0] < self.header_line]
        self.subheads = list(takewhile(lambda row: self._is_subhead(row[1], wanted), below))
        self.footer: list[Row] = []  # known once the rows are read
        self.sample = [cells for _, cells in below[len(self.subheads) :]]
        self.wide = find_wide(self.labels, self.sample[:20]) if timed else None
        if self.wide and match(wanted[1:], [self.labels[column] for column in self.wide.times]):
            self.wide = None  # the labels are names, such as those of the microgrids 1 to 24
        if self.wide:
            self.labels = self.wide.labels(self.labels)
            self.subheads = [(line, self.wide.subhead(cells)) for line, cells in self.subheads]
            self.sample = [cells for _, cells in islice(self._rows(), HEAD_ROWS)]
        self.row_units = RowUnits(self.labels, self.sample, timed)
        self.filters = {self.locate(label, "where"): values for label, values in entry.where.items()}
        if self.layout.guessed_encoding:
            self.note(f"is not UTF-8 and was read as Windows-1252; {key}.encoding sets another.", guess=True)

    def at(self, line: int) -> str:
        """A line's place in the file, for messages."""
        return f"{self.name}, {'line' if self.layout.sheet is None else 'row'} {line}"

    def note(self, text: str, guess: bool = False) -> None:
        """Tell the user something, in a sentence that starts with the file's name."""
        self.findings.on_file(self.name, self.key, text, guess)

    def remarks(self) -> list[Row]:
        """The rows above the header and below the data."""
        return [*self.titles, *self.footer]

    def sampled(self, column: int) -> list[str]:
        """A column's first cells that are not empty."""
        return [cells[column].strip() for cells in self.sample if column < len(cells) and cells[column].strip()]

    def position(self, given: str) -> int | None:
        """The column that a setting such as "4" counts to from 1, unless labels are numbers themselves."""
        if not re.fullmatch(r"[1-9][0-9]{0,5}", given) or int(given) > len(self.labels):
            return None
        return None if any(split_unit(label)[0].isdigit() for label in self.labels) else int(given) - 1

    def locate(self, given: str, setting: str) -> int:
        """The column that a setting names by its label or its position."""
        places = match([given], self.labels).get(given) or match([given], self.labels, self.keywords).get(given, [])
        if len(places) == 1:
            return places[0]
        if not places and (place := self.position(given)) is not None:
            return place
        at, key = self.at(self.header_line), f"{self.key}.{setting}"
        if places:
            positions = " or ".join(str(place + 1) for place in places)
            raise refusal(at, f"{len(places)} columns are called {quoted(given)}. In {key}, write {positions} for it.")
        hint = did_you_mean(given, self.labels[:2000]) or f" It has {listing(filter(None, self.labels))}."
        raise refusal(at, f"the column {quoted(given)} is missing, which {key} names.{hint}")

    def find(
        self, required: Sequence[str], optional: Sequence[str] = (), skip: Sequence[int] = (), hints: bool = True
    ) -> dict[str, int]:
        """The position of each named column that is there once. Reports those that are doubled or missing."""
        labels = ["" if place in skip else label for place, label in enumerate(self.labels)]
        found = match([*required, *optional], labels, self.keywords)
        used = {place for places in found.values() for place in places}
        spare = [label for place, label in enumerate(labels) if label and place not in used]
        at = self.at(self.header_line)

        def missing(name: str) -> str:
            hint = did_you_mean(name, spare[:2000]) or f" It has {listing(filter(None, self.labels))}."
            return f"{at}: the column {quoted(name)} is missing.{hint}"

        self.findings.each([name for name in required if name not in found], missing)
        self.findings.each(
            [name for name in found if len(found[name]) > 1],
            lambda name: f"{at}: {len(found[name])} columns are called {quoted(name)}. Rename all but one.",
        )
        for name in optional if hints else ():
            for label in spare if name not in found else ():
                as_long = abs(len(name) - len(label)) < len(name) / 3
                if len(name) > 6 and as_long and did_you_mean(keyword(label), [name]):
                    self.findings.notes.append(f'{at}: the column {quoted(label)} is not used. Did you mean "{name}"?')
        return {name: places[0] for name, places in found.items() if len(places) == 1}

    def read(self, text_columns: Sequence[int], number_columns: Sequence[int]) -> Cells:
        """Those columns of the rows that `where` chooses."""
        mark, from_text = self._decimal_mark(number_columns), self.layout.sheet is None
        lines, chunks, overlong = [], [], []
        pending: list[str] = []
        texts: list[list[str]] = [[] for _ in text_columns]
        named = max(width(self.labels), max(text_columns, default=0) + 1)
        pick = _picker(number_columns)
        for line, cells in self._amounts(number_columns):
            own = [cells[column].strip() for column in text_columns]
            picked = pick(cells)
            if not any(own) and not any(map(str.strip, picked)):
                continue
            if from_text and len(cells) > named and self._spills(cells, named):
                overlong.append(line)
            lines.append(line)
            for kept, cell in zip(texts, own, strict=True):
                kept.append(cell)
            pending += picked
            if len(pending) > CHUNK_CELLS:
                sizes.check_size(self.name, len(lines) * len(number_columns), sizes.CELLS, "cells")
                chunks.append(numbers(pending, mark, from_text))
                pending = []
        self.findings.each(
            overlong,
            lambda line: (
                f"{self.at(line)}: the row has more cells than the header. Put quotation marks around any "
                f"cell that holds {quoted(self.layout.separator or '')}, or name every column."
            ),
        )
        values = np.concatenate([*chunks, numbers(pending, mark, from_text)[: len(pending)]])
        values = values.reshape(len(lines), len(number_columns))
        cells_read = Cells(np.array(lines, np.intp), texts, values, mark)
        for place, column in enumerate(number_columns):
            if self.row_units.unify(column, cells_read.line, values[:, place]):
                self.note(f"mixes units under {quoted(self.labels[column])}, and each row was read in its own.")
        return cells_read

    def not_a_number(self, line: int, column: int, mark: str) -> str:
        """The problem of a cell that should hold a number."""
        on_line = [cells[column].strip() for at, cells in self._amounts([column]) if at == line]
        cell = on_line[int(np.isinf(numbers(on_line, mark, False)).argmax())]
        hint = f' The decimal mark here is "{mark}"; {self.key}.decimal sets it.' if is_number(cell) else ""
        if self.timed and "plan" not in self.key.split(".")[1] and not any(map(str.isdigit, cell)):
            hint = f' If it marks a gap, set {self.key}.gaps to "hold", "linear" or "zero".'
        return f"{self.at(line)}, {quoted(self.labels[column])}: {quoted(cell)} is not a usable number.{hint}"

    def _rows(self) -> Iterator[Row]:
        """Every row below the header, at least as wide as it."""
        last, least = (self.subheads or [(self.header_line, [])])[-1][0], self._header_width
        rows = (
            (line, cells if len(cells) >= least else cells + [""] * (least - len(cells)))
            for line, cells in dropwhile(lambda row: row[0] <= last, self.layout.rows())
        )
        return self.wide.rows(rows, self.name) if self.wide else rows

    def _body(self) -> Iterator[Row]:
        """The rows of data."""
        return (row for row in self._rows() if not is_comment(row[1]))

    def _chosen(self) -> Iterator[Row]:
        """The rows of data that `where` chooses."""
        rows = self._body()
        for column, values in self.filters.items():
            rows = self._holding(rows, column, values)
        return rows

    def _holding(self, rows: Iterator[Row], column: int, values: Sequence[str]) -> Iterator[Row]:
        sought = {folded(value) for value in values}
        seen: dict[str, bool] = {}
        for line, cells in rows:
            cell = cells[column]
            if cell not in seen:
                seen[cell] = folded(clean(cell)) in sought
            if seen[cell]:
                yield line, cells
        there = [clean(cell) for cell in seen if cell.strip()]
        if lacking := [value for value in values if folded(value) not in set(map(folded, there))]:
            only = listing(there) or "empty cells"
            cause = f"has no row with {listing(lacking)} under {quoted(self.labels[column])}, only {only}."
            if not any(seen.values()):
                raise refusal(self.name, f"it {cause} Correct {self.key}.where.")
            self.note(cause)

    def _amounts(self, columns: Sequence[int]) -> Iterator[Row]:
        """The chosen rows, with bare numbers in these columns."""
        return self.row_units.taken_from(self._chosen(), columns)

    def _spills(self, cells: list[str], named: int) -> bool:
        """Whether a separator inside a cell may have pushed the row's end past the header."""
        decimals = self.layout.separator == "," and cells[named].isdigit()
        return decimals or any(map(str.strip, cells[len(self.labels) :]))

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        if self.entry.decimal:
            return self.entry.decimal
        mark, doubt = decimal_mark((line, [cells[at] for at in columns]) for line, cells in self._amounts(columns))
        if doubt and ("," in doubt[1] or self.layout.separator != ","):
            cause = f"{quoted(doubt[1])} may have a decimal mark or a thousands separator."
            raise refusal(self.at(doubt[0]), f'{cause} Set {self.key}.decimal to "." or ",".')
        return mark or "."

    def _is_subhead(self, cells: list[str], wanted: Sequence[str]) -> bool:
        """Whether a row below the header holds units or the like rather than data."""
        if any(map(is_number, cells)) or any(map(spelled_date, cells)):
            return False
        if self.timed:
            return not any(re.match(r"\s*\d", cell) for cell in cells)
        first = match(wanted[:1], self.labels, self.keywords).get(wanted[0], [0])[0]
        return bool(UNIT_ROW_LABEL.fullmatch("".join(cells[first : first + 1]).strip()))


def is_comment(cells: list[str]) -> bool:
    """Whether a row is one remark that starts with #, or the fence of a code block."""
    return cells[0].startswith(("#", "```")) and not any(cells[1:])


def _picker(columns: Sequence[int]) -> Callable[[list[str]], Sequence[str]]:
    """What takes those cells from a row, much faster than a loop."""
    return itemgetter(*columns) if len(columns) > 1 else lambda cells: [cells[column] for column in columns]
