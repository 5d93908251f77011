from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
import realism

from mosaik_rtc.model.series import Series
from mosaik_rtc.scenario.generate import sky
from mosaik_rtc.scenario.generate.calendar import clock_h, sun_height
from mosaik_rtc.scenario.generate.profiles import load_profiles, pv_profiles
from mosaik_rtc.scenario.generate.settings import GenerateSettings
from mosaik_rtc.scenario.generate.variation import PV_HEADROOM, add_variation

NOON, HOUSEHOLDS, AMSTERDAM = datetime(2025, 6, 16, 11), np.array([1, 40, 300]), ZoneInfo("Europe/Amsterdam")


def make(profiles, start=NOON, slots=4, **settings):
    return profiles(GenerateSettings(**settings), HOUSEHOLDS, start, slots, 900)


def test_pv_ramps_resemble_a_measured_day_of_broken_cloud(shared):
    measured = realism.measured_pv(next((shared / "data/pv").glob("*.csv.gz")))
    assert realism.pv_ramps(realism.generated(pv_profiles)[0]) == pytest.approx(realism.pv_ramps(measured), rel=0.25)


def test_load_ramps_resemble_those_of_measured_appliances(shared):
    measured = pd.read_csv(shared / "cases/feeder-day/load.csv", index_col=0).to_numpy()
    generated = realism.generated(load_profiles)[0]
    assert realism.load_ramps(generated) == pytest.approx(realism.load_ramps(measured), rel=0.25)


def test_ramps_grow_from_clear_to_flickering():
    skies = ("clear", "overcast", "broken", "flickering")
    minute_rms = [realism.pv_ramps(realism.generated(pv_profiles, name)[0])[2] for name in skies]
    assert minute_rms == sorted(minute_rms)


@pytest.mark.parametrize("profiles", [pv_profiles, load_profiles])
def test_an_ordinary_forecast_is_unbiased_and_somewhat_worse_than_the_two_hour_mean(profiles):
    kw, forecast_kw = realism.generated(profiles)
    assert kw.mean() == pytest.approx(forecast_kw.mean(), rel=0.04)
    assert 1 < realism.slot_error_percent(kw, forecast_kw) / realism.slot_error_percent(kw) < 1.5


def test_the_pv_forecast_is_the_same_whichever_clouds_come(monkeypatch):
    pv, forecast = make(pv_profiles)
    stream = sky.stream
    monkeypatch.setattr(sky, "stream", lambda seed, name, place=0: stream(seed + (name != "cover"), name, place))
    other_pv, other_forecast = make(pv_profiles)
    assert np.abs(pv.values - other_pv.values).max() > 100
    assert np.array_equal(forecast.values, other_forecast.values)


@pytest.mark.parametrize("shape", ["natural", "pv_early", "pv_late"])
@pytest.mark.parametrize("factor", [0.8, 1.0, 1.4])
def test_an_exact_forecast_misses_each_slot_by_the_pv_factor_alone(factor, shape):
    for profiles, ratio in ((pv_profiles, factor), (load_profiles, 1)):
        realised, forecast = make(profiles, forecast="exact", pv_factor=factor, shape=shape)
        assert realised.means(900, 0, 4) == pytest.approx(ratio * forecast.values, abs=2e-3)
        assert np.array_equal(forecast.values, make(profiles, forecast="exact")[1].values)


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize(("shape", "sign"), [("pv_early", 1), ("pv_late", -1)])
def test_shape_moves_pv_and_load_to_opposite_ends_of_every_slot(shape, sign, seed):
    for profiles, side in ((pv_profiles, sign), (load_profiles, -sign)):
        halves = make(profiles, shape=shape, seed=seed)[0].means(450, 0, 8).sum(axis=1).reshape(4, 2)
        assert (side * (halves[:, 0] - halves[:, 1]) > 0.1 * halves.mean(axis=1)).all()


def test_there_is_no_pv_at_night_whatever_the_shape():
    assert not make(pv_profiles, datetime(2025, 6, 16, 0), shape="pv_early")[0].values.any()


def test_the_sun_peaks_at_13_in_summer_time_at_its_solstice_elevation():
    time_s = np.arange(0.0, 86400, 60)
    height = sun_height(datetime(2025, 6, 21, tzinfo=AMSTERDAM), time_s, 52)
    assert time_s[height.argmax()] == 13 * 3600
    assert np.degrees(np.arcsin(height.max())) == pytest.approx(90 - 52 + 23.44, abs=0.1)


@pytest.mark.parametrize(("month", "day", "hours"), [(3, 30, 23), (6, 1, 24), (10, 26, 25)])
def test_habits_follow_the_wall_clock_when_it_changes(month, day, hours):
    assert clock_h(datetime(2025, month, day, tzinfo=AMSTERDAM), np.array([hours * 3600.0])) == [24]


@pytest.mark.parametrize("kind", ["load", "pv"])
@pytest.mark.parametrize("seed", range(8))
def test_variation_keeps_each_interval_s_energy_and_is_never_negative(kind, seed):
    rng = np.random.default_rng(seed)
    edges_s = np.cumsum(np.append(-rng.uniform(0, 1000), rng.choice([0.5, 60, 300.25, 900, 3600], 12) + 0.0))
    values = rng.choice([0, 0.01, 3, 5e4], (12, 3)) * rng.random((12, 3))
    span_s = edges_s[-1] - rng.uniform(0, 400)
    varied = add_variation(Series(edges_s, values.copy()), kind, seed, span_s)
    energy = np.vstack([np.zeros(3), np.cumsum(varied.values * np.diff(varied.edges_s)[:, None], axis=0)])
    cuts_s = np.clip(edges_s, 0, span_s)
    found = np.diff([np.interp(cuts_s, varied.edges_s, column) for column in energy.T]).T
    assert found == pytest.approx(values * np.diff(cuts_s)[:, None], rel=1e-9, abs=1e-12 * energy.max())
    assert varied.values.min() >= 0
    assert np.diff(varied.edges_s).max() <= 1


def test_varied_load_ramps_like_generated_load_of_the_same_size():
    kw = realism.generated(load_profiles)[0]
    coarse = Series(np.arange(25) * 900.0, kw.reshape(24, 900, -1).mean(axis=1))
    varied = add_variation(coarse, "load", 1, 21600)
    assert realism.load_ramps(varied.values) == pytest.approx(realism.load_ramps(kw), rel=0.25)


def test_varied_pv_has_clouds_in_common_and_stays_near_the_metered_peak():
    coarse = Series(np.arange(25) * 900.0, np.outer(np.sin(np.linspace(0.3, 2.8, 24)), [100, 40]))
    kw = add_variation(coarse, "pv", 1, 21600).values
    assert (kw.max(axis=0) <= PV_HEADROOM * coarse.values.max(axis=0) + 1e-9).all()
    assert realism.pv_ramps(kw)[2] > 8
    swings = (kw - coarse.means(1, 0, 21600)).reshape(-1, 180, 2).mean(axis=1)
    assert np.corrcoef(swings.T)[0, 1] > 0.5


@pytest.mark.parametrize("kind", ["load", "pv"])
def test_variation_follows_its_seed_and_leaves_its_input_alone(kind):
    coarse = Series(np.array([0.0, 900, 1800]), np.array([[10.0], [20.0]]))
    first, again, other = (add_variation(coarse, kind, seed, 1800).values for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.allclose(first, other)
    assert coarse.values.tolist() == [[10], [20]]
