"""The devices' flexibility when nobody follows the plan, and each does what its kind does by itself."""

import numpy as np

from ..arrays import Vector
from ..model.devices import Devices, grid_side_kw
from ..model.groups import clip
from ..model.plan import PlanBook
from .chargers import Chargers, rounded_down, rounded_up
from .flexibility import Flexibility
from .kinds.kind import Situation
from .stores import by_kind
from .trajectory import Trajectory


class Unplanned:
    """Each slice takes `flexibility`, and then `last_kw` is set to what the devices took."""

    def __init__(self, devices: Devices, targets: PlanBook, slice_h: float) -> None:
        self._kinds, self._efficiency, self._slice_h = by_kind(devices), devices.efficiency, slice_h
        self.last_kw = np.zeros(len(devices.name))
        self._targets = targets

    def flexibility(
        self, own: Flexibility, trajectory: Trajectory, energy_kwh: Vector, chargers: Chargers | None
    ) -> Flexibility:
        """`own` without the targets: one power for a device with a rule of its own, the firm range for the others."""
        rule_kw = self._rule_kw(trajectory, energy_kwh)
        has_rule = ~np.isnan(rule_kw)
        # A rule may leave a device with more than was asked for: nobody is there to feed that back.
        firm_high_kw = np.where(has_rule, np.clip(0.0, own.firm_high_kw, own.max_kw), own.firm_high_kw)
        steady_kw = clip(np.where(has_rule, rule_kw, 0.0), own.firm_low_kw, firm_high_kw)
        if chargers:
            # One that may not finish below its minimum takes a whole slice at it, rather than start again later.
            whole_kw = np.minimum(rounded_up(steady_kw, chargers.least_kw), firm_high_kw)
            steady_kw = np.where(has_rule & (chargers.last_kw == 0), whole_kw, steady_kw)
            steady_kw = rounded_down(steady_kw, chargers.least_kw, chargers.last_kw, own.firm_low_kw)
        low_kw, high_kw = np.where(has_rule, steady_kw, own.firm_low_kw), np.where(has_rule, steady_kw, firm_high_kw)
        return own._replace(
            low_kw=low_kw,
            free_low_kw=low_kw,
            steady_kw=steady_kw,
            free_high_kw=high_kw,
            high_kw=high_kw,
            firm_high_kw=firm_high_kw,
        )

    def _rule_kw(self, trajectory: Trajectory, energy_kwh: Vector) -> Vector:
        """What each device's kind asks for, on the grid side; NaN for one that serves its microgrid."""
        last_target_kwh = np.nan_to_num(self._targets.last())
        wanted_kwh = np.where(np.isfinite(trajectory.departure), trajectory.asked_kwh, last_target_kwh)
        cell_kw = np.full(len(energy_kwh), np.nan)
        for members, kind in self._kinds:
            now = Situation(energy_kwh[members], wanted_kwh[members], self.last_kw[members] > 0, self._slice_h)
            if (asked_kw := kind.uncontrolled_kw(now)) is not None:
                cell_kw[members] = asked_kw
        return grid_side_kw(cell_kw, self._efficiency)
