"""The microgrids: where they are, what they meter, on which terms they trade, and the signals that they must follow."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from pydantic import Field

from ..arrays import Index, Mask, Matrix, Vector
from .section import Section


@dataclass(frozen=True)
class Microgrids:
    """One entry per microgrid. Every array "by microgrid" has this order."""

    name: tuple[str, ...]
    bus: Index  # pandapower index; several microgrids may share one
    power_factor: Vector
    grid_part: Index | None = None  # the connected part of the grid that it lies in; None if all share one
    inverter_kva: Vector | None = None  # the rating of its PV inverters, which reactive power needs

    @property
    def kvar_per_kw(self) -> Vector:
        """The reactive power that comes with each kW of load."""
        return np.tan(np.arccos(self.power_factor))


class Metering(Section):
    """What a microgrid has, and what its meters may show."""

    load: bool = True
    pv: Literal["curtailable", "fixed", "none"] = "curtailable"
    storage: bool = True
    peak_kw: float = Field(0.0, ge=0)
    net_metered: bool = False


@dataclass(frozen=True)
class TradingTerms:
    """The `trading` table and the microgrids' `lending_cost`. Matrices are symmetric, microgrids by microgrids."""

    listed: Mask  # the pair has a row in the table
    preference_cost: Matrix  # 0 or more; 0 by default
    repair_weight: Matrix  # a_ij, above 0; 1 by default
    lending_cost: Vector  # 0 or more; 0 by default


@dataclass(frozen=True)
class Balancing:
    """The `balancing` table: windows in which a market level is fixed at the planned one plus an offset."""

    start_s: Vector
    end_s: Vector
    microgrid: Index  # -1 shares the offset equally among all microgrids
    offset_kw: Vector
