"""The weather is a `Series` with one column, the outdoor temperature in °C. Its last value holds on."""

from collections.abc import Sequence

import numpy as np

from .series import Series

COLDEST_C, HOTTEST_C = -70.0, 60.0  # anything beyond is taken for a fault, or for another unit


def outdoor_c(weather: Series | None, start_s: float, span_s: float) -> float:
    """The mean outdoor temperature over a span of the run; NaN without weather."""
    if weather is None:
        return np.nan
    first = max(int(weather.edges_s[:-1].searchsorted(start_s, side="right")) - 1, 0)
    end = max(int(weather.edges_s[:-1].searchsorted(start_s + span_s)), first + 1)
    if end == first + 1:
        return float(weather.values[first, 0])
    cuts_s = np.concatenate([[start_s], weather.edges_s[first + 1 : end], [start_s + span_s]])
    return float(np.diff(cuts_s) @ weather.values[first:end, 0] / span_s)


def weather_by_slot(celsius: Sequence[float], slot_s: float) -> Series:
    """Weather with one temperature for each slot."""
    return Series(np.append(np.arange(len(celsius)) * slot_s, np.inf), np.array(celsius, dtype=float)[:, None])
