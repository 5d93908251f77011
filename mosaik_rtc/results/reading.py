"""Opens a result file, refuses what is none, and reads it a block at a time."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import h5py
import numpy as np
import pandas as pd

from ..control.clock import Clock
from ..errors import InputError
from .layout import BRANCH_KINDS, DEVICES, FORMAT_VERSION, SLICES

_BLOCK_VALUES = 1 << 18


@dataclass(frozen=True, eq=False)
class Run:
    """What a result file says of its run as a whole."""

    scenario: str
    controller: str
    start: pd.Timestamp
    clock: Clock
    slots: int
    slices: int  # recorded
    complete: bool
    microgrids: list[str]
    devices: list[str]
    buses: list[str]  # such as "bus 12"
    branches: list[str]  # such as "line 16"; lines, then transformers
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    band_percent: float
    notes: list[str]
    generated: list[str]

    def times(self, time_s: Any) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.start + pd.to_timedelta(np.round(time_s, 6), unit="s"), name="time")

    def when(self, index: int) -> str:
        """The start of a slice, with its date if that is not the run's first."""
        time = self.times([index * self.clock.slice_s])[0]
        return time.strftime("%H:%M:%S" if time.date() == self.start.date() else "%Y-%m-%d %H:%M:%S")


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """The open file. Whatever goes wrong in reading it becomes an InputError."""

    def refusal(problem: str) -> InputError:
        return InputError(str(path), [problem])

    try:
        if not path.is_file():
            partial = Path(f"{path}.partial")
            hint = f"An unfinished run left {partial}: give that." if partial.is_file() else "Give a run's .h5 file."
            raise refusal(f"{'is not a file' if path.exists() else 'does not exist'}. {hint}")
        path.open("rb").close()
    except OSError as error:
        raise refusal(f"cannot be read: {error.strerror}.") from None
    if not h5py.is_hdf5(path):
        raise refusal("is not an HDF5 file, so not a result. Give the .h5 file that a run wrote.")
    try:
        with h5py.File(path, "r", locking=False) as file:
            found = file.attrs.get("format_version")
            if not isinstance(found, np.integer | np.floating) or found < 1:
                raise refusal("is an HDF5 file, but not a result of mosaik-rtc. Give the .h5 file that a run wrote.")
            if found > FORMAT_VERSION:
                raise refusal(
                    f"has result format {found}, newer than this version's {FORMAT_VERSION}. Upgrade mosaik-rtc."
                )
            yield file
    except InputError:
        raise
    except (OSError, KeyError, IndexError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        cause = str(error.args[-1]) if error.args else type(error).__name__
        raise refusal(f"is truncated or damaged, or not a result: {cause}. Copy it again or repeat the run.") from error


def read_run(file: h5py.File) -> Run:
    attrs, limits = file.attrs, file["inputs"].attrs
    clock, slices = Clock(float(attrs["slot_s"]), float(attrs["slice_s"])), len(file["time_s"])
    if not 0 < clock.slice_s <= clock.slot_s:
        raise ValueError("slice_s and slot_s do not fit")
    planned = int(attrs["slots"]) * clock.per_slot
    if slices > planned or (attrs["complete"] and slices < planned):
        raise ValueError(f"it holds {slices} slices of a run of {planned}")
    device_rows = slices if attrs["device_slices"] == "all" else slices // clock.per_slot
    for table, rows in ((SLICES, slices), (DEVICES, device_rows)):
        for name, entry in table.items():
            shape = (rows, len(file[entry.columns])) if entry.columns else (rows,)
            if file[name].shape != shape:
                raise ValueError(f"/{name} has the shape {file[name].shape} rather than {shape}")
    return Run(
        scenario=str(attrs["scenario"]),
        controller=str(attrs["controller"]),
        start=_start(str(attrs["start"]), str(attrs["time_zone"])),
        clock=clock,
        slots=int(attrs["slots"]),
        slices=slices,
        complete=bool(attrs["complete"]),
        microgrids=values(file["microgrids/name"]).tolist(),
        devices=values(file["storage/name"]).tolist(),
        buses=[f"bus {index}" for index in file["grid/bus"][:]],
        branches=[f"{kind} {index}" for kind in BRANCH_KINDS for index in file[f"grid/{kind}"][:]],
        min_vm_pu=float(limits["min_vm_pu"]),
        max_vm_pu=float(limits["max_vm_pu"]),
        max_loading_percent=float(limits["max_loading_percent"]),
        band_percent=float(limits["target_band_percent"]),
        notes=values(file["inputs/notes"]).tolist(),
        generated=values(file["inputs/generated"]).tolist(),
    )


def _start(stamp: str, zone: str) -> pd.Timestamp:
    start = pd.Timestamp(stamp)
    try:
        return start.tz_convert(ZoneInfo(zone)) if zone else start
    except ZoneInfoNotFoundError:
        return start  # The offset in the stamp still gives the right instants.


def values(dataset: h5py.Dataset) -> np.ndarray:
    """A whole dataset, with text decoded."""
    return dataset.asstr()[:] if h5py.check_string_dtype(dataset.dtype) else dataset[:]


def blocks(first: int, end: int, width: int) -> Iterator[slice]:
    """Ranges of rows that are each small in memory."""
    step = max(1, _BLOCK_VALUES // max(width, 1))
    return (slice(row, min(row + step, end)) for row in range(first, end, step))
