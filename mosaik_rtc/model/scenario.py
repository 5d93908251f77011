"""A checked scenario, as arrays. Times are seconds after the start."""

from __future__ import annotations

from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Index, Matrix, Vector
from ..planning.settings import PlanSettings
from .clock import Clock
from .devices import Devices, Stays
from .grid import Limits
from .settings import ControlSettings, TradingTerms

if TYPE_CHECKING:
    from pandapower import pandapowerNet


@dataclass(frozen=True)
class Microgrids:
    name: tuple[str, ...]
    bus: Index  # pandapower index; several microgrids may share one
    power_factor: Vector

    @property
    def kvar_per_kw(self) -> Vector:
        return np.tan(np.arccos(self.power_factor))


@dataclass(frozen=True)
class Series:
    """A step function per column: row i of `values` holds from `edges_s[i]` to `edges_s[i + 1]`."""

    edges_s: Vector
    values: Matrix

    def means(self, step_s: float, first: int, count: int) -> Matrix:
        """The mean over each of `count` steps, from step `first` on. The series must cover them."""
        wanted = (first + np.arange(count + 1)) * float(step_s)
        inner = self.edges_s[slice(*np.searchsorted(self.edges_s, wanted[[0, -1]]))]
        cuts = np.union1d(wanted, inner)
        rows = np.clip(np.searchsorted(self.edges_s, cuts[:-1], side="right") - 1, 0, len(self.values) - 1)
        weighted = self.values[rows] * (np.diff(cuts) / step_s)[:, None]
        return np.add.reduceat(weighted, np.searchsorted(cuts, wanted[:-1]), axis=0)


@dataclass(frozen=True)
class Plan:
    market_kwh: Matrix  # slots by microgrids, positive when bought
    target_kwh: Matrix  # slots by devices, at the slot's end; NaN while away


@dataclass(frozen=True)
class Balancing:
    """The `balancing` table: windows in which a market level is fixed at the planned one plus an offset."""

    start_s: Vector
    end_s: Vector
    microgrid: Index  # -1 shares the offset equally among all microgrids
    offset_kw: Vector


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inputs:
    """Everything in a scenario but the plan: what the planner starts from."""

    name: str
    start: datetime  # aware if the scenario has a time zone
    slots: int
    clock: Clock
    net: pandapowerNet  # as the user gave it, and never changed; microgrids replace the loads at their buses
    model_net: pandapowerNet  # what the controller believes: `net` itself unless `control.grid_file` is set
    limits: Limits
    microgrids: Microgrids
    devices: Devices
    stays: Stays
    load: Series  # kW
    pv: Series  # kW available
    load_forecast: Series | None = None  # kW
    pv_forecast: Series | None = None  # kW
    prices: Series | None = None  # per kWh; two columns, for buying and for selling
    control: ControlSettings
    planning: PlanSettings
    terms: TradingTerms | None = None
    balancing: Balancing | None = None
    grid_solver: str = "auto"  # `grid.solver`: "auto" or "runpp"
    all_device_slices: bool = True  # `output.device_slices`: "all", or "slot_ends"
    settings: dict[str, Any]  # the resolved scenario file, as JSON values
    generated: tuple[str, ...] = ()  # the tables that hold generated data
    notes: tuple[str, ...] = ()  # what the user should be told, such as which loads were replaced
    warnings: tuple[str, ...] = ()  # those of the notes that were logged as warnings

    @property
    def slices(self) -> int:
        return self.slots * self.clock.per_slot

    @property
    def island(self) -> Index:
        """Per microgrid, its connected part of the grid. Only microgrids in the same part can trade."""
        from ..grid.islands import islands

        return islands(self.microgrids.bus, self.net, self.model_net)


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Scenario(Inputs):
    """A checked scenario, from `load_scenario`."""

    plan: Plan
