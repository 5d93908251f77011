"""The devices as the planner sees them: visits, each a run of segments with bounds on power and energy."""

from dataclasses import dataclass, fields

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...fleet.stores import Stores
from ...model.devices import due_at_departure_kwh, grid_side_kw
from ...model.scenario import Inputs
from ...model.segments import ROUNDING_KWH, Segments, beyond_reach_kwh, segments_of_slot
from ...model.timeline import instant


@dataclass(frozen=True)
class Room:
    """What the plan may use, per segment: cell-side power, and energy at the segment's end."""

    charge_kw: Vector
    discharge_kw: Vector
    low_kwh: Vector
    high_kwh: Vector


class Visits:
    """One entry per segment, by device and time. A visit is a stay, or the whole span for a device without any."""

    def __init__(self, inputs: Inputs, first: int = 0, open_end: bool = False) -> None:
        """The span begins with slice `first`, at `initial_kwh`. With `open_end`, those who stay may end it empty."""
        self.inputs, self._first_slot, self._open_end = inputs, first // inputs.clock.per_slot, open_end
        devices, clock = inputs.devices, inputs.clock
        self.slot, segments = _all_segments(inputs, first)
        self.device = segments.device
        self.owner, self.efficiency = devices.owner[self.device], devices.efficiency[self.device]
        self.hours: Vector = (segments.end - segments.first) * clock.slice_s / 3600
        self.ends_slot: Mask = segments.end == clock.per_slot
        self.opens: Mask = ~np.isnan(segments.arrival_kwh) | (np.diff(self.device, prepend=-1) != 0)
        self.visit: Index = np.cumsum(self.opens) - 1
        self.closes: Mask = np.roll(self.opens, -1)
        self.start_kwh: Vector = self._whole(segments.start_kwh(devices.initial_kwh)[self.opens])
        self._set_physics(Stores(devices))
        self._set_goals(segments)

    def _set_physics(self, stores: Stores) -> None:
        """Over a segment, `end_weight * end energy = start_weight * start energy + power * hours - drawn_kwh`.

        The weights sum the leak slice by slice as the plant does, so that a target at a store's limit can be met.
        """
        inputs, device = self.inputs, self.device
        self.drains: Mask = stores.drains[device]
        self._constrained = self.drains | stores.confined[device]
        self._capacity_kwh = inputs.devices.capacity_kwh[device]
        self._least_kwh = np.maximum(stores.least_kwh, stores.reserve_kwh)[device]
        self._most_kwh = stores.most_kwh[device]
        self._stores, self.taper, self.min_charge_kw = stores, stores.taper.of(device), stores.min_charge_kw[device]
        # A floor that applies only once it has been passed is not convex, so such a visit is planned without feed-back.
        below_reserve = self.start_kwh < stores.reserve_kwh[device] - 1e-6
        self._discharge_kw = np.where(below_reserve, 0.0, inputs.devices.discharge_kw[device])
        leak_per_h, slice_h = stores.leak_per_h[device], inputs.clock.slice_h
        kept = (1 - leak_per_h * slice_h) ** np.round(self.hours / slice_h)
        row = self.slot - self._first_slot
        gain = stores.gain_by_slot(inputs.slots, inputs.clock.slot_s, self._first_slot)[row, device]
        leak_weight = np.divide(leak_per_h * self.hours, 1 - kept, out=np.ones(len(device)), where=kept != 1)
        self.end_weight: Vector = leak_weight / gain
        self.start_weight: Vector = kept * self.end_weight
        draw_kw = stores.draw_by_slot_kw(inputs.slots, inputs.clock.slot_s, self._first_slot)
        self.drawn_kwh: Vector = draw_kw[row, device] * self.hours / gain

    def _set_goals(self, segments: Segments) -> None:
        """When each visit ends and with what energy. A device that never leaves ends as it began, within its range."""
        devices, clock = self.inputs.devices, self.inputs.clock
        first, end = segments.first + self.slot * clock.per_slot, segments.end + self.slot * clock.per_slot
        later_kwh, later_end = _later_departures(self.inputs)
        due_kwh = self._whole(np.where(segments.departs, segments.departure_kwh, later_kwh[self.device])[self.closes])
        due_end = self._whole(np.where(segments.departs, end, later_end[self.device])[self.closes])
        self.arrival_s: Vector = self._whole(first[self.opens]) * float(clock.slice_s)
        self.visit_h: Vector = (due_end * clock.slice_s - self.arrival_s) / 3600
        self.left_h: Vector = (due_end - end) * clock.slice_s / 3600

        self.resident: Mask = np.isnan(due_kwh)
        leaving_kwh = due_at_departure_kwh(due_kwh, self.start_kwh, devices.discharge_kw[self.device])
        staying_kwh = self._least_kwh if self._open_end else self.start_kwh
        self._asked_kwh = np.where(self.resident, staying_kwh, leaving_kwh)
        charge_kw, discharge_kw = self._stores.mean_limits_kw(self.device, self.start_kwh, self.visit_h)
        reach_kwh = self.start_kwh - discharge_kw * self.visit_h, self.start_kwh + charge_kw * self.visit_h
        reached_kwh = np.clip(self._asked_kwh, *reach_kwh)  # which takes off the inputs' rounding
        self.due_kwh: Vector = np.where(self.drains, self._asked_kwh, reached_kwh)
        self.steady_kw: Vector = (self.due_kwh - self.start_kwh) / self.visit_h  # cell side, without the drain

    def _whole(self, per_visit: np.ndarray) -> np.ndarray:
        return per_visit[self.visit]

    def problems(self) -> list[str]:
        """One for each stay whose departure energy the device cannot reach, whatever the grid."""
        devices, found = self.inputs.devices, []
        change_kwh = self._asked_kwh - self.start_kwh
        limit_kw = np.where(change_kwh > 0, devices.charge_kw[self.device], devices.discharge_kw[self.device])
        mean_limits_kw = self._stores.mean_limits_kw(self.device, self.start_kwh, self.visit_h)
        mean_kw = np.where(change_kwh > 0, *mean_limits_kw)
        too_far = beyond_reach_kwh(mean_limits_kw, change_kwh, self.visit_h) > ROUNDING_KWH
        for segment in np.flatnonzero(self.opens & too_far & ~self.drains):
            device = self.device[segment]
            verb, column = ("adds", "charge_kw") if change_kwh[segment] > 0 else ("removes", "discharge_kw")
            most_kwh = mean_kw[segment] * self.visit_h[segment]
            narrowing = "taper_from_percent" if change_kwh[segment] > 0 else "min_kwh"
            given = f", given {narrowing}" if mean_kw[segment] < limit_kw[segment] - 1e-9 else ""
            cause = (
                f"{column} = {limit_kw[segment]:g} {verb} at most {most_kwh:.6g} kWh in the "
                f"{self.visit_h[segment] * 60:g} min of whole slices that it is connected{given}. "
                f"Change departure_kwh, the stay's length or {column}."
            )
            found.append(
                f'stays, "{devices.name[device]}" from {clock_time(self.inputs, self.arrival_s[segment])}: '
                f"it must go from {self.start_kwh[segment]:g} to {self._asked_kwh[segment]:g} kWh, but {cause}"
            )
        return found

    def room(self, reserve: float, fair_share: bool) -> Room:
        """Bounds that keep the fraction `reserve` free, yet always admit steady power.

        With `fair_share`, a stay that outlasts the span gets at least what steady power would give it by then.
        """
        devices = self.inputs.devices
        least_kwh, width_kwh = self._least_kwh, self._most_kwh - self._least_kwh
        # Under a taper, "steady" is a constant share of the limit, and powers are those below the knee.
        rated_kw, tapers = devices.charge_kw[self.device], self.taper.applies & (self.steady_kw > 0)
        tapered_kw = rated_kw * self.taper.hours(self.start_kwh, self.due_kwh) / self.visit_h
        steady_kw = np.where(tapers, tapered_kw, self.steady_kw)
        charge_kw, discharge_kw = (
            np.maximum((1 - reserve) * limit_kw, (limit_kw + sign * steady_kw) / 2)
            for sign, limit_kw in ((1, rated_kw), (-1, self._discharge_kw))
        )
        steady_kwh = self.due_kwh - self._gain_kwh(slice(None), self.due_kwh, steady_kw, -self.left_h)
        latest_kwh = self.due_kwh - self._gain_kwh(slice(None), self.due_kwh, charge_kw, -self.left_h)
        low_kwh = np.maximum(np.minimum(least_kwh + reserve * width_kwh, steady_kwh), latest_kwh)
        high_kwh = np.maximum(least_kwh + (1 - reserve) * width_kwh, steady_kwh)
        high_kwh = np.where(self.resident, high_kwh, np.minimum(high_kwh, self.due_kwh + discharge_kw * self.left_h))
        if fair_share:
            low_kwh = np.where(self.closes, steady_kwh, low_kwh)
        room = Room(charge_kw, discharge_kw, np.minimum(low_kwh, high_kwh), high_kwh)
        return self._within_reach(room) if self._constrained.any() else room

    def _gain_kwh(self, segments: Index | slice, energy_kwh: Vector, power_kw: Vector, hours: Vector) -> Vector:
        """What a power adds in the hours after this energy, or before it if they are negative, as it tapers."""
        if not self._stores.any_taper:
            return power_kw * np.abs(hours)
        taper = self.taper.of(segments)
        tapers = taper.applies & (power_kw > 0)
        tapered_kwh = np.abs(taper.after_kwh(energy_kwh, hours * power_kw / taper.rated_kw) - energy_kwh)
        return np.where(tapers, tapered_kwh, power_kw * np.abs(hours))

    def most_charged_kwh(self, before_kwh: Vector, room: Room) -> Vector:
        """What each segment can add from this energy at its start."""
        return self._gain_kwh(slice(None), before_kwh, room.charge_kw, self.hours)

    def taper_slope(self, room: Room) -> Vector:
        """By segment: the kW that its limit loses per kWh above the knee, along a line that is never below it."""
        highest_kwh = np.maximum(room.high_kwh, self.start_kwh)
        top_kwh = self._whole(np.maximum.reduceat(highest_kwh, np.flatnonzero(self.opens)))
        taper, above_kwh = self.taper, top_kwh - self.taper.knee_kwh
        lost_kw = room.charge_kw * (1 - taper.limit_kw(top_kwh) / taper.rated_kw)
        return np.divide(lost_kw, above_kwh, out=np.zeros(len(lost_kw)), where=taper.applies & (above_kwh > 1e-6))

    def _within_reach(self, room: Room) -> Room:
        """Hold stores that drain or have a range to that range, as far as their whole power can keep them in it."""
        devices, special = self.inputs.devices, self._constrained
        charge_kw = np.where(special, devices.charge_kw[self.device], room.charge_kw)
        discharge_kw = np.where(special, self._discharge_kw, room.discharge_kw)
        low_kwh, high_kwh = (
            np.where(special & self.resident, np.clip(kwh, self._least_kwh, self._most_kwh), kwh)
            for kwh in (room.low_kwh, room.high_kwh)
        )
        lowest_kwh, highest_kwh = self.start_kwh.copy(), self.start_kwh.copy()
        for rank in self._ranks():
            segments = rank[special[rank]]
            hours = self.hours[segments]
            lowest = self._after(segments, self._before(segments, lowest_kwh), -discharge_kw[segments] * hours)
            highest = self._after(segments, self._before(segments, highest_kwh), charge_kw[segments] * hours)
            low_kwh[segments] = lowest_kwh[segments] = np.clip(low_kwh[segments], lowest, highest)
            high_kwh[segments] = highest_kwh[segments] = np.clip(high_kwh[segments], lowest, highest)
        return Room(charge_kw, discharge_kw, low_kwh, high_kwh)

    def _ranks(self) -> list[Index]:
        """The first segments of all visits, then the second ones, and so on."""
        position = np.arange(len(self.visit)) - self._whole(np.flatnonzero(self.opens))
        return np.split(np.argsort(position, kind="stable"), np.cumsum(np.bincount(position))[:-1])

    def _before(self, segments: Index, energy_kwh: Vector) -> Vector:
        """The energy at these segments' starts, given that at every segment's end."""
        return np.where(self.opens[segments], self.start_kwh[segments], energy_kwh[segments - 1])

    def _after(self, segments: Index, before_kwh: Vector, charged_kwh: Vector) -> Vector:
        """The energy at these segments' ends."""
        kept_kwh = self.start_weight[segments] * before_kwh
        return (kept_kwh + charged_kwh - self.drawn_kwh[segments]) / self.end_weight[segments]

    def _needed_before(self, segments: Index, after_kwh: Vector, charged_kwh: Vector) -> Vector:
        """The inverse of `_after`."""
        kept_kwh = self.end_weight[segments] * after_kwh - charged_kwh + self.drawn_kwh[segments]
        return kept_kwh / self.start_weight[segments]

    def follow(self, cell_kw: Vector, room: Room) -> tuple[Vector, Vector]:
        """Cell-side power and closing energy of each segment, near `cell_kw` and free of a solver's round-off."""
        up_kwh, down_kwh = room.charge_kw * self.hours, room.discharge_kw * self.hours
        ranks, low_kwh, high_kwh = self._ranks(), room.low_kwh.copy(), room.high_kwh.copy()
        for segments in ranks[:0:-1]:
            gain_kwh = self._gain_kwh(segments, low_kwh[segments], room.charge_kw[segments], -self.hours[segments])
            least_kwh = self._needed_before(segments, low_kwh[segments], gain_kwh)
            most_kwh = self._needed_before(segments, high_kwh[segments], -down_kwh[segments])
            low_kwh[segments - 1] = np.maximum(low_kwh[segments - 1], least_kwh)
            high_kwh[segments - 1] = np.minimum(high_kwh[segments - 1], most_kwh)
        charged_kwh, energy_kwh = np.clip(cell_kw * self.hours, -down_kwh, up_kwh), self.start_kwh.copy()
        for segments in ranks:
            before_kwh = self._before(segments, energy_kwh)
            gain_kwh = self._gain_kwh(segments, before_kwh, room.charge_kw[segments], self.hours[segments])
            after_kwh = self._after(segments, before_kwh, np.minimum(charged_kwh[segments], gain_kwh))
            energy_kwh[segments] = np.clip(after_kwh, low_kwh[segments], high_kwh[segments])
            idle_kwh = self._after(segments, before_kwh, np.zeros(len(segments)))
            charged_kwh[segments] = (energy_kwh[segments] - idle_kwh) * self.end_weight[segments]
        return charged_kwh / self.hours, energy_kwh

    def storage_kw(self, cell_kw: Vector) -> Matrix:
        """Mean grid-side power of all devices, slots by microgrids."""
        summed = np.zeros((self.inputs.slots, len(self.inputs.microgrids.name)))
        np.add.at(summed, (self.slot, self.owner), grid_side_kw(cell_kw, self.efficiency) * self.hours)
        return summed / self.inputs.clock.slot_h

    def target_kwh(self, energy_kwh: Vector) -> Matrix:
        """Slots by devices, from each segment's closing energy; NaN while away."""
        energy_kwh = np.where(self.drains, np.clip(energy_kwh, 0.0, self._capacity_kwh), energy_kwh)
        targets = np.full((self.inputs.slots, len(self.inputs.devices.name)), np.nan)
        targets[self.slot[self.ends_slot], self.device[self.ends_slot]] = energy_kwh[self.ends_slot]
        return targets

    def balance_weights(self, step: Index) -> Vector:
        """By segment: the factor on its balance, such that the energies inside a step cancel in the sum."""
        carried = np.cumsum(np.log(self.start_weight / np.roll(self.end_weight, 1)))
        last = np.flatnonzero(np.diff(step, append=-1))
        return np.exp(carried[last][step] - carried)

    def steps(self, slots_per_step: Index, staggered: bool) -> Index:
        """Number the runs of segments that share one power.

        Each microgrid's most flexible visit keeps a power per segment.
        """
        flexibility = self.visit_h * self.inputs.devices.discharge_kw[self.device]
        ranked = np.lexsort((-flexibility, self.owner))
        finest = self.visit[ranked[np.unique(self.owner[ranked], return_index=True)[1]]]
        turns = (self.slot + self.visit * staggered) % slots_per_step[self.owner] == 0
        return np.cumsum(self.opens | turns | np.isin(self.visit, finest)) - 1


def _all_segments(inputs: Inputs, first: int) -> tuple[Index, Segments]:
    """The segments from slice `first` on, by device and time, and the slot of each."""
    devices, stays, clock = inputs.devices, inputs.stays, inputs.clock
    slots = range(first // clock.per_slot, inputs.slots)
    by_slot = [segments_of_slot(devices, stays, clock.slice_s, clock.per_slot, slot) for slot in slots]
    columns = {
        field.name: np.concatenate([getattr(part, field.name) for part in by_slot]) for field in fields(Segments)
    }
    slot = np.repeat(slots, [len(part.device) for part in by_slot])
    columns["first"] = np.maximum(columns["first"], first - slot * clock.per_slot)
    order = np.argsort(columns["device"], kind="stable")
    order = order[(columns["first"] < columns["end"])[order]]
    return slot[order], Segments(**{name: column[order] for name, column in columns.items()})


def _later_departures(inputs: Inputs) -> tuple[Vector, Index]:
    """Per device, the energy and slice of a departure after the span; NaN and the span's end if it has none."""
    stays, count = inputs.stays, len(inputs.devices.name)
    first, end = stays.slices(inputs.clock.slice_s)
    outlasts = (first < inputs.slices) & (end > inputs.slices)
    later_kwh, later_end = np.full(count, np.nan), np.full(count, inputs.slices)
    later_kwh[stays.device[outlasts]] = stays.departure_kwh[outlasts]
    later_end[stays.device[outlasts]] = end[outlasts]
    return later_kwh, later_end


def clock_time(inputs: Inputs, after_s: float) -> str:
    """The time on the scenario's clock, right across a change to or from summer time."""
    return f"{instant(inputs.start, after_s):%Y-%m-%d %H:%M}"
