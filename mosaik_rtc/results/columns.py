"""A dataset that grows by rows, through a buffer of one chunk."""

import struct
from typing import Any

import h5py
import numpy as np
from isal import isal_zlib

from .layout import Entry
from .partial import signals_held

_CHUNK_BYTES = 1 << 18
_CHUNK_ROWS = 2048


class GrowingDataset:
    """Rows go in by `put`, in order; one that is skipped holds the entry's `absent` value.

    Chunks are shuffled and deflated here and handed to HDF5 whole: any reader decodes them, and ISA-L deflates several
    times faster than the zlib in HDF5.
    """

    def __init__(self, file: h5py.File, name: str, entry: Entry, most_rows: int | None) -> None:
        self._row_shape = (len(file[entry.columns]),) if entry.columns else ()
        dtype, width = np.dtype(entry.dtype), max(self._row_shape, default=1)
        self._rows = max(
            1, min(_CHUNK_BYTES // (dtype.itemsize * max(width, 1)), _CHUNK_ROWS, most_rows or _CHUNK_ROWS)
        )
        self._absent = dtype.type(entry.absent)
        self._dataset = file.create_dataset(
            name,
            shape=(0, *self._row_shape),
            maxshape=(None, *(size or None for size in self._row_shape)),
            chunks=(self._rows, *(size or 1 for size in self._row_shape)),
            dtype=dtype,
            fillvalue=self._absent,
            shuffle=True,
            compression="gzip",
            compression_opts=1,
        )
        self._dataset.attrs.update(unit=entry.unit, description=entry.description)
        self._buffer = np.full((self._rows, *self._row_shape), self._absent)
        self._first = self._length = 0  # the buffer's first row in the dataset, and the dataset's rows
        self._changed = False

    def put(self, row: int, values: Any) -> None:
        if row >= self._first + self._rows:
            with signals_held():
                self.flush(self._first + self._rows)
                self._buffer[:] = self._absent
                self._first = row - row % self._rows
        self._buffer[row - self._first] = values
        self._changed = True

    def extend(self, row: int, values: np.ndarray) -> None:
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
        if isinstance(values, list):
            return np.frombuffer(struct.pack(f"{size}d", *values))  # twice as fast as np.array
    except struct.error:
        pass
    try:
        return np.array(values, dtype=float).reshape(size)
    except (TypeError, ValueError):
        raise ValueError(f'"{name}" is not a list of {size} numbers') from None
