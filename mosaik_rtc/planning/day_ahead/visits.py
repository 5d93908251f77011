"""The devices as the planner sees them: visits, each a run of legs with bounds on power and energy."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...model.devices import due_at_departure_kwh, grid_side_kw
from ...model.scenario import Inputs
from ...model.segments import ROUNDING_KWH, beyond_reach_kwh, legs_of_slot
from ...model.timeline import instant


@dataclass(frozen=True)
class Room:
    """What the plan may use, per leg: cell-side power, and energy at the leg's end."""

    charge_kw: Vector
    discharge_kw: Vector
    low_kwh: Vector
    high_kwh: Vector


class Visits:
    """One entry per leg, ordered by device and time. A visit is a stay, or the whole span for a device without any."""

    def __init__(self, inputs: Inputs) -> None:
        self.inputs = inputs
        devices, stays, clock = inputs.devices, inputs.stays, inputs.clock
        legs = [legs_of_slot(devices, stays, clock.slice_s, clock.per_slot, slot) for slot in range(inputs.slots)]
        order = np.argsort(np.concatenate([leg.device for leg in legs]), kind="stable")
        self.device, first, end, arrival_kwh, departure_kwh = (
            np.concatenate([getattr(leg, field) for leg in legs])[order]
            for field in ("device", "first", "end", "arrival_kwh", "departure_kwh")
        )
        self.slot: Index = np.repeat(np.arange(inputs.slots), [len(leg.device) for leg in legs])[order]
        self.owner, self.efficiency = devices.owner[self.device], devices.efficiency[self.device]
        self.hours: Vector = (end - first) * clock.slice_s / 3600
        self.ends_slot: Mask = end == clock.per_slot
        self.opens: Mask = ~np.isnan(arrival_kwh) | (np.diff(self.device, prepend=-1) != 0)
        self.visit: Index = np.cumsum(self.opens) - 1
        self.closes: Mask = np.roll(self.opens, -1)
        self.start_kwh: Vector = self._whole(
            np.where(np.isnan(arrival_kwh), devices.initial_kwh[self.device], arrival_kwh)[self.opens]
        )

        # A stay that outlasts the span has its own departure, later than its last leg.
        stay_first, stay_end = stays.slices(clock.slice_s)
        outlasts = (stay_first < inputs.slices) & (stay_end > inputs.slices)
        later_kwh, later_end = np.full(len(devices.name), np.nan), np.full(len(devices.name), inputs.slices)
        later_kwh[stays.device[outlasts]] = stays.departure_kwh[outlasts]
        later_end[stays.device[outlasts]] = stay_end[outlasts]
        first, end = first + self.slot * clock.per_slot, end + self.slot * clock.per_slot
        departs = ~np.isnan(departure_kwh)
        due_kwh = self._whole(np.where(departs, departure_kwh, later_kwh[self.device])[self.closes])
        due_end = self._whole(np.where(departs, end, later_end[self.device])[self.closes])
        self.resident: Mask = np.isnan(due_kwh)
        charge_kw, discharge_kw = devices.charge_kw[self.device], devices.discharge_kw[self.device]
        leaving_kwh = due_at_departure_kwh(due_kwh, self.start_kwh, discharge_kw)
        self._asked_kwh = np.where(self.resident, self.start_kwh, leaving_kwh)
        self.arrival_s: Vector = self._whole(first[self.opens]) * float(clock.slice_s)
        self.visit_h: Vector = (due_end * clock.slice_s - self.arrival_s) / 3600
        self.left_h: Vector = (due_end - end) * clock.slice_s / 3600
        reach_kwh = self.start_kwh - discharge_kw * self.visit_h, self.start_kwh + charge_kw * self.visit_h
        self.due_kwh: Vector = np.clip(self._asked_kwh, *reach_kwh)  # which takes off the inputs' rounding
        self.steady_kw: Vector = (self.due_kwh - self.start_kwh) / self.visit_h  # cell side

    def _whole(self, per_visit: np.ndarray) -> np.ndarray:
        return per_visit[self.visit]

    def problems(self) -> list[str]:
        """One for each stay whose departure energy the device cannot reach, whatever the grid."""
        devices, found = self.inputs.devices, []
        change_kwh = self._asked_kwh - self.start_kwh
        limit_kw = np.where(change_kwh > 0, devices.charge_kw[self.device], devices.discharge_kw[self.device])
        too_far = beyond_reach_kwh(devices, self.device, change_kwh, self.visit_h) > ROUNDING_KWH
        for leg in np.flatnonzero(self.opens & too_far):
            device = self.device[leg]
            verb, column = ("adds", "charge_kw") if change_kwh[leg] > 0 else ("removes", "discharge_kw")
            cause = (
                f"{column} = {limit_kw[leg]:g} {verb} at most {limit_kw[leg] * self.visit_h[leg]:.6g} kWh in the "
                f"{self.visit_h[leg] * 60:g} min of whole slices that it is connected. "
                f"Change departure_kwh, the stay's length or {column}."
            )
            found.append(
                f'stays, "{devices.name[device]}" from {clock_time(self.inputs, self.arrival_s[leg])}: '
                f"it must go from {self.start_kwh[leg]:g} to {self._asked_kwh[leg]:g} kWh, but {cause}"
            )
        return found

    def room(self, reserve: float, fair_share: bool) -> Room:
        """Bounds that keep the fraction `reserve` free, yet always admit steady power.

        With `fair_share`, a stay that outlasts the span gets at least what steady power would give it by then.
        """
        devices = self.inputs.devices
        capacity_kwh = devices.capacity_kwh[self.device]
        charge_kw, discharge_kw = (
            np.maximum((1 - reserve) * limit_kw[self.device], (limit_kw[self.device] + sign * self.steady_kw) / 2)
            for sign, limit_kw in ((1, devices.charge_kw), (-1, devices.discharge_kw))
        )
        steady_kwh = self.due_kwh - self.steady_kw * self.left_h
        low_kwh = np.maximum(np.minimum(reserve * capacity_kwh, steady_kwh), self.due_kwh - charge_kw * self.left_h)
        high_kwh = np.maximum((1 - reserve) * capacity_kwh, steady_kwh)
        high_kwh = np.where(self.resident, high_kwh, np.minimum(high_kwh, self.due_kwh + discharge_kw * self.left_h))
        if fair_share:
            low_kwh = np.where(self.closes, steady_kwh, low_kwh)
        return Room(charge_kw, discharge_kw, np.minimum(low_kwh, high_kwh), high_kwh)

    def follow(self, cell_kw: Vector, room: Room) -> tuple[Vector, Vector]:
        """Cell-side power and closing energy of each leg, near `cell_kw` and free of a solver's round-off."""
        up_kwh, down_kwh = room.charge_kw * self.hours, room.discharge_kw * self.hours
        position = np.arange(len(self.visit)) - self._whole(np.flatnonzero(self.opens))
        ranks = np.split(np.argsort(position, kind="stable"), np.cumsum(np.bincount(position))[:-1])
        low_kwh, high_kwh = room.low_kwh.copy(), room.high_kwh.copy()
        for legs in ranks[:0:-1]:
            low_kwh[legs - 1] = np.maximum(low_kwh[legs - 1], low_kwh[legs] - up_kwh[legs])
            high_kwh[legs - 1] = np.minimum(high_kwh[legs - 1], high_kwh[legs] + down_kwh[legs])
        change_kwh, energy_kwh = np.clip(cell_kw * self.hours, -down_kwh, up_kwh), self.start_kwh.copy()
        for legs in ranks:
            before_kwh = np.where(self.opens[legs], self.start_kwh[legs], energy_kwh[legs - 1])
            energy_kwh[legs] = np.clip(before_kwh + change_kwh[legs], low_kwh[legs], high_kwh[legs])
            change_kwh[legs] = energy_kwh[legs] - before_kwh
        return change_kwh / self.hours, energy_kwh

    def storage_kw(self, cell_kw: Vector) -> Matrix:
        """Mean grid-side power of all devices, slots by microgrids."""
        summed = np.zeros((self.inputs.slots, len(self.inputs.microgrids.name)))
        np.add.at(summed, (self.slot, self.owner), grid_side_kw(cell_kw, self.efficiency) * self.hours)
        return summed / self.inputs.clock.slot_h

    def target_kwh(self, energy_kwh: Vector) -> Matrix:
        targets = np.full((self.inputs.slots, len(self.inputs.devices.name)), np.nan)
        targets[self.slot[self.ends_slot], self.device[self.ends_slot]] = energy_kwh[self.ends_slot]
        return targets

    def steps(self, slots_per_step: Index, staggered: bool) -> Index:
        """Number the runs of legs that share one power, by microgrid. Its most flexible visit keeps one per leg."""
        flexibility = self.visit_h * self.inputs.devices.discharge_kw[self.device]
        ranked = np.lexsort((-flexibility, self.owner))
        finest = self.visit[ranked[np.unique(self.owner[ranked], return_index=True)[1]]]
        turns = (self.slot + self.visit * staggered) % slots_per_step[self.owner] == 0
        return np.cumsum(self.opens | turns | np.isin(self.visit, finest)) - 1


def clock_time(inputs: Inputs, after_s: float) -> str:
    """The time on the scenario's clock, right across a change to or from summer time."""
    return f"{instant(inputs.start, after_s):%Y-%m-%d %H:%M}"
