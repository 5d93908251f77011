"""Electric vehicles."""

from .battery import Battery


class ElectricVehicle(Battery):
    """A battery that is connected during its stays. With `discharge_kw` at 0 it does not feed back."""

    NAME = "ev"
