"""How well the houses with heat pumps kept to their comfort bands."""

from dataclasses import dataclass

import h5py
import numpy as np

from ..arrays import Vector
from .reading import Run, blocks, channel_data, values

COMFORT_TOLERANCE_K = 0.01  # a house counts as outside its band beyond this


@dataclass(frozen=True)
class Comfort:
    """One value per slice, over all houses. It is NaN where a house's temperature is unknown."""

    names: list[str]
    min_c: Vector  # by house, as is the next
    max_c: Vector
    lowest_c: Vector
    highest_c: Vector
    power_kw: Vector  # summed
    cold_k: Vector  # below `min_c`, summed
    warm_k: Vector  # above `max_c`, summed
    worst_cold_k: Vector
    worst_house: Vector  # the position in `names` of the one that is furthest below, or nearest to, its `min_c`

    @property
    def too_cold(self) -> np.ndarray:
        """Whether some house is below its band."""
        return self.worst_cold_k > COMFORT_TOLERANCE_K

    @property
    def too_warm(self) -> np.ndarray:
        """Whether some house is above its band."""
        return self.warm_k > COMFORT_TOLERANCE_K


def read_comfort(file: h5py.File, run: Run) -> Comfort | None:
    """None for a run without heat pumps."""
    if "heat_pumps/name" not in file or not run.slices:
        return None
    min_c, max_c = file["inputs/heat_pumps/min_c"][:], file["inputs/heat_pumps/max_c"][:]
    series = np.empty((7, run.slices))
    for rows in blocks(0, run.slices, len(min_c)):
        indoor_c = channel_data(file, "heat_pumps/indoor_c")[rows]
        cold_k, warm_k = np.maximum(min_c - indoor_c, 0), np.maximum(indoor_c - max_c, 0)
        series[:, rows] = (
            indoor_c.min(1),
            indoor_c.max(1),
            channel_data(file, "heat_pumps/power_kw")[rows].sum(1),
            cold_k.sum(1),
            warm_k.sum(1),
            cold_k.max(1),
            (min_c - indoor_c).argmax(1),
        )
    return Comfort(values(file["heat_pumps/name"]).tolist(), min_c, max_c, *series)
