"""A microgrid's like devices as one store, so that the re-planner's program stays small."""

from dataclasses import fields

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...fleet.stores import Stores
from ...model.devices import grid_side_kw
from ...model.groups import Groups, clip
from ..day_ahead.visits import Room, Visits

# EVs pool only with those that leave between the same two of these times: what one holds is of no use to the others.
DEPARTURES_H = (3.0, 8.0)


class Pools:
    """A pool holds the devices of one microgrid and kind that stay, or those that come and go.

    Each device has a reference path that it can keep. A pool's *lead* is its energy less that of these paths, so a
    lead of 0 is always possible. Matrices are slots by pools, and energies are on the cell side.
    """

    def __init__(self, visits: Visits, first_slot: int, planned_kwh: Matrix) -> None:
        """`planned_kwh` has the day-ahead targets by device, from the slot before `first_slot`; NaN for none."""
        self._visits, self._room = visits, _room(visits)
        self._row, self._slots = visits.slot - first_slot, len(planned_kwh) - 1
        self._form_pools()
        cell_kw, self._path_kwh = visits.follow(planned_kw(visits, first_slot, planned_kwh), self._room)
        self.charged_kwh = self._sum(cell_kw * visits.hours)  # along the reference paths
        self.level_kwh = self._stored(self._path_kwh - self._least_kwh)  # above empty, likewise
        self._set_bounds()

        # With no plan to return to, those who stay head for the middle of their range.
        unplanned_kwh = np.where(visits.resident, self._least_kwh + self._width_kwh / 2, self._path_kwh)
        target_kwh = planned_kwh[self._row + 1, visits.device]
        goal_kwh = self._stored(np.where(np.isnan(target_kwh), unplanned_kwh, target_kwh) - self._path_kwh)
        self.goal_lead_kwh: Vector = clip(goal_kwh, self.least_lead_kwh, self.most_lead_kwh)[-1]

    def _form_pools(self) -> None:
        visits, devices = self._visits, self._visits.inputs.devices
        kind = np.unique(devices.kind, return_inverse=True)[1][visits.device]
        self._switches = (visits.min_charge_kw > 0) & ~visits.resident
        leaves_in_h = visits.visit_h + (visits.arrival_s - visits.arrival_s.min(initial=np.inf)) / 3600
        departure = np.where(visits.resident, -1, np.searchsorted(DEPARTURES_H, leaves_in_h))
        feeds_back = devices.discharge_kw[visits.device] > 0
        traits = np.column_stack([visits.owner, kind, departure, feeds_back, self._switches])[visits.opens]
        _, first, pool = np.unique(traits, axis=0, return_index=True, return_inverse=True)
        self._pool, member = pool.ravel()[visits.visit], np.flatnonzero(visits.opens)[first]
        self.owner: Index = visits.owner[member]
        self.resident: Mask = visits.resident[member]

        stores = Stores(devices)
        self._least_kwh = np.maximum(stores.least_kwh, stores.reserve_kwh)[visits.device]
        self._width_kwh = np.maximum(stores.most_kwh[visits.device] - self._least_kwh, 1e-6)
        self.width_kwh = self._stored(self._width_kwh)
        size_kw = devices.charge_kw[visits.device] + 1e-6
        self.efficiency: Vector = self._sum(visits.efficiency * size_kw).sum(axis=0) / self._sum(size_kw).sum(axis=0)
        self.kept = np.ones(self.width_kwh.shape)  # the share of its lead that a pool carries through each slot
        carried_kwh = self._sum(self._width_kwh * visits.start_weight)
        np.divide(carried_kwh[1:], self.width_kwh[:-1], out=self.kept[1:], where=self.resident)

    def _set_bounds(self) -> None:
        """From the earliest and the latest path that each device can take."""
        visits, room = self._visits, self._room
        lowest_kwh, highest_kwh = visits.follow(-room.discharge_kw, room)[1], visits.follow(room.charge_kw, room)[1]
        self.least_lead_kwh = self._stored(lowest_kwh - self._path_kwh)
        self.most_lead_kwh = self._stored(highest_kwh - self._path_kwh)
        self.least_charged_kwh = self._sum(self._charged_kwh(highest_kwh, lowest_kwh))
        self.most_charged_kwh = self._sum(self._charged_kwh(lowest_kwh, highest_kwh))

    def share(self, charged_kwh: Matrix) -> tuple[Matrix, Matrix]:
        """Share each pool's charge among its devices, for as many slots as it has rows.

        Gives the targets, slots by devices, and the energy drawn from the grid, slots by microgrids.
        """
        visits, inputs = self._visits, self._visits.inputs
        target_kwh = np.full((len(charged_kwh), len(inputs.devices.name)), np.nan)
        drawn_kwh = np.zeros((len(charged_kwh), len(inputs.microgrids.name)))
        energy_kwh = self._path_kwh.copy()
        for row, total_kwh in enumerate(charged_kwh):
            if not len(segments := np.flatnonzero(self._row == row)):
                continue
            cell_kwh, energy_kwh[segments] = self._share_slot(segments, total_kwh, energy_kwh)
            np.add.at(drawn_kwh[row], visits.owner[segments], grid_side_kw(cell_kwh, visits.efficiency[segments]))
            last = segments[visits.ends_slot[segments]]
            target_kwh[row, visits.device[last]] = energy_kwh[last]
        return clip(target_kwh, 0.0, inputs.devices.capacity_kwh), drawn_kwh

    def _share_slot(self, segments: Index, total_kwh: Vector, energy_kwh: Vector) -> tuple[Vector, Vector]:
        """Those who stay become equally full, and those who leave get equal time to spare. None feeds another.

        Chargers with a minimum power take turns instead, the most urgent first.
        """
        visits, room = self._visits, self._room
        hours, weight, charge_kw = visits.hours[segments], visits.end_weight[segments], room.charge_kw[segments]
        idle_kwh = self._idle_kwh(energy_kwh)[segments]
        most_kwh = visits.most_charged_kwh(self._before_kwh(energy_kwh), room)[segments]
        power_kwh = -room.discharge_kw[segments] * hours, most_kwh
        low_kwh = clip((room.low_kwh[segments] - idle_kwh) * weight, *power_kwh)
        high_kwh = clip((room.high_kwh[segments] - idle_kwh) * weight, *power_kwh)

        resident = visits.resident[segments]
        latest_kwh = visits.due_kwh[segments] - charge_kw * np.where(resident, 0.0, visits.left_h[segments])
        floor_kwh = np.where(resident, self._least_kwh[segments], latest_kwh)
        size = np.where(resident, self._width_kwh[segments], charge_kw) + 1e-6
        groups = Groups(self._pool[segments], len(self.owner))
        low_kwh, high_kwh = groups.tier(total_kwh, (low_kwh, clip(0 * low_kwh, low_kwh, high_kwh), high_kwh))
        cell_kwh = groups.fill(total_kwh, low_kwh, high_kwh, (floor_kwh - idle_kwh) * weight, size * weight)
        in_turn_kwh = groups.fill_in_order(total_kwh, low_kwh, high_kwh, (floor_kwh - idle_kwh) / size)
        cell_kwh = np.where(self._switches[segments], in_turn_kwh, cell_kwh)
        return cell_kwh, idle_kwh + cell_kwh / weight

    def _before_kwh(self, energy_kwh: Vector) -> Vector:
        """Each segment's opening energy, given all closing ones."""
        return np.where(self._visits.opens, self._visits.start_kwh, np.roll(energy_kwh, 1))

    def _idle_kwh(self, energy_kwh: Vector) -> Vector:
        """Each segment's closing energy without power, given that of the segment before."""
        visits = self._visits
        return (visits.start_weight * self._before_kwh(energy_kwh) - visits.drawn_kwh) / visits.end_weight

    def _charged_kwh(self, from_kwh: Vector, to_kwh: Vector) -> Vector:
        """What leads from one path to another within each segment, as far as the power allows."""
        visits = self._visits
        charged_kwh = (to_kwh - self._idle_kwh(from_kwh)) * visits.end_weight
        most_kwh = visits.most_charged_kwh(self._before_kwh(from_kwh), self._room)
        return clip(charged_kwh, -self._room.discharge_kw * visits.hours, most_kwh)

    def _sum(self, by_segment: Vector) -> Matrix:
        count = len(self.owner)
        summed = np.bincount(self._row * count + self._pool, by_segment, self._slots * count)
        return summed.reshape(self._slots, count).astype(float)

    def _stored(self, energy_kwh: Vector) -> Matrix:
        """Summed as the charge that it takes, which for a heat pump is less."""
        return self._sum(energy_kwh * self._visits.end_weight)


def planned_kw(visits: Visits, first_slot: int, planned_kwh: Matrix) -> Vector:
    """Each segment's cell-side power under the targets, given as for `Pools`. Without any, it holds a steady course."""
    row, leaves = visits.slot - first_slot, (visits.left_h == 0) & ~visits.resident
    before_kwh, after_kwh = planned_kwh[row, visits.device], planned_kwh[row + 1, visits.device]
    arrives = visits.opens & ((row > 0) | np.isnan(before_kwh))
    before_kwh = np.where(arrives, visits.start_kwh, before_kwh)
    after_kwh = np.where(leaves, visits.due_kwh, after_kwh)
    charged_kwh = visits.end_weight * after_kwh - visits.start_weight * before_kwh + visits.drawn_kwh
    holding_kwh = (visits.end_weight - visits.start_weight) * visits.start_kwh + visits.drawn_kwh
    steady_kw = np.where(visits.resident, holding_kwh / visits.hours, visits.steady_kw)
    return np.where(np.isnan(charged_kwh), steady_kw, charged_kwh / visits.hours)


def _room(visits: Visits) -> Room:
    """A stay keeps the devices' reserve. Those who stay may use all they have, at a cost in the program."""
    whole = visits.room(0.0, fair_share=False)
    spared = visits.room(visits.inputs.planning.device_reserve_percent / 100, fair_share=False)
    names = [field.name for field in fields(Room)]
    return Room(*(np.where(visits.resident, getattr(whole, name), getattr(spared, name)) for name in names))
