"""Chargers with a minimum power and an on-time: what they can do, and what their fleet may promise.

A fleet leaves running chargers on, and starts or stops one when its set-point calls for that. Where its chargers leave
a gap in the totals, it reports only the side that its targets need. Outside that range a set-point may fall in a gap,
and is then missed from below, by less than one charger's minimum. Without the safety layer that can pass an export
limit by as much, if there is generation that cannot be curtailed. Only a stay's last charging slice may be below the
minimum, and a charger that is full or has its departure energy may stop within its on-time.
"""

import numpy as np

from ..arrays import Mask, Vector
from ..model.clock import Clock
from ..model.devices import Devices, cell_side_kw, grid_side_kw, on_slices
from ..model.groups import Groups, clip
from ..model.segments import ROUNDING_KWH
from .bounds import Range
from .flexibility import Flexibility
from .stores import Stores
from .switching import ROUNDING_KW, Queue
from .trajectory import Trajectory

DONE_KW = 1e-4  # a device that lacks less than this for one slice has its energy


class Chargers:
    """The on/off state of all devices. Those without a minimum power pass through unchanged.

    Each slice takes `narrow`, then `switched` or `switched_within`, then `run`. Powers are on the grid side.
    """

    def __init__(self, devices: Devices, stores: Stores, groups: Groups, trajectory: Trajectory, clock: Clock) -> None:
        self._devices, self._groups, self._trajectory, self._taper = devices, groups, trajectory, stores.taper
        self._slice_h, self._switches = clock.slice_h, stores.min_charge_kw > 0
        self._on_slices = on_slices(stores.min_on_s, clock.slice_s)
        self._one_way = (devices.discharge_kw == 0) & ~stores.drains
        self.least_kw: Vector = stores.min_charge_kw / devices.efficiency
        count = len(devices.name)
        self.running: Mask = np.zeros(count, bool)  # in the last slice
        self._held_slices = np.zeros(count)  # what is left of the on-time
        self._finished = np.zeros(count, bool)  # it has had the stay's one slice below the minimum

    def narrow(
        self, own: Flexibility, index: int, energy_kwh: Vector, most_kw: Vector, trust: Vector | float
    ) -> Flexibility:
        """Ranges that the chargers can keep, from those that they would have without a minimum.

        Each can run at its physical, firm and target bounds, and a fleet at every total between its `low_kw` and
        `high_kw`. `most_kw` is on the cell side, and would reach the most that the segment may end with in this slice.
        """
        self._slices = self._trajectory.end - index
        physical, firm = self._physical_and_firm(own, index)
        low_kw, high_kw = self._keeping_targets(own, firm, most_kw, trust)
        self._wanted_kw, self._gap_kw = own.steady_kw, own.need_kwh / self._slice_h
        self._needy = (own.steady_kw > ROUNDING_KW) & (high_kw > 0)
        self._laxity = self._laxity_h(index, energy_kwh)

        # What cannot be taken in this segment is no debt, or others would run ahead to even it out.
        stranded_kwh = np.where(self._switches & (high_kw <= 0), np.maximum(own.need_kwh, 0.0), 0.0)
        steady_kw = self._groups.sum(np.where(stranded_kwh > 0, 0.0, own.steady_kw))
        queue = self._queue((low_kw, high_kw))
        on = self._preferred(queue, steady_kw)
        low_kw, high_kw = queue.without_gaps(on)
        steady_kw = self._fill_chargers(steady_kw, queue.narrowed(on, ~on))
        return own._replace(
            min_kw=physical[0],
            firm_low_kw=firm[0],
            low_kw=low_kw,
            free_low_kw=clip(own.free_low_kw, low_kw, steady_kw),
            steady_kw=steady_kw,
            free_high_kw=clip(own.free_high_kw, steady_kw, high_kw),
            high_kw=high_kw,
            firm_high_kw=firm[1],
            max_kw=physical[1],
            debt_kwh=own.debt_kwh - stranded_kwh,
            need_kwh=own.need_kwh - stranded_kwh,
        )

    def switched(self, total_kw: Vector, own: Flexibility) -> Flexibility:
        """The ranges once it is chosen who charges, for totals that keep the targets. A rule can share within them."""
        queue = self._queue((own.low_kw, own.high_kw))
        low_kw, high_kw = queue.switched(total_kw, self._preferred(queue, total_kw))
        steady_kw = clip(self._wanted_kw, low_kw, high_kw)
        # Running so far ahead that it must stop before the slot ends would cost a charger another start.
        unbroken_kw = np.minimum(own.free_high_kw, self._gap_kw - self.least_kw * (self._slices - 1))
        return own._replace(
            low_kw=low_kw,
            free_low_kw=clip(own.free_low_kw, low_kw, steady_kw),
            steady_kw=steady_kw,
            free_high_kw=clip(np.where(self._switches, unbroken_kw, own.free_high_kw), steady_kw, high_kw),
            high_kw=high_kw,
        )

    def switched_within(self, total_kw: Vector, bounds: Range) -> Range:
        """`bounds` once it is chosen who charges, with the fewest starts and stops that the totals allow."""
        queue = Queue(self._groups, self.least_kw, bounds, (~self.running, *self._laxity))
        return queue.switched(total_kw, self.running)

    def run(self, power_kw: Vector, own: Flexibility, index: int) -> Vector:
        """What each takes in slice `index` if told this power, which is within its physical bounds."""
        power_kw = rounded_down(power_kw, self.least_kw, self.last_kw, own.min_kw)
        on = self._switches & (power_kw > 0)
        stays_on = self._trajectory.departure > index + 1
        self._held_slices = (np.where(self.running, self._held_slices, self._on_slices) - 1) * (on & stays_on)
        self._finished = (self._finished | (on & (power_kw < self.least_kw))) & stays_on
        self.running = on & stays_on
        return power_kw

    def _physical_and_firm(self, own: Flexibility, index: int) -> tuple[Range, Range]:
        """Both ranges with the gap below the minimum taken out, and with the on-time holding until a device is done."""
        trajectory, least_kw = self._trajectory, self.least_kw
        max_kw = np.where(self._finished, np.minimum(own.max_kw, 0.0), own.max_kw)
        lacking_kw = np.minimum(own.firm_high_kw, max_kw)
        done = lacking_kw < DONE_KW
        departs = np.isfinite(trajectory.departure)
        # A slice below the minimum must be the stay's last with any charging. That is certain only in these cases.
        goes_further = (trajectory.departure_kwh > trajectory.asked_kwh + ROUNDING_KWH) & departs
        may_finish = (self._one_way & ~goes_further) | (trajectory.departure == index + 1)
        rest_kw = np.where(done, max_kw, lacking_kw)  # beyond its departure energy, it can still fill up
        self.last_kw: Vector = np.where(may_finish & (rest_kw >= DONE_KW) & (rest_kw < least_kw), rest_kw, 0.0)

        def possible(power_kw: Vector) -> Vector:
            return rounded_down(power_kw, least_kw, self.last_kw, np.zeros_like(power_kw))

        max_kw, firm_high_kw = possible(max_kw), possible(lacking_kw)
        held = (self._held_slices > 0) & (firm_high_kw > 0)
        min_kw = np.where(held, np.minimum(least_kw, firm_high_kw), np.minimum(own.min_kw, max_kw))
        firm_low_kw = clip(rounded_up(own.firm_low_kw, least_kw), min_kw, firm_high_kw)
        return (min_kw, max_kw), (firm_low_kw, firm_high_kw)

    def _keeping_targets(self, own: Flexibility, firm: Range, most_kw: Vector, trust: Vector | float) -> Range:
        """The range that keeps the targets as nearly as a charger can: it runs only if its on-time fits below them."""
        devices, trajectory, later = self._devices, self._trajectory, self._slices - 1
        least_kw = cell_side_kw(self.least_kw, devices.efficiency)

        def leaving_room_kw(committed: Vector) -> Vector:
            given_back_kw = np.maximum(later - committed, 0.0) * trust * devices.discharge_kw
            return grid_side_kw(most_kw - committed * least_kw + given_back_kw, devices.efficiency)

        # Being done ends the on-time. It may run on into the next slot if the plan has the charger running anyway.
        finishing = self._one_way & (trajectory.due_kwh >= trajectory.departure_kwh - DONE_KW * self._slice_h)
        finishing = (finishing & np.isfinite(trajectory.departure)) | (trajectory.departure == trajectory.end)
        committed = np.where(self.running, np.maximum(self._held_slices, 1), self._on_slices) - 1
        committed = np.where(finishing & self._one_way, 0.0, committed)
        in_segment = np.minimum(committed, later)
        may_run_on = finishing | (trajectory.path_kw >= least_kw - ROUNDING_KW)
        on_low_kw = np.where(self.last_kw > 0, self.last_kw, self.least_kw)
        may_run = leaving_room_kw(np.where(may_run_on, in_segment, committed)) >= on_low_kw - DONE_KW

        on_high_kw = np.maximum(np.minimum(own.high_kw, leaving_room_kw(in_segment)), on_low_kw)
        high_kw = clip(np.where(may_run, on_high_kw, np.minimum(own.high_kw, 0.0)), *firm)
        high_kw = rounded_down(high_kw, self.least_kw, self.last_kw, firm[0])
        low_kw = clip(rounded_up(own.low_kw, self.least_kw), firm[0], high_kw)
        return np.where(self._switches, low_kw, own.low_kw), np.where(self._switches, high_kw, own.high_kw)

    def _laxity_h(self, index: int, energy_kwh: Vector) -> tuple[Vector, Vector]:
        """How long each could wait and still leave as asked, and still reach its target."""
        trajectory = self._trajectory
        return (
            (trajectory.departure - index) * self._slice_h - self._taper.hours(energy_kwh, trajectory.departure_kwh),
            self._slices * self._slice_h - self._taper.hours(energy_kwh, trajectory.due_kwh),
        )

    def _queue(self, bounds: Range) -> Queue:
        """Those that need energy in this slot come first; of them those that are on, and then the most urgent."""
        return Queue(self._groups, self.least_kw, bounds, (~self._needy, ~self.running, *self._laxity))

    def _preferred(self, queue: Queue, total_kw: Vector) -> Mask:
        """Of those that need energy: who is on already, and as many more as keep all near their steady power."""
        return self._needy & (self.running | queue.nearest(total_kw, self._wanted_kw))

    def _fill_chargers(self, total_kw: Vector, bounds: Range) -> Vector:
        """The powers nearest to the steady ones that give the totals, if only chargers make up for each other."""
        low_kw, high_kw = (np.where(self._switches, bound_kw, self._wanted_kw) for bound_kw in bounds)
        return self._groups.fill(total_kw, low_kw, high_kw, self._wanted_kw, np.ones_like(low_kw))


def rounded_down(power_kw: Vector, least_kw: Vector, last_kw: Vector, min_kw: Vector) -> Vector:
    """What a charger takes if told this power. Below its minimum that is `last_kw` if this finishes it, or nothing."""
    below_kw = np.maximum(np.where(power_kw >= last_kw - ROUNDING_KW, last_kw, 0.0), min_kw)
    allowed_kw = np.where(power_kw < least_kw - ROUNDING_KW, below_kw, least_kw)
    return np.where((power_kw > 0) & (power_kw < least_kw), allowed_kw, power_kw)


def rounded_up(power_kw: Vector, least_kw: Vector) -> Vector:
    """The power itself, or the minimum if it asks for some charging below that."""
    in_gap = (power_kw > 0) & (power_kw < least_kw)
    return np.where(in_gap, least_kw * (power_kw >= DONE_KW), power_kw)
