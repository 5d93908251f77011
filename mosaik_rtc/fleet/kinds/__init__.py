"""The kinds of device, one per file. To add one, subclass `DeviceKind` and list it here."""

from collections.abc import Iterable

import numpy as np

from ...arrays import Mask
from .battery import Battery
from .ev import ElectricVehicle
from .heat_pump import HeatPump
from .kind import STORAGE_TABLE, Column, DeviceKind

KINDS: dict[str, type[DeviceKind]] = {kind.NAME: kind for kind in (Battery, ElectricVehicle, HeatPump)}


def kinds_by_table() -> dict[str, list[type[DeviceKind]]]:
    """The kinds that each of a scenario's device tables lists, beginning with the storage table."""
    tables: dict[str, list[type[DeviceKind]]] = {STORAGE_TABLE: []}
    for kind in KINDS.values():
        tables.setdefault(kind.TABLE, []).append(kind)
    return tables


def columns_of(table: str) -> list[Column]:
    """The columns of numbers in a device table: those of all its kinds."""
    return list({column.name: column for kind in kinds_by_table()[table] for column in kind.COLUMNS}.values())


def in_storage_table(kinds: Iterable[str]) -> Mask:
    """Whether each of these devices is a battery or the like, whose energy counts as stored electricity."""
    return np.isin(list(kinds), [kind.NAME for kind in kinds_by_table()[STORAGE_TABLE]])


def own_tables() -> list[str]:
    """The device tables other than the storage table. Each lists one kind."""
    return list(kinds_by_table())[1:]
