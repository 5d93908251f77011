import numpy as np
import pytest
from scenario_folder import load_inputs

from mosaik_rtc import run
from mosaik_rtc.scenario.catalogue import builtin_scenarios
from mosaik_rtc.scenario.load import load_scenario

SIZES = {  # microgrids, households and devices
    "tour": (8, 140, 106),
    "demo": (11, 1320, 341),
    "day": (11, 330, 94),
    "case9": (3, 349, 90),
    "case14": (11, 283, 82),
    "case57": (41, 1312, 369),
    "caseNW": (54, 7093, 1827),
    "benchmark": (54, 7055, 1818),
}


@pytest.mark.parametrize("name", builtin_scenarios())
@pytest.mark.slow
def test_each_scenario_keeps_its_size(name, request):
    download = {"grid.file": request.getfixturevalue("shared") / "data/cineldi"} if name == "caseNW" else {}
    inputs = load_inputs(name, {"slots": 1, **download})
    microgrids, households, devices = SIZES[name]
    assert (len(inputs.microgrids.name), len(inputs.devices.name)) == (microgrids, devices)
    assert any(f"with {households:,} households" in note for note in inputs.notes)


@pytest.mark.slow
def test_in_the_tour_a_limit_binds_which_lookahead_holds_while_it_serves_everyone(tmp_path):
    tour = load_scenario("tour")
    free, held = (run(tour, tmp_path / "r.h5", controller=name).figures for name in ("uncontrolled", "lookahead"))
    assert free["max_loading_percent"] > 130
    assert free["slices_outside_limits"] > 100
    assert held["slices_outside_limits"] == held["departures_missed"] == held["discomfort_kh"] == 0
    assert held["curtailed_grid_kwh"] > 10
    assert {"grid", "prices"} <= set(tour.generated)


def test_the_generated_tariff_follows_the_local_clock_when_it_jumps():
    spring = {"start": "2025-03-30T00:00:00", "slots": 14, "slot_s": 3600, "generate.households": 1}
    buy, sell = load_inputs("tour", spring).prices.values.T
    assert sell.argmin() == 12  # 13:00, as the clocks skip an hour
    assert buy - sell == pytest.approx(0.15)


def test_the_day_has_repeated_stays_that_end_in_mid_slot_and_evs_that_only_charge():
    day = load_inputs("day")
    departures_s = day.stays.departure_s[day.stays.departure_s < 86400]
    assert (departures_s % 900 > 0).mean() > 0.8
    assert np.bincount(day.stays.device).max() >= 3
    assert 0 < (day.devices.discharge_kw == 0).sum() < day.devices.kind.count("ev")


def test_the_benchmark_gives_the_repair_work_in_some_slices_but_not_all(tmp_path):
    figures = run(load_scenario("benchmark", {"slice_s": 15, "control.controller": "paper"}), tmp_path / "r.h5").figures
    assert 0.1 < figures["slices_repaired"] / figures["slices"] < 0.9
