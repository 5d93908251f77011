"""Whose PV was curtailed, and why."""

from typing import NamedTuple

import h5py
import numpy as np

from ..arrays import Vector
from .money import read_prices
from .reading import Run, blocks, channel_data, finite_or_nan

_CHANNELS = ("microgrids/pv_available_kw", "microgrids/pv_used_kw", "control/grid_curtailed_kw", "safety/pv_kw")

CAUSES = {  # in words, by the name of the figure
    "curtailed_plan_kwh": "to follow the plan",
    "curtailed_grid_kwh": "for a grid limit",
    "curtailed_price_kwh": "at a negative price",
    "curtailed_unknown_kwh": "for no known cause",
}


class Curtailment(NamedTuple):
    """In kWh by microgrid, under the names of the figures. The last four add up to `curtailed_kwh`."""

    pv_available_kwh: Vector
    curtailed_kwh: Vector
    curtailed_plan_kwh: Vector
    curtailed_grid_kwh: Vector
    curtailed_price_kwh: Vector
    curtailed_unknown_kwh: Vector

    @property
    def curtailed_percent(self) -> Vector:
        """Of each microgrid's available PV; NaN for one without any."""
        return percent_of(self.curtailed_kwh, self.pv_available_kwh)


def read_curtailment(file: h5py.File, run: Run) -> Curtailment:
    """The grid's part is what the controller and the safety layer say. The rest goes by the price, or by the plan.

    Where the controller says nothing, the rest has no known cause, unless the price is negative.
    """
    prices, total_kw = read_prices(file, "prices"), np.zeros((len(Curtailment._fields), len(run.microgrids)))
    for rows in blocks(0, run.slices, len(run.microgrids)):
        available_kw, used_kw, told_kw, safety_kw = (finite_or_nan(channel_data(file, key)[rows]) for key in _CHANNELS)
        curtailed_kw = available_kw - used_kw
        grid_kw = np.nan_to_num(told_kw) + np.fmax(-safety_kw, 0.0)
        grid_kw = np.maximum(np.minimum(grid_kw, curtailed_kw), 0.0)
        rest_kw = curtailed_kw - grid_kw
        sell = np.zeros(1) if prices is None else prices.means(run.clock.slice_s, rows.start, len(rest_kw))[:, 1:]
        price_kw = np.where(sell < 0, rest_kw, 0.0)
        plan_kw = np.where(np.isnan(told_kw), 0.0, rest_kw - price_kw)
        parts_kw = [available_kw, curtailed_kw, plan_kw, grid_kw, price_kw, rest_kw - price_kw - plan_kw]
        total_kw += np.sum(parts_kw, axis=1)
    total_kw[2:, np.isnan(total_kw[1])] = np.nan
    return Curtailment._make(total_kw * run.clock.slice_h)


def percent_of(part: Vector, whole: Vector) -> Vector:
    """NaN where the whole is nothing."""
    return 100 * part / np.where(whole > 0, whole, np.nan)
