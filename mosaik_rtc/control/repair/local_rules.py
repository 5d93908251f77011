"""Step 2 beside inverters that follow a rule of their own.

Every flow of the repair includes the rule. Curtailing makes inverters absorb less, so each round asks for more relief
than the last, and bisection then goes back to the limit. `volt_var` is solved together with the slice's flow, in the
plant too; on the last slice's voltages it would swing whenever a slice is longer than its lag.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Vector
from ...model.inverters import Inverters, VoltVar
from ...model.system import System
from ..observation import Observation
from .constraints import AcConstraints
from .cutting_planes import Outcome, Repair, within_limits
from .linearised import Range
from .metric import ActiveMetric
from .with_inverters import InverterRepair, PvOfNet, WithInverters

# Both rules absorb less as PV is curtailed, and so undo part of each round's relief, or all of it.
OVERSHOOT = 1.8
HALVINGS = 8


class LocalRuleRepair(InverterRepair):
    """Asks more of active power round by round until the limits hold, and then goes back as far as they allow."""

    def __init__(
        self, system: System, inverters: Inverters, ac: AcConstraints, metric: ActiveMetric, step_s: float
    ) -> None:
        """`step_s` is the time that `volt_var` has to follow its curve."""
        super().__init__(inverters, ac, metric)
        self._bus_row = system.model_net.bus.index.get_indexer(system.microgrids.bus)
        self._guess_kvar = np.zeros(len(self._bus_row))
        self._volt_var = None
        if system.control.reactive == "volt_var":
            pu_per_kvar = ac.model.sensitivities(self._bus_row)[:, len(self._bus_row) :]
            self._volt_var = VoltVar(inverters, system.control, step_s, pu_per_kvar)
        self._repair = Repair(self.constraints, metric, OVERSHOOT)

    def kvar(self, net_kw: Vector, load_kvar: Vector, pv_kw: Vector) -> Vector:
        """What the rule absorbs at this power."""
        if self._volt_var is None:
            return self.inverters.cos_phi_kvar(pv_kw)

        def vm_pu(kvar: Vector) -> Vector | None:
            return None if self.ac.excess(net_kw, load_kvar + kvar) is None else self.ac.vm_pu()[self._bus_row]

        self._guess_kvar = self._volt_var.settle(vm_pu, pv_kw, self._sent_kvar, self._guess_kvar)
        return self._guess_kvar

    def __call__(
        self,
        now: Observation,
        proposed_kw: Vector,
        pv_of: PvOfNet,
        ranges: Sequence[Range],
        size_kw: Vector | None,
        asked_kvar: Vector | None = None,
    ) -> Outcome:
        """A net power that keeps the limits beside the reactive power that the rule will add to it."""
        self._pv_of = pv_of
        outcome = self._repair(proposed_kw, now.reactive_kvar, lambda: ranges, size_kw)
        if outcome.repaired and not outcome.limits_unmet:
            net_kw = _back_to_limit(self.constraints, outcome.net_kw, proposed_kw, now.reactive_kvar)
            outcome = replace(outcome, net_kw=net_kw)
        self._sent_kvar = self.constraints.kvar
        return outcome


def _back_to_limit(constraints: WithInverters, inside_kw: Vector, outside_kw: Vector, load_kvar: Vector) -> Vector:
    """Where the line between the two meets the limits, by bisection. That point is committed."""
    for _ in range(HALVINGS):
        middle_kw = (inside_kw + outside_kw) / 2
        excess = constraints.excess(middle_kw, load_kvar)
        if excess is not None and within_limits(constraints, excess + constraints.aim):
            inside_kw = middle_kw
        else:
            outside_kw = middle_kw
    constraints.excess(inside_kw, load_kvar)
    constraints.commit()
    return inside_kw
