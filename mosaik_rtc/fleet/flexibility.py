"""All that a microgrid reveals of its storage."""

from typing import NamedTuple

from ..arrays import Vector


class Flexibility(NamedTuple):
    """Grid-side figures for the coming slice, per device or summed per microgrid. The first nine ascend."""

    min_kw: Vector  # what the devices can do at all
    firm_low_kw: Vector  # what still lets every EV leave as asked, and keeps every store in its range
    low_kw: Vector  # what keeps every target within reach
    free_low_kw: Vector  # what adds no round trip, and so no loss
    steady_kw: Vector  # the constant power that reaches the targets
    free_high_kw: Vector
    high_kw: Vector
    firm_high_kw: Vector
    max_kw: Vector
    path_kw: Vector  # the power along the planned straight paths
    debt_kwh: Vector  # how far the devices are behind those paths
    need_kwh: Vector  # what they must still take in this slot
    planned_kw: Vector  # `path_kw` as a mean over the slot, which differs where EVs come and go
    band_below_kwh: Vector  # how far below and above the targets the slot may end
    band_above_kwh: Vector
