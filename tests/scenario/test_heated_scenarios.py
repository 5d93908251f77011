from datetime import datetime

import h5py
import numpy as np
import pytest
from pytest import approx

import mosaik_rtc
from mosaik_rtc.planning.day_ahead import planner
from mosaik_rtc.report.report import draw_charts
from mosaik_rtc.scenario.generate.seasons import load_factor, make_weather
from mosaik_rtc.scenario.generate.settings import GenerateSettings

HEADER = "device,microgrid,rated_kw,cop,resistance_k_per_kw,capacity_kwh_per_k,min_c,max_c,initial_c\n"
NO_PLAN = {"tables.market_plan": None, "tables.storage_plan": None}
NO_STORAGE = {"tables.storage": None, "tables.stays": None, "tables.storage_plan": None}


def timed(header, *rows):
    lines = [f"2021-06-15T09:{30 * place // len(rows):02}:00,{row}\n" for place, row in enumerate(rows)]
    return f"time,{header}\n" + "".join(lines)


@pytest.fixture
def heated(folder):
    folder.edit("scenario.toml", "slice_s = 5", "slice_s = 60")
    folder.edit("scenario.toml", "[tables]\n", '[tables]\nheat_pumps = "houses.csv"\nweather = "weather.csv"\n')
    folder.write("houses.csv", HEADER + "fixed,mg1,6,3,5,2,20,23,21\nair,Süd,6,,5,2,20,23,21\n")
    folder.write("weather.csv", timed("outdoor_c", -9, -4, -5))
    return folder


def planned_c(scenario):
    return scenario.plan.target_kwh[:, -2:] * [3, 2.64075] / 2 - 70


@pytest.mark.parametrize("settings", [{}, NO_STORAGE])
def test_houses_hold_their_temperature_under_a_plan_without_their_targets(heated, settings):
    scenario = heated.load(settings)
    assert planned_c(scenario) == approx(21)
    assert any("no targets for" in note for note in scenario.notes)


def test_the_planner_heats_ahead_of_a_dear_slot(heated):
    heated.write("prices.csv", timed("buy", 0.1, 0.5))
    scenario = heated.load(NO_PLAN | {"tables.prices": "prices.csv"})
    idle_c = -4.667 + (21 + 4.667) * np.exp(0.25 / 10)  # from which a slot without heating ends at 21 °C
    assert planned_c(scenario) == approx(np.array([[idle_c, idle_c], [21, 21]]), abs=0.01)


def test_a_plan_with_one_power_over_several_slots_keeps_the_heat_balance(heated, monkeypatch):
    heated.write("houses.csv", heated.text("houses.csv") + "".join(f"h{n},mg1,6,,5,0.3,20,23,21\n" for n in range(4)))
    heated.write("prices.csv", timed("buy", 0.2, 0.2))
    monkeypatch.setattr(planner, "MAX_STEPS", 1)
    scenario = heated.load(NO_PLAN | NO_STORAGE | {"tables.prices": "prices.csv"})
    assert scenario.plan.target_kwh[-1] == approx(scenario.devices.initial_kwh, abs=1e-4)
    heat_kwh = np.diff([scenario.devices.initial_kwh[-1], *scenario.plan.target_kwh[:, -1]]) * 2.64075
    mean_c = 21 + heat_kwh[0] / 0.3 / 2
    power_kw = (heat_kwh / 0.25 + (mean_c - np.array([-7.333, -4.667])) / 5) / [2.2031, 2.3544]
    assert power_kw[0] == approx(power_kw[1], rel=2e-3)


def test_a_written_scenario_loads_back_the_same(heated, tmp_path):
    first = heated.load(NO_PLAN)
    second = mosaik_rtc.load_scenario(mosaik_rtc.write_scenario(first, tmp_path / "written"))
    np.testing.assert_equal(second.devices.columns, first.devices.columns)
    np.testing.assert_equal(vars(second.devices.weather), vars(first.devices.weather))
    np.testing.assert_equal(second.plan.target_kwh, first.plan.target_kwh)


def test_weather_as_a_spreadsheet_saves_it(heated):
    rows = "".join(f"15.06.2021 09:{minute:02};{value}\r\n" for minute, value in ((0, "-9,5"), (15, "-4,0")))
    heated.write("weather.csv", ("Zeit;Temperatur [°C]\r\n" + rows).encode("cp1252"))
    assert heated.load().devices.weather.values[:, 0].tolist() == [-9.5, -4]


@pytest.mark.parametrize(
    ("name", "text", "said"),
    [
        ("weather.csv", timed("outdoor_c", 265, 266), "is 265, but should be from -70 to 60 °C"),
        ("weather.csv", timed("Temperature (°F)", 30, 31), "not to be in °C"),
        ("houses.csv", HEADER + "h,mg1,6,0,5,2,20,23,21\n", "cop is 0"),
        ("houses.csv", HEADER + "h,mg1,6,3,,2,20,23,21\n", "resistance_k_per_kw is empty"),
        ("houses.csv", HEADER + "h,mg1,6,3,0.005,2,20,23,21\n", "capacity_kwh_per_k is 2"),
    ],
)
def test_a_fault_is_named_once(heated, name, text, said):
    heated.write(name, text)
    (problem,) = heated.problems()
    assert name in problem and said in problem


def test_heat_pumps_need_the_weather(heated):
    (problem,) = heated.problems({"tables.weather": None})
    assert "tables.weather is missing" in problem


RUNS = [{"control.controller": name} for name in ("paper", "naive", "offline", "uncontrolled")]
RUNS += [{"plan.replan": True}, {"control.safety_layer": True}, {"control.target_band_percent": 5}, NO_STORAGE]


@pytest.mark.parametrize("settings", [{}, *(pytest.param(run, marks=pytest.mark.slow) for run in RUNS)], ids=str)
def test_every_run_keeps_the_heat_balance_and_the_band(heated, settings):
    result = mosaik_rtc.run(heated.toml, heated.path / "result.h5", NO_PLAN | settings)
    with h5py.File(result.path) as file:
        power_kw, indoor_c = file["heat_pumps/power_kw"][:], file["heat_pumps/indoor_c"][:]
    outdoor_c = np.repeat([-9, -4, -5], 10)[:, None]
    cop = np.repeat([[3, 2.11308], [3, 2.39363], [3, 2.335]], 10, axis=0)
    before_c = np.vstack([[21, 21], indoor_c[:-1]])
    assert 2 * (indoor_c - before_c) * 60 == approx(cop * power_kw - (before_c - outdoor_c) / 5, abs=0.01)
    assert result.figures["discomfort_kh"] == approx(0, abs=1e-5)
    assert "2 houses always within the band" in result.summary()
    assert ("Approximate" in result.summary()) == ("offline" in settings.values())
    if "uncontrolled" in settings.values():
        assert set(power_kw.round(6).ravel()) == {0, 6}


def test_a_cold_house_shows_in_the_figures_the_summary_and_the_chart(heated):
    heated.write("houses.csv", HEADER + "cold,mg1,2,3,5,2,22,23,21\n")
    heated.write("weather.csv", timed("outdoor_c", -9, -9))  # at which its full power holds 21 °C
    result = mosaik_rtc.run(heated.toml, heated.path / "result.h5")
    assert (result.figures["discomfort_kh"], result.figures["too_cold_k"]) == approx((0.5, 1), abs=1e-4)
    assert 'worst "cold"' in result.summary()
    assert draw_charts([result])["comfort"].data[-1].y[-1] == approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_an_agent_can_let_a_house_cool_unless_the_safety_layer_is_on(heated):
    pytest.importorskip("gymnasium")
    coldest_c = {}
    for safe in (False, True):
        env = mosaik_rtc.make_env(heated.toml, NO_PLAN | {"control.safety_layer": safe})
        env.reset(seed=0)
        for _ in range(30):
            env.step(env.action_space.low)
        coldest_c[safe] = env.unwrapped._plant._storage.dispatch.fleets.energy_kwh[-2] * 3 / 2 - 70
    assert coldest_c == approx({False: 19.68, True: 20}, abs=0.02)


def test_generated_seasons_fit_the_date_and_the_latitude():
    def mean_c(month, latitude_deg):
        days = (GenerateSettings(seed=seed, latitude_deg=latitude_deg) for seed in range(20))
        return np.mean([make_weather(day, datetime(2025, month, 20), 86400).values for day in days])

    assert (mean_c(1, 52), mean_c(7, 52), mean_c(7, -52)) == approx((0.6, 18.3, 0.6), abs=2)
    assert mean_c(1, 65) < mean_c(1, 52) < mean_c(1, 30)
    year = load_factor(datetime(2025, 1, 1), np.arange(365) * 86400.0, 52)
    assert (year[0], year.mean(), year.min()) == approx((1.242, 1, 0.78), abs=0.01)
    assert load_factor(datetime(2025, 1, 1), np.zeros(1), 0) == 1


def test_generated_heat_pumps_and_seasonal_load_leave_the_other_tables_alone(folder):
    head = 'format = 1\nstart = 2025-01-15T12:00:00\nslots = 1\ngrid.file = "grid.json"\n[generate]\n'
    folder.write("scenario.toml", head)
    plain = folder.inputs()
    winter = folder.inputs({"generate.heat_pump_share": 0.5, "generate.seasonal_load": True})
    assert winter.devices.kind == (*plain.devices.kind, *["heat_pump"] * 15)
    assert set(winter.generated) - set(plain.generated) == {"heat_pumps", "weather"}
    assert winter.load_forecast.values == approx(1.257 * plain.load_forecast.values, rel=2e-3)
    np.testing.assert_equal(winter.pv.values, plain.pv.values)
