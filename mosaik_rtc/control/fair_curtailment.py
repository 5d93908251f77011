"""Shares curtailment for the grid's sake in proportion to available PV.

The repair takes PV where that helps most, so the same microgrids at a feeder's end lose it every time.

The repair's storage powers are kept. A microgrid whose PV moves a limit by less than a tenth of what the best-placed
one's does is spared, since it would lose much and help little; limits on separate feeders thus get separate shares.
What a microgrid already loses to the plan counts toward its share. The safety layer's curtailment is never shared.
"""

import numpy as np

from ..arrays import Index, Matrix, Vector
from .observation import Observation
from .repair.constraints import GridConstraints
from .repair.cutting_planes import FIRST_ROWS, ROUNDS, within_limits, worst_rows

# A microgrid is spared if its PV moves a limit by less than this share of what the best-placed PV does per kW.
GRIP = 0.1
SETTLING_ROUNDS = 2  # the first linearisation is far from the limit, and so curtails too much
ROUNDING_KW = 1e-6


def fair_pv_kw(
    now: Observation, constraints: GridConstraints, storage_kw: Vector, wanted_kw: Vector, repaired_kw: Vector
) -> Vector:
    """The PV power that keeps the limits beside `storage_kw`, if all with a grip on a limit lose the same share.

    `wanted_kw` is what PV would give without the grid. `repaired_kw` stands where no such sharing keeps the limits.
    """
    if (wanted_kw - repaired_kw).max() <= ROUNDING_KW:
        return repaired_kw
    demand_kw = now.load_kw + storage_kw
    pv_kw = _search(now, constraints, demand_kw, np.maximum(wanted_kw, repaired_kw))
    if pv_kw is None:
        pv_kw = repaired_kw
    constraints.excess(demand_kw - pv_kw, now.reactive_kvar)  # again, since the last flow solved is committed
    constraints.commit()
    return pv_kw


def _search(now: Observation, constraints: GridConstraints, demand_kw: Vector, wanted_kw: Vector) -> Vector | None:
    """Linearise the broken limits at each point reached, and share anew. None if no point holds."""
    curtailable_kw = now.curtailable_kw
    least_share = (now.pv_kw - wanted_kw) / np.maximum(curtailable_kw, ROUNDING_KW)
    share, found_kw = least_share, None
    rows: Index = np.empty(0, np.intp)
    for round_ in range(ROUNDS):
        pv_kw = now.pv_kw - share * curtailable_kw
        excess = constraints.excess(demand_kw - pv_kw, now.reactive_kvar)
        if excess is None:
            share = (share + 1) / 2  # until there is a flow to linearise
            continue
        if within_limits(constraints, excess):
            found_kw = pv_kw
            if round_ >= SETTLING_ROUNDS or not len(rows):
                break
        rows = np.union1d(rows, worst_rows(excess, constraints.tolerance, FIRST_ROWS * 2**round_))
        relief_per_kw = -constraints.gradients(rows) * (curtailable_kw > 0)
        has_grip = relief_per_kw > GRIP * np.maximum(relief_per_kw.max(axis=1, keepdims=True), 0.0)
        relief = relief_per_kw * curtailable_kw
        needed = excess[rows] + constraints.aim + relief @ (share - least_share)
        share = equal_shares(relief * has_grip, needed, least_share)
    return found_kw


def equal_shares(relief: Matrix, needed: Vector, least_share: Vector) -> Vector:
    """The share of its PV that each microgrid loses, so that every limit gets the relief it needs, as far as it can.

    `relief` is what all of a microgrid's PV gives, limits by microgrids. The limit that asks for the highest share is
    served first, so that the others take only what they still lack.
    """
    share = least_share
    for _ in range(len(needed)):
        levels = np.union1d(share, 1.0)
        gained = relief @ np.maximum(levels - share[:, None], 0.0)
        lacking = needed - relief @ (share - least_share)
        asked = [_level(*row, levels) for row in zip(lacking, gained, strict=True)]
        if max(asked) <= 0:
            break
        limit = int(np.argmax(asked))
        share = np.where(relief[limit] > 0, np.maximum(share, asked[limit]), share)
    return share


def _level(lacking: float, gained: Vector, levels: Vector) -> float:
    """The share at which a limit gains what it lacks; 0 if it lacks nothing, or has nothing left to gain."""
    return float(np.interp(lacking, gained, levels)) if min(lacking, gained[-1]) > 1e-9 else 0.0
