"""The keys of a scenario file."""

from datetime import date, datetime
from typing import Any, Literal

from pydantic import ConfigDict, Field, create_model, field_validator

from ..fleet.kinds import own_tables
from ..model.grid import Limits, TapSettings
from ..model.section import Section
from ..model.settings import PlanSettings
from ..tables.settings import YEARS, PriceFile, QuantityFile, Reading, RecordFile, SeriesFile, WeatherFile, Zone
from .controllers import ControlKeys
from .generate.settings import GenerateSettings

FORMAT = 1


class SeriesFiles(SeriesFile):
    """A series for every microgrid, some of which may have a source of their own."""

    microgrids: dict[str, SeriesFile] = {}
    seed: int = Field(default=0, ge=0)


_OWN_TABLES: dict[str, Any] = dict.fromkeys(own_tables(), (RecordFile | None, None))
_DeviceTables: Any = create_model("DeviceTables", __base__=Section, **_OWN_TABLES)


class Tables(_DeviceTables):
    """The `[tables]` table: these keys, and one for each kind of device with a table of its own."""

    microgrids: RecordFile | None = None
    storage: RecordFile | None = None
    stays: RecordFile | None = None
    load: SeriesFiles | None = None
    pv: SeriesFiles | None = None
    load_forecast: SeriesFiles | None = None
    pv_forecast: SeriesFiles | None = None
    background: QuantityFile | None = None
    background_forecast: QuantityFile | None = None
    prices: PriceFile | None = None
    imbalance_prices: PriceFile | None = None
    weather: WeatherFile | None = None
    market_plan: QuantityFile | None = None
    storage_plan: QuantityFile | None = None
    trading: RecordFile | None = None
    balancing: RecordFile | None = None


class GridSettings(TapSettings, Limits):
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
