"""The tables of devices, read by the columns that their kinds declare."""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from ..arrays import Vector
from ..findings import Findings, quoted
from ..fleet.kinds import columns_of, kinds_by_table
from ..fleet.kinds.kind import STORAGE_TABLE, Column, Columns
from ..fleet.stores import make_devices
from ..model.devices import Devices
from ..tables import sizes
from ..tables.records import Records
from ..tables.settings import RecordFile, StorageFile
from .members import A_MICROGRID


def read_devices(
    entry: RecordFile, folder: Path, key: str, microgrids: Sequence[str] | None, earlier: Devices, findings: Findings
) -> Devices | None:
    """The `earlier` devices, then those of the table `key`. A bad cell is reported, and read as NaN or -1."""
    kinds, declared = [kind.NAME for kind in kinds_by_table()[key]], columns_of(key)
    texts = ["device", "microgrid", "kind"] if key == STORAGE_TABLE else ["device", "microgrid"]
    numbers = [column.name for column in declared]
    optional = [column.name for column in declared if column.default is not None]
    table = Records(folder, entry, f"tables.{key}", findings, texts=texts, numbers=numbers, optional=optional)
    sizes.check_size(table.table.name, table.count, sizes.DEVICES, "devices")

    names, kept = table.names("device")
    taken = np.isin(names, earlier.name)
    table.refuse(taken, lambda row: f"another table has a device {quoted(names[row])} too. Give each its own name.")
    kept &= ~taken
    owner = table.among("microgrid", microgrids, A_MICROGRID)
    kind = np.zeros(table.count, np.intp)
    if "kind" in texts:
        kind = table.among("kind", kinds, " or ".join(map(quoted, kinds)))
    columns: dict[str, Vector] = {}
    for column in declared:
        columns[column.name] = _numbers(table, column, columns)
    if "device" not in table:
        return None
    if isinstance(entry, StorageFile) and entry.battery_scale != 1:
        is_battery = kind == kinds.index("battery")
        if not is_battery.any():
            findings.problems.append(f"tables.{key}.battery_scale has no effect: {entry.file} has no battery. Add one.")
        factor = np.where(is_battery, entry.battery_scale, 1.0)
        columns |= {name: values * factor for name, values in columns.items() if name.endswith(("_kwh", "_kw"))}
        kept &= factor > 0
    columns = {name: values[kept] for name, values in columns.items()}
    devices = make_devices(list(compress(names, kept)), owner[kept], [kinds[place] for place in kind[kept]], columns)
    return earlier.joined(devices)


def _numbers(table: Records, column: Column, earlier: Columns) -> Vector:
    whole = earlier[column.percent_of] if isinstance(column.percent_of, str) else column.percent_of
    default = np.nan if column.default is None else column.default
    optional = column.default is not None
    return table.number(
        column.name, lambda values: column.allowed(values, earlier), column.rule, default, whole, optional
    )
