"""A system's grid as the models that a controller works with."""

from ..model.grid import AcModel, DcModel
from ..model.system import System
from .ac import ac_model
from .dc import dc_model


class NetModels:
    """The `GridModels` of a system's `model_net`."""

    def __init__(self, system: System) -> None:
        self._net, self._bus, self._limits = system.model_net, system.microgrids.bus, system.limits

    def dc(self) -> DcModel:
        """The DC flows as a linear function of the microgrids' power."""
        return dc_model(self._net, self._bus, self._limits)

    def ac(self) -> AcModel:
        """A new AC power flow, which keeps its last solution as the next one's start."""
        return ac_model(self._net, self._bus)
