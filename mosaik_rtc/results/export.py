"""A result as CSV files, streamed."""

import filecmp
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from .by_microgrid import microgrid_table
from .digest import Digest
from .layout import PAIRS, series, time_key
from .paths import write_error
from .reading import Run, blocks, values
from .tables import listed_trades, traded_kwh

Opener = Callable[[], AbstractContextManager[h5py.File]]
Lines = Iterable[str]

# Where a spreadsheet may start a cell, whichever separator it assumes, if a formula's first character follows.
_FORMULA = re.compile(r"""(^|[,;\t\r\n])(?=[\s"\ufeff]*[=+\-@＝＋－＠])|^(?=[\t\r])""")


def export_csv(opened: Opener, digest: Digest, folder: Path) -> list[Path]:
    """Write all files or none, and replace none that holds anything else."""
    try:
        if folder.exists() and not folder.is_dir():
            raise InputError(str(folder), ["is a file. Give a folder."])
        folder.mkdir(parents=True, exist_ok=True)
        with TemporaryDirectory(prefix=".export-", dir=folder) as drafts:
            written = []
            for name, lines in _tables(opened, digest):
                written.append(folder / f"{name}.csv")
                with Path(drafts, written[-1].name).open("w", encoding="utf-8-sig", newline="") as out:
                    out.writelines(lines)
            taken = [
                path.name
                for path in written
                if path.exists() and not filecmp.cmp(path, Path(drafts, path.name), shallow=False)
            ]
            if taken:
                problem = f"it already holds a different {', '.join(taken)}. Remove them or choose another folder."
                raise InputError(str(folder), [problem])
            for path in written:
                Path(drafts, path.name).replace(path)
    except OSError as error:
        raise write_error(folder, error) from None
    return written


def _tables(opened: Opener, digest: Digest) -> Iterator[tuple[str, Lines]]:
    run = digest.run
    recorded = {key: channel for key, channel in series().items() if key not in run.absent}
    with opened() as file:
        yield "figures", map(csv_line, [("figure", "value"), *digest.figures.items()])
        yield "slices", _series(opened, run, [key for key, channel in recorded.items() if not channel.columns])
        for key, channel in recorded.items():
            if channel.columns and file[key].shape[1]:
                yield key.replace("/", "_"), _series(opened, run, [key])
        listings = {"microgrids": _microgrids, "trades": _trades, "trades_pairs": _pairs, "targets": _targets}
        for name, rows in listings.items():
            yield name, _listing(opened, digest, rows)


def _series(opened: Opener, run: Run, names: list[str]) -> Lines:
    with opened() as file:
        datasets, time_s = [file[name] for name in names], file[time_key(names[0])]
        labels = series()[names[0]].columns
        header = values(file[labels]).tolist() if labels else [name.replace("/", "_") for name in names]
        yield csv_line(["time", *header])
        form = "%s" + (",%.8g" if datasets[0].dtype == np.float32 else ",%.12g") * len(header) + "\r\n"
        for rows in blocks(0, len(time_s), len(header)):
            block = np.column_stack([dataset[rows] for dataset in datasets]) + 0.0  # a spreadsheet has no -0
            block[~np.isfinite(block)] = np.nan
            for time, row in zip(run.times(time_s[rows]), block.tolist(), strict=True):
                yield (form % (time, *row)).replace("nan", "")


def _listing(opened: Opener, digest: Digest, rows: Callable[[h5py.File, Digest], Iterable[Iterable[Any]]]) -> Lines:
    with opened() as file:
        yield from map(csv_line, rows(file, digest))


def _microgrids(file: h5py.File, digest: Digest) -> Iterator[tuple[Any, ...]]:
    table = microgrid_table(file, digest)
    yield "microgrid", *table.columns
    yield from table.itertuples(name=None)


def _trades(file: h5py.File, digest: Digest) -> Iterator[tuple[Any, ...]]:
    run = digest.run
    yield "time", "buyer", "seller", "energy_kwh"
    for first in range(0, run.slices, run.clock.per_slot):
        energy_kwh = traded_kwh(file, run, first, min(first + run.clock.per_slot, run.slices))
        time = str(run.times([first * run.clock.slice_s])[0])
        if np.isnan(energy_kwh).any():
            yield time, None, None, None
        for buyer, seller in np.argwhere(energy_kwh > 1e-9):
            yield time, run.microgrids[buyer], run.microgrids[seller], energy_kwh[buyer, seller]


def _pairs(file: h5py.File, digest: Digest) -> Iterator[tuple[Any, ...]]:
    run, names = digest.run, np.array(digest.run.microgrids, object)
    yield "time", "buyer", "seller", "power_kw"
    columns = listed_trades(file)
    for rows in blocks(0, len(columns[0]), len(PAIRS)):
        slices, buyer, seller, power_kw = (column[rows] for column in columns)
        yield from zip(run.times(slices * run.clock.slice_s), names[buyer], names[seller], power_kw, strict=True)


def _targets(file: h5py.File, digest: Digest) -> Iterator[tuple[Any, ...]]:
    run = digest.run
    yield "time", "device", "occasion", "due_kwh", "stored_kwh"
    for occasion, misses in (("slot end", digest.targets.slot_ends), ("departure", digest.targets.departures)):
        times = run.times((misses.slice + 1) * run.clock.slice_s)
        for time, device, due_kwh, off_kwh in zip(times, misses.device, misses.due_kwh, misses.off_kwh, strict=True):
            yield time, run.devices[device], occasion, due_kwh, round(due_kwh + off_kwh, 5)


def csv_line(cells: Iterable[Any]) -> str:
    """A row for a spreadsheet, in which no text runs as a formula."""
    return ",".join(map(_cell, cells)) + "\r\n"


def _cell(value: Any) -> str:
    if isinstance(value, str):
        return '"' + _FORMULA.sub(lambda found: found[0] + "'", value).replace('"', '""') + '"'
    if isinstance(value, float):
        return f"{value:.12g}" if np.isfinite(value) else ""
    return "" if value is None else str(value)
