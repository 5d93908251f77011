"""Reactive power for a policy that has set active power alone."""

from ..arrays import Vector
from ..model.groups import clip
from ..model.system import System
from .observation import Observation
from .policy import SetPoints
from .repair.choosing import inverter_repair
from .repair.nearest import SquaredChange


class ReactiveSetter:
    """Gives what `control.reactive` makes of a policy's set-points, and leaves their active power as it is."""

    def __init__(self, system: System) -> None:
        assert system.inverters is not None
        self._inverters, self._rule = system.inverters, system.control.reactive
        metric = SquaredChange(system.control.repair_solver)
        self._repair = None if self._rule == "cos_phi" else inverter_repair(system, metric)

    def __call__(self, now: Observation, set_points: SetPoints) -> Vector:
        """The kvar by microgrid."""
        pv_kw = now.used_pv_kw(set_points.pv_limit_kw)
        if self._repair is None:
            return self._inverters.cos_phi_kvar(pv_kw)
        storage_kw = clip(set_points.storage_kw, now.flexibility.min_kw, now.flexibility.max_kw)
        self._repair.follow(now)
        return self._repair.commit_kvar(now.load_kw - pv_kw + storage_kw, now.reactive_kvar, pv_kw)
