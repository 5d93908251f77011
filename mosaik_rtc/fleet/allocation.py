"""Step 3: rules that share a microgrid's storage power among its devices.

A rule takes each group's total, within the sums of `low_kw` and `high_kw`, and returns each member's power.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Vector
from ..model.devices import grid_side_kw
from ..model.groups import Groups, clip
from .flexibility import Flexibility

REGAIN_SHARE = 0.1  # beside a band, regaining the path counts for little: all members cannot do so at once


@dataclass(frozen=True)
class DeviceState:
    """What rules inside a microgrid may know beyond `Flexibility`."""

    groups: Groups
    sums: Flexibility
    slice_h: float
    left_h: float
    efficiency: Vector
    gap_kw: Vector  # cell side: what would reach the target within this slice
    widest_kw: Callable[[], tuple[Vector, Vector]]  # cell side: what leaves the widest range for the next slice


def near_paths(
    total_kw: Vector, groups: Groups, sums: Flexibility, slice_h: float, left_h: float, willing: Vector | float = 1.0
) -> Vector:
    """Use what costs no round trip first, and keep each member equally far from the point of no return.

    Members then run out of freedom together, as late as possible. This also shares a pool among its microgrids.
    """
    low, high = groups.tier(total_kw, (sums.low_kw, sums.free_low_kw, sums.free_high_kw, sums.high_kw))
    on_path_kw = sums.path_kw + sums.debt_kwh / slice_h
    falls_behind = (total_kw < groups.sum(clip(on_path_kw, low, high)))[groups.of]
    regain_kw = np.where(falls_behind, sums.max_kw - sums.path_kw, sums.path_kw - sums.min_kw)
    band_kwh = np.where(falls_behind, sums.band_below_kwh, sums.band_above_kwh)
    weight = np.maximum(regain_kw, 0.01 * (sums.max_kw - sums.min_kw) + 1e-3) * REGAIN_SHARE + band_kwh / left_h
    return groups.fill(total_kw, low, high, on_path_kw, weight * willing)


def path(total_kw: Vector, state: DeviceState) -> Vector:
    return near_paths(total_kw, state.groups, state.sums, state.slice_h, state.left_h)


def equal(total_kw: Vector, state: DeviceState) -> Vector:
    """The paper's rule: the same power for all."""
    ones = np.ones_like(state.gap_kw)
    return state.groups.fill(total_kw, state.sums.low_kw, state.sums.high_kw, 0 * ones, ones)


def steady(total_kw: Vector, state: DeviceState) -> Vector:
    """Each device's constant power, plus an equal share of any difference."""
    sums = state.sums
    return state.groups.fill(total_kw, sums.low_kw, sums.high_kw, sums.steady_kw, np.ones_like(state.gap_kw))


def minimax(total_kw: Vector, state: DeviceState) -> Vector:
    """The least maximum distance from the targets: the same distance for all, as far as bounds allow."""
    # Terminal power has a corner at 0, so each device fills as a discharging half and a charging half.
    sums, groups = state.sums, state.groups
    halves = Groups(np.tile(groups.of, 2), groups.count)
    slope = np.concatenate([state.efficiency, 1 / state.efficiency])
    low, high = (np.concatenate([np.minimum(kw, 0), np.maximum(kw, 0)]) for kw in (sums.low_kw, sums.high_kw))
    return halves.fill(total_kw, low, high, np.tile(state.gap_kw, 2) * slope, slope).reshape(2, -1).sum(axis=0)


def flexibility(total_kw: Vector, state: DeviceState) -> Vector:
    """The most flexibility for the next slice.

    A device's next range is flat over an interval of its power, and narrows one for one outside it. So the
    intervals are used up first.
    """
    sums = state.sums
    widest = (clip(grid_side_kw(kw, state.efficiency), sums.low_kw, sums.high_kw) for kw in state.widest_kw())
    low, high = state.groups.tier(total_kw, (sums.low_kw, *widest, sums.high_kw))
    return state.groups.fill(total_kw, low, high, sums.steady_kw, np.ones_like(low))


RULES: dict[str, Callable[[Vector, DeviceState], Vector]] = {
    "path": path,
    "equal": equal,
    "steady": steady,
    "minimax": minimax,
    "flexibility": flexibility,
}
