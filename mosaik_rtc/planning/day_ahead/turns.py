"""Lets chargers with a minimum power take turns, where the optimum would have them all trickle."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ...arrays import Vector
from .visits import Room, Visits

SLACK_KWH = 1e-6  # beyond each bound, or round-off can make the given plan itself look infeasible
LEAD_H = 2.0  # of charging at the minimum power: how much sooner than planned an EV may get on into its taper


def in_turns(visits: Visits, room: Room, energy_kwh: Vector) -> Vector:
    """Each segment's closing energy once a microgrid's charging in a slot goes to few EVs, earliest departure first.

    Every microgrid's energy per slot stays as it is, and so does the energy with which each visit ends. That is a
    transport problem, and at a corner of it nearly every charger is either off or at its working power.
    """
    devices = visits.inputs.devices
    chosen = np.flatnonzero((visits.min_charge_kw > 0) & (devices.discharge_kw[visits.device] == 0) & ~visits.drains)
    if not len(chosen):
        return energy_kwh
    charged_kwh = energy_kwh - np.where(visits.opens, visits.start_kwh, np.roll(energy_kwh, 1))
    charged_kwh = np.maximum(charged_kwh, 0.0)

    high_kwh = np.where(visits.closes, energy_kwh, _highest_kwh(visits, room, energy_kwh, charged_kwh))
    low_kwh = np.where(visits.closes, energy_kwh, np.minimum(room.low_kwh, energy_kwh))
    # Midway between its limits, a charger leaves the controller the most room both ways.
    working_kw = (visits.min_charge_kw + visits.taper.limit_kw(high_kwh)) / 2
    most_kwh = np.maximum(working_kw * visits.hours, charged_kwh)

    count, opens, slot = len(chosen), visits.opens[chosen], visits.slot[chosen]
    fleet_slot = np.unique(slot * len(visits.inputs.microgrids.name) + visits.owner[chosen], return_inverse=True)[1]
    bought = sparse.csr_matrix((1 / visits.efficiency[chosen], (fleet_slot, np.arange(count))))
    gained = sparse.identity(count) - sparse.diags((~opens[1:]).astype(float), -1, shape=(count, count))
    lower, upper = np.r_[np.zeros(count), low_kwh[chosen]], np.r_[most_kwh[chosen], high_kwh[chosen]]
    answer = linprog(
        np.concatenate([slot * _urgency(visits)[chosen], np.zeros(count)]),
        A_eq=sparse.bmat([[bought, None], [-sparse.identity(count), gained]]),
        b_eq=np.concatenate([bought @ charged_kwh[chosen], np.where(opens, visits.start_kwh[chosen], 0.0)]),
        bounds=np.column_stack([lower - SLACK_KWH, upper + SLACK_KWH]),
        method="highs-ds",
    )
    if not answer.success:  # the plan as it was is sound too, and only switches more
        return energy_kwh
    charged_kwh[chosen] = np.where(answer.x[:count] > 10 * SLACK_KWH, answer.x[:count], 0.0)
    followed_kwh = visits.follow(charged_kwh / visits.hours, replace(room, charge_kw=visits.taper.rated_kw))[1]
    energy_kwh = energy_kwh.copy()
    energy_kwh[chosen] = followed_kwh[chosen]
    return energy_kwh


def _highest_kwh(visits: Visits, room: Room, energy_kwh: Vector, charged_kwh: Vector) -> Vector:
    """The most that each segment may end with, such that the taper still allows its planned charge."""
    taper, ahead_kwh = visits.taper, energy_kwh + visits.min_charge_kw * LEAD_H
    allowed_kwh = np.where(charged_kwh <= taper.limit_kw(ahead_kwh) * visits.hours, ahead_kwh, energy_kwh)
    allowed_kwh = np.where(taper.applies, np.maximum(allowed_kwh, taper.knee_kwh), np.inf)
    return np.maximum(np.minimum(allowed_kwh, room.high_kwh), energy_kwh)


def _urgency(visits: Visits) -> Vector:
    """By segment: its visit's place from the last departure to the first. No two visits share one."""
    departure_s = (visits.arrival_s + visits.visit_h * 3600)[visits.opens]
    return np.argsort(np.argsort(-departure_s, kind="stable")).astype(np.float64)[visits.visit] + 1
