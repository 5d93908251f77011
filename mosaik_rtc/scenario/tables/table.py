"""A table's header, found among title rows, and the cells below it."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress, dropwhile, takewhile
from operator import itemgetter
from pathlib import Path

import numpy as np

from ...arrays import Index, Matrix
from ...errors import did_you_mean
from .. import sizes
from ..findings import Findings, listing, quoted, refusal
from ..settings import TableFile
from .files import Layout, Row, layouts
from .names import clean, folded, keyword, match, split_unit
from .numbers import decimal_mark, is_number, numbers
from .times import spelled_date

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
        self.layout, (self.header_line, header) = self._choose(layouts(folder / entry.file, entry), wanted)
        self.labels = [clean(cell) for cell in header]
        if self.layout.sheet is not None:
            self.name += f", sheet {quoted(self.layout.sheet)}"
        below = [row for row in self.layout.head if row[0] > self.header_line]
        self.subheads = list(takewhile(lambda row: self._is_subhead(row[1], wanted), below))
        self.sample = [cells for _, cells in below[len(self.subheads) :][:20]]
        if self.layout.guessed_encoding:
            findings.guesses.append(
                f"{self.name} is not UTF-8 and was read as Windows-1252; {key}.encoding sets another."
            )

    def at(self, line: int) -> str:
        return f"{self.name}, {'line' if self.layout.sheet is None else 'row'} {line}"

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
                if len(name) > 6 and abs(len(name) - len(label)) < 3 and did_you_mean(keyword(label), [name]):
                    self.findings.notes.append(f'{at}: the column {quoted(label)} is not used. Did you mean "{name}"?')
        return {name: places[0] for name, places in found.items() if len(places) == 1}

    def stated_units(self, column: int) -> list[str]:
        """What the header's brackets and the rows below it say of a column."""
        below = [clean(cells[column]) for _, cells in self.subheads if column < len(cells)]
        return [split_unit(self.labels[column])[1], *(split_unit(cell)[1] or cell for cell in below)]

    def read(self, text_columns: Sequence[int], number_columns: Sequence[int]) -> Cells:
        mark, from_text = self._decimal_mark(number_columns), self.layout.sheet is None
        lines, chunks, pending, overlong = [], [], [], []
        texts: list[list[str]] = [[] for _ in text_columns]
        named = max(_width(self.labels), max(text_columns, default=0) + 1)
        for line, cells in self._body():
            own = [cells[column].strip() for column in text_columns]
            picked = [cells[column] for column in number_columns]
            if not any(own) and not any(map(str.strip, picked)):
                continue
            if from_text and len(cells) > named and self._spills(cells, named):
                overlong.append(line)
            lines.append(line)
            for column, cell in zip(texts, own, strict=True):
                column.append(cell)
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
        last = [column[-1] for column in texts if column and column[-1]]
        if len(last) == 1 and (self.timed or len(texts) > 1) and TOTAL.fullmatch(last[0]):
            self.findings.notes.append(f"{self.at(lines[-1])} was taken for a total and left out.")
            lines, texts, values = lines[:-1], [column[:-1] for column in texts], values[:-1]
        return Cells(np.array(lines, np.intp), texts, values, mark)

    def not_a_number(self, line: int, column: int, mark: str) -> str:
        cell = next(cells[column] for at, cells in self._body() if at == line).strip()
        hint = f' The decimal mark here is "{mark}"; {self.key}.decimal sets it.' if is_number(cell) else ""
        return f"{self.at(line)}, {quoted(self.labels[column])}: {quoted(cell)} is not a usable number.{hint}"

    def _body(self) -> Iterator[Row]:
        last, width = (self.subheads or [(self.header_line, [])])[-1][0], len(self.labels)
        for line, cells in dropwhile(lambda row: row[0] <= last, self.layout.rows()):
            if len(cells) > 1 or cells and not cells[0].startswith(("#", "```")):
                yield line, cells if len(cells) >= width else cells + [""] * (width - len(cells))

    def _spills(self, cells: list[str], named: int) -> bool:
        """Whether a separator inside a cell may have pushed the row's end past the header."""
        decimals = self.layout.separator == "," and cells[named].isdigit()
        return decimals or any(map(str.strip, cells[len(self.labels) :]))

    def _decimal_mark(self, columns: Sequence[int]) -> str:
        if self.entry.decimal:
            return self.entry.decimal
        mark, doubt = decimal_mark((line, [cells[column] for column in columns]) for line, cells in self._body())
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

    def _choose(self, candidates: list[Layout], wanted: Sequence[str]) -> tuple[Layout, Row]:
        """The separator or sheet, and the row, in which most of the wanted columns are named."""
        ranked = [(*self._header(layout, wanted), layout) for layout in candidates if layout.head]
        if not ranked:
            for layout in candidates:
                next(layout.rows(), None)  # says so if quotes are the cause
            raise refusal(self.name, "the table is empty.")
        score, header, layout = max(ranked, key=itemgetter(0))
        rivals = [entry for entry in ranked if entry[2].sheet is not None and entry[0][:2] == score[:2]]
        named = [entry for entry in rivals if keyword(entry[2].sheet or "") == self.key.split(".")[1]]
        if len(rivals) > 1 and len(named) != 1:
            sheets = listing(entry[2].sheet or "" for entry in rivals)
            raise refusal(self.name, f"the table may be on any of the sheets {sheets}. Set {self.key}.sheet.")
        return (named[0][2], named[0][1]) if named else (layout, header)

    def _header(self, layout: Layout, wanted: Sequence[str]) -> tuple[tuple[int, ...], Row]:
        """How well a layout fits, and its header. Of equal rows, such as stacked headers, the most varied wins."""
        is_data = [self.timed and is_timed_data(cells) for _, cells in layout.head]
        data = list(compress(layout.head, is_data))
        width = min((_width(cells) for _, cells in data[:20]), default=0)
        loose = keyword if self.keywords else folded
        sought = {loose(name) for name in wanted}
        best: tuple[tuple[int, ...], Row] = ((-1, -1, -1, -1), layout.head[0])
        for line, cells in compress(layout.head, np.logical_not(is_data)):
            labels = [clean(cell) for cell in cells if cell.strip()]
            count = len(sought & {loose(form) for label in labels for form in (label, split_unit(label)[0])})
            if data and (line > data[-1][0] or line > data[0][0] and not count):
                continue
            varied = len({label for label in labels if not is_number(label)})
            # A title such as "Site, mg1" names a wanted column too, but does not span the data.
            best = max(best, ((_width(cells) >= width, count, bool(data), varied), (line, cells)), key=itemgetter(0))
            if count == len(sought) > 1:
                break
        return best[0][1:], best[1]


def _width(cells: list[str]) -> int:
    return max((place + 1 for place, cell in enumerate(cells) if cell.strip()), default=0)


def is_timed_data(cells: list[str]) -> bool:
    return "time" not in cells and any(map(spelled_date, cells)) and any(map(is_number, cells))
