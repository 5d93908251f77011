"""From seconds after the start to the time of day, which people read from a clock and the sun does not."""

from datetime import datetime, timedelta

import numpy as np
import pandas as pd

from ...arrays import Vector


def clock_h(start: datetime, time_s: Vector) -> Vector:
    """What a wall clock shows, in hours after the midnight before `start`. It jumps with summer time."""
    stamps = pd.Timestamp(start) + pd.to_timedelta(time_s, unit="s")
    midnight = pd.Timestamp(start.date())
    return np.asarray((stamps.tz_localize(None) - midnight).total_seconds()) / 3600


def standard_day(start: datetime, time_s: Vector) -> Vector:
    """Days after the New Year before `start`, in standard time."""
    standard = start.replace(tzinfo=None) - (start.dst() or timedelta())
    return ((standard - datetime(standard.year, 1, 1)).total_seconds() + time_s) / 86400


def sun_height(start: datetime, time_s: Vector, latitude_deg: float) -> Vector:
    """The sine of the sun's elevation, 0 at night, with noon at 12:00 standard time and Cooper's declination."""
    day = standard_day(start, time_s)
    declination = np.radians(23.45) * np.sin(2 * np.pi * (284.5 + day) / 365)
    latitude = np.radians(latitude_deg)
    sine = np.sin(latitude) * np.sin(declination) - np.cos(latitude) * np.cos(declination) * np.cos(2 * np.pi * day)
    return np.maximum(sine, 0)
