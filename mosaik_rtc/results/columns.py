"""A dataset that grows by rows, through a buffer of one chunk."""

from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from .layout import Channel
from .partial import signals_held

_CHUNK_BYTES = 1 << 18
_CHUNK_ROWS = 2048


class GrowingDataset:
    """Rows go in by `put`, in order; one that is skipped holds the channel's `fill` value.

    Chunks are shuffled and deflated here and handed to HDF5 whole: any reader decodes them, and ISA-L deflates several
    times faster than the zlib in HDF5.
    """

    def __init__(self, file: h5py.File, channel: Channel, most_rows: int | None) -> None:
        self._row_shape = (len(file[channel.columns]),) if channel.columns else ()
        dtype, width = np.dtype(channel.dtype), max(self._row_shape, default=1)
        self._rows = max(
            1, min(_CHUNK_BYTES // (dtype.itemsize * max(width, 1)), _CHUNK_ROWS, most_rows or _CHUNK_ROWS)
        )
        self._fill = dtype.type(channel.fill)
        self._dataset = file.create_dataset(
            channel.key,
            shape=(0, *self._row_shape),
            maxshape=(None, *(size or None for size in self._row_shape)),
            chunks=(self._rows, *(size or 1 for size in self._row_shape)),
            dtype=dtype,
            fillvalue=self._fill,
            shuffle=True,
            compression="gzip",
            compression_opts=1,
        )
        self._dataset.attrs.update(unit=channel.unit, description=channel.description)
        self._buffer = np.full((self._rows, *self._row_shape), self._fill)
        self._first = self._length = 0  # the buffer's first row in the dataset, and the dataset's rows
        self._changed = False

    def put(self, row: int, values: Any) -> None:
        """Set one row."""
        if row >= self._first + self._rows:
            with signals_held():
                self.flush(self._first + self._rows)
                self._buffer[:] = self._fill
                self._first = row - row % self._rows
        self._buffer[row - self._first] = values
        self._changed = True

    def extend(self, row: int, values: np.ndarray) -> None:
        """Set the rows from `row` on."""
        while len(values):
            self.put(row, values[0])
            count = min(len(values), self._first + self._rows - row)
            self._buffer[row - self._first :][:count] = values[:count]
            row, values = row + count, values[count:]

    def flush(self, rows: int) -> None:
        """Hand the buffer to HDF5, and make the dataset `rows` long."""
        if rows != self._length:
            self._dataset.id.set_extent((rows, *self._row_shape))
            self._length = rows
        if self._changed and rows > self._first and self._buffer.size:
            shuffled = self._buffer.view(np.uint8).reshape(-1, self._buffer.itemsize).T.copy()
            corner = (self._first, 0)[: self._buffer.ndim]
            self._dataset.id.write_direct_chunk(corner, isal_zlib.compress(shuffled.data, 1))
            self._changed = False


def vector(values: Any, size: int, name: str) -> np.ndarray:
    """`size` numbers as an array, with None as NaN."""
    try:
        return np.asarray(values, dtype=float).reshape(size)
    except (TypeError, ValueError):
        raise ValueError(f'"{name}" is not a list of {size} numbers') from None
