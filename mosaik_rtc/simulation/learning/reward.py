"""What happened in one step of the environment, and what that is worth by default."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Vector
from ...control.observation import Observation

OVERLOAD_UNIT_PERCENT = 10.0  # each of these two counts as one violation
VOLTAGE_UNIT_PU = 0.01
WORST_VIOLATION = 100.0  # that of a flow without a solution; no other counts more, so a collapse never pays


@dataclass(frozen=True, kw_only=True)
class Transition:
    """One slice as the plant carried it out. Arrays are by microgrid unless they say otherwise."""

    observation: Observation  # from before the slice, unscaled
    base_kw: float  # the scale of the observations
    storage_kw: Vector  # positive charges
    pv_kw: Vector  # fed in
    market_kw: Vector  # measured net power minus trades
    deviation_kw: Vector  # market power minus the plan and any balancing signal
    energy_kwh: Vector  # by device, at the slice's end; NaN while away
    missed_kwh: Vector  # by device: above (or, negative, below) a target or departure that fell due; else 0
    vm_pu: Vector  # by row of `net.bus`; NaN without supply or without a solution
    loading_percent: Vector  # by row of `net.line`, then `net.trafo`, then `net.trafo3w`
    converged: bool
    overload_percent: float  # the highest loading's excess over its limit; 0 within it or without a solution
    voltage_excess_pu: float  # likewise, of the voltage that is furthest outside its band
    safety_moved_kw: float  # how far the safety layer moved the set-points; 0 without one

    @property
    def objective_kw2(self) -> float:
        """The paper's objective: the sum of each microgrid's squared deviation."""
        return float(self.deviation_kw @ self.deviation_kw)


@dataclass(frozen=True)
class Reward:
    """The default reward: minus the paper's objective, and minus penalties for grid limits and missed targets."""

    limit_weight: float = 1.0
    target_weight: float = 1.0

    def __call__(self, step: Transition) -> float:
        """The reward of one step, which is 0 at best."""
        microgrids, slice_h = len(step.deviation_kw), step.observation.system.clock.slice_h
        objective = step.objective_kw2 / step.base_kw**2 / microgrids
        # A miss counts as the power that would have made up for it within the slice.
        missed = float(np.abs(step.missed_kwh).sum()) / slice_h / step.base_kw / microgrids
        return -(objective + self.limit_weight * _violation(step) + self.target_weight * missed)


def _violation(step: Transition) -> float:
    if not step.converged:
        return WORST_VIOLATION
    violation = step.overload_percent / OVERLOAD_UNIT_PERCENT + step.voltage_excess_pu / VOLTAGE_UNIT_PU
    return min(violation, WORST_VIOLATION)
