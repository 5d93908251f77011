"""Stationary batteries."""

from ...arrays import Mask, Vector
from .kind import STORAGE_TABLE, Column, Columns, DeviceKind, Store, not_negative, positive


def _is_fraction(values: Vector, _: Columns) -> Mask:
    return (values > 0) & (values <= 1)


def _fits(energy_kwh: Vector, columns: Columns) -> Mask:
    return (energy_kwh >= 0) & ~(energy_kwh > columns["capacity_kwh"])  # an unreadable capacity is reported by itself


class Battery(DeviceKind):
    """A store that keeps its energy, with fixed power limits and the same efficiency both ways."""

    NAME = "battery"
    TABLE = STORAGE_TABLE
    MAY_LEAVE = True
    COLUMNS = (
        positive("capacity_kwh"),
        not_negative("charge_kw"),
        not_negative("discharge_kw"),
        Column("efficiency", "above 0 and at most 1, such as 0.95 for 95 %", _is_fraction, percent_of=1.0),
        Column("initial_kwh", "from 0 to capacity_kwh", _fits, percent_of="capacity_kwh"),
    )

    def store(self) -> Store:
        """The columns as they are."""
        return Store(*(self.columns[column.name] for column in Battery.COLUMNS))
