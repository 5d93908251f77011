"""The tables of microgrids, stays, trading pairs and balancing windows.

Each reader reports bad cells and still returns what it could read, with NaN or -1 for the rest, so that the tables
that depend on it are checked too.
"""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from ..arrays import Index, Mask, Vector
from ..findings import Findings, listing, quoted, refusal
from ..fleet.kinds import KINDS
from ..model.devices import Devices, Stays
from ..model.microgrids import Balancing, Microgrids, TradingTerms
from ..model.segments import ROUNDING_KWH
from ..model.timeline import Timeline
from ..tables import sizes
from ..tables.names import positions
from ..tables.records import Records
from ..tables.settings import RecordFile

STAY_ENERGIES = ("arrival_kwh", "departure_kwh", "delivered_kwh")
A_MICROGRID = "in the microgrids table"


def read_microgrids(
    entry: RecordFile, folder: Path, buses: Sequence[int] | None, findings: Findings
) -> tuple[Microgrids | None, Vector | None]:
    """The microgrids, and their lending costs if they have any."""
    numbers = ["bus", "power_factor", "lending_cost", "inverter_kva"]
    table = Records(
        folder, entry, "tables.microgrids", findings, texts=["microgrid"], numbers=numbers, optional=numbers[2:]
    )
    sizes.check_size(table.table.name, table.count, sizes.MICROGRIDS, "microgrids")
    names, kept = table.names("microgrid")
    bus = table.number("bus", lambda index: (index >= 0) & (index % 1 == 0), "a pandapower bus index")
    if buses is not None:
        span = f"; its indices run from {min(buses)} to {max(buses)}" if len(buses) else ""
        unknown = ~np.isnan(bus) & ~np.isin(bus, buses)
        table.refuse(unknown, lambda row: f"{quoted(names[row])} is at bus {bus[row]:.0f}, which the grid lacks{span}.")
        bus[unknown] = np.nan
    power_factor = table.number("power_factor", _is_fraction, "above 0 and at most 1")
    lending_cost = (
        table.number("lending_cost", _not_negative, "0 or more", 0.0)[kept] if "lending_cost" in table else None
    )
    kva = table.number("inverter_kva", _not_negative, "0 or more", 0.0)[kept] if "inverter_kva" in table else None
    if not table.count and table.complete:
        raise refusal(table.table.name, "there are no microgrids. Add a row for each.")
    if not kept.any():
        return None, None
    index = np.nan_to_num(bus, nan=-1).astype(np.intp)
    return Microgrids(tuple(compress(names, kept)), index[kept], power_factor[kept], inverter_kva=kva), lending_cost


def read_stays(
    entry: RecordFile, folder: Path, devices: Devices, timeline: Timeline, findings: Findings
) -> tuple[Stays, Mask, list[str]]:
    """The stays, the devices whose stays have a problem and are left out, and each stay's place in the file."""
    times = ["arrival", "departure"]
    table = Records(
        folder,
        entry,
        "tables.stays",
        findings,
        texts=["device"],
        numbers=STAY_ENERGIES,
        times=times,
        optional=STAY_ENERGIES,
    )
    listed = np.array(positions(table.text("device"), devices.name), np.intp)
    # An export covers months, and its faults outside the run do not matter.
    arrival_s, departure_s = table.times(timeline.start, timeline.span_s if entry.columns else None)
    device, names = table.among("device", devices.name, "in the storage table"), table.text("device")
    fixed = np.array([not KINDS[kind].MAY_LEAVE for kind in devices.kind] + [False])[device]
    table.refuse(fixed, lambda row: f"{quoted(names[row])} is of a kind that cannot leave. Remove its stays.")
    arrival_kwh, departure_kwh = _stay_energies(table, devices, device, arrival_s, departure_s)
    table.refuse(
        departure_s <= arrival_s, lambda row: f"{quoted(names[row])} departs before it arrives, or as it does."
    )

    earlier, latest = np.full(table.count, -1), -1
    for row in np.lexsort((arrival_s, device)):
        if device[row] >= 0 and departure_s[row] > arrival_s[row]:
            same = latest >= 0 and device[latest] == device[row]
            earlier[row] = latest if same and arrival_s[row] < departure_s[latest] else -1
            latest = latest if same and departure_s[latest] > departure_s[row] else row
    table.refuse(
        earlier >= 0,
        lambda row: (
            f"this stay of {quoted(names[row])} overlaps the one on line {table.cells.line[earlier[row]]}, which "
            f"lasts until {timeline.text(departure_s[earlier[row]])}. Shorten one of them."
        ),
    )
    doubtful = np.isin(np.arange(len(devices.name)), device[table.bad]) | (table.bad & (device < 0)).any()
    kept = ~np.append(doubtful, True)[device]
    stays = Stays(*(column[kept] for column in (device, arrival_s, departure_s, arrival_kwh, departure_kwh)))
    places = [table.at(int(row)) for row in np.flatnonzero(kept)]
    if len(away := np.setdiff1d(listed[listed >= 0], device)):
        stays, places = _with_past_stays(stays, away, devices), places + [table.table.name] * len(away)
    first, end = stays.slices(timeline.clock.slice_s)
    during = (stays.departure_s > 0) & (stays.arrival_s < timeline.span_s)
    if len(during) and not during.any():
        findings.notes.append(
            f"{table.table.name}: every stay lies outside the run, so its devices are never connected."
        )
    if len(brief := np.unique(stays.device[during & (first == end)])):
        whose = listing(devices.name[place] for place in brief)
        findings.notes.append(f"{table.table.name}: a stay of {whose} holds no whole slice, and has no effect.")
    return stays, doubtful, places


def _stay_energies(
    table: Records, devices: Devices, device: Index, arrival_s: Vector, departure_s: Vector
) -> tuple[Vector, Vector]:
    """The energy stored on arrival and due on departure. What the charger delivered stands in for either or both."""
    capacity_kwh, initial_kwh, efficiency = (
        np.append(column, np.nan)[device] for column in (devices.capacity_kwh, devices.initial_kwh, devices.efficiency)
    )
    under_way_kwh = np.where(arrival_s >= 0, np.nan, np.nan_to_num(initial_kwh))
    arrival_kwh = _energy(table, "arrival_kwh", capacity_kwh, under_way_kwh)
    departure_kwh = _energy(table, "departure_kwh", capacity_kwh)
    lacking = [column for column in STAY_ENERGIES[:2] if column not in table]
    if not lacking:
        if "delivered_kwh" in table.mapped:
            table.table.note("gives the energies on arrival and departure, so delivered_kwh has no effect.")
        return arrival_kwh, departure_kwh
    if "delivered_kwh" not in table:
        table.table.find(lacking)  # says that they are missing
        table.findings.problems[-1] += f" {table.table.key}.columns can name it, or delivered_kwh in its place."
        table.bad[:] = True
        return arrival_kwh, departure_kwh

    gain_kwh = table.number("delivered_kwh", _not_negative, "0 or more") * efficiency
    if "arrival_kwh" in table:
        departure_kwh = arrival_kwh + gain_kwh
    else:
        departure_kwh = departure_kwh if "departure_kwh" in table else capacity_kwh
        arrival_kwh = departure_kwh - gain_kwh
    table.refuse(
        (arrival_kwh < -ROUNDING_KWH) | (departure_kwh > capacity_kwh + ROUNDING_KWH),
        lambda row: f"delivered_kwh adds {gain_kwh[row]:g} kWh, for which the device has no room. Check capacity_kwh.",
    )
    assumed = "Each stay stores that times the device's efficiency"
    if len(lacking) == 2:
        under_way = (arrival_s < 0) & (departure_s > 0)
        share_left = departure_s[under_way] / (departure_s - arrival_s)[under_way]
        departure_kwh = departure_kwh.copy()
        departure_kwh[under_way] = initial_kwh[under_way] + share_left * gain_kwh[under_way]
        assumed += ", and was taken to end full. One under way at the start adds its remaining share to initial_kwh"
    table.table.note(f"gives the energy delivered. {assumed}.")
    return np.clip(arrival_kwh, 0, capacity_kwh), np.clip(departure_kwh, 0, capacity_kwh)


def _with_past_stays(stays: Stays, away: Index, devices: Devices) -> Stays:
    """A device without any stay is always connected, so those that are `away` get one before the run."""
    kwh, ones = devices.initial_kwh[away], np.ones(len(away))
    return Stays(
        np.r_[stays.device, away],
        np.r_[stays.arrival_s, -7200 * ones],
        np.r_[stays.departure_s, -3600 * ones],
        np.r_[stays.arrival_kwh, kwh],
        np.r_[stays.departure_kwh, kwh],
    )


def default_terms(count: int, lending_cost: Vector | None) -> TradingTerms:
    """The terms of a scenario without a trading table."""
    square = (count, count)
    lending_cost = np.zeros(count) if lending_cost is None else lending_cost
    return TradingTerms(np.zeros(square, bool), np.zeros(square), np.ones(square), lending_cost)


def read_trading(
    entry: RecordFile, folder: Path, microgrids: Sequence[str], lending_cost: Vector | None, findings: Findings
) -> TradingTerms:
    """The terms on which the listed pairs trade."""
    texts, costs = ["microgrid", "partner"], ["preference_cost", "repair_weight"]
    table = Records(folder, entry, "tables.trading", findings, texts=texts, numbers=costs, optional=costs)
    low, high = np.sort([table.among(column, microgrids, A_MICROGRID) for column in texts], axis=0)
    cost = table.number("preference_cost", _not_negative, "0 or more", 0.0)
    weight = table.number("repair_weight", lambda weight: (weight >= 1e-6) & (weight <= 1e6), "from 1e-6 to 1e6", 1.0)
    table.refuse((low == high) & (low >= 0), lambda row: f"{quoted(microgrids[low[row]])} is its own partner.")
    _, first, pair = np.unique(low * len(microgrids) + high, return_index=True, return_inverse=True)
    first = first[pair]
    table.refuse(
        ~table.bad & ~table.bad[first] & ((cost != cost[first]) | (weight != weight[first])),
        lambda row: f"this pair has other terms on line {table.cells.line[first[row]]}. A row applies both ways.",
    )
    terms, good = default_terms(len(microgrids), lending_cost), ~table.bad
    for one, other in ((low[good], high[good]), (high[good], low[good])):
        terms.listed[one, other] = True
        terms.preference_cost[one, other], terms.repair_weight[one, other] = cost[good], weight[good]
    return terms


def read_balancing(
    entry: RecordFile, folder: Path, microgrids: Sequence[str], timeline: Timeline, findings: Findings
) -> Balancing:
    """The balancing windows."""
    texts, times = ["microgrid"], ["start", "end"]
    key = "tables.balancing"
    table = Records(folder, entry, key, findings, texts=texts, numbers=["offset_kw"], times=times, optional=texts)
    microgrid = table.among("microgrid", microgrids, A_MICROGRID)
    start_s, end_s = table.times(timeline.start)
    table.refuse(end_s <= start_s, lambda _: "the window ends before it starts, or as it does.")
    if (outside := (end_s <= 0) | (start_s >= timeline.span_s)).any():
        findings.notes.append(f"{table.at(int(outside.argmax()))}: the window lies outside the run.")
    return Balancing(start_s, end_s, microgrid, table.number("offset_kw"))


def _energy(table: Records, column: str, capacity_kwh: Vector, default: float | Vector = np.nan) -> Vector:
    return table.number(
        column, lambda kwh: (kwh >= 0) & ~(kwh > capacity_kwh), "from 0 to capacity_kwh", default, capacity_kwh
    )


def _not_negative(values: Vector) -> Mask:
    return values >= 0


def _is_fraction(values: Vector) -> Mask:
    return (values > 0) & (values <= 1)
