"""Devices as stores of energy: what they are, when they are connected, and their losses."""

from dataclasses import dataclass, field

import numpy as np

from ..arrays import Index, Vector
from .series import Series

RATINGS = ("capacity_kwh", "charge_kw", "discharge_kw", "efficiency", "initial_kwh")


@dataclass(frozen=True)
class Devices:
    """One entry per device, in any order. Power limits apply on the cell side."""

    name: tuple[str, ...]
    owner: Index  # position of the device's microgrid
    kind: tuple[str, ...]  # such as "battery" or "ev"; `fleet/kinds` has them
    capacity_kwh: Vector
    charge_kw: Vector
    discharge_kw: Vector
    efficiency: Vector
    initial_kwh: Vector
    # Per kind, its columns other than the ratings above, each with one entry per device of that kind.
    columns: dict[str, dict[str, Vector]] = field(default_factory=dict)
    weather: Series | None = None  # what they stand in, as in `weather.py`; None if no kind needs it

    @classmethod
    def none(cls) -> "Devices":
        """For a system without storage."""
        ratings = {rating: np.empty(0) for rating in RATINGS}
        return cls((), np.empty(0, np.intp), (), **ratings, columns={}, weather=None)

    def joined(self, other: "Devices") -> "Devices":
        """These devices, followed by those of other kinds."""
        ratings = {rating: np.append(getattr(self, rating), getattr(other, rating)) for rating in RATINGS}
        owner, columns = np.append(self.owner, other.owner), self.columns | other.columns
        weather = self.weather or other.weather
        return Devices(
            self.name + other.name, owner, self.kind + other.kind, **ratings, columns=columns, weather=weather
        )


@dataclass(frozen=True)
class Stays:
    """One entry per visit, in any order. A device without any is always connected."""

    device: Index
    arrival_s: Vector  # after the start; negative for a stay under way, for which `initial_kwh` applies
    departure_s: Vector
    arrival_kwh: Vector
    departure_kwh: Vector

    @classmethod
    def none(cls) -> "Stays":
        """For a system whose devices never leave."""
        return cls(np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0), np.empty(0))

    def slices(self, slice_s: float) -> tuple[Index, Index]:
        """The first slice that lies wholly within each stay, and the one after the last; equal if there is none."""
        first = np.maximum(np.ceil(self.arrival_s / slice_s - 1e-9), 0).astype(np.intp)
        return first, np.maximum(np.floor(self.departure_s / slice_s + 1e-9).astype(np.intp), first)


def due_at_departure_kwh(departure_kwh: Vector, held_kwh: Vector, discharge_kw: Vector) -> Vector:
    """What a device that holds `held_kwh` must leave with. If it cannot discharge, `departure_kwh` is a minimum."""
    return np.where((discharge_kw == 0) & (held_kwh > departure_kwh), held_kwh, departure_kwh)


def on_slices(min_on_s: Vector, slice_s: float) -> Vector:
    """For how many slices a charger runs once it has started."""
    return np.maximum(np.ceil(min_on_s / slice_s - 1e-9), 1.0)


def step_kwh(min_charge_kw: Vector, min_on_s: Vector, slice_s: float) -> Vector:
    """The least energy that a start commits a charger to. It can meet a slot's target no more closely than that."""
    return min_charge_kw * on_slices(min_on_s, slice_s) * slice_s / 3600


def grid_side_kw(cell_kw: Vector, efficiency: Vector) -> Vector:
    """Terminal power for a given power into the cells. Either way, the loss raises it."""
    return np.maximum(cell_kw / efficiency, cell_kw * efficiency)


def cell_side_kw(grid_kw: Vector, efficiency: Vector) -> Vector:
    """Power into the cells for a given terminal power."""
    return np.minimum(grid_kw * efficiency, grid_kw / efficiency)
