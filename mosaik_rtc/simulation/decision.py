"""What a controller sends out in one slice."""

from dataclasses import dataclass
from typing import Any

from ..arrays import Vector
from ..control.observation import Observation
from ..control.policy import SetPoints
from ..control.safety.layer import Intervention


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What to do in one slice. Arrays follow `microgrids`."""

    microgrids: tuple[str, ...]
    storage_kw: Vector  # positive charges; NaN leaves the devices to head for their targets
    pv_limit_kw: Vector  # NaN for no limit
    market_kw: Vector  # expected import from the market
    p2p_kw: Vector  # import from peers
    response_kw: Vector  # the part of `storage_kw` that answers a balancing signal; NaN without one
    limits_unmet: bool
    solver_failed: bool
    shortfall_kw: float
    faulty_signals: int
    device_kw: Vector | None = None  # by device, in place of the fleets' own sharing
    inverter_kvar: Vector | None = None  # for the PV inverters to absorb; None without reactive power
    intervention: Intervention | None = None  # None without the safety layer


def decision_message(now: Observation, set_points: SetPoints, decision: Decision) -> dict[str, Any]:
    """A decision as the recorder takes it, in JSON values."""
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
    message: dict[str, Any] = {key: array.tolist() for key, array in arrays.items() if array is not None}
    if trades.pairs is not None:
        message["pairs"] = [array.tolist() for array in trades.pairs]
    if (intervention := decision.intervention) is not None:
        message |= {
            "safety_acted": intervention.acted,
            "safety_storage_kw": intervention.storage_kw.tolist(),
            "safety_pv_kw": intervention.pv_kw.tolist(),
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
