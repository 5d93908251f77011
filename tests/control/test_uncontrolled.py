"""The baseline without control, against cases worked out on paper."""

import numpy as np
import pytest

import mosaik_rtc
from mosaik_rtc.results.comparison import comparison_text, faults

STORAGE = "device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh"
# 1.5 kWh at 12 kW take seven and a half minutes from 09:05.
EV_KW = np.array([0] * 5 + [12] * 7 + [6] + [0] * 17) / 0.9


def run(folder, **settings):
    settings = {"slice_s": 60, "control.controller": "uncontrolled"} | settings
    return mosaik_rtc.run(folder.toml, folder.path / "result.h5", settings)


@pytest.mark.parametrize("safety_layer", [False, True])
def test_an_ev_charges_on_arrival_and_a_battery_serves_its_microgrid(whole_folder, safety_layer, caplog):
    whole_folder.edit("load.csv", "40.25,", "2,")
    result = run(whole_folder, **{"control.safety_layer": safety_layer})
    power_kw = result.frame("storage/power_kw")
    assert power_kw["ev1"].to_numpy() == pytest.approx(EV_KW, abs=1e-4)
    # PV less load is 3 kW, then a deficit beyond the 8 kW rating, then 6.5 kW.
    assert power_kw["b1"].to_numpy() == pytest.approx([3] * 10 + [-8 * 0.95] * 10 + [6.5] * 10, abs=1e-4)

    figures = result.figures
    assert figures["curtailed_kwh"] == figures["traded_kwh"] == figures["departures_missed"] == 0
    assert figures["targets_missed"] and not faults(figures)
    assert "no failure" in result.summary() and "no failure" in " ".join(comparison_text([result]).split())
    assert "missed their targets" not in caplog.text


def test_an_ev_without_stays_charges_to_its_last_target(whole_folder):
    whole_folder.edit("storage_plan.csv", "22,21.5\n2021-06-15T09:15:00,23,", "22,12.5\n2021-06-15T09:15:00,23,13.5")
    result = run(whole_folder, **{"tables.stays": None})
    assert result.frame("storage/power_kw")["ev1"].to_numpy() * 0.9 == pytest.approx([12] * 5 + [0] * 25, abs=1e-4)


def test_an_ev_that_brings_more_than_it_needs_feeds_nothing_back(whole_folder):
    whole_folder.edit("storage.csv", "58,12,0,", "58,12,12,")
    whole_folder.edit("stays.csv", "20.5,22", "22.5,22")
    result = run(whole_folder)
    assert not result.frame("storage/power_kw")["ev1"].any()
    assert result.figures["departures_missed"] == 0


def test_a_charger_with_a_minimum_runs_at_full_power_too(whole_folder):
    rows = "b1,mg1,battery,42,16,8,0.95,21.25,0,0\nev1,Süd,ev,58,12,0,0.9,12.5,1.4,120\n"
    whole_folder.write("storage.csv", f"{STORAGE},min_charge_kw,min_on_s\n{rows}")
    assert run(whole_folder).frame("storage/power_kw")["ev1"].to_numpy() == pytest.approx(EV_KW, abs=1e-4)


def test_a_charger_that_could_feed_back_finishes_in_one_go(whole_folder):
    rows = "b1,mg1,battery,42,16,8,0.95,21.25,0,0\nev1,Süd,ev,58,12,12,0.9,12.5,8,60\n"
    whole_folder.write("storage.csv", f"{STORAGE},min_charge_kw,min_on_s\n{rows}")
    power_kw = run(whole_folder).frame("storage/power_kw")["ev1"].to_numpy()
    assert power_kw * 0.9 == pytest.approx([0] * 5 + [12] * 7 + [8] + [0] * 17, abs=1e-4)


def test_it_runs_in_plain_python(folder):
    scenario = folder.load({"slice_s": 60, "control.controller": "uncontrolled"})
    controller, fleet = mosaik_rtc.Controller(scenario), mosaik_rtc.Fleet(scenario)
    power_kw = np.array([fleet.share(controller.step([5, 1], [2, 0], fleet.report())) for _ in range(30)])
    assert power_kw == pytest.approx(np.column_stack([np.full(30, -3), EV_KW]), abs=1e-6)
