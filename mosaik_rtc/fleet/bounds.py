"""The power a device may take in one slice. All powers here are on the cell side."""

import numpy as np

from ..arrays import Vector
from ..model.groups import clip


def physical_range(
    energy_kwh: Vector, capacity_kwh: Vector, charge_kw: Vector, discharge_kw: Vector, slice_h: float
) -> tuple[Vector, Vector]:
    return np.maximum(-energy_kwh / slice_h, -discharge_kw), np.minimum(
        (capacity_kwh - energy_kwh) / slice_h, charge_kw
    )


def reaching_range(
    gap_kw: tuple[Vector, Vector],
    slices_after: Vector,
    charge_kw: Vector,
    discharge_kw: Vector,
    within: tuple[Vector, Vector],
) -> tuple[Vector, Vector]:
    """The powers after which the energy that is due can still be reached.

    `gap_kw` is what would reach the least and the most that is due within this one slice. Both bounds are clipped
    into `within`, so they never cross, and for a target out of reach they meet at the power that comes closest.
    """
    return clip(gap_kw[0] - slices_after * charge_kw, *within), clip(gap_kw[1] + slices_after * discharge_kw, *within)
