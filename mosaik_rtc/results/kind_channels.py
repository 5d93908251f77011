"""What the result file holds of the kinds of device that have a table of their own."""

from collections.abc import Iterator
from typing import Any

from ..arrays import Mask, Vector
from ..fleet.kinds import in_storage_table, own_tables
from ..fleet.stores import by_kind, table_columns
from ..model.devices import Devices


class KindChannels:
    """Gives `/TABLE/...` and `/inputs/TABLE/...` for each such table that lists a device."""

    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self._kinds = [(members, kind) for members, kind in by_kind(devices) if kind.TABLE in own_tables()]
        self.in_storage_table: Mask = in_storage_table(devices.kind)

    def constants(self) -> dict[str, Any]:
        """The devices' names and their table's columns, by path in the file."""
        found: dict[str, Any] = {}
        for members, kind in self._kinds:
            names = tuple(self._devices.name[member] for member in members)
            columns = {"name": names, "microgrid": self._devices.owner[members]}
            columns |= table_columns(self._devices, kind.TABLE)[1]
            found[f"{kind.TABLE}/name"] = names
            found |= {f"inputs/{kind.TABLE}/{name}": values for name, values in columns.items()}
        return found

    def values(self, power_kw: Vector, energy_kwh: Vector) -> Iterator[tuple[str, Vector]]:
        """Each channel with its row for a slice, given every device's power, and its energy at the slice's end."""
        for members, kind in self._kinds:
            yield f"{kind.TABLE}/power_kw", power_kw[members]
            for name, values in kind.readings(energy_kwh[members]).items():
                yield f"{kind.TABLE}/{name}", values
