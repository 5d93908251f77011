"""What a user may choose about the controller."""

from dataclasses import dataclass
from typing import Literal

from pydantic import Field

from ..arrays import Mask, Matrix, Vector
from ..section import Section


class ControlSettings(Section):
    """The `[control]` table. `None` leaves the choice to the controller."""

    controller: Literal["lookahead", "paper", "naive", "offline"] = "lookahead"
    grid_file: str | None = None
    target_band_percent: float = Field(0.0, ge=0, le=100)
    plan_error_percent: float | None = Field(None, ge=0, le=100)
    curtailment_weight: float = Field(0.0, ge=0)
    allocation: Literal["path", "equal", "minimax", "flexibility"] | None = None
    grid_check: Literal["ac", "dc"] | None = None
    cover_losses: bool = False
    trading_graph: Literal["all", "listed"] = "all"
    distance_cost: float = Field(0.0, ge=0)
    market_weight: float = Field(100.0, gt=0)
    repair_solver: Literal["daqp", "osqp"] = "daqp"

    def conflicts(self, terms: "TradingTerms | None", balancing: bool) -> list[str]:
        """One problem for each choice that means nothing to the chosen controller."""
        return []


@dataclass(frozen=True)
class TradingTerms:
    """The `trading` table and the microgrids' `lending_cost`. Matrices are symmetric, microgrids by microgrids."""

    listed: Mask  # the pair has a row in the table
    preference_cost: Matrix  # 0 or more; 0 by default
    repair_weight: Matrix  # a_ij, above 0; 1 by default
    lending_cost: Vector  # 0 or more; 0 by default
