"""Fewer points for a chart, without losing a peak."""

import numpy as np

from ..arrays import Index


def extreme_rows(values: np.ndarray, size: int) -> Index:
    """For every `size` rows, the row of the lowest and of the highest value, the earlier first; per column if 2-D."""
    padded = np.pad(values, [(0, -len(values) % size), *[(0, 0)] * (values.ndim - 1)], constant_values=np.nan)
    buckets = padded.reshape(-1, size, *values.shape[1:])
    unknown = np.isnan(buckets)
    lowest, highest = np.where(unknown, np.inf, buckets).argmin(1), np.where(unknown, -np.inf, buckets).argmax(1)
    rows = np.stack([np.minimum(lowest, highest), np.maximum(lowest, highest)], axis=1)
    return (rows.T + size * np.arange(len(rows))).T.reshape(-1, *values.shape[1:])


def bucket_size(rows: int, points: int) -> int:
    """How many rows must share one lowest and one highest value to leave about `points`."""
    return max(1, -(-2 * rows // points))


def thinned(values: np.ndarray, points: int) -> Index:
    """About `points` rows that keep both ends, each stretch's extremes, and a NaN from each stretch that has one."""
    if len(values) <= points:
        return np.arange(len(values))
    size, gaps = bucket_size(len(values), points), np.flatnonzero(np.isnan(values))
    first_gaps = gaps[np.unique(gaps // size, return_index=True)[1]]
    return np.unique(np.concatenate([[0, len(values) - 1], extreme_rows(values, size), first_gaps]))
