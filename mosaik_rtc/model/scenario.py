"""A system with its series and its plan."""

from dataclasses import dataclass
from datetime import datetime

from .background import Background
from .plan import Plan
from .series import Series
from .system import System


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Inputs(System):
    """Everything in a scenario but the plan: what the planner starts from."""

    start: datetime
    slots: int
    load: Series  # kW
    pv: Series  # kW available
    load_forecast: Series | None = None  # kW
    pv_forecast: Series | None = None  # kW
    background: Background | None = None  # None if all outside the microgrids is as the net has it

    @property
    def slices(self) -> int:
        """The length of the run."""
        return self.slots * self.clock.per_slot


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Scenario(Inputs):
    """A checked scenario, from `load_scenario`. It is read only.

    Attributes:
        name: The name that results show.
        start: The date and time at which the first slot begins.
        slots: The length of the run in slots.
        slices: The length of the run in slices.
        notes: What you should know of how it was read, such as which of the grid's loads were replaced.
        generated: The names of the tables that hold generated data.
        net: The grid, as a pandapower net.
        clock: Has the lengths `slot_s` and `slice_s`.
        microgrids: Has `name`, `bus`, `power_factor` and `inverter_kva`, each with an entry per microgrid.
        devices: Has `name`, `kind`, the numbers of the storage table, and `owner`, which is the position of each
            device's microgrid.
        plan: Has `market_kwh` by microgrid and `target_kwh` by device, with slots as rows.
    """

    plan: Plan
