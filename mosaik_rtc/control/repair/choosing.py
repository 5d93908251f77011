"""Which repair a system's `control.reactive` calls for."""

from ...model.inverters import Inverters
from ...model.system import System
from .constraints import AcConstraints
from .coordinated import CoordinatedRepair
from .local_rules import LocalRuleRepair
from .metric import ActiveMetric
from .with_inverters import InverterRepair


def inverter_repair(system: System, metric: ActiveMetric) -> InverterRepair | None:
    """The repair with the inverters' reactive power; None if they give none, or if there is no grid."""
    inverters, slice_s = system.inverters, system.clock.slice_s
    if system.control.reactive == "none" or inverters is None or system.grid_models is None:
        return None
    ac = AcConstraints(system.grid_models.ac(by_kvar=True), system.limits, slice_s)
    return repair_for_rule(system, inverters, ac, metric, slice_s)


def repair_for_rule(
    system: System, inverters: Inverters, ac: AcConstraints, metric: ActiveMetric, step_s: float
) -> InverterRepair:
    """The same on these constraints, where a local rule has `step_s` to follow its curve."""
    if system.control.reactive == "coordinated":
        return CoordinatedRepair(inverters, ac, metric)
    return LocalRuleRepair(system, inverters, ac, metric, step_s)
