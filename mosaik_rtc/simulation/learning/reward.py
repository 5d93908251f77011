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
    """One slice as the plant carried it out, which a reward judges. Arrays are by microgrid unless they say otherwise.

    Attributes:
        observation: What was known before the slice, unscaled.
        base_kw: The scale of the agent's observations.
        storage_kw: The storage power, positive when charging.
        pv_kw: The PV power that was fed in.
        market_kw: The measured net power minus trades.
        deviation_kw: Market power minus the plan and any balancing signal.
        energy_kwh: Each device's energy at the slice's end, or NaN while it is away.
        missed_kwh: How far each device lies above a target or departure that fell due. It is negative below, and 0 if
            none did.
        vm_pu: The voltages by row of `net.bus`, or NaN without supply or without a solution.
        loading_percent: The loadings by row of `net.line`, then `net.trafo`, then `net.trafo3w`.
        converged: Whether the power flow found a solution.
        overload_percent: The highest loading's excess over its limit. It is 0 within it or without a solution.
        voltage_excess_pu: Likewise, for the voltage that is furthest outside its band.
        safety_moved_kw: How far the safety layer moved the set-points, or 0 without one.
    """

    observation: Observation
    base_kw: float
    storage_kw: Vector
    pv_kw: Vector
    market_kw: Vector
    deviation_kw: Vector
    energy_kwh: Vector
    missed_kwh: Vector
    vm_pu: Vector
    loading_percent: Vector
    converged: bool
    overload_percent: float
    voltage_excess_pu: float
    safety_moved_kw: float

    @property
    def objective_kw2(self) -> float:
        """The paper's objective: the sum of each microgrid's squared deviation."""
        return float(self.deviation_kw @ self.deviation_kw)


@dataclass(frozen=True)
class Reward:
    """The default reward: minus the paper's objective, and minus penalties for grid limits and missed targets.

    For n microgrids, the objective is the sum of their squared deviations divided by n·`base_kw`². Curtailment costs
    nothing, as in the paper.

    Args:
        limit_weight: The weight of broken limits. They count 1 per 10 points of the worst overload plus 1 per 0.01 pu
            of the worst voltage, up to 100, which a flow without a solution gets.
        target_weight: The weight of the energy by which targets and departures that fell due were missed, divided by
            the slice's length and by n·`base_kw`.
    """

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
