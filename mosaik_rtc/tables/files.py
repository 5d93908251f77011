"""From a file to rows of text, whatever its packing, encoding and separator.

CSV, gzipped CSV and XLSX are known by content, not by extension; XLS and ODS are refused. Text is UTF-8, UTF-16 or
UTF-32, and anything else is read as Windows-1252, with a note. Cells are separated by commas, semicolons, tabs or `|`,
or as a `sep=` line says.
"""

import codecs
import csv
import gzip
import io
import os
import re
import stat
import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from functools import cache, partial
from itertools import islice
from pathlib import Path
from typing import Any

from ..errors import InputError, did_you_mean
from ..findings import listing, quoted, refusal
from . import sizes
from .numbers import Exact
from .settings import TableFile

Row = tuple[int, list[str]]  # the line it starts on, and its cells
HEAD_ROWS = 200  # in which the header is sought
KEPT_AS_TEXT = re.compile(r'^="(\d[^"]*)"$')  # how portals keep a spreadsheet from reformatting times and IDs
MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel file",
    b"PAR1": "a Parquet file",
    b"\x89HDF": "an HDF5 file",
    b"%PDF": "a PDF file",
}
# Bytes that are not UTF-8 come out of "surrogateescape" as U+DC80 to U+DCFF.
WINDOWS_1252 = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}


@dataclass(frozen=True)
class Layout:
    """One way to see a file as rows: text with one of the separators, or one sheet of a workbook."""

    head: list[Row]
    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None
    guessed_encoding: bool = False


def read_bytes(path: Path, name: str, limit: int) -> bytes:
    """A file's content, with gzip undone."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise refusal(name, "not an ordinary file.")
        sizes.check_size(name, status.st_size, limit, "bytes")
        data = path.read_bytes()
    except FileNotFoundError:
        beside = os.listdir(path.parent) if os.access(path.parent, os.R_OK) else []
        raise refusal(name, f"no such file in {path.parent.resolve()}.{did_you_mean(path.name, beside)}") from None
    except (OSError, ValueError) as error:
        raise refusal(quoted(name), f"cannot be opened: {getattr(error, 'strerror', error)}.") from None
    if not data.startswith(b"\x1f\x8b"):
        return data
    try:
        with gzip.open(io.BytesIO(data)) as packed:  # measured first, as the size that gzip states may be false
            rows = unbroken = 0
            while part := packed.read(2**20):
                breaks = max(part.count(b"\n"), part.count(b"\r"))
                rows, unbroken = rows + breaks, 0 if breaks else unbroken + len(part)
                sizes.check_size(name, packed.tell(), limit, "bytes once unpacked")
                sizes.check_size(name, rows, sizes.ROWS, "rows")
                sizes.check_size(name, unbroken, sizes.LINE_CHARACTERS, "characters in a line")
        return gzip.decompress(data)
    except (OSError, EOFError, zlib.error) as error:
        raise refusal(name, f"a damaged or incomplete gzip file ({error}). Pack or fetch it again.") from None


def as_utf8(data: bytes, encoding: str | None, name: str) -> tuple[bytes, bool]:
    """Text as UTF-8 without a byte-order mark, and whether Windows-1252 had to be assumed."""
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    encoding = next((marked for mark, marked in MARKS.items() if data.startswith(mark)), encoding)
    if encoding is None and data[:200].count(0) > len(data[:200]) / 4:
        encoding = "utf-16-le" if data[1:200:2].count(0) > data[:200:2].count(0) else "utf-16-be"
    guessed = False
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except UnicodeError as error:
            raise refusal(name, f"not valid {encoding} ({error}). Save it as UTF-8, or correct its encoding.") from None
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data, guessed = data.decode(errors="surrogateescape").translate(WINDOWS_1252).encode(), True
    if 0 in data:
        raise refusal(name, "not text: it holds zero bytes. Save it again as UTF-8.")
    return data, guessed


def layouts(path: Path, entry: TableFile) -> list[Layout]:
    """Every way to see a file as rows: one for each separator that it holds, or for each sheet."""
    name = str(entry.file)
    data = read_bytes(path, name, sizes.FILE_BYTES)
    for mark, kind in FOREIGN.items():
        if data.startswith(mark) and 0 in data:
            raise refusal(name, f"{kind}, which cannot be read. Save it as CSV or XLSX.")
    if data.startswith(b"PK\x03\x04"):
        return _sheets(data, name, entry.sheet)
    data, guessed = as_utf8(data, entry.encoding, name)
    if not data or data.isspace():
        raise refusal(name, "the file is empty.")
    sizes.check_size(name, max(data.count(b"\n"), data.count(b"\r")), sizes.ROWS, "rows")
    declared = re.match(rb'"?sep=([,;\t|])', data)
    found = []
    for separator in declared[1].decode() if declared else ",;\t|":
        count = data.count(separator.encode())
        sizes.check_size(name, count, sizes.CELLS, "cells")
        if count or separator == ",":
            rows = partial(_text_rows, data, separator, name)
            head: list[Row] = []
            with suppress(_Quoting):  # a wrong separator trips over quotes; the right one will again, and say so
                head.extend(_head(rows()))
            found.append(Layout(head, rows, separator, guessed_encoding=guessed))
    return found


class _Quoting(InputError):
    pass


def _head(rows: Iterator[Row]) -> Iterator[Row]:
    cells = 0
    for line, row in islice(rows, HEAD_ROWS):
        if any(map(str.strip, row)):
            yield line, row
        if (cells := cells + len(row)) > 4 * sizes.DEVICES:
            return


def _text_rows(data: bytes, separator: str, name: str) -> Iterator[Row]:
    stream = io.TextIOWrapper(io.BytesIO(data), "utf-8", newline="")
    ended, has_formulas = False, b'="' in data[:100_000]

    def lines() -> Iterator[str]:
        nonlocal ended
        longest = sizes.LINE_CHARACTERS
        while text := stream.readline(longest + 1):
            if len(text) > longest:
                sizes.check_size(name, len(text), longest, "characters in a line")
            yield text
        ended = True

    reader, line = csv.reader(lines(), delimiter=separator, skipinitialspace=True), 1
    with suppress(csv.Error):
        for row in reader:
            if ended:
                break
            yield line, [KEPT_AS_TEXT.sub(r"\1", cell) for cell in row] if has_formulas else row
            line = reader.line_num + 1
        else:
            return
    raise _Quoting(name, [f"{name}, line {line}: a quotation mark is never closed, or a cell is far too long."])


@contextmanager
def _opening_workbook(name: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever zip, XML or its own classes raise
        raise refusal(name, f"not a readable XLSX workbook ({error!s:.80}). Save it again as XLSX or CSV.") from None


def _sheets(data: bytes, name: str, wanted: str | None) -> list[Layout]:
    import openpyxl

    def rows(sheet: Any) -> Iterator[Row]:
        sheet.reset_dimensions()  # some programs state a wrong size
        cells = 0
        for line, row in enumerate(sheet.iter_rows(values_only=True), 1):
            sizes.check_size(name, cells := cells + len(row) + 1, sizes.WORKBOOK_CELLS, "cells in a sheet", "Use CSV.")
            if row:
                yield line, [_cell_text(cell) for cell in row]

    @cache
    def whole(sheet: Any) -> list[Row]:
        with _opening_workbook(name):
            return list(rows(sheet))

    def again(sheet: Any) -> Iterator[Row]:
        return iter(whole(sheet))

    with _opening_workbook(name):
        unpacked = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(data)).infolist())
        sizes.check_size(name, unpacked, sizes.WORKBOOK_BYTES, "bytes once unpacked", "Use CSV.")
        every = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False).worksheets
        sheets = [sheet for sheet in every if wanted is None or sheet.title.strip().lower() == wanted.strip().lower()]
        if not sheets:
            raise refusal(name, f"no sheet {quoted(wanted or '')}. It has {listing(sheet.title for sheet in every)}.")
        return [Layout(list(_head(rows(sheet))), partial(again, sheet), sheet=sheet.title) for sheet in sheets]


def _cell_text(cell: Any) -> str:
    if isinstance(cell, int | float) and not isinstance(cell, bool):
        return Exact(repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime) and not 20_000 < cell.microsecond < 980_000:  # times filled down a column drift
        cell = cell.replace(microsecond=0) + timedelta(seconds=round(cell.microsecond / 1e6))
    if isinstance(cell, date | time):
        return cell.isoformat()
    if isinstance(cell, timedelta):  # a time of day formatted as a duration, such as 24:00
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return "" if cell is None else str(cell)
