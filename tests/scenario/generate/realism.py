"""Set generated profiles beside measured ones, as in docs/built-in.md.

    python tests/generate/realism.py [PV.csv LOAD.csv]

Both files have a time column, a row per second and a column per plant or microgrid.
"""

import sys
from datetime import datetime
from functools import cache

import numpy as np
import pandas as pd

from mosaik_rtc.scenario.generate.profiles import load_profiles, pv_profiles
from mosaik_rtc.scenario.generate.settings import GenerateSettings

START, SLOTS, SEEDS = datetime(2025, 6, 16, 9), 24, range(20)


def ramps(shares):
    """RMS and 99th percentile of the change over 1 s, and over 60 s, in percent."""
    changes = [100 * np.abs(shares[lag:] - shares[:-lag]) for lag in (1, 60)]
    return np.array([(np.sqrt(np.mean(change**2)), np.percentile(change, 99)) for change in changes]).ravel()


def pv_ramps(kw):
    return ramps(kw / kw.max(axis=0))


def load_ramps(kw):
    return ramps(kw / kw.mean(axis=0))


def measured_pv(path):
    return pd.read_csv(path, index_col=0, parse_dates=True).between_time("09:00", "15:00", inclusive="left").to_numpy()


@cache
def generated(profiles, weather="broken", households=116):
    """Realised and forecast kW from 09:00 to 15:00, with a column per seed."""
    settings = [GenerateSettings(seed=seed, weather=weather) for seed in SEEDS]
    runs = [profiles(each, np.array([households]), START, SLOTS, 900) for each in settings]
    return tuple(np.hstack([run[which].values for run in runs]) for which in (0, 1))


def slot_error_percent(kw, forecast_kw=None):
    """RMS error of the slots' means over the mean power; without a forecast, that of the centred two-hour mean."""
    slots = pd.DataFrame(kw.reshape(-1, 900, kw.shape[1]).mean(axis=1))
    if forecast_kw is None:
        forecast_kw = slots.rolling(9, center=True, min_periods=1).mean()
    return 100 * np.sqrt(((slots - forecast_kw) ** 2).to_numpy().mean()) / kw.mean()


if __name__ == "__main__":
    rows = {}
    for weather in ("broken", "flickering", "overcast", "clear"):
        kw, forecast_kw = generated(pv_profiles, weather)
        rows[f"PV, {weather}"] = [*pv_ramps(kw), slot_error_percent(kw), slot_error_percent(kw, forecast_kw)]
    kw, forecast_kw = generated(load_profiles)
    rows["load"] = [*load_ramps(kw), slot_error_percent(kw), slot_error_percent(kw, forecast_kw)]
    if len(sys.argv) == 3:
        pv_kw, load_kw = measured_pv(sys.argv[1]), pd.read_csv(sys.argv[2], index_col=0).to_numpy()
        rows["PV, measured"] = [*pv_ramps(pv_kw), slot_error_percent(pv_kw), np.nan]
        rows["load, measured"] = [*load_ramps(load_kw), slot_error_percent(load_kw), np.nan]
    columns = ["1 s RMS", "1 s p99", "60 s RMS", "60 s p99", "two-hour mean's error", "forecast's error"]
    print(pd.DataFrame.from_dict(rows, orient="index", columns=columns).round(2).to_string())
