"""The keys that say how a table's file is read."""

import codecs
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from ..errors import did_you_mean
from ..model.section import Section
from .units import known_unit, price_units_in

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
    """A table with a row per thing. For each of our names, `columns` may give a label, or `constants` a value."""

    columns: dict[str, Annotated[Texts, Field(max_length=2)]] = {}
    constants: dict[str, str] = {}


class TimedFile(TableFile):
    """A table with a row per time."""

    time: Annotated[Texts, Field(max_length=6)] | None = None
    stamp: Literal["start", "end"] = "start"
    scale: float = Field(default=1.0, ge=-1e12, le=1e12)


class PriceFile(TimedFile):
    """A table of prices. For imbalance, `column` is that of being short, and `sell_column` that of being long."""

    column: str | None = None
    sell_column: str | None = None
    unit: Annotated[str, AfterValidator(_price_unit)] | None = None
    clip_negative: bool = False


class WeatherFile(TimedFile):
    """The table of the outdoor temperature."""

    column: str | None = None


class QuantityFile(TimedFile):
    """A table of power or energy over time, such as a plan."""

    unit: Unit | None = None


class SeriesFile(QuantityFile):
    """A table of load or PV, measured or forecast."""

    column: str | None = None
    cumulative: bool | None = None
    clip_negative: bool = False
    variation: bool = False


Entry = TypeVar("Entry", bound=Reading)


def inherit(entry: Entry, *parents: Reading) -> Entry:
    """The entry, with the keys that it leaves open taken from the first parent that sets them."""
    parts: list[Reading] = [*reversed(parents), entry]
    given = {key: getattr(part, key) for part in parts for key in part.model_fields_set}
    return entry.model_copy(update={key: given[key] for key in given if key in type(entry).model_fields})
