"""Microgrids and devices given as plain arguments rather than as a scenario."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    ValidationError,
    ValidationInfo,
    create_model,
    model_validator,
)

from ..arrays import Matrix
from ..errors import InputError, did_you_mean
from ..fleet.kinds import KINDS
from ..fleet.kinds.kind import Column, DeviceKind
from ..fleet.stores import make_devices, needs_weather
from ..model.clock import Clock
from ..model.devices import Devices, Stays
from ..model.grid import Limits
from ..model.microgrids import Metering
from ..model.section import Section
from ..model.weather import COLDEST_C, HOTTEST_C, weather_by_slot
from .controllers import ControlKeys
from .own_choices import with_own_code

S = TypeVar("S", bound=Section)
Celsius = Annotated[float, Field(ge=COLDEST_C, le=HOTTEST_C)]


class MicrogridArguments(Metering):
    bus: int | None = None
    power_factor: float = Field(1.0, gt=0, le=1)
    inverter_kva: float | None = Field(None, ge=0)
    market_kwh: list[float] = []


class StayArguments(Section):
    arrival_s: float
    departure_s: float
    arrival_kwh: float = Field(ge=0)
    departure_kwh: float = Field(ge=0)


class DeviceArguments(Section):
    """What every device takes. Its kind adds its columns."""

    microgrid: str
    kind: str = "battery"
    target_kwh: list[float | None] = []
    stays: list[StayArguments] = []

    @model_validator(mode="after")
    def _fits(self) -> "DeviceArguments":
        kind = KINDS[self.kind]
        if self.stays and not kind.MAY_LEAVE:
            raise ValueError(f'a device of the kind "{self.kind}" cannot leave. Remove its stays')
        store = kind({column.name: np.array([getattr(self, column.name)]) for column in kind.COLUMNS}).store()
        visits = [(key, getattr(stay, key)) for stay in self.stays for key in ("arrival_kwh", "departure_kwh")]
        for key, kwh in [*(("target_kwh", kwh) for kwh in self.target_kwh), *visits]:
            if not 0 <= (kwh or 0) <= store.capacity_kwh:
                raise ValueError(f"{key} is {kwh:g}, but must lie between 0 and capacity_kwh")
        for stay in self.stays:
            if stay.departure_s < stay.arrival_s:
                raise ValueError(f"departure_s is {stay.departure_s:g}, but must come after arrival_s")
        times = [time for stay in self.stays for time in (stay.arrival_s, stay.departure_s)]
        if times != sorted(times):
            raise ValueError("stays must be in order of time, and must not overlap")
        return self


@cache
def _arguments_of(name: str) -> type[DeviceArguments]:
    """`DeviceArguments` with a field for each of the kind's columns."""
    kind = KINDS[name]
    fields: dict[str, Any] = {}
    for column in kind.COLUMNS:
        number = Annotated[float, AfterValidator(_column_check(kind, column))]
        fields[column.name] = (number, ... if column.default is None else column.default)
    return create_model("DeviceArguments", __base__=DeviceArguments, **fields)


def _column_check(kind: type[DeviceKind], column: Column) -> Callable[[float, ValidationInfo], float]:
    def check(value: float, info: ValidationInfo) -> float:
        earlier = {other.name: np.array([info.data.get(other.name, np.nan)]) for other in kind.COLUMNS}
        if not column.allowed(np.array([value]), earlier).all():
            raise ValueError(f"should be {column.rule}, not {value:g}")
        return value

    return check


def _of_its_kind(given: Any) -> Any:
    """A device's arguments, checked by its kind's columns. Without a kind, it is an EV if it has stays."""
    if not isinstance(given, Mapping):
        return given
    name = given.get("kind", "ev" if given.get("stays") else "battery")
    if not isinstance(name, str) or name not in KINDS:
        raise ValueError(f"kind should be {' or '.join(map(repr, KINDS))}, not {name!r}")
    return _arguments_of(name).model_validate({**given, "kind": name})


class Timing(Section):
    slot_s: float = Field(900.0, ge=300, le=3600)
    slice_s: float = Field(1.0, ge=1, le=60)
    control: ControlKeys = ControlKeys()

    @model_validator(mode="after")
    def _divides(self) -> "Timing":
        if abs(self.clock.per_slot * self.slice_s - self.slot_s) > 1e-9:
            raise ValueError(f"slice_s = {self.slice_s:g} must divide slot_s = {self.slot_s:g}")
        return self

    @property
    def clock(self) -> Clock:
        """The slots and slices."""
        return Clock(self.slot_s, self.slice_s)


class ControllerArguments(Timing):
    """What a controller takes in place of a scenario."""

    microgrids: dict[str, MicrogridArguments] = Field(min_length=1)
    limits: Limits = Limits()


class ScenarioArguments(Section):
    """What a controller takes beside a scenario."""

    microgrids: dict[str, Metering] = {}


def _as_list(given: Any) -> Any:
    return [given] if np.ndim(given) == 0 else list(given)


class FleetArguments(Timing):
    """What the fleets take in place of a scenario."""

    devices: dict[str, Annotated[DeviceArguments, BeforeValidator(_of_its_kind)]] = Field(min_length=1)
    microgrids: list[str] | None = None
    outdoor_c: Annotated[list[Celsius], BeforeValidator(_as_list)] = []  # by slot; the last holds on

    @model_validator(mode="after")
    def _weather_fits(self) -> "FleetArguments":
        exposed = [name for name, device in self.devices.items() if KINDS[device.kind].NEEDS_WEATHER]
        if exposed and not self.outdoor_c:
            raise ValueError(f'device "{exposed[0]}" needs the weather. Give outdoor_c, one value or one per slot')
        if self.outdoor_c and not exposed:
            raise ValueError("outdoor_c has no effect without a heat pump. Remove it")
        return self

    @model_validator(mode="after")
    def _owners_exist(self) -> "FleetArguments":
        for name, device in self.devices.items():
            if device.microgrid not in self.names:
                hint = did_you_mean(device.microgrid, self.names)
                raise ValueError(f'device "{name}" is in microgrid "{device.microgrid}", which is not listed.{hint}')
        return self

    @property
    def names(self) -> list[str]:
        """The fleets' microgrids, in order."""
        return self.microgrids or list(dict.fromkeys(device.microgrid for device in self.devices.values()))

    def arrays(self) -> tuple[Devices, Stays, Matrix]:
        """The devices, their stays, and their targets by slot."""
        rows, position = list(self.devices.values()), {name: i for i, name in enumerate(self.names)}
        owner = np.array([position[row.microgrid] for row in rows], np.intp)
        keys = {column.name for row in rows for column in KINDS[row.kind].COLUMNS}
        columns = {key: np.array([getattr(row, key, np.nan) for row in rows]) for key in keys}
        devices = make_devices(tuple(self.devices), owner, [row.kind for row in rows], columns)
        if needs_weather(devices):
            devices = replace(devices, weather=weather_by_slot(self.outdoor_c, self.slot_s))
        listed = [[i, *dict(stay).values()] for i, row in enumerate(rows) for stay in row.stays]
        visits = np.array(listed).reshape(-1, 5)
        return devices, Stays(visits[:, 0].astype(np.intp), *visits[:, 1:].T), by_slot([row.target_kwh for row in rows])


def by_slot(columns: Sequence[Sequence[float | None]]) -> Matrix:
    """Lists of any length as the columns of one table, padded with NaN."""
    table = np.full((max(map(len, columns)), len(columns)), np.nan)
    for i, column in enumerate(columns):
        table[: len(column), i] = np.array(column, dtype=float)
    return table


def checked(model: type[S], source: str, given: Mapping[str, Any]) -> S:
    """Arguments that are None count as not given."""
    given = with_own_code(given)
    try:
        return model(**{key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        raise InputError(source, map(_problem, error.errors())) from None


def _problem(error: Any) -> str:
    place, cause = ".".join(map(str, error["loc"])), error["msg"].removeprefix("Value error, ").rstrip(".")
    if error["type"] == "extra_forbidden":
        sections: list[type[Section]] = [MicrogridArguments, *map(_arguments_of, KINDS)]
        sections += [StayArguments, ControlKeys, Limits]
        others = [key for section in sections for key in section.model_fields if key != error["loc"][-1]]
        return f"{place} is not an argument here. Remove it.{did_you_mean(str(error['loc'][-1]), others)}"
    got = "" if error["type"] in ("missing", "value_error") else f", not {error['input']!r}"
    where = f"{place}: " if place else ""
    stop = "" if cause.endswith("?") else "."
    return f"{where}{cause[0].lower()}{cause[1:]}{got}{stop}"
