"""A system in somebody's own mosaik study, of which the series, the length and much of the plan are not known ahead."""

from dataclasses import dataclass, replace
from datetime import datetime
from math import ceil

import numpy as np

from ..arrays import Matrix
from .devices import Stays
from .microgrids import Metering
from .plan import Plan
from .series import Series
from .system import System


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class Study(System):
    """What `attach` makes of its arguments."""

    start: datetime
    metering: tuple[Metering, ...]
    plan: Plan  # as far as it was given: NaN elsewhere, and either table may have any number of slots
    background: None = None  # the rest of the net stands still
    slices: int = 0  # the length of the run, once that is known

    @property
    def slots(self) -> int:
        """The slots that the run reaches into."""
        return ceil(self.slices / self.clock.per_slot)

    def lasting(self, slices: int) -> "Study":
        """The study for a run of that length, with a row of the plan for each of its slots."""
        study = replace(self, slices=slices)
        tables = (_with_rows(kwh, study.slots) for kwh in (self.plan.market_kwh, self.plan.target_kwh))
        return replace(study, plan=Plan(*tables))


@dataclass(frozen=True)
class News:
    """What a study has told by now, in place of a scenario's tables. None for what has not changed."""

    stays: Stays | None = None  # all so far; a stay keeps its row
    prices: Series | None = None
    load_forecast: Series | None = None
    pv_forecast: Series | None = None
    weather: Series | None = None


def _with_rows(kwh: Matrix, rows: int) -> Matrix:
    return np.pad(kwh[:rows], [(0, max(rows - len(kwh), 0)), (0, 0)], constant_values=np.nan)
