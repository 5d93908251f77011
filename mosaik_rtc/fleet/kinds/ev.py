"""Electric vehicles."""

import numpy as np

from ...arrays import Vector
from .battery import Battery
from .kind import Situation


class ElectricVehicle(Battery):
    """A battery that is connected during its stays. With `discharge_kw` at 0 it does not feed back."""

    NAME = "ev"

    def uncontrolled_kw(self, now: Situation) -> Vector:
        """Full power from arrival until it holds what is wanted."""
        return np.maximum(now.wanted_kwh - now.energy_kwh, 0.0) / now.slice_h
