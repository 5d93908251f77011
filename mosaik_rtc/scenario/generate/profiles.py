"""Load and PV per microgrid and second, and a forecast of each per slot."""

from datetime import datetime

import numpy as np

from ...arrays import Index, Matrix, Vector
from ...model.series import Series
from .calendar import clock_h, sun_height
from .demand import household_kw, switched_kw
from .noise import drift, stream
from .seasons import load_factor
from .settings import GenerateSettings
from .sky import Sky, clear_sky_kw_per_kwp

COMMON_ERROR = 0.03  # of the load forecast, shared by all households
COMMON_ERROR_S = 7200
TILT = 0.3  # `shape` raises one end of each slot by this share and lowers the other
DECIMALS = 3  # whole watts, so that a table written out is short and holds the same numbers


def load_profiles(
    settings: GenerateSettings, households: Index, start: datetime, slots: int, slot_s: int
) -> tuple[Series, Series]:
    """The realised load and its forecast, in kW."""
    time_s = np.arange(0.5, slots * slot_s, dtype=np.float64)
    minutes_s = np.arange(0.0, slots * slot_s + 60, 60)
    usual_kw = household_kw(clock_h(start, minutes_s))
    if settings.seasonal_load:
        usual_kw = usual_kw * load_factor(start, minutes_s, settings.latitude_deg)
    error = COMMON_ERROR * drift(stream(settings.seed, "habits"), len(minutes_s), COMMON_ERROR_S / 60)
    today_kw = np.interp(time_s, minutes_s, usual_kw * (1 + error))
    kw = np.empty((len(time_s), len(households)))
    for place, count in enumerate(households):
        kw[:, place] = switched_kw(stream(settings.seed, "appliances", place), count * today_kw)
    early = {"pv_early": False, "pv_late": True}.get(settings.shape)
    return _series(settings, kw, np.interp(time_s, minutes_s, usual_kw), households, slots, early, 1.0)


def pv_profiles(
    settings: GenerateSettings,
    households: Index,
    start: datetime,
    slots: int,
    slot_s: int,
    cover_seed: int | None = None,
) -> tuple[Series, Series]:
    """The available PV power and its forecast, in kW. `cover_seed` is as for `Sky`."""
    time_s = np.arange(0.5, slots * slot_s, dtype=np.float64)
    clear_kw = settings.pv_kwp * clear_sky_kw_per_kwp(sun_height(start, time_s, settings.latitude_deg))
    sky = Sky(settings.weather, settings.seed, len(time_s), cover_seed)
    kw = np.empty((len(time_s), len(households)))
    for place, count in enumerate(households):
        kw[:, place] = count * clear_kw * sky.realised(place)
    early = {"pv_early": True, "pv_late": False}.get(settings.shape)
    return _series(settings, kw, clear_kw * sky.expected(), households, slots, early, settings.pv_factor)


def _series(
    settings: GenerateSettings,
    kw: Matrix,
    expected_kw: Vector,
    households: Index,
    slots: int,
    early: bool | None,
    factor: float,
) -> tuple[Series, Series]:
    """Finish `kw` in place, a day of it being large, and forecast it. `expected_kw` is per household."""
    by_slot = kw.reshape(slots, -1, len(households))
    if settings.forecast == "exact":
        forecast_kw = by_slot.mean(axis=1)
    else:
        forecast_kw = np.outer(expected_kw.reshape(slots, -1).mean(axis=1), households)
    if early is not None:
        for slot_kw in by_slot:
            slot_kw[:] = _front_loaded(slot_kw)[:: 1 if early else -1]
    kw *= factor
    edges_s = np.arange(len(kw) + 1.0)
    return (
        Series(edges_s, kw.round(DECIMALS, out=kw)),
        Series(edges_s[:: by_slot.shape[1]], forecast_kw.round(DECIMALS)),
    )


def _front_loaded(kw: Matrix) -> Matrix:
    """One slot with the same energy per microgrid, more of it early: mirrored if it leans late, then tilted."""
    lean = np.linspace(1, -1, len(kw))
    tilted = (kw if lean @ kw.sum(axis=1) >= 0 else kw[::-1]) * (1 + TILT * lean)[:, None]
    total = tilted.sum(axis=0)
    return tilted * np.divide(kw.sum(axis=0), total, out=np.zeros_like(total), where=total > 0)
