"""From a net and the `[generate]` table to every table that a scenario needs but the plan."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from datetime import datetime
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...errors import InputError
from ...findings import quoted, shortlist
from ...grid.elements import loads, slack_buses
from ...model.clock import Clock
from ...model.devices import Devices, Stays
from ...model.microgrids import Microgrids
from ...model.series import Series
from ...tables.sizes import CELLS, DEVICES, MICROGRIDS
from .fleet import make_fleet
from .houses import make_heat_pumps
from .profiles import load_profiles, pv_profiles
from .seasons import make_weather
from .settings import GenerateSettings
from .tariff import make_prices

if TYPE_CHECKING:
    from pandapower import pandapowerNet

POWER_FACTOR = 0.98
MAX_HOUSEHOLDS = 1_000_000
MAX_EV_DAYS = 2_000_000


@dataclass(frozen=True)
class Generated:
    """The tables that `[generate]` makes, and notes on them."""

    microgrids: Microgrids
    devices: Devices
    stays: Stays
    load: Series
    pv: Series
    load_forecast: Series
    pv_forecast: Series
    heat_pumps: Devices
    weather: Series
    prices: Series
    settings: GenerateSettings
    households: int
    notes: tuple[str, ...]  # on the loads that did not become microgrids

    def describe(self, tables: Collection[str]) -> str:
        """A note on what was generated, given the tables that no file replaces."""
        settings, kinds = self.settings, self.devices.kind
        phrases = {
            "microgrids": f"{len(self.microgrids.name):,} microgrids",
            "load": f"the load of {self.households:,} households",
            "pv": f"{self.households * settings.pv_kwp:,.0f} kWp of PV under {settings.weather} skies",
            "storage": f"{kinds.count('battery'):,} batteries and {kinds.count('ev'):,} EVs",
            "heat_pumps": f"{len(self.heat_pumps.name):,} heat pumps",
            "weather": f"{self.weather.values.min():.0f} to {self.weather.values.max():.0f} °C outdoors",
            "prices": "a dynamic tariff",
        }
        parts = [phrase for table, phrase in phrases.items() if table in tables]
        if "microgrids" in tables and "load" in tables:
            parts[:2] = [f"{phrases['microgrids']} with {self.households:,} households"]
        return f"Generated, not measured (seed {settings.seed}): {', '.join(parts or tables)}."


def generate_tables(
    settings: GenerateSettings, net: pandapowerNet, start: datetime, slots: int, clock: Clock
) -> Generated:
    """Turn the net's loads into microgrids. The result does not depend on the slice length."""
    load_kw, notes = _microgrid_loads(net, settings.max_load_kw)
    wanted = _wanted_households(settings, load_kw)
    if problems := _problems(wanted, settings, slots, clock.slot_s, notes):
        raise InputError("[generate]", problems)

    households, slot_s = wanted.astype(np.intp), round(clock.slot_s)
    names = tuple(f"mg{bus}" for bus in load_kw.index)
    devices, stays = make_fleet(settings, names, households, start, slots * slot_s)
    load, load_forecast = load_profiles(settings, households, start, slots, slot_s)
    pv, pv_forecast = pv_profiles(settings, households, start, slots, slot_s)
    microgrids = Microgrids(
        names,
        load_kw.index.to_numpy(np.intp),
        np.full(len(names), POWER_FACTOR),
        inverter_kva=households.astype(np.float64) * settings.pv_kwp,
    )
    series = load, pv, load_forecast, pv_forecast
    heating = make_heat_pumps(settings, names, households), make_weather(settings, start, slots * slot_s)
    prices, count = make_prices(start, slots, slot_s), int(households.sum())
    return Generated(microgrids, devices, stays, *series, *heating, prices, settings, count, tuple(notes))


def households_of(settings: GenerateSettings, net: pandapowerNet) -> np.ndarray:
    """How many households `generate_tables` gives each microgrid."""
    return _wanted_households(settings, _microgrid_loads(net, settings.max_load_kw)[0]).astype(np.intp)


def _wanted_households(settings: GenerateSettings, load_kw: pd.Series) -> np.ndarray:
    wanted = np.maximum(np.floor(load_kw.to_numpy() / settings.household_kw + 1e-9), 1)
    if settings.households is not None:
        wanted[:] = settings.households
    return wanted


def _microgrid_loads(net: pandapowerNet, max_load_kw: float) -> tuple[pd.Series, list[str]]:
    """The load in kW of each bus that becomes a microgrid, and a note for each reason why others do not."""
    from pandapower.topology import unsupplied_buses

    kw = loads(net).groupby("bus")["kw"].sum()
    kw = kw[kw > 0]
    live = net.bus.index[net.bus["in_service"].astype(bool)].difference(list(unsupplied_buses(net)))
    reasons = {
        "are left out, since nothing connects them to an external grid (isolated)": ~kw.index.isin(live),
        "stay as fixed background, since they are at an external grid or slack generator": kw.index.isin(
            slack_buses(net)
        ),
        f"stay as fixed background, since more than generate.max_load_kw = {max_load_kw:g} is a whole substation": (
            kw.to_numpy() > max_load_kw
        ),
    }
    free, notes = np.ones(len(kw), bool), []
    for reason, applies in reasons.items():
        if len(left := kw[applies & free]):
            places = shortlist(f"{_bus_label(net, bus)} with {value:,.0f} kW" for bus, value in left.items())
            notes.append(f"These loads {reason}: {places}.")
        free &= ~applies
    return kw[free], notes


def _bus_label(net: pandapowerNet, bus: int) -> str:
    name = net.bus["name"].get(bus)
    return f"bus {bus}" + (
        f" ({quoted(str(name))})" if pd.notna(name) and str(name).lower() not in ("", f"bus {bus}") else ""
    )


def _problems(
    households: np.ndarray, settings: GenerateSettings, slots: int, slot_s: float, notes: list[str]
) -> list[str]:
    problems, ev_share = [], settings.ev_share
    if not len(households):
        advice = "Add loads to the grid, raise generate.max_load_kw, or list the microgrids in a table."
        problems.append(" ".join(["The grid has no load that can become a microgrid.", *notes, advice]))
    if slot_s != round(slot_s):
        problems.append(f"slot_s is {slot_s:g}, but generated data has a row per second. Use whole seconds.")
    sizes = (
        (len(households), MICROGRIDS, "microgrids", "Use a smaller grid."),
        (households.sum(), MAX_HOUSEHOLDS, "households", "Set generate.households, or lower it."),
        (households.sum() * ev_share + len(households), DEVICES, "devices", "Lower generate.ev_share."),
        (households.sum() * settings.heat_pump_share, DEVICES, "heat pumps", "Lower generate.heat_pump_share."),
        (slots * slot_s * len(households), CELLS, "values in a series", "Use fewer slots."),
        (slots * slot_s / 86400 * households.sum() * ev_share, MAX_EV_DAYS, "EV days", "Use fewer slots or EVs."),
    )
    return problems + [
        f"[generate] would make {count:,.0f} {what}, more than the limit of {limit:,}. {fix}"
        for count, limit, what, fix in sizes
        if count > limit
    ]
