"""The keys of a scenario file."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import ConfigDict, create_model, field_validator

from ..fleet.kinds import own_tables
from ..model.grid import Limits, TapSettings
from ..model.section import Section, setting
from ..model.settings import PlanSettings
from ..tables.settings import (
    YEARS,
    PriceFile,
    QuantityFile,
    Reading,
    RecordFile,
    SeriesFile,
    StorageFile,
    WeatherFile,
    Zone,
)
from .controllers import ControlKeys
from .generate.settings import GenerateSettings

FORMAT = 1


class SeriesFiles(SeriesFile):
    """A series for every microgrid, some of which may have a source of their own."""

    microgrids: dict[str, SeriesFile] = setting({}, "Series: a microgrid's own file and keys.")
    seed: int = setting(0, "Series: seeds `variation`.", ge=0)


_OWN_TABLES: dict[str, Any] = dict.fromkeys(own_tables(), (RecordFile | None, setting(None, "One row per device.")))
_DeviceTables: Any = create_model("DeviceTables", __base__=Section, **_OWN_TABLES)


class Tables(_DeviceTables):
    """The `[tables]` table: these keys, and one for each kind of device with a table of its own."""

    microgrids: RecordFile | None = setting(None, "Their names and buses.")
    storage: StorageFile | None = setting(None, "Batteries and EVs.")
    stays: RecordFile | None = setting(None, "When EVs are plugged in.")
    load: SeriesFiles | None = setting(None, "Households' power.")
    pv: SeriesFiles | None = setting(None, "Available PV power.")
    load_forecast: SeriesFiles | None = setting(None, "For planning.")
    pv_forecast: SeriesFiles | None = setting(None, "For planning.")
    background: QuantityFile | None = setting(None, "Power outside the microgrids.")
    background_forecast: QuantityFile | None = setting(None, "For planning.")
    prices: PriceFile | None = setting(None, "Of buying and selling.")
    imbalance_prices: PriceFile | None = setting(None, "Of being short and long.")
    weather: WeatherFile | None = setting(None, "Outdoor temperature.")
    market_plan: QuantityFile | None = setting(None, "Energy bought per slot.")
    storage_plan: QuantityFile | None = setting(None, "Energy stored at slot ends.")
    trading: RecordFile | None = setting(None, "Terms between pairs.")
    balancing: RecordFile | None = setting(None, "Requested offsets.")


class GridSettings(TapSettings, Limits):
    file: str | None = setting(None, "A grid's file, folder, SimBench code or name.", min_length=1, unset="required")
    solver: Literal["auto", "runpp"] = setting(
        "auto", "The plant's power flow: `auto` takes the fastest, `runpp` pandapower's."
    )


class OutputSettings(Section):
    device_slices: Literal["all", "slot_ends"] = setting("all", "Which slices of each device the result keeps.")


class Settings(Section):
    """A whole scenario file. Required keys may be `None` here, so that the rest can still be checked."""

    model_config = ConfigDict(coerce_numbers_to_str=True)

    format: int | None = setting(None, "The file's format; this version reads 1.", ge=1, unset="required")
    name: str | None = setting(None, "Shown in results.", unset="file's or folder's")
    start: datetime | None = setting(None, "First slot's start; may have a UTC offset.", unset="required")
    timezone: Zone | None = setting(None, "IANA zone of `start` and all times without an offset.")
    slots: int | None = setting(None, "Length of the run.", ge=1, unset="required")
    slot_s: float = setting(900.0, "The plan's step.", ge=300, le=3600)
    slice_s: float = setting(1.0, "The controller's step; must divide `slot_s`.", ge=1, le=60)
    generated: tuple[str, ...] = setting((), "Tables, or `grid`, to label as generated.")
    grid: GridSettings = GridSettings.model_validate({})
    tables: Tables = Tables()
    reading: Reading = Reading()
    control: ControlKeys = ControlKeys.model_validate({})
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
