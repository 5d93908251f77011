"""The power a device may take in one slice. All powers here are on the cell side."""

import numpy as np

from ..arrays import Vector
from ..model.groups import clip

Range = tuple[Vector, Vector]  # the least and the most


def physical_range(
    energy_kwh: Vector, capacity_kwh: Vector, charge_kw: Vector, discharge_kw: Vector, slice_h: float
) -> Range:
    """The powers within the limits that leave a store between empty and full."""
    low_kw = np.maximum(-energy_kwh / slice_h, -discharge_kw)
    high_kw = np.minimum((capacity_kwh - energy_kwh) / slice_h, charge_kw)
    return low_kw, high_kw


def holding_range(
    energy_kwh: Vector, held_kwh: Range, drain_kw: Vector | float, slice_h: Vector | float, within: Range
) -> Range:
    """The powers of `within` that end the slice inside `held_kwh` in spite of the drain, or else nearest to it."""
    low_kw, high_kw = ((kwh - energy_kwh) / slice_h + drain_kw for kwh in held_kwh)
    return clip(low_kw, *within), clip(high_kw, *within)


def reaching_range(
    gap_kw: Range, slices_after: Vector, charge_kw: Vector, discharge_kw: Vector, within: Range
) -> Range:
    """The powers after which the energy that is due can still be reached.

    `gap_kw` is what would reach the least and the most that is due within this one slice. Both bounds are clipped
    into `within`, so they never cross, and for a target out of reach they meet at the power that comes closest.
    """
    return clip(gap_kw[0] - slices_after * charge_kw, *within), clip(gap_kw[1] + slices_after * discharge_kw, *within)


def one_way_range(gap_kw: Vector) -> Range:
    """The powers that neither lead away from a target nor overshoot it, and so add no round trip."""
    return np.minimum(gap_kw, 0.0), np.maximum(gap_kw, 0.0)


def one_way_range_in_band(gap_kw: Vector, band_kw: Range, path_kw: Vector, slices: Vector) -> Range:
    """As `one_way_range`, for a band of `band_kw` below and above the target, with `slices` to go.

    Going on into the band adds no round trip either. Straying from the band would have to be undone.
    """
    (low_kw, high_kw), (below_kw, above_kw) = one_way_range(gap_kw), band_kw
    low_kw = np.maximum(low_kw - below_kw * (path_kw < 0), (gap_kw - below_kw) / slices)
    high_kw = np.minimum(high_kw + above_kw * (path_kw > 0), (gap_kw + above_kw) / slices)
    return low_kw, high_kw
