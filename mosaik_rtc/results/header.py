"""The part of a result file that is known before the run: its attributes, labels and `/inputs`."""

import json
from contextlib import suppress
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import h5py
import numpy as np

from ..control.trades import conductance
from ..control.trading import trading_pairs
from ..fleet.kinds import columns_of
from ..fleet.kinds.kind import STORAGE_TABLE
from ..fleet.stores import table_columns
from ..grid.topology import topology
from ..model.background import Background
from ..model.devices import Devices
from ..model.scenario import Scenario
from ..model.study import Study
from ..model.system import PRICE_COLUMNS, System
from .kind_channels import KindChannels
from .layout import BRANCH_KINDS, FINAL_MARKET, FINAL_TARGETS, FORMAT_VERSION
from .stored_net import NET, packed_net

_PACKAGES = ("mosaik-rtc", "mosaik", "mosaik-api-v3", "pandapower", "numpy", "scipy", "pandas", "h5py")
_SOLVERS = ("osqp", "daqp", "clarabel", "highspy", "lightsim2grid", "power-grid-model")
_UNITS = {"kw": "kW", "kvar": "kvar", "kwh": "kWh", "s": "s", "percent": "%"}
_NO_GRID = dict.fromkeys(("bus", *BRANCH_KINDS), np.empty(0, np.int64))
_DESCRIPTIONS = {
    "microgrids/name": "name of each column's microgrid",
    "storage/name": "name of each column's device",
    "trades/conductance": "1 / repair weight squared for each pair of microgrids that may trade, else 0",
    "inputs/notes": "what the run told its user about the scenario",
    "inputs/generated": "the tables that hold generated data",
    "inputs/plan/market_kwh": "planned purchase, slots by microgrids",
    "inputs/plan/target_kwh": "energy due at the slot's end, slots by devices; NaN while away",
    FINAL_MARKET: "planned purchase as last revised, slots by microgrids",
    FINAL_TARGETS: "energy due at the slot's end as last revised, slots by devices; NaN while away",
    NET: "the tables of the pandapower net, as JSON in UTF-8",
    "inputs/microgrids/bus": "pandapower index of the microgrid's bus",
    "inputs/storage/microgrid": "position in /microgrids/name, from 0",
    "inputs/stays/device": "position in /storage/name, from 0",
    "inputs/stays/arrival_s": "arrival, after the run's start",
    "inputs/stays/departure_s": "departure, after the run's start",
    "inputs/background/element": "pandapower table and index of each column's element",
    "inputs/background/edges_s": "row i holds from entry i to entry i + 1, after the run's start",
    "inputs/background/active_kw": "rows by elements, with pandapower's signs",
    "inputs/background/reactive_kvar": "rows by elements, with pandapower's signs",
    **{f"grid/{kind}": f"pandapower index of each column's {kind}" for kind in ("bus", *BRANCH_KINDS)},
}


def write_header(file: h5py.File, scenario: Scenario | Study, controller: str, realtime: bool) -> None:
    """Write the attributes, the labels of columns and `/inputs`."""
    file.attrs.update(
        format_version=FORMAT_VERSION,
        complete=False,
        scenario=scenario.name,
        controller=controller,
        start=scenario.start.isoformat(),
        time_zone=getattr(scenario.start.tzinfo, "key", ""),
        slots=scenario.slots,
        slot_s=float(scenario.clock.slot_s),
        slice_s=float(scenario.clock.slice_s),
        realtime=realtime,
        device_slices="all" if scenario.all_device_slices else "slot_ends",
        settings=json.dumps(scenario.settings),
        versions=json.dumps(_versions()),
    )
    if scenario.slices % scenario.clock.per_slot:
        file.attrs["slices"] = scenario.slices
    for name, values in _constants(scenario).items():
        store(file, name, values)
    write_told(file, scenario)
    file["inputs"].attrs.update(
        min_vm_pu=scenario.limits.min_vm_pu,
        max_vm_pu=scenario.limits.max_vm_pu,
        max_loading_percent=scenario.limits.max_loading_percent,
        target_band_percent=scenario.control.target_band_percent,
    )


def write_told(file: h5py.File, system: System) -> None:
    """Write the inputs that a study may tell only as it runs, in place of what it told before."""
    for table in ("stays", *PRICE_COLUMNS):
        if f"inputs/{table}" in file:
            del file[f"inputs/{table}"]
    for column in ("device", "arrival_s", "departure_s", "arrival_kwh", "departure_kwh"):
        store(file, f"inputs/stays/{column}", getattr(system.stays, column))
    _write_prices(file, system)


def _write_prices(file: h5py.File, system: System) -> None:
    for table, columns in PRICE_COLUMNS.items():
        if (prices := getattr(system, table)) is not None:
            store(file, f"inputs/{table}/edges_s", prices.edges_s)
            for column, per_kwh in zip(columns, prices.values.T, strict=True):
                store(file, f"inputs/{table}/{column}", per_kwh)
                file[f"inputs/{table}/{column}"].attrs["unit"] = "per kWh"
    if system.prices is not None:
        file["inputs/prices"].attrs["intraday_fee_per_kwh"] = system.planning.intraday_fee_per_kwh


def _constants(scenario: Scenario | Study) -> dict[str, Any]:
    grid = _NO_GRID if scenario.net is None else topology(scenario.net)
    microgrids, devices = scenario.microgrids, scenario.devices
    shape, terms = (len(scenario.microgrids.name),) * 2, scenario.terms
    allowed = trading_pairs(scenario.island, scenario.control, terms)
    return {
        "microgrids/name": scenario.microgrids.name,
        "storage/name": scenario.devices.name,
        "trades/conductance": conductance(terms.repair_weight if terms else np.ones(shape), allowed),
        "inputs/notes": tuple(scenario.notes),
        "inputs/generated": tuple(scenario.generated),
        **{f"grid/{kind}": grid[kind] for kind in ("bus", *BRANCH_KINDS)},
        **{f"inputs/grid/{key}": values for key, values in grid.items()},
        "inputs/plan/market_kwh": scenario.plan.market_kwh,
        "inputs/plan/target_kwh": scenario.plan.target_kwh,
        "inputs/microgrids/name": microgrids.name,
        "inputs/microgrids/bus": microgrids.bus,
        "inputs/microgrids/power_factor": microgrids.power_factor,
        "inputs/storage/name": devices.name,
        "inputs/storage/microgrid": devices.owner,
        "inputs/storage/kind": devices.kind,
        "inputs/storage/capacity_kwh": devices.capacity_kwh,
        "inputs/storage/charge_kw": devices.charge_kw,
        "inputs/storage/discharge_kw": devices.discharge_kw,
        "inputs/storage/efficiency": devices.efficiency,
        "inputs/storage/initial_kwh": devices.initial_kwh,
        **_optional_storage_columns(devices),
        **KindChannels(devices).constants(),
        **_background(scenario.background),
        **packed_net(scenario.net),
    }


def _background(background: Background | None) -> dict[str, Any]:
    if background is None:
        return {}
    active_kw, reactive_kvar = np.hsplit(background.power.values, 2)
    return {
        "inputs/background/element": tuple(f"{kind} {index}" for kind, index in background.elements),
        "inputs/background/edges_s": background.power.edges_s,
        "inputs/background/active_kw": active_kw,
        "inputs/background/reactive_kvar": reactive_kvar,
    }


def _optional_storage_columns(devices: Devices) -> dict[str, Any]:
    """Those that some device uses, each with an entry for every device."""
    listed, columns = table_columns(devices, STORAGE_TABLE)
    found = {}
    for column in columns_of(STORAGE_TABLE):
        if column.default is not None and column.name in columns:
            values = found[f"inputs/storage/{column.name}"] = np.full(len(devices.name), column.default)
            values[listed] = columns[column.name]
    return found


def store(file: h5py.File, name: str, values: Any, compress: bool = True) -> None:
    """Write an array or a tuple of texts as a dataset, with its unit and description."""
    if isinstance(values, tuple) or values.dtype.kind in "OUT":
        text = np.array([str(value).replace("\0", "") for value in values], dtype=object)  # HDF5 ends text at a NUL
        dataset = file.create_dataset(name, data=text, dtype=h5py.string_dtype())
    else:
        dataset = file.create_dataset(
            name, data=values, compression="gzip" if compress and values.size > 1000 else None
        )
    *_, table, column = name.split("/")
    dataset.attrs["unit"] = _UNITS.get(column.rpartition("_")[2], "1")
    dataset.attrs["description"] = _DESCRIPTIONS.get(name, f"{column} in the scenario's {table}")


def _versions() -> dict[str, str]:
    found = {}
    for package in _PACKAGES + _SOLVERS:
        with suppress(PackageNotFoundError):
            found[package] = version(package)
    return found
