"""The state of the whole grid in one slice, and the slices that are worth a look."""

from collections.abc import Iterator

import h5py
import numpy as np

from ..arrays import Vector
from .digest import Digest
from .layout import LOADINGS
from .reading import channel_data, finite_or_nan
from .worst import LIMITS

_NEGLIGIBLE = 5e-4  # of an element's room; less would be written as no load, or as the band's middle
_NOTABLE = 0.2  # a voltage that uses less of its half of the band is not pointed out, unless it is the outermost


class State:
    """A value for each branch and bus, and whether it breaks a limit. NaN is unknown.

    Over a whole run, a bus has a lowest and a highest voltage, and `vm_pu` is the one that is nearer to its limit.
    """

    def __init__(self, digest: Digest, loading_percent: Vector, low_pu: Vector, high_pu: Vector) -> None:
        self._run = run = digest.run
        self._values = dict(zip(LIMITS, (loading_percent, low_pu, high_pu), strict=True))
        self._broken = {name: digest.extremes[name].breaks(values) for name, values in self._values.items()}
        self.loading_percent = loading_percent
        self.vm_pu: Vector = np.where(low_pu - run.min_vm_pu <= run.max_vm_pu - high_pu, low_pu, high_pu)
        self.overloaded = self._broken["max_loading_percent"]
        self.out_of_band = self._broken["min_vm_pu"] | self._broken["max_vm_pu"]

    def extremes(self) -> Iterator[tuple[str, int, float, bool]]:
        """The most loaded branch and the outermost buses: the limit's name, the element, its value, and if it broke."""
        outermost = np.nanmax(np.abs(LIMITS["max_vm_pu"].used(self._run, self.vm_pu)), initial=0)
        for name, limit in LIMITS.items():
            if np.isfinite(values := self._values[name]).any():
                element = int(np.nanargmax(used := limit.used(self._run, values)))
                if used[element] > _NEGLIGIBLE and (not limit.of_buses or used[element] >= min(_NOTABLE, outermost)):
                    yield name, element, values[element], self._broken[name][element]


def state_in(file: h5py.File, digest: Digest, index: int) -> State:
    """The grid in one slice."""
    loading_percent = finite_or_nan(np.concatenate([channel_data(file, key)[index] for key in LOADINGS]))
    vm_pu = finite_or_nan(file["grid/vm_pu"][index])
    return State(digest, loading_percent, vm_pu, vm_pu)


def worst_state(digest: Digest) -> State:
    """Each element at its worst."""
    return State(digest, *(digest.extremes[name].per_element for name in LIMITS))


def worst_moments(digest: Digest) -> dict[str, int]:
    """The slices of the highest loading and of the lowest and the highest voltage, by those words."""
    return {
        limit.extreme: int(np.nanargmax(limit.sign * per_slice))
        for name, limit in LIMITS.items()
        if np.isfinite(per_slice := digest.extremes[name].per_slice).any()
    }


def moments(digest: Digest, count: int) -> list[int]:
    """The worst moments, and of each of `count` equal stretches the slice in which the grid was nearest to a limit."""
    run = digest.run
    used = np.fmax.reduce([limit.used(run, digest.extremes[name].per_slice) for name, limit in LIMITS.items()])
    stretches = np.array_split(np.arange(run.slices), min(count, run.slices))
    tightest = (int(rows[np.nan_to_num(used[rows], nan=-np.inf).argmax()]) for rows in stretches)
    return sorted({*tightest, *worst_moments(digest).values()})
