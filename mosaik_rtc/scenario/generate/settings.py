"""What a user may choose about generated data."""

from typing import Literal

from pydantic import Field

from ...model.section import Section


class GenerateSettings(Section):
    """The `[generate]` table."""

    seed: int = Field(1, ge=0)
    households: int | None = Field(None, ge=1, le=100_000)  # per microgrid; by default from each bus's load
    household_kw: float = Field(0.9, gt=0)  # of a bus's load that counts as one household
    max_load_kw: float = Field(5000.0, gt=0)  # a bus with more is a substation, and stays background
    pv_kwp: float = Field(2.0, ge=0, le=1000)  # per household
    battery_kwh: float = Field(42.0, ge=0)  # per microgrid; 0 for no battery
    battery_kw: float = Field(15.0, gt=0)
    ev_share: float = Field(0.25, ge=0, le=1)  # of households
    ev_feed_back_share: float = Field(1.0, ge=0, le=1)  # of EVs
    ev_trips: bool = True  # false keeps every EV plugged in
    heat_pump_share: float = Field(0.0, ge=0, le=1)  # of households
    seasonal_load: bool = False  # true scales the load by the date
    weather: Literal["clear", "overcast", "broken", "flickering"] = "broken"
    latitude_deg: float = Field(52.0, ge=-90, le=90)
    forecast: Literal["ordinary", "exact"] = "ordinary"
    pv_factor: float = Field(1.0, ge=0, le=10)  # scales the realised PV and leaves its forecast alone
    prices: bool = False
    shape: Literal["natural", "pv_early", "pv_late"] = "natural"
