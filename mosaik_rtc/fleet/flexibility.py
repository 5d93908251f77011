"""All that a microgrid reveals of its storage."""

from typing import NamedTuple

from ..arrays import Vector


class Flexibility(NamedTuple):
    """What devices can do in the coming slice, on the grid side, per device or summed per microgrid.

    The first nine ascend. A fleet of your own needs to send only `low_kw`, `steady_kw` and `high_kw` as its `sums`;
    what it leaves out claims no further freedom.

    Attributes:
        min_kw: The least power that the devices can take at all. Negative power discharges.
        firm_low_kw: The least that still lets every EV leave as asked, and keeps every house in its comfort band.
        low_kw: The least that keeps every target within reach.
        free_low_kw: The least that adds no round trip, and so no loss.
        steady_kw: The constant power that reaches the targets.
        free_high_kw: The most that adds no round trip.
        high_kw: The most that keeps every target within reach.
        firm_high_kw: The most that keeps departures and comfort.
        max_kw: The most that the devices can take at all.
        path_kw: The power along the planned straight paths from one target to the next.
        debt_kwh: How far the devices are behind those paths.
        need_kwh: What they must still take in this slot.
        planned_kw: `path_kw` as a mean over the slot, which differs where EVs come and go.
        band_below_kwh: How far below the targets the slot may end.
        band_above_kwh: How far above them it may end.
    """

    min_kw: Vector
    firm_low_kw: Vector
    low_kw: Vector
    free_low_kw: Vector
    steady_kw: Vector
    free_high_kw: Vector
    high_kw: Vector
    firm_high_kw: Vector
    max_kw: Vector
    path_kw: Vector
    debt_kwh: Vector
    need_kwh: Vector
    planned_kw: Vector
    band_below_kwh: Vector
    band_above_kwh: Vector
