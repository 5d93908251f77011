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
    """A checked scenario, from `load_scenario`."""

    plan: Plan
