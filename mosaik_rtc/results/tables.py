"""A result's datasets as labelled frames."""

from bisect import bisect_left

import h5py
import numpy as np
import pandas as pd

from ..arrays import Matrix
from ..control.trades import Trades
from .layout import DEVICES, PAIRS, SLICES
from .reading import Run, blocks, values

SERIES = {name: entry for name, entry in (SLICES | DEVICES).items() if not name.endswith("time_s")}
_COLUMN_NAMES = {"microgrids/name": "microgrid", "storage/name": "device"}


def time_dataset(name: str) -> str:
    """The dataset that gives the time of each row of `name`."""
    return "storage/time_s" if name in DEVICES else "time_s"


def series_frame(file: h5py.File, run: Run, name: str, rows: slice) -> pd.DataFrame:
    if labels := SERIES[name].columns:
        columns = pd.Index(values(file[labels]), name=_COLUMN_NAMES.get(labels, labels.rpartition("/")[2]))
    else:
        columns = pd.Index([name.rpartition("/")[2]])
    return pd.DataFrame(file[name][rows], index=run.times(file[time_dataset(name)][rows]), columns=columns)


def traded_kwh(file: h5py.File, run: Run, first: int, end: int) -> Matrix:
    """What each row's microgrid bought from each column's in those slices, each slice's trades netted per pair."""
    conductance = file["trades/conductance"][:]
    bought_kw = np.zeros_like(conductance)
    pair_slice, *pair_columns = (file[name] for name in PAIRS)
    for rows in blocks(first, end, len(conductance) * 8):
        pools = np.stack([file[f"trades/{part}_kw"][rows] for part in ("matched", "borrowed", "potential")], axis=1)
        pools = np.nan_to_num(pools, posinf=0, neginf=0)
        listed = slice(bisect_left(pair_slice, rows.start), bisect_left(pair_slice, rows.stop))
        edges = np.searchsorted(pair_slice[listed], np.arange(rows.start, rows.stop + 1))
        buyer, seller, power_kw = (column[listed] for column in pair_columns)
        used, paired = pools.any(axis=2), np.diff(edges) > 0
        for row in np.flatnonzero(used.any(axis=1) | paired):
            matched, borrowed, potential = (
                pool if any_ else None for pool, any_ in zip(pools[row], used[row], strict=True)
            )
            own = slice(edges[row], edges[row + 1])
            pairs = (buyer[own], seller[own], power_kw[own]) if paired[row] else None
            bought_kw += np.fmax(Trades(matched, borrowed, potential, pairs).matrix_kw(conductance), 0)
    return bought_kw * run.clock.slice_h
