"""From a scenario file to a `Scenario`."""

from __future__ import annotations

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..control.clock import Clock
from ..control.devices import Devices, Stays
from ..control.grid import Limits
from ..control.settings import ControlSettings
from ..planning.settings import PlanSettings
from .model import Inputs, Microgrids, Plan, Scenario, Series


def load_inputs(source: str | Path, settings: Mapping[str, Any] | None = None) -> Inputs:
    return load_scenario(source, settings)


def load_scenario(source: str | Path, settings: Mapping[str, Any] | None = None) -> Scenario:
    import pandapower as pp

    path = Path(source)
    raw = tomllib.loads(path.read_text())
    for key, value in (settings or {}).items():
        *groups, last = key.split(".")
        place = raw
        for group in groups:
            place = place.setdefault(group, {})
        place[last] = value

    def table(name: str) -> pd.DataFrame:
        return pd.read_csv(path.parent / raw["tables"][name], index_col=0, float_precision="round_trip")

    def seconds(stamps: Any) -> np.ndarray:
        return np.asarray((pd.DatetimeIndex(stamps) - raw["start"]).total_seconds())

    def series(name: str) -> Series:
        frame = table(name)
        edges = seconds(frame.index)
        return Series(np.append(edges, 2 * edges[-1] - edges[-2]), frame[grids.index].to_numpy(float))

    grids, storage = table("microgrids"), table("storage")
    stays = Stays.none()
    if "stays" in raw["tables"]:
        visits = table("stays")
        times = seconds(visits["arrival"]), seconds(visits["departure"])
        energies = visits[["arrival_kwh", "departure_kwh"]].to_numpy(float).T
        stays = Stays(storage.index.get_indexer(visits.index), *times, *energies)
    control = ControlSettings(**raw.get("control", {}))
    net = pp.from_json(str(path.parent / raw["grid"]["file"]))
    numbers = ["capacity_kwh", "charge_kw", "discharge_kw", "efficiency", "initial_kwh"]
    return Scenario(
        name=path.parent.name,
        start=raw["start"],
        slots=raw["slots"],
        clock=Clock(float(raw["slot_s"]), float(raw["slice_s"])),
        net=net,
        model_net=pp.from_json(str(path.parent / control.grid_file)) if control.grid_file else net,
        limits=Limits(**{key: value for key, value in raw["grid"].items() if key in Limits.model_fields}),
        microgrids=Microgrids(tuple(grids.index), grids["bus"].to_numpy(), grids["power_factor"].to_numpy(float)),
        devices=Devices(
            tuple(storage.index),
            grids.index.get_indexer(storage["microgrid"]),
            tuple(storage["kind"]),
            *(storage[column].to_numpy(float) for column in numbers),
        ),
        stays=stays,
        load=series("load"),
        pv=series("pv"),
        control=control,
        planning=PlanSettings(**raw.get("plan", {})),
        grid_solver=raw["grid"].get("solver", "auto"),
        settings={**raw, "start": raw["start"].isoformat()},
        plan=Plan(
            table("market_plan")[grids.index].to_numpy(float)[: raw["slots"]],
            table("storage_plan")[storage.index].to_numpy(float)[: raw["slots"]],
        ),
    )
