"""Which bus or branch came nearest to its limit, or went furthest beyond it, and when."""

from dataclasses import dataclass
from typing import NamedTuple

import h5py
import numpy as np

from ..arrays import Index, Vector
from .digest import Digest
from .layout import LOADINGS
from .reading import Run, channel_data

_HELD_PU = 1e-6  # a voltage that moves less than this is held by a generator or an external grid


class Limit(NamedTuple):
    """One of the grid's three limits, in words."""

    extreme: str
    breach: str
    unit: str
    decimals: int
    sign: int  # 1 for an upper limit, -1 for a lower one

    @property
    def of_buses(self) -> bool:
        """Whether it limits a voltage, rather than a loading."""
        return self.unit == "pu"

    def elements(self, run: Run) -> list[str]:
        """The names of what it applies to."""
        return run.buses if self.of_buses else run.branches

    def text(self, value: float) -> str:
        """A value with its unit."""
        return f"{value:,.{self.decimals}f} {self.unit}"

    def used(self, run: Run, values: Vector) -> Vector:
        """1 at the limit, and 0 without load or in the middle of the voltage band."""
        if not self.of_buses:
            return values / run.max_loading_percent
        return self.sign * (2 * values - run.min_vm_pu - run.max_vm_pu) / (run.max_vm_pu - run.min_vm_pu)


LIMITS = {
    "max_loading_percent": Limit("highest loading", "overload", "%", 1, 1),
    "min_vm_pu": Limit("lowest voltage", "undervoltage", "pu", 4, -1),
    "max_vm_pu": Limit("highest voltage", "overvoltage", "pu", 4, 1),
}


@dataclass(frozen=True)
class Worst:
    """The worst element of a run."""

    limit: Limit
    allowed: float  # the limit's value
    element: int  # its position among the buses or the branches
    label: str
    values: Vector  # per slice
    slice: int  # its worst
    outside: Index  # the slices in which it was beyond this limit
    used: float  # as `Limit.used`, at its worst


def tightest(digest: Digest) -> tuple[float, str, int] | None:
    """The element that used most of its room: that share, the limit's name and the element's position.

    One that broke a limit comes first. None if no value is known.
    """
    run, extremes = digest.run, digest.extremes
    held = extremes["max_vm_pu"].per_element - extremes["min_vm_pu"].per_element < _HELD_PU
    candidates = []
    for name, limit in LIMITS.items():
        extreme = extremes[name]
        used, broken = limit.used(run, extreme.per_element), extreme.slices_outside > 0
        moves = ~held if limit.of_buses else np.ones(len(used), bool)
        candidates += [(broken[at], moves[at] | broken[at], used[at], name, at) for at in extreme.ranked().tolist()]
    return max(candidates, key=lambda candidate: candidate[:3])[2:] if candidates else None


def read_worst(file: h5py.File, digest: Digest) -> Worst | None:
    """The `tightest` element, with its values over time."""
    if (found := tightest(digest)) is None:
        return None
    most_used, name, element = found
    run, limit, extreme = digest.run, LIMITS[name], digest.extremes[name]
    values = _column(file, ("grid/vm_pu",) if limit.of_buses else LOADINGS, element)
    return Worst(
        limit=limit,
        allowed=getattr(run, name),
        element=element,
        label=limit.elements(run)[element],
        values=values,
        slice=int(extreme.worst_slice[element]),
        outside=np.flatnonzero(extreme.breaks(values)),
        used=float(most_used),
    )


def _column(file: h5py.File, keys: tuple[str, ...], position: int) -> Vector:
    """One column of these datasets, as they lie side by side."""
    for data in (channel_data(file, key) for key in keys):
        if position < data.shape[1]:
            break
        position -= data.shape[1]
    return data[:, position]
