"""All that is known before a run. Times are seconds after the start."""

from dataclasses import dataclass, field, fields
from datetime import datetime
from typing import Any

import numpy as np

from ..arrays import Index
from .clock import Clock
from .devices import Devices, Stays
from .grid import GridModels, Limits, Net, TapSettings
from .inverters import Inverters
from .microgrids import Balancing, Microgrids, TradingTerms
from .series import Series
from .settings import ControlSettings, PlanSettings

PRICE_COLUMNS = {"prices": ("buy", "sell"), "imbalance_prices": ("short", "long")}  # by table


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class System:
    """The microgrids with their devices, the grid with its limits, and the settings; from files or from arguments."""

    name: str = "study"
    start: datetime | None = None  # aware if there is a time zone
    clock: Clock
    microgrids: Microgrids
    devices: Devices = field(default_factory=Devices.none)
    stays: Stays = field(default_factory=Stays.none)
    net: Net = None  # as the user gave it, and never changed; microgrids replace the loads at their buses
    model_net: Net = None  # what the controller believes: `net` itself unless `control.grid_file` is set
    grid_models: GridModels | None = None  # of `model_net`; set in the system that a policy is given
    limits: Limits = Limits()
    taps: TapSettings = TapSettings()
    prices: Series | None = None  # per kWh; two columns, for buying and for selling
    imbalance_prices: Series | None = None  # likewise, for being short and long; None stands for `prices`
    control: ControlSettings = ControlSettings()
    planning: PlanSettings = PlanSettings()
    terms: TradingTerms | None = None
    balancing: Balancing | None = None
    grid_solver: str = "auto"  # `grid.solver`: "auto" or "runpp"
    all_device_slices: bool = True  # `output.device_slices`: "all", or "slot_ends"
    settings: dict[str, Any] = field(default_factory=dict)  # the resolved scenario file, as JSON values
    generated: tuple[str, ...] = ()  # the tables that hold generated data
    notes: tuple[str, ...] = ()  # what the user should be told, such as which loads were replaced
    warnings: tuple[str, ...] = ()  # those of the notes that were logged as warnings

    @property
    def island(self) -> Index:
        """Per microgrid, its connected part of the grid. Only microgrids in the same part can trade."""
        part = self.microgrids.grid_part
        return np.zeros(len(self.microgrids.name), np.intp) if part is None else part

    @property
    def inverters(self) -> Inverters | None:
        """What the PV inverters can do; None if their ratings are not known."""
        rating_kva = self.microgrids.inverter_kva
        return None if rating_kva is None else Inverters(rating_kva, self.control)

    def without_series(self) -> "System":
        """The system alone, also of a scenario: nothing in it tells the load or PV to come."""
        return System(**{entry.name: getattr(self, entry.name) for entry in fields(System)})
