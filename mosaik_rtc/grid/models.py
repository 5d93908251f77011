"""A system's grid as the models that a controller works with."""

from collections.abc import Sequence

from ..model.background import Element
from ..model.grid import AcModel, DcModel
from ..model.system import System
from .ac import ac_model
from .dc import dc_model


class NetModels:
    """The `GridModels` of a system's `model_net`, in which the background's elements `moving` may change."""

    def __init__(self, system: System, moving: Sequence[Element] = ()) -> None:
        self._moving = moving
        self._net, self._bus, self._limits = system.model_net, system.microgrids.bus, system.limits

    def dc(self) -> DcModel:
        """The DC flows as a linear function of the microgrids' power."""
        return dc_model(self._net, self._bus, self._limits, self._moving)

    def ac(self, by_kvar: bool = False) -> AcModel:
        """A new AC power flow, which keeps its last solution as the next one's start."""
        return ac_model(self._net, self._bus, self._moving, by_kvar)
