"""What an allocation rule knows of the devices, and two ways to hand out a total among them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Index, Mask, Vector
from ..model.devices import Devices
from ..model.groups import Groups, clip
from .flexibility import Flexibility
from .trajectory import Trajectory


@dataclass(slots=True, eq=False)
class DeviceState:
    """What an allocation rule knows: all devices before a slice, as arrays that hold for that slice only.

    An allocation rule is a function `rule(total_kw, devices)`. It gets each microgrid's total and this record. It gives
    each device's power, between `flexibility.low_kw` and `flexibility.high_kw` and adding up to each total. What a
    set-point asks beyond those bounds is shared without the rule. Earliest departure first is:

        def earliest_first(total_kw, devices):
            return devices.by_priority(total_kw, -devices.hours_to_departure)

    Attributes:
        flexibility: What each device can do, on the grid side.
    """

    flexibility: Flexibility
    _devices: Devices
    _trajectory: Trajectory
    _groups: Groups
    _energy_kwh: Vector
    _index: int
    _slice_h: float
    _left_h: float  # of the slot
    _gap_kw: Vector  # cell side: what would reach the target within this slice
    _widest_kw: Callable[[], tuple[Vector, Vector]]  # cell side: what leaves the widest range for the next slice

    @property
    def name(self) -> tuple[str, ...]:
        """Each device's name."""
        return self._devices.name

    @property
    def owner(self) -> Index:
        """The position of each device's microgrid in `total_kw`."""
        return self._devices.owner.copy()

    @property
    def kind(self) -> np.ndarray:
        """Each device's kind, such as "battery" or "ev"."""
        return np.array(self._devices.kind, dtype=str)

    @property
    def capacity_kwh(self) -> Vector:
        """The most energy that each device holds."""
        return self._devices.capacity_kwh.copy()

    @property
    def charge_kw(self) -> Vector:
        """The rated charging power on the cell side: the energy gained per hour at full power."""
        return self._devices.charge_kw.copy()

    @property
    def energy_kwh(self) -> Vector:
        """The energy stored at the slice's start. A device that is away shows its last."""
        return self._energy_kwh.copy()

    @property
    def connected(self) -> Mask:
        """Whether each device is plugged in."""
        return self._trajectory.connected.copy()

    @property
    def hours_to_departure(self) -> Vector:
        """From the slice's start; infinite for a device that never leaves, or is away."""
        hours = (self._trajectory.departure - self._index) * self._slice_h
        return np.where(self._trajectory.connected, hours, np.inf)

    @property
    def departure_kwh(self) -> Vector:
        """The energy due at departure; 0 for a device that never leaves, or is away."""
        return np.where(np.isfinite(self.hours_to_departure), self._trajectory.asked_kwh, 0.0)

    def by_priority(self, total_kw: Vector, priority: ArrayLike) -> Vector:
        """Each device's power if the highest `priority` charges first, and the lowest discharges first.

        No device discharges to charge another unless its bounds force it to. Ties go to the earlier device.
        """
        own, groups = self.flexibility, self._groups
        idle_kw = clip(np.zeros_like(own.low_kw), own.low_kw, own.high_kw)
        low_kw, high_kw = groups.tier(total_kw, (own.low_kw, idle_kw, own.high_kw))
        return groups.fill_in_order(total_kw, low_kw, high_kw, self._per_device(priority))

    def fill(self, total_kw: Vector, start_kw: ArrayLike = 0.0, weight: ArrayLike = 1.0) -> Vector:
        """Cave filling: each device's `start_kw` plus a share of the rest by its positive `weight`, within bounds."""
        start_kw, weight = self._per_device(start_kw), self._per_device(weight)
        if not (np.isfinite(start_kw).all() and np.isfinite(weight).all() and (weight > 0).all()):
            raise ValueError("fill needs a finite start_kw, and a finite weight above 0, for every device")
        return self._groups.fill(total_kw, self.flexibility.low_kw, self.flexibility.high_kw, start_kw, weight)

    def _per_device(self, values: ArrayLike) -> Vector:
        return np.broadcast_to(np.asarray(values, dtype=float), self._energy_kwh.shape)


Rule = Callable[[Vector, DeviceState], Vector]
