"""The state of the whole grid in one slice, and the slices that are worth a look."""

from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from ..arrays import Mask, Vector
from .digest import Digest
from .layout import LOADINGS
from .reading import Run, channel_data, finite_or_nan
from .worst import LIMITS

_NEGLIGIBLE = 5e-4  # of an element's room; less would be written as no load, or as the band's middle
_NOTABLE = 0.2  # a voltage that uses less of its half of the band is not pointed out, unless it is the outermost


@dataclass(frozen=True)
class State:
    """A value for each branch and bus, and whether it breaks a limit. NaN is unknown."""

    loading_percent: Vector
    vm_pu: Vector
    overloaded: Mask
    out_of_band: Mask

    def extremes(self, run: Run) -> Iterator[tuple[str, int, float, bool]]:
        """The most loaded branch and the outermost buses: the limit's name, the element, its value, and if it broke."""
        outermost = np.nanmax(np.abs(LIMITS["max_vm_pu"].used(run, self.vm_pu)), initial=0)
        for name, limit in LIMITS.items():
            values = self.vm_pu if limit.of_buses else self.loading_percent
            if np.isfinite(values).any():
                element = int(np.nanargmax(used := limit.used(run, values)))
                if used[element] > _NEGLIGIBLE and (not limit.of_buses or used[element] >= min(_NOTABLE, outermost)):
                    broken = self.out_of_band if limit.of_buses else self.overloaded
                    yield name, element, values[element], broken[element]


def state_in(file: h5py.File, digest: Digest, index: int) -> State:
    """The grid in one slice."""
    loading_percent = finite_or_nan(np.concatenate([channel_data(file, key)[index] for key in LOADINGS]))
    return _judged(digest, loading_percent, finite_or_nan(file["grid/vm_pu"][index]))


def worst_state(digest: Digest) -> State:
    """Each branch at its highest loading, and each bus at its voltage nearest to a limit."""
    run, (loading_percent, low, high) = digest.run, (digest.extremes[name].per_element for name in LIMITS)
    return _judged(digest, loading_percent, np.where(low - run.min_vm_pu <= run.max_vm_pu - high, low, high))


def _judged(digest: Digest, loading_percent: Vector, vm_pu: Vector) -> State:
    most_percent, least_pu, most_pu = (digest.extremes[name].threshold for name in LIMITS)
    return State(loading_percent, vm_pu, loading_percent > most_percent, (vm_pu < least_pu) | (vm_pu > most_pu))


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
