"""Stationary batteries."""

import numpy as np

from ...arrays import Mask, Vector
from ...model.devices import RATINGS
from .kind import STORAGE_TABLE, Column, Columns, DeviceKind, Store, not_negative, positive


def _is_fraction(values: Vector, _: Columns) -> Mask:
    return (values > 0) & (values <= 1)


def _fits(energy_kwh: Vector, columns: Columns) -> Mask:
    return (energy_kwh >= 0) & ~(energy_kwh > columns["capacity_kwh"])  # an unreadable capacity is reported by itself


def _is_within_rating(power_kw: Vector, columns: Columns) -> Mask:
    return (power_kw >= 0) & ~(power_kw > columns["charge_kw"])


def _is_on_time(time_s: Vector, columns: Columns) -> Mask:
    """Without a minimum power, staying on would mean nothing."""
    return (time_s == 0) | ((time_s > 0) & (columns["min_charge_kw"] != 0))


def _is_percentage(values: Vector, _: Columns) -> Mask:
    return (values == 0) | ((values > 1) & (values <= 100))  # 0.8 is far more likely a slip than meant


class Battery(DeviceKind):
    """A store that keeps its energy, with the same efficiency both ways. Its charger may switch and taper."""

    NAME = "battery"
    TABLE = STORAGE_TABLE
    MAY_LEAVE = True
    COLUMNS = (
        positive("capacity_kwh"),
        not_negative("charge_kw"),
        not_negative("discharge_kw"),
        Column("efficiency", "above 0 and at most 1, such as 0.95 for 95 %", _is_fraction, percent_of=1.0),
        Column("initial_kwh", "from 0 to capacity_kwh", _fits, percent_of="capacity_kwh"),
        Column("min_charge_kw", "from 0 to charge_kw", _is_within_rating, 0.0, percent_of="charge_kw"),
        Column("min_on_s", "0 or more, and 0 without a min_charge_kw", _is_on_time, 0.0),
        Column("taper_from_percent", "a percentage up to 100, such as 80", _is_percentage, 100.0),
        Column("min_kwh", "from 0 to capacity_kwh", _fits, 0.0, percent_of="capacity_kwh"),
    )

    def store(self) -> Store:
        """The columns as they are."""
        columns, percent = self.columns, self.columns["taper_from_percent"]
        return Store(
            **{rating: columns[rating] for rating in RATINGS},
            reserve_kwh=columns["min_kwh"],
            taper_kwh=np.where(percent < 100, columns["capacity_kwh"] * percent / 100, np.inf),
            min_charge_kw=columns["min_charge_kw"],
            min_on_s=columns["min_on_s"],
        )
