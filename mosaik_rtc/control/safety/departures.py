"""What each device must do now so that every EV can still leave as asked, on a grid that cannot carry all at once.

An EV may wait while its full power would still be enough. If the grid could not carry all waiting EVs at once, only the
share that it could carry at the highest load so far, without PV or batteries, is counted on, so they start earlier. An
EV that can discharge is likewise kept from overcharging.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Mask, Vector
from ...fleet.bounds import Range
from ...fleet.chargers import rounded_down, rounded_up
from ...fleet.device_bounds import DeviceBounds
from ...fleet.stores import Stores
from ...fleet.switching import Queue
from ...model.devices import grid_side_kw
from ...model.groups import Groups, clip
from ...model.system import System
from ..observation import Observation
from ..repair.constraints import GridConstraints
from ..repair.linearised import WEAK

ROUNDING_KW = 1e-6
ROOM_SHARE = 0.8  # of the grid's room that is counted on; the rest is for later arrivals and higher load
HALVINGS = 10  # of the EVs' power, in search of a flow that converges


class SafeRange(NamedTuple):
    """By device: the power that keeps its departure within the grid's reach."""

    floor_kw: Vector
    ceiling_kw: Vector


class DepartureGuard:
    """Lets an EV wait only as long as the share of its rating that the grid could carry would still be enough."""

    def __init__(self, system: System, constraints: GridConstraints) -> None:
        self._devices, self._constraints = system.devices, constraints
        self.groups = Groups(system.devices.owner, len(system.microgrids.name))
        self._peak_kw = self._peak_kvar = np.zeros(self.groups.count)  # in the slice with the most load so far
        self._least_kw = Stores(system.devices).min_charge_kw / system.devices.efficiency
        self._switches = self.groups.sum(self._least_kw) > 0  # by microgrid: some charger has a minimum power
        self.any_switches = bool(self._switches.any())

    def safe_range(self, now: Observation, bounds: DeviceBounds) -> SafeRange:
        """Each device's range for this slice. Call it once for every slice."""
        devices, gap_kw = self._devices, bounds.departure_gap_kw
        if now.load_kw.sum() >= self._peak_kw.sum():
            self._peak_kw, self._peak_kvar = now.load_kw, now.reactive_kvar
        # Charging may have to be done at the highest load without PV, and discharging without any load.
        charging = self._carried_share(self._peak_kw, self._peak_kvar, devices.charge_kw * (gap_kw > 0))
        fixed_pv_kw = now.pv_kw - now.curtailable_kw
        discharging = self._carried_share(-fixed_pv_kw, 0 * fixed_pv_kw, -devices.discharge_kw * (gap_kw < 0))

        departs, later = bounds.slices_to_departure > 0, bounds.slices_to_departure - 1
        least_kw = grid_side_kw(gap_kw - later * charging * devices.charge_kw, devices.efficiency)
        most_kw = grid_side_kw(gap_kw + later * discharging * devices.discharge_kw, devices.efficiency)
        floor_kw = clip(np.where(departs, least_kw, -np.inf), bounds.firm_low_kw, bounds.firm_high_kw)
        ceiling_kw = clip(np.where(departs, most_kw, np.inf), floor_kw, bounds.firm_high_kw)
        if self.any_switches:
            floor_kw = np.minimum(rounded_up(floor_kw, self._least_kw), bounds.firm_high_kw)
            ceiling_kw = np.maximum(self.taken_kw(ceiling_kw, bounds), floor_kw)
        may_take_more = departs & (devices.discharge_kw == 0)  # its departure energy is a minimum
        return SafeRange(floor_kw, np.where(may_take_more, bounds.max_kw, ceiling_kw))

    def taken_kw(self, device_kw: Vector, bounds: DeviceBounds) -> Vector:
        """What each device would take if it were told this power."""
        device_kw = clip(device_kw, bounds.min_kw, bounds.max_kw)
        if not self.any_switches:
            return device_kw
        return rounded_down(device_kw, self._least_kw, bounds.last_kw, bounds.min_kw)

    def may_fall_in_gap(self, total_kw: Vector, bounds: DeviceBounds) -> Mask:
        """The microgrids whose chargers might not meet this total, since it is outside what their fleet promised."""
        promised_kw = self.groups.sum(bounds.low_kw), self.groups.sum(bounds.high_kw)
        return self._switches & (np.abs(total_kw - clip(total_kw, *promised_kw)) > ROUNDING_KW)

    def shared_unsafely(self, total_kw: Vector, bounds: DeviceBounds, safe: SafeRange) -> Mask:
        """The microgrids whose fleet, sharing this total by its own rule, might take a device out of its range."""
        edges = bounds.min_kw, bounds.firm_low_kw, bounds.low_kw, bounds.high_kw, bounds.firm_high_kw, bounds.max_kw
        least_kw, _ = self.groups.tier(total_kw + ROUNDING_KW, edges)
        _, most_kw = self.groups.tier(total_kw - ROUNDING_KW, edges)
        return self.outside(least_kw, safe) | self.outside(most_kw, safe)

    def outside(self, device_kw: Vector, safe: SafeRange) -> Mask:
        """The microgrids in which a device's power is out of its range."""
        beyond_kw = np.abs(device_kw - clip(device_kw, safe.floor_kw, safe.ceiling_kw))
        return self.groups.sum(beyond_kw) > ROUNDING_KW

    def share(
        self, total_kw: Vector, wanted_kw: Vector, bounds: DeviceBounds, safe: SafeRange, round_up: Mask | None = None
    ) -> Vector:
        """Each device's power for these totals, nearest to `wanted_kw`. If floors cannot hold, the urgent go first.

        A total that chargers cannot take is missed from below, or from above in the microgrids that `round_up`.
        """
        groups, highest_kw = self.groups, np.maximum(bounds.firm_high_kw, safe.ceiling_kw)
        low_kw, high_kw = groups.tier(total_kw, (bounds.min_kw, bounds.firm_low_kw, *safe, highest_kw, bounds.max_kw))
        short = (total_kw < groups.sum(safe.floor_kw) - ROUNDING_KW)[groups.of]
        if self.any_switches:
            low_kw, high_kw = self._switched(total_kw, wanted_kw, (low_kw, high_kw), bounds, short, round_up)
        nearest_kw = groups.fill(total_kw, low_kw, high_kw, wanted_kw, np.ones_like(wanted_kw))
        if not short.any():
            return nearest_kw
        return np.where(short, groups.fill_in_order(total_kw, low_kw, high_kw, self._urgency(bounds)), nearest_kw)

    def _switched(
        self, total_kw: Vector, wanted_kw: Vector, tier: Range, bounds: DeviceBounds, short: Mask, round_up: Mask | None
    ) -> Range:
        """`tier` with each charger on or off. Few are started, since each start holds power that the grid may need."""
        wanted, running = (wanted_kw > 0) & ~short, (bounds.running > 0) & ~short
        queue = Queue(self.groups, self._least_kw, tier, (~wanted, ~running, -self._urgency(bounds)))
        return queue.switched(total_kw, wanted & (running | queue.nearest(total_kw, wanted_kw)), round_up)

    def _urgency(self, bounds: DeviceBounds) -> Vector:
        """The slices that each device needs, less those that it has."""
        slices_needed = bounds.departure_gap_kw / np.maximum(self._devices.charge_kw, ROUNDING_KW)
        return slices_needed - bounds.slices_to_departure

    def _carried_share(self, base_kw: Vector, base_kvar: Vector, cell_kw: Vector) -> Vector | float:
        """By device: the share of `cell_kw` that the grid can be counted on to carry for all at once, beside a base."""
        if not cell_kw.any():
            return 1.0
        added_kw = self.groups.sum(grid_side_kw(cell_kw, self._devices.efficiency)) / ROOM_SHARE
        for halvings in range(HALVINGS):
            tried = 0.5**halvings
            excess = self._constraints.excess(base_kw + tried * added_kw, base_kvar)
            if excess is not None:
                return tried * self._share_within_limits(excess, tried * added_kw)[self.groups.of]
        return 0.0

    def _share_within_limits(self, excess: Vector, added_kw: Vector) -> Vector:
        """By microgrid: the share of the added power at which the broken limits that it loads would just hold."""
        rows = np.flatnonzero(excess > 0)
        if not len(rows):
            return np.ones(len(added_kw))
        slope = self._constraints.gradients(rows) * np.sign(added_kw.sum())
        caused = np.maximum(slope @ np.abs(added_kw), 1e-12)
        loads = slope > WEAK * np.abs(slope).max(axis=1, keepdims=True)
        share = clip(1 - excess[rows] / caused, 0.0, 1.0)
        return np.where(loads, share[:, None], 1.0).min(axis=0)
