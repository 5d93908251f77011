"""What a user may choose about the controller."""

from collections.abc import Collection
from dataclasses import dataclass
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import AfterValidator, Field

from ..arrays import Mask, Matrix, Vector
from ..errors import did_you_mean
from ..fleet.allocation import RULES
from .section import Section

if TYPE_CHECKING:
    from ..control.policy import Policy

CONTROLLERS = {
    "lookahead": "mosaik_rtc.control.lookahead.policy:Lookahead",
    "paper": "mosaik_rtc.control.paper:Paper",
    "naive": "mosaik_rtc.control.naive:Naive",
    "offline": "mosaik_rtc.planning.offline.policy:Offline",
}


def controllers_that_read(key: str) -> list[str]:
    """The names of the controllers whose class declares this key of `[control]`, or this table."""
    return [name for name, path in CONTROLLERS.items() if key in resolve_name(path).HONOURS]


def _one_of(known: Collection[str]) -> AfterValidator:
    def check(name: str) -> str:
        if name not in known:
            raise ValueError(f'"{name}" is unknown. Use one of {", ".join(known)}.{did_you_mean(name, known)}')
        return name

    return AfterValidator(check)


class ControlSettings(Section):
    """The `[control]` table. `None` leaves the choice to the controller."""

    controller: Annotated[str, _one_of(CONTROLLERS)] = "lookahead"
    grid_file: str | None = None
    target_band_percent: float = Field(default=0.0, ge=0, le=100)
    plan_error_percent: float | None = Field(default=None, ge=0, le=100)
    curtailment_weight: float = Field(default=0.0, ge=0)
    allocation: Annotated[str, _one_of(RULES)] | None = None
    grid_check: Literal["ac", "dc"] | None = None
    cover_losses: bool = False
    trading_graph: Literal["all", "listed"] = "all"
    distance_cost: float = Field(default=0.0, ge=0)
    market_weight: float = Field(default=100.0, ge=0.01, le=1e4)
    repair_solver: Literal["daqp", "osqp"] = "daqp"

    @property
    def strategy(self) -> "type[Policy]":
        return resolve_name(CONTROLLERS[self.controller])

    def unused(self, terms: "TradingTerms | None", balancing: bool) -> list[str]:
        """The choices that mean nothing to the chosen controller: keys of this table, "trading" and "balancing"."""
        fields = type(self).model_fields
        chosen = [key for key, value in self if value != fields[key].default and key not in ("controller", "grid_file")]
        chosen += ["trading"] * (terms is not None) + ["balancing"] * balancing
        return [key for key in chosen if key not in self.strategy.HONOURS]

    def conflicts(self, terms: "TradingTerms | None", balancing: bool) -> list[str]:
        """One problem for each choice that cannot take effect."""
        tables = {"trading": "a trading table or lending_cost column", "balancing": "a balancing signal"}
        problems = []
        for key in self.unused(terms, balancing):
            able = " or ".join(controllers_that_read(key))
            what = tables.get(key, f"control.{key}")
            problems.append(f'{what} means nothing to the controller "{self.controller}". Remove it, or use {able}.')
        return problems + self.missing_pairs(terms)

    def missing_pairs(self, terms: "TradingTerms | None") -> list[str]:
        """The problem, if only listed pairs may trade and there is no list."""
        if self.trading_graph == "listed" and terms is None:
            return ['control.trading_graph is "listed", but no pairs are. Name a trading table in [tables].']
        return []


@dataclass(frozen=True)
class TradingTerms:
    """The `trading` table and the microgrids' `lending_cost`. Matrices are symmetric, microgrids by microgrids."""

    listed: Mask  # the pair has a row in the table
    preference_cost: Matrix  # 0 or more; 0 by default
    repair_weight: Matrix  # a_ij, above 0; 1 by default
    lending_cost: Vector  # 0 or more; 0 by default
