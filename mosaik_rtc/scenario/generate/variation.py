"""Second-scale variation for series that were metered more coarsely."""

from typing import Literal

import numpy as np

from ...arrays import Index, Vector
from ...model.series import Series
from .demand import mean_household_kw, switched_kw
from .noise import stream
from .sky import Sky

PV_HEADROOM = 1.25  # how far a sunny second may lie above a column's highest interval
MOST_HOUSEHOLDS = 20_000  # a larger load varies as little as this one, and takes no longer to make


def add_variation(
    series: Series, kind: Literal["load", "pv"], seed: int, span_s: float, weather: str = "broken"
) -> Series:
    """The series over the span with a row per second, in which each interval keeps its energy and its sign.

    Load varies as that many households' appliances would, and PV as under that weather.
    """
    seconds = int(np.ceil(span_s))
    inner_s = series.edges_s[(series.edges_s > 0) & (series.edges_s < span_s)]
    edges_s = np.union1d(np.append(np.arange(seconds), span_s), inner_s)
    second, width_s = edges_s[:-1].astype(np.intp), np.diff(edges_s)
    row = np.clip(np.searchsorted(series.edges_s, edges_s[:-1], side="right") - 1, 0, len(series.values) - 1)
    _, first, interval = np.unique(row, return_index=True, return_inverse=True)

    sky = Sky(weather, seed, seconds) if kind == "pv" else None
    values = series.values[row].astype(float, copy=False)
    for place, kw in enumerate(values.T):
        if sky is None:
            expected_kw = np.clip(np.abs(kw).mean(), mean_household_kw(), MOST_HOUSEHOLDS * mean_household_kw())
            pattern = switched_kw(stream(seed, "variation", place), np.full(seconds, expected_kw))
        else:
            pattern = sky.realised(place)
        swing = _about_its_mean(pattern[second], width_s, first, interval)
        if sky is not None:
            room_kw = PV_HEADROOM * np.abs(series.values[:, place]).max() - np.abs(kw[first])
            rise_kw = np.abs(kw[first]) * np.maximum.reduceat(swing, first)
            swing *= np.divide(room_kw, rise_kw, out=np.ones(len(first)), where=rise_kw > room_kw)[interval]
        kw *= 1 + swing
    return Series(edges_s, values)


def _about_its_mean(pattern: Vector, width_s: Vector, first: Index, interval: Index) -> Vector:
    """A positive pattern as a share of each interval's mean, less one: above -1, and without energy."""
    length_s = np.add.reduceat(width_s, first)

    def means() -> Vector:
        return np.add.reduceat(pattern * width_s, first) / length_s

    # Most of the levelling is done smoothly, since a factor per interval adds a step at every interval's edge.
    for _ in range(3):
        pattern = pattern / np.interp(np.cumsum(width_s) - width_s / 2, np.cumsum(length_s) - length_s / 2, means())
    return pattern / means()[interval] - 1
