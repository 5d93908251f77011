"""What the date and the latitude do to the outdoor temperature and to household load."""

from datetime import datetime

import numpy as np

from ...arrays import Vector
from ...model.series import Series
from ...model.weather import COLDEST_C, HOTTEST_C
from .calendar import standard_day
from .noise import drift, stream
from .settings import GenerateSettings

# Round figures that resemble lowland Europe. They are fitted to no measurements.
EQUATOR_C = 27.0  # the year's mean there
COOLING_K = 0.0065  # of that mean, per degree of latitude squared
YEARLY_SWING_K = 0.17  # either way, per degree of latitude
COLDEST_DAY = 20  # of the year, in the north
DAILY_SWING_K = {"clear": 5.0, "overcast": 1.5, "broken": 3.0, "flickering": 3.0}  # either way
WARMEST_H = 15.0
SPELL_K, SPELL_H = 3.0, 72.0  # warm and cold spells: their spread and memory
STEP_S = 300

# The dynamisation of the BDEW's household profile H0, by day of the year, highest power first.
H0_DYNAMISATION = (-3.92e-10, 3.2e-7, -7.02e-5, 2.1e-3, 1.24)
H0_LATITUDE_DEG = 50.0  # it describes Germany, and is faded out from there to the equator


def load_factor(start: datetime, time_s: Vector, latitude_deg: float) -> Vector:
    """Household load over its mean for the year."""
    factor = np.polyval(H0_DYNAMISATION, 1 + _northern_day(start, time_s, latitude_deg))
    return 1 + (factor - 1) * min(abs(latitude_deg) / H0_LATITUDE_DEG, 1.0)


def usual_c(day: Vector | float, latitude_deg: float) -> Vector:
    """The usual daily mean temperature, on a day of the northern year."""
    season = np.cos(2 * np.pi * (np.asarray(day) - COLDEST_DAY) / 365)
    return EQUATOR_C - COOLING_K * latitude_deg**2 - YEARLY_SWING_K * abs(latitude_deg) * season


def make_weather(settings: GenerateSettings, start: datetime, span_s: int) -> Series:
    """The outdoor temperature: the season's, with the day's swing and a random spell."""
    edges_s = np.append(np.arange(0.0, span_s, STEP_S), span_s)
    time_s = edges_s[:-1] + STEP_S / 2
    seasonal_c = usual_c(_northern_day(start, time_s, settings.latitude_deg), settings.latitude_deg)
    daily_k = DAILY_SWING_K[settings.weather] * np.cos(2 * np.pi * (standard_day(start, time_s) - WARMEST_H / 24))
    hourly_k = SPELL_K * drift(stream(settings.seed, "spells"), span_s // 3600 + 2, SPELL_H)
    spell_k = np.interp(time_s / 3600, np.arange(len(hourly_k)), hourly_k)
    celsius = np.clip(seasonal_c + daily_k + spell_k, COLDEST_C, HOTTEST_C)
    return Series(edges_s, celsius.round(2)[:, None])


def _northern_day(start: datetime, time_s: Vector, latitude_deg: float) -> Vector:
    """Days after New Year, at which the north has the same season."""
    return (standard_day(start, time_s) + (182.5 if latitude_deg < 0 else 0.0)) % 365
