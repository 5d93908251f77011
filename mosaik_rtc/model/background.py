"""The loads, generators and storage outside the microgrids whose power follows a table."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Vector
from .series import Series

CONSUMING = {"load": 1.0, "storage": 1.0, "sgen": -1.0, "gen": -1.0}  # pandapower's tables, and their signs

Element = tuple[str, int]  # a table of the net, and an index in it


@dataclass(frozen=True)
class Background:
    """The power of some elements over time.

    A row of `power` has each element's kW and then each one's kvar, with pandapower's signs: positive when a load or
    storage consumes, and when a generator generates. It stands for `p_mw` and `q_mvar` times `scaling`.
    """

    elements: tuple[Element, ...]
    power: Series
    forecast: Series | None = None  # laid out like `power`

    @property
    def labels(self) -> list[str]:
        """A name for each column of `power`, such as "sgen 3 [kW]"."""
        return [f"{kind} {index} [{unit}]" for unit in ("kW", "kvar") for kind, index in self.elements]

    def during(self, index: int, slice_s: float) -> Vector:
        """The mean power in one slice."""
        return mean_between(self.power, index * slice_s, (index + 1) * slice_s)


def mean_between(series: Series, start_s: float, end_s: float) -> Vector:
    """Each column's mean over that time. After the series' end, its last row holds."""
    first = min(int(np.searchsorted(series.edges_s, start_s, side="right")), len(series.values)) - 1
    last = min(int(np.searchsorted(series.edges_s, end_s)), len(series.values))
    if last - first <= 1:
        return series.values[first]
    widths_s = np.diff([start_s, *series.edges_s[first + 1 : last], end_s])
    return widths_s @ series.values[first:last] / (end_s - start_s)
