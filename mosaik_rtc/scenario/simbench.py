"""A SimBench grid's own profiles, for the background and for the level of the microgrids' load and PV.

The loads at a microgrid's bus give the level of its load and its power factor. The PV there gives the level of its PV
and its `inverter_kva`. Both get generated variation that keeps each slot's mean, and the forecasts are those means.
Wind, biomass, hydro, storage and all at other buses become the background. `households` asks for generated load
instead, and `pv_kwp` adds generated PV under a sky of its own; so do `household_kw`, `latitude_deg` and `shape`.

The profiles cover 2016. Another date takes the nearest day of 2016 that is the same day of the week; holidays are not
matched. Without a time zone, the skipped hour of 27 March takes the next one's values, and the repeated hour of 30
October its first.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import replace
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from ..arrays import Index, Matrix, Vector
from ..grid.background import Placement
from ..model.background import Background, Element
from ..model.scenario import Inputs
from ..model.series import Series
from ..model.timeline import instant
from .generate.profiles import DECIMALS
from .generate.settings import GenerateSettings
from .generate.variation import add_variation

if TYPE_CHECKING:
    from pandapower import pandapowerNet

YEAR, STEP_S, ZONE = 2016, 900, ZoneInfo("Europe/Berlin")
PV_PROFILES = ("PV", "lv_")  # how their names begin; the second is all the PV of a low-voltage grid
GENERATORS = ("renewables", "powerplants")
SOURCES = {"load": ("load",), "sgen": GENERATORS, "gen": GENERATORS, "storage": ("storage",)}  # tables of profiles
# The keys of [generate] that ask for generated load instead of the grid's, and for generated PV beside the grid's.
GENERATING = {"load": ("households", "household_kw", "shape"), "pv": ("pv_kwp", "latitude_deg", "shape")}
PHRASES = {"load": "the microgrids' load", "pv": "PV beside the grid's own"}
GENERATED_NOTE = "Generated, not measured"  # how the note of [generate] begins

Profiles = Mapping[str, pd.DataFrame]  # as `net.profiles`: a row per quarter of an hour, and factors by profile


def with_profiles(inputs: Inputs, profiles: Profiles, asked: Collection[str]) -> Inputs:
    """Generated inputs on a SimBench grid, with its profiles. `asked` are the keys of [generate] that the user gave.

    PV at a microgrid's bus becomes that microgrid's, and is taken out of service in the net.
    """
    net, bus = inputs.net, inputs.microgrids.bus
    settings = GenerateSettings.model_validate(inputs.settings["generate"])
    edges_s = _edges_s(inputs)
    rows = profile_rows([instant(inputs.start, second) for second in edges_s[:-1].tolist()])

    def power(elements: list[Element]) -> Matrix:
        return _power(net, profiles, elements, rows)

    loads = [("load", index) for index in net.load.index[net.load.in_service & net.load.bus.isin(bus)]]
    is_pv = net.sgen.profile.str.startswith(PV_PROFILES, na=False)
    plants = net.sgen.index[net.sgen.in_service & net.sgen.bus.isin(bus) & is_pv]
    pv = [("sgen", index) for index in plants]
    taken = {*loads, *pv}
    others = [element for element in _with_profile(net) if element not in taken]

    notes, generated = [], generated_series(asked)
    if "load" not in inputs.settings.get("tables", {}) and "load" not in generated:
        inputs = _with_load(inputs, settings, edges_s, *_by_microgrid(net, bus, loads, power(loads)))
        notes.append("the microgrids' load")
    if "pv" not in inputs.settings.get("tables", {}):
        inputs = _with_pv(inputs, settings, edges_s, _by_microgrid(net, bus, pv, power(pv))[0], "pv" in generated)
        rated_kw = _by_microgrid(net, bus, pv, Placement(net, pv).own[None])[0][0]
        inputs = _with_inverters(inputs, rated_kw, "pv" in generated)
        notes.append(f"the {1e3 * net.sgen.p_mw[plants].sum():,.0f} kWp of PV that the grid has at their buses")
    if others and inputs.background is None:
        actual = Series(edges_s, power(others))
        background = Background(tuple(others), _rounded(actual), _rounded(_by_slot(actual, inputs)))
        inputs = replace(inputs, background=background)
        notes.append(f"{len(others):,} other loads, generators and storage units")
    note = (
        f"SimBench's profiles from {_day_in_year(inputs.start.date())} on give the level of: {'; '.join(notes)}. "
        "Within a quarter of an hour the variation is generated, and the forecasts are the slots' true means."
    )
    kept = [other for other in inputs.notes if not other.startswith(GENERATED_NOTE)]
    kinds = inputs.devices.kind
    made = [
        f"{kinds.count('battery'):,} batteries and {kinds.count('ev'):,} EVs",
        *(PHRASES[name] for name in generated),
    ]
    kept.append(f"{GENERATED_NOTE} (seed {settings.seed}): {', '.join(made)}.")
    own = _without(net, plants)
    model = own if inputs.model_net is net else _without(inputs.model_net, plants)
    return replace(inputs, net=own, model_net=model, notes=(*kept, note))


def generated_series(asked: Collection[str]) -> list[str]:
    """Those of "load" and "pv" that these keys of [generate] ask to have generated even on a SimBench grid."""
    return [series for series, keys in GENERATING.items() if any(key in asked for key in keys)]


def profile_rows(times: list[datetime]) -> Index:
    """The row of the profiles for each time. Their stamps are a German wall clock's, with its summer time.

    A time in UTC or with a bare offset is converted to that clock, and any other is read from its own clock.
    """
    first = datetime(YEAR, 1, 1, tzinfo=ZONE).astimezone(UTC)
    rows = []
    for time in times:
        if time.tzinfo is not None and (not isinstance(time.tzinfo, ZoneInfo) or "UTC" in time.tzinfo.key):
            time = time.astimezone(ZONE)
        there = datetime.combine(_day_in_year(time.date()), time.time(), ZONE)  # which keeps a repeated hour's fold
        rows.append((there.astimezone(UTC) - first) // timedelta(seconds=STEP_S))
    return np.array(rows, np.intp)


def _day_in_year(day: date) -> date:
    """The nearest day of the profiles' year that is the same day of the week."""
    same_date = day.replace(year=YEAR)
    nearby = (same_date + timedelta(days) for days in sorted(range(-6, 7), key=abs))
    return next(other for other in nearby if other.year == YEAR and other.weekday() == day.weekday())


def _edges_s(inputs: Inputs) -> Vector:
    """The slots' edges, and the full quarters of an hour between them."""
    slots_s = np.arange(inputs.slots + 1) * inputs.clock.slot_s
    first_s = -(60 * inputs.start.minute + inputs.start.second) % STEP_S
    return np.union1d(slots_s, np.arange(first_s, slots_s[-1], STEP_S))


def _with_profile(net: pandapowerNet) -> list[Element]:
    """All elements in service that name a profile, but for slack generators."""
    elements = []
    for kind in SOURCES:
        table = net[kind]
        if "profile" in table:
            moving = table.in_service.astype(bool) & table.profile.notna()
            if kind == "gen":
                moving &= ~table.slack.astype(bool)
            elements += [(kind, int(index)) for index in table.index[moving]]
    return elements


def _power(net: pandapowerNet, profiles: Profiles, elements: list[Element], rows: Index) -> Matrix:
    """Those rows for those elements, laid out as `Background.power`. Only loads have a profile of reactive power."""
    factors = np.ones((len(rows), 2, len(elements)))
    for column, (kind, index) in enumerate(elements):
        name = net[kind].at[index, "profile"]
        for part, label in enumerate([f"{name}_pload", f"{name}_qload"] if kind == "load" else [name]):
            table = next(profiles[source] for source in SOURCES[kind] if label in profiles[source])
            factors[:, part, column] = table[label].to_numpy()[rows]
    return factors.reshape(len(rows), -1) * Placement(net, elements).own


def _by_microgrid(net: pandapowerNet, bus: Index, elements: list[Element], power: Matrix) -> tuple[Matrix, Matrix]:
    """The elements' kW and kvar, summed by microgrid. Those that share a bus have equal parts."""
    at_bus = net.bus.index.to_numpy()[Placement(net, elements).bus_row, None] == bus
    share = at_bus / at_bus.sum(axis=1, keepdims=True)
    kw, kvar = np.hsplit(power, 2)
    return kw @ share, kvar @ share


def _with_load(inputs: Inputs, settings: GenerateSettings, edges_s: Vector, kw: Matrix, kvar: Matrix) -> Inputs:
    """A microgrid has one power factor, which is that of the run's sums, and never leading."""
    widths_s = np.diff(edges_s)
    power_factor = np.cos(np.arctan2(np.maximum(widths_s @ kvar, 0), np.abs(widths_s @ kw)))
    level = Series(edges_s, kw)
    return replace(
        inputs,
        microgrids=replace(inputs.microgrids, power_factor=np.maximum(power_factor.round(4), 0.1)),
        load=_rounded(add_variation(level, "load", settings.seed, edges_s[-1])),
        load_forecast=_rounded(_by_slot(level, inputs)),
    )


def _with_pv(inputs: Inputs, settings: GenerateSettings, edges_s: Vector, kw: Matrix, added: bool) -> Inputs:
    """With the grid's PV, and the generated one only if that is `added`."""
    level = Series(edges_s, np.maximum(kw, 0))
    varied, forecast = add_variation(level, "pv", settings.seed, edges_s[-1], settings.weather), _by_slot(level, inputs)
    actual_kw, forecast_kw = varied.values * settings.pv_factor, forecast.values
    if added:
        actual_kw = actual_kw + inputs.pv.values
        forecast_kw = forecast_kw + _by_slot(inputs.pv_forecast or inputs.pv, inputs).values
    return replace(
        inputs,
        pv=_rounded(Series(varied.edges_s, actual_kw)),
        pv_forecast=_rounded(Series(forecast.edges_s, forecast_kw)),
    )


def _with_inverters(inputs: Inputs, rated_kw: Vector, added: bool) -> Inputs:
    """Rated as the grid's PV, plus the generated one if that is `added`. A user's own table of microgrids stands."""
    microgrids = inputs.microgrids
    if "microgrids" in inputs.settings.get("tables", {}):
        return inputs
    generated_kva = microgrids.inverter_kva if added and microgrids.inverter_kva is not None else 0.0
    return replace(inputs, microgrids=replace(microgrids, inverter_kva=(rated_kw + generated_kva).round(DECIMALS)))


def _by_slot(series: Series, inputs: Inputs) -> Series:
    slot_s = inputs.clock.slot_s
    return Series(np.arange(inputs.slots + 1, dtype=np.float64) * slot_s, series.means(slot_s, 0, inputs.slots))


def _rounded(series: Series) -> Series:
    return Series(series.edges_s, series.values.round(DECIMALS))


def _without(net: pandapowerNet, sgens: pd.Index) -> pandapowerNet:
    net = deepcopy(net)
    net.sgen.loc[net.sgen.index.intersection(sgens), "in_service"] = False
    return net
