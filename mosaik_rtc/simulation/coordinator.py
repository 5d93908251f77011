"""Between raw signals and a strategy: the plan, the balancing table, and what to do about faults."""

import numpy as np

from ..arrays import Mask, Matrix, Vector
from ..control.policy import Observation, SetPoints
from ..control.repair.constraints import AcConstraints
from ..errors import InputError
from ..fleet.flexibility import Flexibility
from ..model.plan import PlanBook
from ..scenario.systems import Premises
from .measurements import GridMeasurements
from .signals import (
    SMALLEST_SIZE_KW,
    TOO_LARGE,
    Faults,
    PowerSignal,
    Readings,
    fall_back_on_plan,
    hint_at_large_units,
    hint_at_small_units,
)

RANGES = Flexibility._fields.index("max_kw") + 1
UNIT_CHECK_S = 60.0
LARGEST_SUM = 1e12  # kW or kWh: a sentinel or garbage, not a measurement


class Coordinator:
    def __init__(self, premises: Premises) -> None:
        self.premises, self.index = premises, 0
        self.plan, self.faults = PlanBook(premises.market_kwh), Faults()
        self.gauges = GridMeasurements(premises.net, self.faults)
        setup, strategy = premises.setup(), premises.control.strategy
        self._monitor, self.watches_grid = setup.monitor, isinstance(setup.monitor, AcConstraints)
        self._strategy = strategy(setup, premises.scenario) if premises.scenario else strategy(setup)  # type: ignore[call-arg]
        count, slice_s = len(premises.metering), premises.clock.slice_s
        self._load = PowerSignal("load", np.array([m.net_metered for m in premises.metering]), slice_s, self.faults)
        self._pv = PowerSignal("PV", np.zeros(count, bool), slice_s, self.faults)
        self._size_kw = np.maximum([m.peak_kw for m in premises.metering], SMALLEST_SIZE_KW)
        self._curtailable = np.array([m.pv == "curtailable" for m in premises.metering])
        self._kvar_per_kw = premises.microgrids.kvar_per_kw
        self._planned_kw = np.full(count, np.nan)
        self._plan_row: Vector | None = None  # what `_planned_kw` was worked out from, if that had no gaps
        self._unit_check = int(UNIT_CHECK_S / slice_s)
        self._last_sums = Flexibility(*np.zeros((len(Flexibility._fields), count)))

    @property
    def slot(self) -> int:
        return self.index // self.premises.clock.per_slot

    @property
    def hours_left(self) -> float:
        return self.premises.clock.hours_left(self.index)

    def stop_curtailing(self, where: Mask) -> list[str]:
        """Take these microgrids' PV as fixed from now on, and name those for which that is news."""
        names = [self.premises.microgrids.name[i] for i in np.flatnonzero(where & self._curtailable)]
        self._curtailable = self._curtailable & ~where
        return names

    def decide(
        self, load: Readings, pv: Readings, sums: Matrix, state: Vector | None, offset_kw: Vector | None
    ) -> tuple[Observation, SetPoints, Vector, Vector]:
        """The slice as it was understood, the orders, and the set-points for storage and for PV."""
        planned_kw = self._plan_level()
        storage, silent = self._usable(sums)
        expected_kw = planned_kw - storage.planned_kw
        self._size_kw = np.maximum(self._size_kw, np.maximum(np.abs(expected_kw), storage.max_kw))
        load_kw, pv_kw = self._load.read(load, self._size_kw, self.index), self._pv.read(pv, self._size_kw, self.index)
        curtailable = self._curtailable
        if np.isnan(load_kw.sum() + pv_kw.sum()):
            curtailable = curtailable & ~np.isnan(pv_kw)
            load_kw, pv_kw = fall_back_on_plan(load_kw, pv_kw, expected_kw)
        if not self.index:
            peak_kw = np.array([metering.peak_kw for metering in self.premises.metering])
            usual_kw = np.max([np.abs(expected_kw), storage.max_kw / 10, peak_kw], axis=0)
            hint_at_large_units(load_kw - pv_kw, usual_kw, self.premises.microgrids.name, self.faults)
        elif self.index == self._unit_check:
            hint_at_small_units(self._load.peak_kw.sum(), self._pv.peak_kw.sum(), expected_kw.sum(), self.faults)
        if self._monitor:
            self._monitor.observe(state)

        spare_kw = np.maximum(pv_kw, 0.0) * curtailable
        kvar = load_kw * self._kvar_per_kw
        now = Observation(self.index, planned_kw, load_kw, pv_kw, spare_kw, kvar, storage, self._signal(offset_kw))
        orders = self._strategy.decide(now)
        self.index += 1
        storage_kw = orders.storage_kw if silent is None else np.where(silent, np.nan, orders.storage_kw)
        return now, orders, storage_kw, np.where(curtailable, np.maximum(orders.pv_kw, 0.0), np.nan)

    def _plan_level(self) -> Vector:
        if (row := self.plan[self.slot]) is self._plan_row:
            return self._planned_kw
        level_kw, self._plan_row = row / self.premises.clock.slot_h, row
        if (missing := np.isnan(level_kw)).any():
            names = [name for name, lacks in zip(self.premises.microgrids.name, missing, strict=True) if lacks]
            if not self.index:
                fix = 'Give it market_kwh, or under mosaik connect its input "market_plan[kWh]".'
                raise InputError("The controller's plan", [f'microgrid "{name}" has no plan. {fix}' for name in names])
            message = f'Microgrid "{names[0]}" has no plan for slot {self.slot}. Its last planned level is kept.'
            self.faults.add(len(names), "plan", message)
            level_kw, self._plan_row = np.where(missing, self._planned_kw, level_kw), None
        self._planned_kw = level_kw
        return level_kw

    def _usable(self, sums: Matrix) -> tuple[Flexibility, np.ndarray | None]:
        """A fleet without a sound report gets no set-point, so it is taken to run at its last steady power."""
        if np.abs(sums).max() < LARGEST_SUM and (sums[1:RANGES] - sums[: RANGES - 1]).min() > -1e-6:
            self._last_sums = Flexibility._make(sums)
            return self._last_sums, None
        sound = np.abs(sums).max(axis=0) < LARGEST_SUM  # false for NaN
        sums, last = np.where(sound, sums, 0.0), self._last_sums
        sound &= np.diff(sums[:RANGES], axis=0).min(axis=0) > -1e-6
        name = self.premises.microgrids.name[int(sound.argmin())]
        message = (
            f'The storage sums of "{name}" are missing or unsound. Its devices are left to head for their targets.'
        )
        self.faults.add((~sound).sum(), "sums", message)
        held = last._replace(
            need_kwh=last.steady_kw * self.hours_left, **dict.fromkeys(Flexibility._fields[:RANGES], last.steady_kw)
        )
        self._last_sums = Flexibility(*np.where(sound, sums, np.array(held)))
        return self._last_sums, ~sound

    def _signal(self, offset_kw: Vector | None) -> Vector | None:
        """The table's windows and the live signal, added where both are present; None if there is neither."""
        premises, count = self.premises, len(self._planned_kw)
        parts = []
        if offset_kw is not None:
            if (wild := np.abs(offset_kw) > TOO_LARGE * self._size_kw).any():
                name = premises.microgrids.name[int(wild.argmax())]
                message = f'The balancing signal of "{name}" is {offset_kw[wild][0]:.6g} kW, far too large.'
                self.faults.add(wild.sum(), "balancing", f"{message} Is it in W? It is ignored.")
            parts.append(np.where(wild, np.nan, offset_kw))
        if (table := premises.balancing) is not None:
            middle_s = (self.index + 0.5) * premises.clock.slice_s
            for row in np.flatnonzero((table.start_s <= middle_s) & (middle_s < table.end_s)):
                where, kw = table.microgrid[row], table.offset_kw[row]
                parts.append(
                    np.full(count, kw / count) if where < 0 else np.where(np.arange(count) == where, kw, np.nan)
                )
        if not parts or (absent := np.isnan(parts).all(axis=0)).all():
            return None
        if "balancing" in premises.control.unused(None, balancing=True):
            raise InputError("The controller's input", premises.control.conflicts(premises.terms, balancing=True))
        return np.where(absent, np.nan, np.nansum(parts, axis=0))
