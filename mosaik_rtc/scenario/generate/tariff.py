"""A dynamic tariff, which gives a generated scenario a cost."""

from datetime import datetime

import numpy as np

from ...model.series import Series
from .calendar import clock_h

# Per kWh, for each hour of the local day. These are round figures in euros that resemble a day-ahead market with
# much PV: dear in the morning and the evening, and cheap at noon. They are fitted to no measurements.
WHOLESALE = (
    *(0.09, 0.08, 0.08, 0.08, 0.08, 0.09, 0.11, 0.13, 0.12, 0.09, 0.06, 0.04),
    *(0.03, 0.02, 0.03, 0.04, 0.07, 0.10, 0.13, 0.16, 0.15, 0.13, 0.11, 0.10),
)
CHARGES = 0.15  # network charges and taxes on each kWh bought


def make_prices(start: datetime, slots: int, slot_s: float) -> Series:
    """The prices of buying and of selling. Each slot has those of the hour in which its middle lies."""
    edges_s = np.arange(slots + 1.0) * slot_s
    hour = np.floor(clock_h(start, edges_s[:-1] + slot_s / 2)).astype(np.intp) % 24
    sell = np.array(WHOLESALE)[hour]
    return Series(edges_s, np.column_stack([sell + CHARGES, sell]).round(2))
