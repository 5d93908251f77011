"""The kinds of device, one per file. To add one, subclass `DeviceKind` and list it here."""

from .battery import Battery
from .ev import ElectricVehicle
from .kind import STORAGE_TABLE, DeviceKind

KINDS: dict[str, type[DeviceKind]] = {kind.NAME: kind for kind in (Battery, ElectricVehicle)}


def kinds_by_table() -> dict[str, list[type[DeviceKind]]]:
    """The kinds that each of a scenario's device tables lists, beginning with the storage table."""
    tables: dict[str, list[type[DeviceKind]]] = {STORAGE_TABLE: []}
    for kind in KINDS.values():
        tables.setdefault(kind.TABLE, []).append(kind)
    return tables


def own_tables() -> list[str]:
    """The device tables other than the storage table."""
    return list(kinds_by_table())[1:]
