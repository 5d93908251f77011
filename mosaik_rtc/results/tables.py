"""A result's datasets as labelled frames."""

from bisect import bisect_left

import h5py
import numpy as np
import pandas as pd

from ..arrays import Matrix
from ..control.trades import Trades
from .layout import DEVICE_NAMES, MICROGRIDS, PAIRS, series, time_key
from .reading import Run, blocks, channel_data, values

_COLUMN_NAMES = {MICROGRIDS: "microgrid", DEVICE_NAMES: "device"}
_POOLS = ("trades/matched_kw", "trades/borrowed_kw", "trades/potential_kw")


def series_frame(file: h5py.File, run: Run, key: str, rows: slice) -> pd.DataFrame:
    """Rows of a channel, by time and by microgrid, device or element."""
    if labels := series()[key].columns:
        names = values(file[labels]) if labels in file else np.empty(0)
        columns = pd.Index(names, name=_COLUMN_NAMES.get(labels, labels.rpartition("/")[2]))
    else:
        columns = pd.Index([key.rpartition("/")[2]])
    times = run.times(file[time_key(key)][rows])
    return pd.DataFrame(np.array(channel_data(file, key)[rows]), index=times, columns=columns)


def listed_trades(file: h5py.File) -> list[h5py.Dataset | np.ndarray]:
    """The slice, buyer, seller and kW of the trades that are listed pair by pair."""
    if "trades/pairs" not in file:
        return [np.empty(0, channel.dtype) for channel in PAIRS.values()]
    return [file[key] for key in PAIRS]


def traded_kwh(file: h5py.File, run: Run, first: int, end: int) -> Matrix:
    """What each row's microgrid bought from each column's in those slices, each slice's trades netted per pair.

    NaN where a trade is unknown; throughout if a pool is, since that concerns every pair.
    """
    unknown = np.full((len(run.microgrids),) * 2, np.nan)
    conductance = file["trades/conductance"][:]
    bought_kw = np.zeros_like(conductance)
    pair_slice, *pair_columns = listed_trades(file)
    for rows in blocks(first, end, len(conductance) * 8):
        pools = np.stack([channel_data(file, key)[rows] for key in _POOLS], axis=1)
        if not np.isfinite(pools).all():
            return unknown
        listed = slice(bisect_left(pair_slice, rows.start), bisect_left(pair_slice, rows.stop))
        edges = np.searchsorted(pair_slice[listed], np.arange(rows.start, rows.stop + 1))
        buyer, seller, power_kw = (column[listed] for column in pair_columns)
        used, paired = np.count_nonzero(pools, axis=2) > 0, np.diff(edges) > 0
        for row in np.flatnonzero(used.any(axis=1) | paired):
            matched, borrowed, potential = (
                pool if any_ else None for pool, any_ in zip(pools[row], used[row], strict=True)
            )
            own = slice(edges[row], edges[row + 1])
            pairs = (buyer[own], seller[own], power_kw[own]) if paired[row] else None
            bought_kw += np.maximum(Trades(matched, borrowed, potential, pairs).matrix_kw(conductance), 0)
    return bought_kw * run.clock.slice_h
