"""What a controller sends out in one slice."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Vector
from ..control.observation import Observation
from ..control.policy import SetPoints
from ..control.safety.layer import Intervention


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What to do in one slice, from `Controller.step`.

    Attributes:
        microgrids: The names that the arrays follow.
        storage_kw: Each fleet's set-point, positive when charging. NaN leaves its devices to head for their targets.
        pv_limit_kw: The most that each microgrid's PV may give, or NaN for no limit.
        market_kw: The expected import from the market.
        p2p_kw: The import from peers.
        response_kw: The part of `storage_kw` that answers a balancing signal, or NaN without one.
        limits_unmet: Whether no decision could meet the grid's limits.
        solver_failed: Whether the solvers failed, so that a fallback decided.
        shortfall_kw: The power that is withheld from the targets for the grid's sake.
        faulty_signals: How many measurements were missing or implausible.
        device_kw: Each device's power in place of the fleets' own sharing, or None.
        inverter_kvar: What the PV inverters are to absorb, or None without reactive power.
        intervention: None without the safety layer. Otherwise it has `acted`, the changes `storage_kw` and `pv_kw`,
            their summed size `moved_kw`, and `withheld_kw`, which departures needed and the grid could not carry.
    """

    microgrids: tuple[str, ...]
    storage_kw: Vector
    pv_limit_kw: Vector
    market_kw: Vector
    p2p_kw: Vector
    response_kw: Vector
    limits_unmet: bool
    solver_failed: bool
    shortfall_kw: float
    faulty_signals: int
    device_kw: Vector | None = None
    inverter_kvar: Vector | None = None
    intervention: Intervention | None = None


def decision_message(now: Observation, set_points: SetPoints, decision: Decision) -> dict[str, Any]:
    """A decision as the recorder takes it."""
    status, trades = set_points.status, set_points.status.trades
    arrays = {
        "p2p_kw": decision.p2p_kw,
        "matched_kw": trades.matched_kw,
        "borrowed_kw": trades.borrowed_kw,
        "potential_kw": trades.potential_kw,
        "balancing_kw": now.offset_kw,
        "inverter_kvar": decision.inverter_kvar,
        "grid_curtailed_kw": None if status.curtailed is None else status.curtailed.grid_kw,
    }
    message: dict[str, Any] = {key: array for key, array in arrays.items() if array is not None}
    if trades.pairs is not None:
        message["pairs"] = [array.tolist() for array in trades.pairs]
    if (intervention := decision.intervention) is not None:
        message |= {
            "safety_acted": intervention.acted,
            "safety_storage_kw": intervention.storage_kw,
            "safety_pv_kw": intervention.pv_kw,
            "safety_moved_kw": intervention.moved_kw,
            "safety_withheld_kw": intervention.withheld_kw,
        }
    return message | {
        "traded": trades.matched_kw is not None or trades.pairs is not None,
        "repaired": bool(status.repaired),
        "limits_unmet": decision.limits_unmet,
        "solver_failed": decision.solver_failed,
        "bound_only": bool(status.bound_only),
        "shortfall_kw": decision.shortfall_kw,
        "faulty_signals": decision.faulty_signals,
    }
