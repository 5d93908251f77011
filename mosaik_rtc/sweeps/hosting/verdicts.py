"""Whether the grid hosted one amount, and if not, what stood in the way."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ...arrays import Mask, Vector
from ...model.scenario import Inputs
from ...results.digest import Digest
from ...results.result import RecordedRun
from ...results.timeline import read_extremes
from ...results.words import counted
from ...results.worst import LIMITS, tightest

NEAR_PERCENT = 3.0  # of a rating, or of half the voltage band: an element this close to its limit is what binds
ROUNDING_PERCENT = 1e-3
PACE_SHARE = 0.05  # of the run's energy of load and EVs: how far EVs may lag, since they also absorb forecast errors
PUT_OFF = "charging put off"


@dataclass(frozen=True)
class Verdict:
    """`cause` is empty if the amount is hosted; `element` is then the one nearest to its limit."""

    cause: str = ""
    element: str = ""  # such as "line 3"; empty if none is at its limit
    detail: str = ""
    curtailed_percent: float | None = None
    file: str = ""  # of the run, in the study's folder
    only_at_start: bool = False  # the limit was broken from the first slice on, and then never again


class Terms(NamedTuple):
    """What the user allows."""

    max_curtailed_percent: float
    warm_up_s: float  # the grid is not judged before


def put_off_kwh(inputs: Inputs, final_kwh: Vector) -> float:
    """How far the EVs that stay beyond the run lag behind constant power at its end, in all; 0 if that is little.

    Without this, a controller would host any number of them by leaving their charging until after the run.
    """
    stays, span_s = inputs.stays, inputs.slots * inputs.clock.slot_s
    staying = (stays.arrival_s <= span_s - inputs.clock.slice_s) & (stays.departure_s > span_s)
    device, began_s = stays.device[staying], np.maximum(stays.arrival_s[staying], 0)
    first_kwh = np.where(stays.arrival_s[staying] < 0, inputs.devices.initial_kwh[device], stays.arrival_kwh[staying])
    due_kwh = (stays.departure_kwh[staying] - first_kwh) * (span_s - began_s) / (stays.departure_s[staying] - began_s)
    lag_kwh = float((first_kwh + due_kwh - final_kwh[device]).sum())
    load_kwh = np.abs(inputs.load.means(span_s, 0, 1)).sum() * span_s / 3600
    return lag_kwh if lag_kwh > PACE_SHARE * (np.abs(due_kwh).sum() + load_kwh) else 0.0


def judge(result: RecordedRun, terms: Terms, lag_kwh: float, file: str) -> Verdict:
    """The verdict on a finished run. `lag_kwh` is from `put_off_kwh`."""
    digest, figures = result._digest, result.figures
    if first := math.ceil(terms.warm_up_s / digest.run.clock.slice_s):
        with result._opened() as opened:
            digest = replace(digest, extremes=read_extremes(opened, digest.run, first))
    curtailed = 100 * (figures["curtailed_kwh"] or 0.0) / (figures["pv_available_kwh"] or 1.0)
    if diverged := (~digest.timeline["grid/converged"][first:]).sum():
        return Verdict("no power flow", "", f"{counted(diverged, 'slice')} diverged", curtailed, file)
    room_percent, breach, element, state = _tightest(digest)
    if digest.outside.any() or figures["slices_outside_limits"] is None:
        return Verdict(breach, element, state, curtailed, file, _only_at_start(digest.outside))
    if figures["departures_missed"]:
        cause, detail = "missed departures", f"{counted(figures['departures_missed'], 'departure')} missed"
    elif lag_kwh:
        detail = f"EVs end the run {lag_kwh:,.1f} kWh behind constant power"
        return Verdict(PUT_OFF, "", detail, curtailed, file)
    elif curtailed > terms.max_curtailed_percent + ROUNDING_PERCENT:
        cause, detail = "curtailment", f"{curtailed:.1f} % of the PV curtailed"
    else:
        return Verdict("", element, state, curtailed, file)
    if room_percent > NEAR_PERCENT:
        return Verdict(cause, "", f"{detail} by the controller's own choice, with no limit near", curtailed, file)
    return Verdict(cause, element, f"{detail}, with {state}", curtailed, file)


def _only_at_start(outside: Mask) -> bool:
    count = outside.sum()
    return bool(0 < count < len(outside) and outside[:count].all())


def _tightest(digest: Digest) -> tuple[float, str, str, str]:
    """The limit with the least room, a broken one first: that room in percent, its breach, element and state."""
    found = tightest(digest)
    assert found, "a flow that converged gives values"
    used, name, at = found
    run, limit, extreme = digest.run, LIMITS[name], digest.extremes[name]
    element = limit.elements(run)[at]
    state = f"{element} at {limit.text(extreme.per_element[at])}, {run.when(extreme.worst_slice[at])}"
    return 100 * (1 - used), limit.breach, element, state
