"""When to charge and when to discharge at negative prices.

Losses then earn money, so the cheapest plan cycles its storage. The planner's convex model would do both at once.

Rounding its answer, as large plans do, was up to 3 % of the turnover dearer than an exact solve on small cases.
"""

import numpy as np

from ...arrays import Index, Mask, Vector
from ..program import Program

MOST_EXACT = 200  # steps with a choice; a search among more takes too long
MOST_NODES = 200  # a limit on work rather than time, so that every run gives the same answer
NOISE = 1e-3


def cheapest_directions(program: Program, powers: tuple[Index, Index], limits_kw: tuple[Vector, Vector]) -> Mask:
    """Whether each of some steps should charge, given its variables for charging and discharging, and their limits.

    The steps are in order of device and time. A few are chosen by a mixed-integer search, and many by rounding.
    """
    (charge, discharge), (charge_kw, discharge_kw) = powers, limits_kw
    charges = program.variables(np.zeros(len(charge)), 1.0)
    up, down = program.rows(np.zeros(len(charge)), equal=False), program.rows(discharge_kw, equal=False)
    program.add((up, charge, 1), (up, charges, -charge_kw), (down, discharge, 1), (down, charges, discharge_kw))
    if len(charge) <= MOST_EXACT and (value := program.solve_linear(charges, MOST_NODES)) is not None:
        return value[charges] > 0.5
    value = program.solve().value
    return _in_turns(value[charge] / charge_kw, value[discharge] / discharge_kw)


def _in_turns(charging: Vector, discharging: Vector) -> Mask:
    """Sum-up rounding: a run of steps that each do both for part of their time becomes whole steps in that ratio."""
    both = np.minimum(charging, discharging) > NOISE
    share = np.where(both, discharging / np.maximum(charging + discharging, NOISE), 0.0)
    total = np.cumsum(share)
    in_run = total - np.maximum.accumulate(np.where(both, 0.0, total))
    turn_to_discharge = np.floor(in_run + 0.5) > np.floor(in_run - share + 0.5)
    return np.where(both, ~turn_to_discharge, discharging <= NOISE)
