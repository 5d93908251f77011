"""Step 3: rules that share a microgrid's storage power among its devices.

A rule takes each group's total, within the sums of `low_kw` and `high_kw`, and returns each member's power.
"""

import numpy as np

from ..arrays import Vector
from ..model.devices import grid_side_kw
from ..model.groups import Groups, clip
from .device_state import DeviceState, Rule
from .flexibility import Flexibility

REGAIN_SHARE = 0.1  # beside a band, regaining the path counts for little: all members cannot do so at once


def near_paths(
    total_kw: Vector, groups: Groups, own: Flexibility, slice_h: float, left_h: float, willing: Vector | float = 1.0
) -> Vector:
    """Use what costs no round trip first, and keep each member equally far from the point of no return.

    Members then run out of freedom together, as late as possible. This also shares a pool among its microgrids.
    """
    low, high = groups.tier(total_kw, (own.low_kw, own.free_low_kw, own.free_high_kw, own.high_kw))
    on_path_kw = own.path_kw + own.debt_kwh / slice_h
    falls_behind = groups.spread(total_kw < groups.sum(clip(on_path_kw, low, high)))
    regain_kw = np.where(falls_behind, own.max_kw - own.path_kw, own.path_kw - own.min_kw)
    band_kwh = np.where(falls_behind, own.band_below_kwh, own.band_above_kwh)
    weight = np.maximum(regain_kw, 0.01 * (own.max_kw - own.min_kw) + 1e-3) * REGAIN_SHARE + band_kwh / left_h
    return groups.fill(total_kw, low, high, on_path_kw, weight * willing)


def path(total_kw: Vector, devices: DeviceState) -> Vector:
    """Each device near the straight path to its target; see `near_paths`."""
    return near_paths(total_kw, devices._groups, devices.flexibility, devices._slice_h, devices._left_h)


def equal(total_kw: Vector, devices: DeviceState) -> Vector:
    """The paper's rule: the same power for all."""
    own, count = devices.flexibility, len(devices._gap_kw)
    return devices._groups.fill(total_kw, own.low_kw, own.high_kw, np.zeros(count), np.ones(count))


def steady(total_kw: Vector, devices: DeviceState) -> Vector:
    """Each device's constant power, plus an equal share of any difference."""
    own = devices.flexibility
    return devices._groups.fill(total_kw, own.low_kw, own.high_kw, own.steady_kw, np.ones_like(devices._gap_kw))


def minimax(total_kw: Vector, devices: DeviceState) -> Vector:
    """The least maximum distance from the targets: the same distance for all, as far as bounds allow."""
    # Terminal power has a corner at 0, so each device fills as a discharging half and a charging half.
    own, groups = devices.flexibility, devices._groups
    halves = Groups(np.tile(groups.of, 2), groups.count)
    slope = np.concatenate([devices._devices.efficiency, 1 / devices._devices.efficiency])
    low, high = (np.concatenate([np.minimum(kw, 0), np.maximum(kw, 0)]) for kw in (own.low_kw, own.high_kw))
    return halves.fill(total_kw, low, high, np.tile(devices._gap_kw, 2) * slope, slope).reshape(2, -1).sum(axis=0)


def flexibility(total_kw: Vector, devices: DeviceState) -> Vector:
    """The most flexibility for the next slice.

    A device's next range is flat over an interval of its power, and narrows one for one outside it. So the
    intervals are used up first.
    """
    own = devices.flexibility
    widest = (
        clip(grid_side_kw(kw, devices._devices.efficiency), own.low_kw, own.high_kw) for kw in devices._widest_kw()
    )
    low, high = devices._groups.tier(total_kw, (own.low_kw, *widest, own.high_kw))
    return devices._groups.fill(total_kw, low, high, own.steady_kw, np.ones_like(low))


RULES: dict[str, Rule] = {
    "path": path,
    "equal": equal,
    "steady": steady,
    "minimax": minimax,
    "flexibility": flexibility,
}
