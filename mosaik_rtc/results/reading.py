"""Reads an open result file: what it says of its run, and its datasets a block at a time."""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import h5py
import numpy as np
import pandas as pd

from ..model.clock import Clock
from .layout import BRANCH_KINDS, DEVICES, FINAL_MARKET, SLICES, Channel, series, time_key

BASELINE = "uncontrolled"  # the controller that ignores the plan, so that its slot targets do not count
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
    planned_slices: int
    complete: bool
    revised: bool  # whether the plan was revised during the run
    replans: bool  # whether `plan.replan` was on
    microgrids: list[str]
    devices: list[str]
    buses: list[str]  # such as "bus 12"
    branches: list[str]  # such as "line 16"; lines, then transformers
    grid_measured: bool  # by a study's own simulator, which may leave out elements and slices
    min_vm_pu: float
    max_vm_pu: float
    max_loading_percent: float
    band_percent: float
    notes: list[str]
    generated: list[str]
    absent: frozenset[str]  # the channels that the file lacks

    def times(self, time_s: Any) -> pd.DatetimeIndex:
        """The clock times of seconds after the start."""
        return pd.DatetimeIndex(self.start + pd.to_timedelta(np.round(time_s, 6), unit="s"), name="time")

    def when(self, index: int) -> str:
        """The start of a slice, with its date if that is not the run's first."""
        time = self.times([index * self.clock.slice_s])[0]
        return time.strftime("%H:%M:%S" if time.date() == self.start.date() else "%Y-%m-%d %H:%M:%S")


def read_run(file: h5py.File) -> Run:
    """The run's description. A file whose datasets do not fit it is a ValueError."""
    attrs, limits = file.attrs, file["inputs"].attrs
    clock, slices = Clock(float(attrs["slot_s"]), float(attrs["slice_s"])), len(file["time_s"])
    if not 0 < clock.slice_s <= clock.slot_s:
        raise ValueError("slice_s and slot_s do not fit")
    planned = int(attrs.get("slices", attrs["slots"] * clock.per_slot))  # a study may end in mid-slot
    if slices > planned or (attrs["complete"] and slices < planned):
        raise ValueError(f"it holds {slices} slices of a run of {planned}")
    device_rows = slices if attrs["device_slices"] == "all" else slices // clock.per_slot
    for table, rows in ((SLICES, slices), (DEVICES, device_rows)):
        for key, channel in table.items():
            shape = (rows, *_row_shape(file, channel))
            if key not in file:
                if channel.required and shape[1:] != (0,):
                    raise ValueError(f"/{key} is missing")
            elif file[key].shape != shape:
                raise ValueError(f"/{key} has the shape {file[key].shape} rather than {shape}")
    return Run(
        scenario=str(attrs["scenario"]),
        controller=str(attrs["controller"]),
        start=_start(str(attrs["start"]), str(attrs["time_zone"])),
        clock=clock,
        slots=int(attrs["slots"]),
        slices=slices,
        planned_slices=planned,
        complete=bool(attrs["complete"]),
        revised=FINAL_MARKET in file,
        replans=bool(json.loads(attrs.get("settings", "{}")).get("plan", {}).get("replan")),
        microgrids=values(file["microgrids/name"]).tolist(),
        devices=values(file["storage/name"]).tolist(),
        buses=[f"bus {index}" for index in file["grid/bus"][:]],
        branches=[f"{kind} {index}" for kind in BRANCH_KINDS for index in file[f"grid/{kind}"][:]],
        grid_measured=bool(file["grid"].attrs.get("measured", False)),
        min_vm_pu=float(limits["min_vm_pu"]),
        max_vm_pu=float(limits["max_vm_pu"]),
        max_loading_percent=float(limits["max_loading_percent"]),
        band_percent=float(limits["target_band_percent"]),
        notes=values(file["inputs/notes"]).tolist(),
        generated=values(file["inputs/generated"]).tolist(),
        absent=frozenset(key for key in series() if key not in file),
    )


def _start(stamp: str, zone: str) -> pd.Timestamp:
    start = pd.Timestamp(stamp)
    try:
        return start.tz_convert(ZoneInfo(zone)) if zone else start
    except ZoneInfoNotFoundError:
        return start  # The offset in the stamp still gives the right instants.


def channel_data(file: h5py.File, key: str) -> h5py.Dataset | np.ndarray:
    """A series to take rows from. One that the file lacks is NaN throughout, and takes no memory."""
    if key in file:
        return file[key]
    return np.broadcast_to(np.nan, (len(file[time_key(key)]), *_row_shape(file, series()[key])))


def _row_shape(file: h5py.File, channel: Channel) -> tuple[int, ...]:
    if channel.columns is None:
        return ()
    return (len(file.get(channel.columns, ())),)


def values(dataset: h5py.Dataset) -> np.ndarray:
    """A whole dataset, with text decoded."""
    return dataset.asstr()[:] if h5py.check_string_dtype(dataset.dtype) else dataset[:]


def finite_or_nan(block: np.ndarray) -> np.ndarray:
    """Recorded values, with an infinite one taken as unknown."""
    return np.where(np.isfinite(block), block, np.nan)


def blocks(first: int, end: int, width: int) -> Iterator[slice]:
    """Ranges of rows that are each small in memory."""
    step = max(1, _BLOCK_VALUES // max(width, 1))
    return (slice(row, min(row + step, end)) for row in range(first, end, step))
