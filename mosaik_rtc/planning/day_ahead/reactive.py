"""The reactive power that a plan can count on."""

import numpy as np

from ...arrays import Vector
from ...control.repair.choosing import repair_for_rule
from ...control.repair.constraints import AcConstraints
from ...control.repair.nearest import SquaredChange
from ...grid.ac import ac_model
from ...model.grid import Limits
from ...model.inverters import Inverters
from ...model.scenario import Inputs


class PlannedReactive:
    """What `control.reactive` gives in steady state. `coordinated` aims `spare_percent` inside each limit."""

    def __init__(self, inputs: Inputs, inverters: Inverters, spare_percent: float) -> None:
        limits, moving = inputs.limits, inputs.background.elements if inputs.background else ()
        spare_pu = (limits.max_vm_pu - limits.min_vm_pu) / 200 * spare_percent
        aimed = Limits(
            min_vm_pu=limits.min_vm_pu + spare_pu,
            max_vm_pu=limits.max_vm_pu - spare_pu,
            max_loading_percent=limits.max_loading_percent * (1 - spare_percent / 100),
        )
        self._model = ac_model(inputs.model_net, inputs.microgrids.bus, moving, by_kvar=True)
        ac = AcConstraints(self._model, aimed, inputs.clock.slice_s)
        self._repair = repair_for_rule(inputs, inverters, ac, SquaredChange("daqp"), step_s=np.inf)
        self._last: dict[int, tuple[bytes, Vector]] = {}  # by slot, since the planner asks about a draft many times

    def restart(self) -> None:
        """Take other slots."""
        self._last = {}

    def kvar(self, slot: int, net_kw: Vector, load_kvar: Vector, pv_kw: Vector, background: Vector | None) -> Vector:
        """What the inverters absorb in a slot with this net power."""
        if slot not in self._last or self._last[slot][0] != net_kw.tobytes():
            if background is not None:
                self._model.set_background(background)
            self._last[slot] = net_kw.tobytes(), self._repair.kvar(net_kw, load_kvar, pv_kw)
        return self._last[slot][1]
