"""The keys of a scenario file."""

import codecs
from datetime import date, datetime
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, field_validator, model_validator

from ..errors import did_you_mean
from ..model.grid import Limits
from ..model.section import Section
from ..model.settings import ControlSettings
from ..planning.settings import PlanSettings
from ..tables.units import known_unit, price_units_in
from .generate.settings import GenerateSettings

FORMAT = 1
YEARS = range(1800, 2200)


def _zone(name: str) -> str:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        hint = did_you_mean(name, sorted(available_timezones()))
        raise ValueError(f'should be a time zone such as "Europe/Oslo" or "UTC".{hint}') from None
    return name


def _encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise ValueError('should be an encoding such as "utf-8", "cp1250" or "cp1252"') from None
    return codecs.lookup(name).name


def _price_unit(text: str) -> str:
    if len(price_units_in(text)) != 1:
        raise ValueError('should be a price per energy, such as "EUR/MWh", "ct/kWh" or "USD/kWh"')
    return text


def _one_or_more(given: Any) -> Any:
    return given if isinstance(given, list | tuple) else (given,)


Texts = Annotated[tuple[str, ...], BeforeValidator(_one_or_more), Field(min_length=1)]
Zone = Annotated[str, AfterValidator(_zone)]
Unit = Annotated[Literal["W", "kW", "MW", "Wh", "kWh", "MWh"], BeforeValidator(known_unit)]


class Reading(Section):
    """The `[reading]` table: defaults for every table, which each may set for itself. `None` goes by the file."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    encoding: Annotated[str, AfterValidator(_encoding)] | None = None
    decimal: Literal[".", ","] | None = None
    day_first: bool | None = None
    timezone: Zone | None = None
    gaps: Literal["refuse", "hold", "linear", "zero"] = "refuse"


class TableFile(Reading):
    """An entry of `[tables]`: a file's name, alone or with how to read it."""

    file: str | None = Field(default=None, min_length=1)
    sheet: str | None = None
    where: dict[str, Texts] = {}

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


class RecordFile(TableFile):
    """A table with a row per thing. `columns` gives the file's label for each of our names that it lacks."""

    columns: dict[str, Annotated[Texts, Field(max_length=2)]] = {}


class TimedFile(TableFile):
    time: Annotated[Texts, Field(max_length=6)] | None = None
    stamp: Literal["start", "end"] = "start"
    scale: float = Field(default=1.0, ge=-1e12, le=1e12)


class PriceFile(TimedFile):
    column: str | None = None
    sell_column: str | None = None
    unit: Annotated[str, AfterValidator(_price_unit)] | None = None
    clip_negative: bool = False


class QuantityFile(TimedFile):
    unit: Unit | None = None


class SeriesFile(QuantityFile):
    column: str | None = None
    cumulative: bool | None = None
    clip_negative: bool = False
    variation: bool = False


class SeriesFiles(SeriesFile):
    """A series for every microgrid, some of which may have a source of their own."""

    microgrids: dict[str, SeriesFile] = {}
    seed: int = Field(default=0, ge=0)


class Tables(Section):
    microgrids: RecordFile | None = None
    storage: RecordFile | None = None
    stays: RecordFile | None = None
    load: SeriesFiles | None = None
    pv: SeriesFiles | None = None
    load_forecast: SeriesFiles | None = None
    pv_forecast: SeriesFiles | None = None
    prices: PriceFile | None = None
    market_plan: QuantityFile | None = None
    storage_plan: QuantityFile | None = None
    trading: RecordFile | None = None
    balancing: RecordFile | None = None


class GridSettings(Limits):
    file: str | None = Field(default=None, min_length=1)
    solver: Literal["auto", "runpp"] = "auto"


class OutputSettings(Section):
    device_slices: Literal["all", "slot_ends"] = "all"


class Settings(Section):
    """A whole scenario file. Required keys may be `None` here, so that the rest can still be checked."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    format: int | None = Field(default=None, ge=1)
    name: str | None = None
    start: datetime | None = None
    timezone: Zone | None = None
    slots: int | None = Field(default=None, ge=1)
    slot_s: float = Field(default=900.0, ge=300, le=3600)
    slice_s: float = Field(default=1.0, ge=1, le=60)
    generated: tuple[str, ...] = ()
    grid: GridSettings = GridSettings.model_validate({})
    tables: Tables = Tables()
    reading: Reading = Reading()
    control: ControlSettings = ControlSettings.model_validate({})
    plan: PlanSettings = PlanSettings.model_validate({})
    output: OutputSettings = OutputSettings()
    generate: GenerateSettings | None = None

    @field_validator("start", mode="before")
    @classmethod
    def _from_date(cls, given: Any) -> datetime:
        try:
            start = given if isinstance(given, datetime) else None
            start = start or datetime.fromisoformat(given.isoformat() if isinstance(given, date) else given.strip())
        except (ValueError, AttributeError):
            raise ValueError("should be a date and time such as 2021-06-15T10:30:00") from None
        if start.year not in YEARS:
            raise ValueError(f"should be in the years {YEARS[0]} to {YEARS[-1]}")
        return start


Entry = TypeVar("Entry", bound=Reading)


def inherit(entry: Entry, *parents: Reading) -> Entry:
    """The entry, with the keys that it leaves open taken from the first parent that sets them."""
    parts: list[Reading] = [*reversed(parents), entry]
    given = {key: getattr(part, key) for part in parts for key in part.model_fields_set}
    return entry.model_copy(update={key: given[key] for key in given if key in type(entry).model_fields})
