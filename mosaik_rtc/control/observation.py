"""What a policy is told before each slice."""

from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

import numpy as np

from ..arrays import Mask, Vector
from ..fleet.flexibility import Flexibility
from ..model.groups import clip
from ..model.system import System
from ..model.timeline import instant


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What a policy knows before a slice.

    Arrays follow `system.microgrids.name` unless they say otherwise. Your policy gets copies, which it may edit. Power
    is positive when consumed, except for PV.

    Attributes:
        system: Has `clock`, `microgrids`, `devices` and `net` as a `Scenario` does, the keys of `[control]` in
            `control`, and the grid's limits in `limits`. It holds no load or PV to come.
        index: The slice's number, from 0.
        planned_kw: The import from the market that the plan in force asks for.
        load_kw: The load in this slice.
        pv_kw: The PV power that is available in this slice.
        curtailable_kw: The part of that PV which takes a limit.
        flexibility: What each microgrid's devices can do, and what their targets need.
        offset_kw: The balancing signal. It is NaN for a microgrid without one, and None if none has one.
        vm_pu: The voltages as last measured, by row of `net.bus`. It is None until there is a measurement.
        loading_percent: The loadings likewise, by row of `net.line`, then `net.trafo`, then `net.trafo3w`.
        tap_position: The taps in this slice, by row of `net.trafo`. It is None until tap changers report one.
        inverter_kvar: What the inverters absorbed in the last slice. It is None unless the plant reported it.
    """

    system: System
    index: int
    planned_kw: Vector
    load_kw: Vector
    pv_kw: Vector
    curtailable_kw: Vector
    reactive_kvar: Vector  # of the load
    flexibility: Flexibility
    offset_kw: Vector | None = None
    vm_pu: Vector | None = None
    loading_percent: Vector | None = None
    grid_is_fresh: bool = False  # those two were measured in the slice just before
    tap_position: Vector | None = None
    inverter_kvar: Vector | None = None
    background: Vector | None = None  # as metered in this slice, laid out as `Background.power`; None if it is fixed

    @property
    def time_s(self) -> float:
        """The slice's start, in seconds after the run's."""
        return self.index * self.system.clock.slice_s

    @property
    def time(self) -> datetime | None:
        """The slice's start on the scenario's clock; None in a study without a date."""
        return None if self.system.start is None else instant(self.system.start, self.time_s)

    @property
    def slot(self) -> int:
        """The plan's present slot, from 0."""
        return self.index // self.system.clock.per_slot

    @property
    def hours_left(self) -> float:
        """From the slice's start to the end of its slot."""
        return self.system.clock.hours_left(self.index)

    @property
    def buy_price(self) -> float | None:
        """What a kWh from the market costs in this slice; None without prices."""
        return self._price(0)

    @property
    def sell_price(self) -> float | None:
        """What the market pays for a kWh in this slice; None without prices."""
        return self._price(1)

    def _price(self, column: int) -> float | None:
        if self.system.prices is None:
            return None
        return float(self.system.prices.means(self.system.clock.slice_s, self.index, 1)[0, column])

    @property
    def grid_state(self) -> Vector | None:
        """Voltages and then loadings, if they were measured in the slice just before."""
        if not self.grid_is_fresh or self.vm_pu is None or self.loading_percent is None:
            return None
        return np.concatenate([self.vm_pu, self.loading_percent])

    def used_pv_kw(self, limit_kw: Vector | None) -> Vector:
        """What PV will give under this limit; NaN or None is no limit."""
        if limit_kw is None:
            return self.pv_kw
        return clip(np.fmin(limit_kw, self.pv_kw), self.pv_kw - self.curtailable_kw, self.pv_kw)

    def net_range(self, low_kw: Vector, high_kw: Vector) -> tuple[Vector, Vector]:
        """The net power that a range of storage power allows, from using all PV to curtailing all that can be."""
        base_kw = self.load_kw - self.pv_kw
        return base_kw + low_kw, base_kw + self.curtailable_kw + high_kw

    def split(self, net_kw: Vector, enough_kw: Vector, most_pv_kw: Vector | None = None) -> tuple[Vector, Vector]:
        """Storage and PV power for a net power. PV up to `most_pv_kw` is curtailed only once storage has enough."""
        uncurtailed_kw = net_kw - self.load_kw + self.pv_kw
        surplus_kw = uncurtailed_kw - enough_kw
        if most_pv_kw is not None:
            surplus_kw = np.maximum(surplus_kw, self.pv_kw - most_pv_kw)
        curtailed_kw = clip(surplus_kw, 0.0, self.curtailable_kw)
        return uncurtailed_kw - curtailed_kw, self.pv_kw - curtailed_kw

    @cached_property
    def size_kw(self) -> Vector:
        """How much each microgrid can move at all."""
        return self.flexibility.max_kw - self.flexibility.min_kw + self.curtailable_kw

    @property
    def signalled(self) -> Mask:
        """Which microgrids have a balancing signal."""
        return np.zeros(len(self.load_kw), bool) if self.offset_kw is None else ~np.isnan(self.offset_kw)

    def response_kw(self, repair_kw: Vector) -> Vector | None:
        """What storage delivers of the signal, given the repair's change to net power; NaN without a signal."""
        if self.offset_kw is None:
            return None
        asked_kw = self.balanced()[0]
        delivered_kw = clip(asked_kw + repair_kw, np.minimum(asked_kw, 0.0), np.maximum(asked_kw, 0.0))
        return np.where(self.signalled, delivered_kw, np.nan)

    def balanced(self) -> tuple[Vector, Vector, Vector]:
        """The part of the signal that storage can deliver, and its range: under a signal only departures bind it."""
        storage = self.flexibility
        if self.offset_kw is None:
            return np.zeros(len(self.load_kw)), storage.low_kw, storage.high_kw
        signalled = self.signalled
        room_kw = storage.firm_low_kw - storage.steady_kw, storage.firm_high_kw - storage.steady_kw
        return (
            clip(np.nan_to_num(self.offset_kw), *room_kw),
            np.where(signalled, storage.firm_low_kw, storage.low_kw),
            np.where(signalled, storage.firm_high_kw, storage.high_kw),
        )
