"""Finding a table's header among title rows, separators and sheets."""

from collections.abc import Sequence
from operator import itemgetter
from statistics import mode

from ..findings import listing, refusal
from . import words
from .files import Layout, Row
from .names import clean, folded, keyword, split_unit
from .numbers import is_number
from .stamps import is_clock
from .times import has_clock, spelled_date
from .units import split_amount

Fit = tuple[int, ...]  # higher is better; it starts with the wanted columns named, and whether dated rows follow


def find_header(
    candidates: list[Layout], wanted: Sequence[str], name: str, key: str, keywords: bool, timed: bool
) -> tuple[Layout, Row]:
    """The separator or sheet, and the row, in which most of the wanted columns are named."""
    ranked = [(*_best_row(layout, wanted, keywords, timed), layout) for layout in candidates if layout.head]
    if not ranked:
        for layout in candidates:
            next(layout.rows(), None)  # says so if quotes are the cause
        raise refusal(name, "the table is empty.")
    fit, header, layout = max(ranked, key=itemgetter(0))
    rivals = [entry for entry in ranked if entry[2].sheet is not None and entry[0][:2] == fit[:2]]
    named = [entry for entry in rivals if keyword(entry[2].sheet or "") == key.split(".")[1]]
    if len(rivals) > 1 and len(named) != 1:
        sheets = listing(entry[2].sheet or "" for entry in rivals)
        raise refusal(name, f"the table may be on any of the sheets {sheets}. Set {key}.sheet.")
    return (named[0][2], named[0][1]) if named else (layout, header)


def width(cells: list[str]) -> int:
    """The number of cells up to the last that is not empty."""
    return next((place for place in range(len(cells), 0, -1) if cells[place - 1].strip()), 0)


def is_timed_data(cells: list[str]) -> bool:
    """Whether a row holds a date and a number, as a header does not."""
    return "time" not in cells and any(map(spelled_date, cells)) and any(map(is_amount, cells))


def is_amount(cell: str) -> bool:
    """Whether a cell holds a number, with or without a unit."""
    return is_number(cell) or is_number(split_amount(cell)[0])


def _best_row(layout: Layout, wanted: Sequence[str], keywords: bool, timed: bool) -> tuple[Fit, Row]:
    """How well a layout fits, and its header. Of equal rows, such as stacked headers, the most varied wins."""
    dated = _dated_rows(layout) if timed else {}
    data, date_column = _main_block(dated)
    data_width = min((width(dated[line]) for line in data[:20]), default=0)
    preamble_end = _preamble_end([row for row in layout.head if data and row[0] < data[0]], data_width)
    loose = keyword if keywords else folded
    sought = {loose(name) for name in wanted}
    best: tuple[Fit, Row] = ((-1, -1, -1), layout.head[0])
    for line, cells in layout.head:
        if line in dated or data and any(map(spelled_date, cells[date_column : date_column + 1])):
            continue
        labels = [clean(cell) for cell in cells if cell.strip()]
        count = len(sought & {loose(form) for label in labels for form in (label, split_unit(label)[0])})
        if data and (line > data[-1] or line > data[0] and not count):
            continue
        varied = len({label for label in labels if not is_number(label)})
        names_time = timed and varied > 1 and any(words.says(label, words.TIME) for label in labels[:20])
        # A title such as "Site, mg1" names a wanted column too, but does not span the data.
        spans = width(cells) >= data_width
        undated = timed and not any(map(spelled_date, labels[:2]))  # unlike a title such as "Date, 16.06.2025"
        fit = (spans, count, bool(data), line > preamble_end, varied, names_time, undated)
        best = max(best, (fit, (line, cells)), key=itemgetter(0))
        if count == len(sought) > 1:
            break
    return best[0][1:], best[1]


def _dated_rows(layout: Layout) -> dict[int, list[str]]:
    """The rows of data that have a date, by line. A lone one above rows that start with a time of day is a title."""
    dated = {line: cells for line, cells in layout.head if is_timed_data(cells)}
    if len(dated) == 1:
        [(line, cells)] = dated.items()
        clocks_below = any(is_clock(below[0]) for at, below in layout.head if at > line)
        if clocks_below and not any(is_clock(cell) or has_clock(cell) for cell in cells):
            return {}
    return dated


def _main_block(dated: dict[int, list[str]]) -> tuple[list[int], int]:
    """The lines that have their date where most do, and that column. Other lines with dates are titles."""
    column = {line: next(at for at, cell in enumerate(cells) if spelled_date(cell)) for line, cells in dated.items()}
    usual = mode(reversed(column.values())) if column else 0
    return [line for line in dated if column[line] == usual], usual


def _preamble_end(above_data: list[Row], data_width: int) -> int:
    """The last line with a number or date that still has a full row of labels below it, or 0.

    What stands above it, such as a small table of the meter's details, is not the header.
    """
    if len(above_data) < 2:
        return 0
    labels_below = False
    for line, cells in reversed(above_data):
        if not any(map(is_number, cells)) and not any(map(spelled_date, cells)):
            labels_below |= sum(bool(cell.strip()) for cell in cells) >= data_width
        elif labels_below:
            return line
    return 0
