"""Devices of all kinds as one set of arrays, so that nothing else needs to know a kind."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Index, Mask, Matrix, Vector
from ..model.devices import RATINGS, Devices
from ..model.series import Series
from ..model.weather import outdoor_c
from .kinds import KINDS, columns_of
from .kinds.kind import STORAGE_TABLE, Column, Columns, DeviceKind
from .taper import Taper


def make_devices(names: Sequence[str], owner: Index, kinds: Sequence[str], columns: Columns) -> Devices:
    """Devices from their kinds' columns. Each column has an entry for every device, which other kinds ignore."""
    ratings = {rating: np.full(len(names), np.nan) for rating in RATINGS}
    kept: dict[str, dict[str, Vector]] = {}
    for name, members in _members(kinds).items():
        kind = KINDS[name]
        own = {column.name: columns[column.name][members] for column in kind.COLUMNS}
        store = kind(own).store()
        for rating in RATINGS:
            ratings[rating][members] = getattr(store, rating)
        given = [column.name for column in kind.COLUMNS if _says_something(kind, column, own[column.name])]
        if others := {key: own[key] for key in given}:
            kept[name] = others
    return Devices(tuple(names), owner, tuple(kinds), **ratings, columns=kept, weather=None)


def by_kind(devices: Devices) -> list[tuple[Index, DeviceKind]]:
    """For each kind that is present, its devices' positions and their model."""
    found = []
    for name, members in _members(devices.kind).items():
        kind, columns = KINDS[name], {}
        for column in kind.COLUMNS:
            if _is_rating(kind, column.name):
                columns[column.name] = getattr(devices, column.name)[members]
            else:
                given = devices.columns.get(name, {})
                columns[column.name] = given.get(column.name, np.full(len(members), column.default, float))
        found.append((members, kind(columns, devices.weather)))
    return found


def needs_weather(devices: Devices) -> bool:
    """Whether any device depends on the weather."""
    return any(KINDS[name].NEEDS_WEATHER for name in set(devices.kind))


def table_columns(devices: Devices, table: str) -> tuple[Index, dict[str, Vector]]:
    """The positions of the devices that a table lists, and its columns; the default where a kind lacks one.

    The storage table's optional columns are left out if no device uses them.
    """
    columns = {column.name: np.full(len(devices.name), column.default, float) for column in columns_of(table)}
    for members, kind in by_kind(devices):
        if table == kind.TABLE:
            for name, values in kind.columns.items():
                columns[name][members] = values
    listed = np.flatnonzero([table == KINDS[name].TABLE for name in devices.kind])
    used = {name for given in devices.columns.values() for name in given}
    unused = set(columns) - used - set(RATINGS) if table == STORAGE_TABLE else set()
    return listed, {name: values[listed] for name, values in columns.items() if name not in unused}


def _members(kinds: Sequence[str]) -> dict[str, Index]:
    names = np.array(kinds, dtype=str)
    return {name: np.flatnonzero(names == name) for name in dict.fromkeys(kinds)}


def _is_rating(kind: type[DeviceKind], column: str) -> bool:
    """Whether `Devices` holds the column as a field."""
    return kind.TABLE == STORAGE_TABLE and column in RATINGS


def _says_something(kind: type[DeviceKind], column: Column, values: Vector) -> bool:
    """Whether `Devices.columns` must hold it: it is no rating, nor a storage column left at its default."""
    unused = kind.TABLE == STORAGE_TABLE and bool(np.all(values == column.default))
    return not (unused or _is_rating(kind, column.name))


class Stores:
    """What the kinds add to the ratings in `Devices`, with one entry per device.

    The flags tell what no device has, so that a slice can skip it.
    """

    def __init__(self, devices: Devices) -> None:
        self._devices, count = devices, len(devices.name)
        self.least_kwh, self.most_kwh, self.leak_per_h = np.zeros(count), np.zeros(count), np.zeros(count)
        self.reserve_kwh, self.min_charge_kw, self.min_on_s, knee_kwh = np.zeros((4, count))
        self._drawing: list[tuple[Index, DeviceKind]] = []
        self._limited: list[tuple[Index, DeviceKind]] = []
        self._kinds, self.weather = by_kind(devices), devices.weather
        for members, kind in self._kinds:
            store = kind.store()
            self.least_kwh[members], self.leak_per_h[members] = store.least_kwh, store.leak_per_h
            self.most_kwh[members] = np.minimum(store.most_kwh, store.capacity_kwh)
            self.reserve_kwh[members], knee_kwh[members] = store.reserve_kwh, store.taper_kwh
            self.min_charge_kw[members], self.min_on_s[members] = store.min_charge_kw, store.min_on_s
            if draws := kind.draw_kw(0.0, 1.0) is not None:
                self._drawing.append((members, kind))
            if kind.MAY_LEAVE and (draws or np.any(store.leak_per_h)):
                raise TypeError(f"{type(kind).__name__} drains, so it cannot have stays. Set MAY_LEAVE = False.")
            if kind.limits_kw(devices.initial_kwh[members], 1.0) is not None:
                self._limited.append((members, kind))

        self.drains: Mask = self.leak_per_h != 0
        for members, _ in self._drawing:
            self.drains[members] = True
        self.confined: Mask = (self.least_kwh > 0) | (self.most_kwh < devices.capacity_kwh)  # to a range of energy
        self._gaining = [(members, kind) for members, kind in self._kinds if kind.gain(0.0, 1.0) is not None]
        self.any_drains, self.any_confined = bool(self.drains.any()), bool(self.confined.any())
        self.taper = Taper(devices.capacity_kwh, devices.charge_kw, knee_kwh, self.min_charge_kw)
        self.any_taper, self.any_reserve = bool(self.taper.applies.any()), bool(self.reserve_kwh.any())
        self.any_limited = bool(self._limited) or self.any_taper or self.any_reserve
        self.any_switches = bool(self.min_charge_kw.any())

    def mean_limits_kw(self, device: Index, start_kwh: Vector, hours: Vector) -> tuple[Vector, Vector]:
        """The most mean charging and discharging of these devices over some hours, given their taper and reserve."""
        charge_kw, discharge_kw = self._devices.charge_kw[device], self._devices.discharge_kw[device]
        if self.any_taper:
            charge_kw = self.taper.of(device).mean_kw(start_kwh, hours)
        if self.any_reserve:
            reserve_kwh = self.reserve_kwh[device]
            spare_kw = np.maximum(start_kwh - reserve_kwh, 0.0) / np.maximum(hours, 1e-12)
            discharge_kw = np.where(reserve_kwh > 0, np.minimum(discharge_kw, spare_kw), discharge_kw)
        return charge_kw, discharge_kw

    def draw_kw(self, start_s: float, span_s: float) -> Vector:
        """The mean power that use takes out of each store over a span of the run."""
        draw_kw = np.zeros(len(self.drains))
        for members, kind in self._drawing:
            draw_kw[members] = kind.draw_kw(start_s, span_s)
        return draw_kw

    def gain(self, start_s: float, span_s: float) -> Vector:
        """The mean energy that each store gains per kWh of charge over a span of the run."""
        gain = np.ones(len(self.drains))
        for members, kind in self._gaining:
            gain[members] = kind.gain(start_s, span_s)
        return gain

    def learn_weather(self, weather: Series) -> None:
        """Take this weather in place of the one known so far."""
        self.weather = weather
        for _, kind in self._kinds:
            kind.weather = weather

    def measure_weather(self, measured_c: float, start_s: float, span_s: float) -> None:
        """Shift all of the weather so that it has the measured temperature over this span."""
        if (given := self.weather) is not None:
            self.learn_weather(Series(given.edges_s, given.values + measured_c - outdoor_c(given, start_s, span_s)))

    def gain_by_slot(self, slots: int, slot_s: float, first: int = 0) -> Matrix:
        """The mean gain, slots from `first` on by devices."""
        return np.array([self.gain(slot * slot_s, slot_s) for slot in range(first, slots)])

    def draw_by_slot_kw(self, slots: int, slot_s: float, first: int = 0) -> Matrix:
        """The mean draw, slots from `first` on by devices."""
        return np.array([self.draw_kw(slot * slot_s, slot_s) for slot in range(first, slots)])

    def drain_kw(self, energy_kwh: Vector, start_s: float, span_s: float) -> Vector:
        """Leak plus draw over a span of the run, at this mean energy."""
        return self.leak_per_h * energy_kwh + self.draw_kw(start_s, span_s)

    def limits_kw(
        self, energy_kwh: Vector, slice_h: float, charge_kw: Vector, discharge_kw: Vector
    ) -> tuple[Vector, Vector]:
        """These limits on charging and discharging, narrowed to what the kinds allow in a slice at this energy."""
        if self.any_taper:
            charge_kw = np.minimum(charge_kw, self.taper.limit_kw(energy_kwh))
        if self.any_reserve:
            spare_kw = np.maximum(energy_kwh - self.reserve_kwh, 0.0) / slice_h
            discharge_kw = np.where(self.reserve_kwh > 0, np.minimum(discharge_kw, spare_kw), discharge_kw)
        limits_kw = np.array([charge_kw, discharge_kw])
        for members, kind in self._limited:
            own_kw = np.array(kind.limits_kw(energy_kwh[members], slice_h))
            limits_kw[:, members] = np.clip(own_kw, 0.0, limits_kw[:, members])
        return limits_kw[0], limits_kw[1]
