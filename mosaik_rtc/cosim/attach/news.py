"""What a study tells as it runs, in place of a scenario's tables: EVs' stays, prices, forecasts and weather."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import isfinite

import numpy as np

from ...arrays import Vector
from ...errors import InputError
from ...model.devices import Stays
from ...model.series import Series
from ...model.study import News
from ...model.system import System
from ...model.weather import COLDEST_C, HOTTEST_C
from ...simulation.values import as_float
from .relay import Signal

DEPARTURE_S, DEPARTURE_KWH = 2, 4  # places in a stay's row, which has the order of `Stays`


class BySlot:
    """A signal that gives a number for the present slot, a list from slot 0, or a dict by slot."""

    def __init__(self, signal: Signal) -> None:
        self.values: dict[int, float] = {}
        self._signal = signal

    def update(self, present: int) -> bool:
        """Take the numbers for the slots from `present` on, and tell whether any is news."""
        signal, sent = self._signal, self._signal.value
        if not isinstance(sent, Mapping):
            sent = dict(enumerate(sent)) if isinstance(sent, list | tuple | np.ndarray) else {present: sent}
        changed = False
        for key, value in sent.items():
            if not str(key).isdecimal():
                source = f'The output "{signal.attribute}" of {signal.entity.full_id}'
                raise InputError(source, [f"{key!r} is no slot. Count slots from 0."])
            slot, number = int(key), as_float(value) * signal.factor
            if slot >= present and isfinite(number) and self.values.get(slot) != number:
                self.values[slot], changed = number, True
        return changed

    def filled(self, slots: int) -> Vector:
        """A value for each slot: the last one given, or before that the first."""
        given = sorted(self.values)
        rows = np.maximum(np.searchsorted(given, np.arange(slots), side="right") - 1, 0)
        return np.array([self.values[slot] for slot in given])[rows]


@dataclass
class Charger:
    """The signals of one EV, and the row of its latest stay."""

    device: int
    departure_s: Signal
    arrival_kwh: Signal
    departure_kwh: Signal
    row: int = -1


def _in_celsius(weather: Series | None) -> Series | None:
    if weather and len(beyond := weather.values[(weather.values < COLDEST_C) | (weather.values > HOTTEST_C)]):
        problem = f"it sent {beyond[0]:g}, but should be from {COLDEST_C:g} to {HOTTEST_C:g} °C. Convert it."
        raise InputError("The source of connect_weather", [problem])
    return weather


class NewsSources:
    """Each table is a list of columns, and each column a list of the sources that add up to it."""

    def __init__(self, system: System) -> None:
        self._system = system
        self.chargers: list[Charger] = []
        self.prices: list[list[BySlot]] = [[], []]  # buying and selling
        self.load_forecast: list[list[BySlot]] = [[] for _ in system.microgrids.name]
        self.pv_forecast: list[list[BySlot]] = [[] for _ in system.microgrids.name]
        self.weather: list[list[BySlot]] = [[]]
        self._stays: list[list[float]] = np.column_stack(list(vars(system.stays).values())).tolist()

    def take(self, index: int) -> News | None:
        """What has changed with slice `index`, if anything has."""
        slot = index // self._system.clock.per_slot
        tables = [self._series(table, slot) for table in (self.prices, self.load_forecast, self.pv_forecast)]
        tables.append(_in_celsius(self._series(self.weather, slot)))
        stays = self._changed_stays(index)
        return News(stays, *tables) if stays or any(tables) else None

    def _series(self, table: list[list[BySlot]], slot: int) -> Series | None:
        """The table, if it has changed and all its sources have sent something."""
        sources = [source for column in table for source in column]
        changes = [source.update(slot) for source in sources]
        if not any(changes) or not all(source.values for source in sources):
            return None
        slots = max(max(source.values) for source in sources) + 1
        columns = [sum((source.filled(slots) for source in column), np.zeros(slots)) for column in table]
        return Series(np.append(np.arange(slots) * self._system.clock.slot_s, np.inf), np.column_stack(columns))

    def _changed_stays(self, index: int) -> Stays | None:
        """The controller has the fleets' sums for this slice already, so a change takes effect with the next."""
        next_s = (index + 1) * self._system.clock.slice_s
        changes = [self._follow(charger, next_s) for charger in self.chargers]
        if not any(changes):
            return None
        device, *columns = np.array(self._stays).T
        return Stays(device.astype(np.intp), *columns)

    def _follow(self, charger: Charger, next_s: float) -> bool:
        """Bring one EV's stays up to date, and tell whether they changed."""
        is_new = charger.row < 0
        if is_new:  # an empty stay marks a device as one that comes and goes
            self._begin(charger, [0.0, 0.0, 0.0, 0.0])
        stay, leaves_s = self._stays[charger.row], charger.departure_s.number
        stays_on = leaves_s >= next_s + self._system.clock.slice_s  # False for NaN
        if stay[DEPARTURE_S] >= next_s:
            earlier = list(stay)
            stay[DEPARTURE_S] = leaves_s if leaves_s >= next_s else next_s
            if stays_on:
                stay[DEPARTURE_KWH] = self._energy_kwh(charger, charger.departure_kwh)
            return stay != earlier
        if stays_on:
            energies_kwh = (self._energy_kwh(charger, each) for each in (charger.arrival_kwh, charger.departure_kwh))
            self._begin(charger, [next_s, leaves_s, *energies_kwh])
        return stays_on or is_new

    def _begin(self, charger: Charger, stay: list[float]) -> None:
        charger.row = len(self._stays)
        self._stays.append([charger.device, *stay])

    def _energy_kwh(self, charger: Charger, signal: Signal) -> float:
        devices = self._system.devices
        name, capacity_kwh = devices.name[charger.device], float(devices.capacity_kwh[charger.device])
        if not 0 <= signal.number <= capacity_kwh + 1e-6:
            problem = f'it is {signal.value!r} while "{name}" is plugged in, which holds 0 to {capacity_kwh:g} kWh.'
            source = f'The output "{signal.attribute}" of {signal.entity.full_id}'
            raise InputError(source, [f"{problem} Check the unit that connect_ev was given."])
        return min(signal.number, capacity_kwh)
