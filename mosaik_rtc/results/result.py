"""A result file as figures, frames and a summary."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd

from ..errors import InputError, did_you_mean
from .by_microgrid import microgrid_table
from .export import export_csv
from .figures import read_digest
from .layout import series, time_key
from .opening import ResultFile
from .summary import summary_text
from .tables import series_frame, traded_kwh

Time = datetime | str | None


class RecordedRun:
    """All of a `Result` but its charts. It holds no file open, and reads large datasets only when asked for them."""

    def __init__(self, path: str | Path) -> None:
        self._path = Path(path).absolute()
        self._file = ResultFile(Path(path))
        with self._file.opened() as file:
            self._version = self._file.version()
            self._digest = read_digest(file)

    def __repr__(self) -> str:
        return self.summary()

    @property
    def path(self) -> Path:
        """The result's file."""
        return self._path

    @property
    def figures(self) -> dict[str, Any]:
        """The figures of merit as JSON values; None where the run gave nothing to measure."""
        return dict(self._digest.figures)

    def summary(self) -> str:
        """Describe the run in words, with the place and time of anything that went wrong."""
        return summary_text(self._digest)

    def frame(self, name: str, start: Time = None, end: Time = None) -> pd.DataFrame:
        """Read one recorded quantity over time.

        Args:
            name: The dataset's path in the file, such as `"microgrids/market_kw"`.
            start: The first time to include: a `datetime`, a date and time as text, or a time such as `"10:15"` on
                the run's first day.
            end: The first time to leave out.

        Returns:
            A row for each slice, indexed by its start, and a column for each microgrid, device or element.
        """
        name = name.lstrip("/")
        if name not in (known := series()):
            problem = f'there is no series "{name}".{did_you_mean(name, known)} There are: {", ".join(known)}.'
            raise InputError(str(self._path), [problem])
        span_s = self._span_s(start, end)
        with self._opened() as file:
            rows = slice(*np.searchsorted(file[time_key(name)][:], span_s))
            return series_frame(file, self._digest.run, name, rows)

    def trades(self, start: Time = None, end: Time = None) -> pd.DataFrame:
        """Sum the trades between microgrids.

        Args:
            start: The first time to include, as for `frame`.
            end: The first time to leave out.

        Returns:
            The kWh that each row's microgrid bought from each column's.
        """
        run = self._digest.run
        first, last = np.searchsorted(self._digest.timeline["time_s"], self._span_s(start, end)).tolist()
        with self._opened() as file:
            energy_kwh = traded_kwh(file, run, first, last)
        return pd.DataFrame(energy_kwh, pd.Index(run.microgrids, name="buyer"), pd.Index(run.microgrids, name="seller"))

    def microgrids(self) -> pd.DataFrame:
        """Tell who gained and who lost.

        Returns:
            A row for each microgrid, with its curtailment, self-consumption, trades, storage cycles and bill.
        """
        with self._opened() as file:
            return microgrid_table(file, self._digest)

    def export(self, folder: str | Path) -> list[Path]:
        """Write everything as CSV files that are safe to open in a spreadsheet.

        Args:
            folder: Where the files go. It is created if it is missing.

        Returns:
            The paths of the files.
        """
        return export_csv(self._opened, self._digest, Path(folder))

    @contextmanager
    def _opened(self) -> Iterator[h5py.File]:
        with self._file.opened() as file:
            if (version := self._file.version()) != self._version:
                # h5py touches a file that it opens for writing, and a user may add to it. It is still this run's.
                same_inode = version[0] == self._version[0]
                if not same_inode or read_digest(file).figures != self._digest.figures:
                    raise self._file.refusal("has changed since it was opened. Open it again.")
                self._version = version
            yield file

    def _slice_at(self, time: datetime | str) -> int:
        run = self._digest.run
        index = int((self._span_s(time, None)[0] + 2e-6) // run.clock.slice_s)
        if not 0 <= index < run.slices:
            span = f"from {run.start:%Y-%m-%d %H:%M:%S} and before {run.when(run.slices)}"
            raise InputError(str(self._path), [f'"{time}" is outside the run. Give a time {span}.'])
        return index

    def _span_s(self, start: Time, end: Time) -> list[float]:
        origin = self._digest.run.start

        def seconds(time: datetime | str) -> float:
            try:
                stamp = pd.Timestamp(time)
                if isinstance(time, str) and ":" in time[:3]:  # a time of day alone
                    stamp = pd.Timestamp(f"{origin.date()} {time}")
                return ((stamp.tz_localize(origin.tz) if stamp.tz is None else stamp) - origin).total_seconds()
            except Exception as error:  # the errors for a repeated or skipped hour share no base class
                problem = f'cannot place "{time}" in the run: {error}. Write it like {origin.isoformat()}.'
                raise InputError(str(self._path), [problem]) from None

        return [-np.inf if start is None else seconds(start) - 1e-6, np.inf if end is None else seconds(end) - 1e-6]
