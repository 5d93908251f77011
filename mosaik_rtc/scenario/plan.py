"""The plan's two tables, and whether the devices can do what they and the stays ask.

So that one plan serves every slice length, a target may be there or not for a device that arrives in a slot's last
minute or leaves at its end; if it is empty, `arrival_kwh` or `departure_kwh` stands in. Each target and departure
energy must be reachable in the whole slices in which the device is connected. Up to 0.01 kWh of excess is taken as
rounding, with a note above 0.001 kWh.
"""

from collections.abc import Sequence
from itertools import compress
from pathlib import Path

import numpy as np

from ..arrays import Index, Mask, Matrix
from ..findings import Findings, quoted, refusal
from ..fleet.stores import Stores
from ..model.devices import Devices, Stays, due_at_departure_kwh
from ..model.segments import ROUNDING_KWH, beyond_reach_kwh, segments_of_slot
from ..model.timeline import Timeline
from ..tables.intervals import SLACK_S
from ..tables.quantities import quantity_unit
from ..tables.settings import QuantityFile
from ..tables.timed import TimedTable
from ..tables.units import ENERGY_KWH, POWER_KW

NOTICED_KWH = 1e-3
LONGEST_SLICE_S = 60.0


def read_market_plan(
    entry: QuantityFile, folder: Path, names: Sequence[str], timeline: Timeline, findings: Findings
) -> Matrix:
    """The planned purchases in kWh, slots by microgrids."""
    table = TimedTable(folder, entry, "tables.market_plan", names, timeline, findings)
    market_kwh, lines, known = _slot_rows(table, entry, names, timeline)
    findings.each(
        np.argwhere(np.isnan(market_kwh) & known),
        lambda cell: f"{table.at(lines[cell[0]])}, {quoted(names[cell[1]])}: the planned energy is empty. Enter it.",
    )
    return market_kwh


def read_storage_plan(
    entry: QuantityFile,
    folder: Path,
    devices: Devices,
    stays: Stays,
    doubtful: Mask,
    timeline: Timeline,
    findings: Findings,
) -> Matrix:
    """Each slot's targets. `doubtful` devices have stays that could not be read, and are not judged."""
    table = TimedTable(folder, entry, "tables.storage_plan", devices.name, timeline, findings)
    stores = Stores(devices)
    optional = list(compress(devices.name, stores.drains))  # such as heat pumps, which then hold their temperature
    given_kwh, lines, known = _slot_rows(table, entry, devices.name, timeline, optional)
    known[:, stores.drains & np.isnan(given_kwh).all(axis=0)] = False

    def at(slot: int, device: int) -> str:
        return f"{table.at(lines[slot])}, {timeline.text(slot * timeline.clock.slot_s)}, {quoted(devices.name[device])}"

    outside = (given_kwh < -ROUNDING_KWH) | (given_kwh > devices.capacity_kwh + ROUNDING_KWH)
    findings.each(
        np.argwhere(outside),
        lambda cell: (
            f"{at(*cell)}: the target of {given_kwh[*cell]:g} kWh is unreachable, being outside 0 to the capacity "
            f"of {devices.capacity_kwh[cell[1]]:g} kWh."
        ),
    )
    known &= ~outside & ~doubtful
    target_kwh = np.clip(given_kwh, 0, np.nan_to_num(devices.capacity_kwh, nan=np.inf))
    present, borderline, standing_kwh = _at_slot_ends(devices, stays, timeline)
    target_kwh = np.where(np.isnan(target_kwh), standing_kwh, target_kwh)
    findings.each(
        np.argwhere(known & present & np.isnan(target_kwh)),
        lambda cell: f"{at(*cell)}: the target is empty, but the device is connected at the slot's end. Enter it.",
    )
    findings.each(
        np.argwhere(known & ~present & ~borderline & ~np.isnan(given_kwh)),
        lambda cell: f"{at(*cell)}: there is a target, but the device is away at the slot's end. Empty the cell.",
    )
    target_kwh[~present | ~known] = np.nan

    clock, faults, worst_kwh = timeline.clock, [], 0.0
    for slot in range(timeline.slots):
        segments = segments_of_slot(devices, stays, clock.slice_s, clock.per_slot, slot)
        carried_kwh = target_kwh[slot - 1] if slot else devices.initial_kwh
        start_kwh, hours = segments.start_kwh(carried_kwh), (segments.end - segments.first) * clock.slice_h
        rise_kwh = segments.due_kwh(devices, carried_kwh, target_kwh[slot]) - start_kwh
        if stores.any_drains:
            drain_kw = stores.drain_kw((carried_kwh + target_kwh[slot]) / 2, slot * clock.slot_s, clock.slot_s)
            rise_kwh += np.where(stores.drains, drain_kw, 0.0)[segments.device] * hours
            rise_kwh /= stores.gain(slot * clock.slot_s, clock.slot_s)[segments.device]
        limits_kw = stores.mean_limits_kw(segments.device, start_kwh, hours)
        excess_kwh = np.where(doubtful[segments.device], 0, beyond_reach_kwh(limits_kw, rise_kwh, hours))
        worst_kwh = max(worst_kwh, excess_kwh.max(initial=0.0))
        for segment in np.flatnonzero(excess_kwh > ROUNDING_KWH):
            what = "departure_kwh" if segments.departs[segment] else "target"
            if stores.drains[segments.device[segment]]:
                what = "target, with what the store loses in the slot,"
            faults.append((slot, segments.device[segment], what, start_kwh[segment], rise_kwh[segment], hours[segment]))
    findings.each(faults, lambda fault: f"{at(*fault[:2])}: {_out_of_reach(devices, stores, *fault[1:])}")
    _note_rounding(f"{table.name}: targets", worst_kwh, findings)
    return target_kwh


def check_stays(devices: Devices, stays: Stays, places: Sequence[str], timeline: Timeline, findings: Findings) -> None:
    """Whether each stay that ends within the run is long enough for its departure energy, whatever the plan."""
    first, end = stays.slices(timeline.clock.slice_s)
    start_kwh = np.where(stays.arrival_s < 0, devices.initial_kwh[stays.device], stays.arrival_kwh)
    due_kwh = due_at_departure_kwh(stays.departure_kwh, start_kwh, devices.discharge_kw[stays.device])
    rise_kwh, hours = due_kwh - start_kwh, (end - first) * timeline.clock.slice_h
    due = (first < end) & (end <= timeline.slots * timeline.clock.per_slot)
    stores = Stores(devices)

    def describe(stay: int) -> str:
        cause = _out_of_reach(
            devices, stores, stays.device[stay], "departure_kwh", start_kwh[stay], rise_kwh[stay], hours[stay]
        )
        return f"{places[stay]}, {quoted(devices.name[stays.device[stay]])}: {cause}"

    limits_kw = stores.mean_limits_kw(stays.device, start_kwh, hours)
    excess_kwh = np.where(due, beyond_reach_kwh(limits_kw, rise_kwh, hours), 0.0)
    findings.each(np.flatnonzero(excess_kwh > ROUNDING_KWH), describe)
    _note_rounding("Departure energies", excess_kwh.max(initial=0.0), findings)


def _note_rounding(what: str, worst_kwh: float, findings: Findings) -> None:
    if NOTICED_KWH < worst_kwh <= ROUNDING_KWH:
        findings.notes.append(f"{what} are out of reach by up to {worst_kwh:.4f} kWh, taken as rounding.")


def _out_of_reach(
    devices: Devices, stores: Stores, device: int, what: str, start_kwh: float, rise_kwh: float, hours: float
) -> str:
    charge_kw, discharge_kw = stores.mean_limits_kw(np.array([device]), np.array([start_kwh]), np.array([hours]))
    if rise_kwh > 0:
        side, verb, cause, rated_kw, mean_kw = "above", "adds", "taper_from_percent", devices.charge_kw, charge_kw[0]
    else:
        side, verb, cause, rated_kw, mean_kw = "below", "takes", "min_kwh", devices.discharge_kw, discharge_kw[0]
    given = f", given {cause}" if mean_kw < rated_kw[device] - 1e-9 else ""
    return (
        f"the {what} is unreachable. It is {abs(rise_kwh):.6g} kWh {side} the {start_kwh:g} kWh before it, but "
        f"{rated_kw[device]:g} kW {verb} at most {mean_kw * hours:.6g} kWh in {hours * 60:.4g} minutes{given}."
    )


def _at_slot_ends(devices: Devices, stays: Stays, timeline: Timeline) -> tuple[Mask, Mask, Matrix]:
    """Slots by devices: connected in the last slice; connected then under some slice lengths only; and the energy
    that stands in for an empty target, where a device has only just arrived or is about to leave.

    A plan must serve every slice length, and so may have or lack a target in the borderline cases.
    """
    shape, clock = (timeline.slots, len(devices.name)), timeline.clock
    present, borderline, standing_kwh = np.ones(shape, bool), np.zeros(shape, bool), np.full(shape, np.nan)
    present[:, stays.device] = False
    for stay, (device, first, end) in enumerate(zip(stays.device, *stays.slices(clock.slice_s), strict=True)):
        present[first // clock.per_slot : end // clock.per_slot, device] = True
        arrival_s, departure_s = stays.arrival_s[stay], stays.departure_s[stay]
        slot = int(arrival_s // clock.slot_s)
        if 0 <= slot < timeline.slots and arrival_s > (slot + 1) * clock.slot_s - LONGEST_SLICE_S:
            borderline[slot, device], standing_kwh[slot, device] = True, stays.arrival_kwh[stay]
        if first < end and end % clock.per_slot == 0 and departure_s < timeline.span_s + clock.slice_s:
            standing_kwh[end // clock.per_slot - 1, device] = stays.departure_kwh[stay]
    return present, borderline, standing_kwh


def _slot_rows(
    table: TimedTable, entry: QuantityFile, names: Sequence[str], timeline: Timeline, optional: Sequence[str] = ()
) -> tuple[Matrix, Index, Mask]:
    """kWh by slot and name, each slot's line, and which cells were there and readable."""
    spared = set(optional)
    required = [name for name in names if name not in spared]
    found, slot_s = table.find(required, optional, table.time_columns), timeline.clock.slot_s
    rows = table.rows([found[name] for name in names if name in found])
    start_s = rows.seconds - slot_s * (rows.stamp == "end")
    slot = np.round(start_s / slot_s).astype(np.intp)
    aligned = np.abs(start_s - slot * slot_s) < SLACK_S
    table.findings.each(
        np.flatnonzero(~aligned & (start_s > 0) & (start_s < timeline.span_s)),
        lambda row: (
            f"{table.at(rows.line[row])}: {timeline.text(rows.seconds[row])} is not the {rows.stamp} of a slot. "
            f"Check start and slot_s, which is {slot_s:g}."
        ),
    )
    used = np.flatnonzero(aligned & (slot >= 0) & (slot < timeline.slots))
    table.refuse_unreadable(rows, used)
    lacking = np.setdiff1d(np.arange(timeline.slots), slot[used])
    hint = f' If its times mark the slots\' ends, set {table.key}.stamp = "end".' if lacking.tolist() == [0] else ""
    table.findings.each(
        lacking,
        lambda slot: (
            f"{table.name}: no row for the slot at {timeline.text(slot * slot_s)}. Add it, or change slots.{hint}"
        ),
    )
    units = [quantity_unit(table, found[name], name, entry.unit, "kWh", entry.scale) for name in names if name in found]
    if table.key.endswith("storage_plan") and POWER_KW.keys() & units:
        raise refusal(table.name, f"targets are stored energy. Set {table.key}.unit to Wh, kWh or MWh.")
    factor = [ENERGY_KWH.get(unit) or POWER_KW[unit] * timeline.clock.slot_h for unit in units]
    kwh, lines = np.full((timeline.slots, len(names)), np.inf), np.zeros(timeline.slots, np.intp)
    columns = np.flatnonzero([name in found for name in names])
    kwh[np.ix_(slot[used], columns)], lines[slot[used]] = rows.values[used] * factor, rows.line[used]
    known = ~np.isinf(kwh)
    return np.where(known, kwh, np.nan) * table.entry.scale, lines, known
