"""The keys that say how a table's file is read."""

import codecs
from typing import Annotated, Any, Literal, TypeVar
from zoneinfo import ZoneInfo, available_timezones

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field, model_validator

from ..errors import did_you_mean
from ..model.section import Section, setting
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

    encoding: Annotated[str, AfterValidator(_encoding)] | None = setting(None, "Such as `cp1250`.", unset="detected")
    decimal: Literal[".", ","] | None = setting(None, "The decimal mark.", unset="detected")
    day_first: bool | None = setting(None, "Whether `06/07` is 6 July.", unset="detected")
    timezone: Zone | None = setting(None, "The files' IANA zone.", unset="file's, else scenario's")
    gaps: Literal["refuse", "hold", "linear", "zero"] = setting(
        "refuse", "How missing values in series and prices are filled."
    )


class TableFile(Reading):
    """An entry of `[tables]`: a file's name, alone or with how to read it."""

    file: str | None = setting(None, "Its path.", min_length=1)
    sheet: str | None = setting(None, "A workbook's sheet.", unset="detected")
    where: dict[str, Texts] = setting({}, "Keeps rows that match `{column=value}`, or listed values.")

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        return {"file": given} if isinstance(given, str) else given


class RecordFile(TableFile):
    """A table with a row per thing. For each of our names, `columns` may give a label, or `constants` a value."""

    columns: dict[str, Annotated[Texts, Field(max_length=2)]] = setting({}, "Lists: `{ours=label}` maps columns.")
    constants: dict[str, str] = setting({}, "Lists: `{ours=value}` holds for every row; not times.")


class StorageFile(RecordFile):
    """The table of batteries and EVs."""

    battery_scale: float = setting(
        1.0, "Storage: a factor on each battery's kWh and kW, but no EV's; 0 leaves them out.", ge=0, le=1e6
    )


class TimedFile(TableFile):
    """A table with a row per time."""

    time: Annotated[Texts, Field(max_length=6)] | None = setting(
        None, "A column, `[date,time]` or `[year,month,...]`.", unset="detected"
    )
    stamp: Literal["start", "end"] = setting(
        "start", "Whether a time marks its interval's `start` or `end`.", unset="file's, else `start`"
    )
    scale: float = setting(1.0, "A factor after the unit; −1 turns the sign.", ge=-1e12, le=1e12)


class PriceFile(TimedFile):
    """A table of prices. For imbalance, `column` is that of being short, and `sell_column` that of being long."""

    column: str | None = setting(None, "Prices: the column of buying, or being short.", unset="`buy`")
    sell_column: str | None = setting(None, "Prices: that of selling, or being long.", unset="`sell`, else buying")
    unit: Annotated[str, AfterValidator(_price_unit)] | None = setting(
        None, "Prices: such as `EUR/MWh` or `ct/kWh`.", unset="file's, else per kWh"
    )
    clip_negative: bool = setting(False, "Reads negative values as 0.")


class WeatherFile(TimedFile):
    """The table of the outdoor temperature."""

    column: str | None = setting(None, "Weather: the temperature's column.", unset="`outdoor_c`")


class QuantityFile(TimedFile):
    """A table of power or energy over time, such as a plan."""

    unit: Unit | None = setting(
        None, "Energy counts per interval; plans and meter readings default to kWh.", unset="file's, else kW"
    )


class SeriesFile(QuantityFile):
    """A table of load or PV, measured or forecast."""

    column: str | None = setting(None, "Series: a label, or position from 1.", unset="microgrid's name")
    cumulative: bool | None = setting(
        None, "Series: values are a meter's readings, which may restart daily.", unset="asked for"
    )
    clip_negative: bool = setting(False, "Reads negative values as 0.")
    variation: bool = setting(False, "Series: adds generated second-scale variation.")


Entry = TypeVar("Entry", bound=Reading)


def inherit(entry: Entry, *parents: Reading) -> Entry:
    """The entry, with the keys that it leaves open taken from the first parent that sets them."""
    parts: list[Reading] = [*reversed(parents), entry]
    given = {key: getattr(part, key) for part in parts for key in part.model_fields_set}
    return entry.model_copy(update={key: given[key] for key in given if key in type(entry).model_fields})
