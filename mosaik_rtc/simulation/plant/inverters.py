"""The PV inverters of each microgrid."""

from collections.abc import Callable

import numpy as np

from ...arrays import Index, Vector
from ...model.inverters import Inverters, VoltVar
from ...model.system import System


def feed_in_kw(available_kw: Vector, limit_kw: Vector) -> Vector:
    """What the inverters give. A limit of NaN is no limit, and PV that is not known gives nothing."""
    available_kw = np.where(np.isfinite(available_kw), available_kw, 0.0)
    return np.fmin(available_kw, np.maximum(limit_kw, 0.0))


class ReactivePower:
    """What a system's inverters absorb, by their local rule or else by set-point, and always within their rating."""

    def __init__(self, system: System, inverters: Inverters) -> None:
        self._inverters, self._rule = inverters, system.control.reactive
        self.bus_row: Index = system.net.bus.index.get_indexer(system.microgrids.bus)
        if self._rule == "volt_var":
            from ...grid.ac import ac_model

            slopes = ac_model(system.net, system.microgrids.bus, by_kvar=True).sensitivities(self.bus_row)
            self._volt_var = VoltVar(inverters, system.control, system.clock.slice_s, slopes[:, len(self.bus_row) :])
        self.restart()

    def restart(self) -> None:
        """Go back to before the first slice."""
        self._kvar = np.zeros(len(self.bus_row))

    def advance(self, pv_kw: Vector, set_kvar: Vector | None, vm_pu: Callable[[Vector], Vector]) -> Vector | None:
        """The slice's kvar; None if nothing asks for any. `vm_pu` gives their buses' voltages under any kvar."""
        if self._rule == "volt_var":
            self._kvar = self._volt_var.settle(vm_pu, pv_kw, self._kvar, self._kvar)
            return self._kvar
        if self._rule == "cos_phi":
            return self._inverters.cos_phi_kvar(pv_kw)
        return None if set_kvar is None else self._inverters.limited_kvar(np.nan_to_num(set_kvar), pv_kw)
