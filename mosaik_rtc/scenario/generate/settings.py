"""What a user may choose about generated data."""

from typing import Literal

from ...model.section import Section, setting


class GenerateSettings(Section):
    """The `[generate]` table."""

    seed: int = setting(1, "Fixes the data, whatever `slice_s` is.", ge=0)
    households: int | None = setting(None, "Per microgrid.", ge=1, le=100_000, unset="from load")
    household_kw: float = setting(0.9, "A bus's load that counts as one household.", gt=0)
    max_load_kw: float = setting(5000.0, "A bus with more stays background.", gt=0)
    pv_kwp: float = setting(2.0, "Per household.", ge=0, le=1000)
    battery_kwh: float = setting(42.0, "One per microgrid; 0 for none.", ge=0)
    battery_kw: float = setting(15.0, "Its power.", gt=0)
    ev_share: float = setting(0.25, "Households with an EV.", ge=0, le=1)
    ev_feed_back_share: float = setting(1.0, "EVs that can discharge.", ge=0, le=1)
    ev_trips: bool = setting(True, "`false` parks every EV until 2–8 hours after the run.")
    heat_pump_share: float = setting(0.0, "Households with a heat pump, on top of their load.", ge=0, le=1)
    seasonal_load: bool = setting(False, "Scales load by date; `new` turns it on.")
    weather: Literal["clear", "overcast", "broken", "flickering"] = setting("broken", "The sky.")
    latitude_deg: float = setting(52.0, "For sun, temperature and seasons.", ge=-90, le=90)
    forecast: Literal["ordinary", "exact"] = setting(
        "ordinary", "`ordinary` knows no single cloud; `exact` knows each slot's energy."
    )
    pv_factor: float = setting(1.0, "Scales actual PV, not its forecast.", ge=0, le=10)
    prices: bool = setting(False, "Adds a dynamic tariff, and thus a cost.")
    shape: Literal["natural", "pv_early", "pv_late"] = setting(
        "natural", "`natural`; `pv_early` moves PV to each slot's start and load to its end; `pv_late` mirrors that."
    )
