"""What a kind of device must say about itself. Every device is a store of energy:

change of energy per hour = gain * cell-side power - drain,    drain = leak_per_h * energy + draw_kw
"""

from collections.abc import Callable, Mapping
from typing import ClassVar, NamedTuple

import numpy as np

from ...arrays import Mask, Vector
from ...model.series import Series

STORAGE_TABLE = "storage"

Columns = Mapping[str, Vector]


class Column(NamedTuple):
    """A number that describes each device, in a table or as an argument."""

    name: str
    rule: str = "a number"  # `allowed` in words, to follow "should be"
    allowed: Callable[[Vector, Columns], Mask] = lambda values, _: np.isfinite(values)  # given the earlier columns
    default: float | None = None  # None if it is required, and NaN if it may stay unknown
    percent_of: str | float | None = None  # a file may give it in percent of this earlier column, or number


class Reading(NamedTuple):
    """A quantity that the result file holds for each device, as `/TABLE/name`."""

    name: str
    unit: str
    description: str


class Store(NamedTuple):
    """Devices as the fleets and the planners count on them. Powers are on the cell side; one number stands for all."""

    capacity_kwh: Vector | float
    charge_kw: Vector | float
    discharge_kw: Vector | float
    efficiency: Vector | float
    initial_kwh: Vector | float
    least_kwh: Vector | float = 0.0  # a range to stay in, such as a comfort band; it ranks with departures
    most_kwh: Vector | float = np.inf
    leak_per_h: Vector | float = 0.0  # the share of the stored energy lost per hour
    reserve_kwh: Vector | float = 0.0  # it cannot discharge below this
    taper_kwh: Vector | float = np.inf  # above this, the charging limit falls in a line toward full
    min_charge_kw: Vector | float = 0.0  # it charges at this or more, or not at all
    min_on_s: Vector | float = 0.0  # for how long it keeps charging once it has started


class Situation(NamedTuple):
    """What devices know of themselves before a slice when nobody controls them."""

    energy_kwh: Vector
    wanted_kwh: Vector  # the departure energy; without stays, the plan's last target
    running: Mask  # it charged in the slice before
    slice_h: float


class DeviceKind:
    """All devices of one kind. Every array has one entry per device."""

    NAME: ClassVar[str]
    TABLE: ClassVar[str]  # its key under [tables]: one of its own, or the storage table
    COLUMNS: ClassVar[tuple[Column, ...]]  # in the storage table, those beyond a battery's need a default
    READINGS: ClassVar[tuple[Reading, ...]] = ()  # for a table of its own; `power_kw` is always recorded
    MAY_LEAVE: ClassVar[bool] = False  # whether it can have stays, which a kind with a drain cannot
    NEEDS_WEATHER: ClassVar[bool] = False

    def __init__(self, columns: Columns, weather: Series | None = None) -> None:
        self.columns, self.weather = columns, weather

    def store(self) -> Store:
        """The devices' ratings as stores."""
        raise NotImplementedError

    def draw_kw(self, start_s: float, span_s: float) -> Vector | None:
        """The mean power that use takes out of each store over a span of the run; None if the kind never has any."""
        return None

    def gain(self, start_s: float, span_s: float) -> Vector | None:
        """For a kind that drains, the mean energy stored per kWh of charge over a span; None if it is always 1."""
        return None

    def limits_kw(self, energy_kwh: Vector, slice_h: float) -> tuple[Vector, Vector] | None:
        """The most charging and discharging in a slice that starts at this energy; None if the ratings always hold.

        The plant enforces them and the controller is told. Plans and later slices still count on the ratings.
        """
        return None

    def uncontrolled_kw(self, now: Situation) -> Vector | None:
        """The cell-side power that each asks for by itself; None if the kind serves its microgrid, as a battery does.

        It is cut to the device's limits and to its range of energy, so infinity means full power.
        """
        return None

    def readings(self, energy_kwh: Vector) -> Columns:
        """Each of `READINGS` at this energy."""
        return {}

    def energy_kwh(self, reading: Vector) -> Vector:
        """The energy at which the first of `READINGS` has this value. Only devices that are measured need it."""
        raise NotImplementedError


def positive(name: str) -> Column:
    """A required column above 0."""
    return Column(name, "above 0", lambda values, _: values > 0)


def not_negative(name: str) -> Column:
    """A required column of 0 or more."""
    return Column(name, "0 or more", lambda values, _: values >= 0)
