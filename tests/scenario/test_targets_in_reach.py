import numpy as np
import pytest

import mosaik_rtc
from mosaik_rtc.errors import InputError

HEADER = "device,arrival,departure,arrival_kwh,departure_kwh\n"


def clock(seconds):
    return str(np.datetime64("2021-06-15T09:00:00") + np.timedelta64(int(seconds), "s"))


def set_ev(folder, stays, targets):
    rows = [f"ev1,{clock(arrival)},{clock(departure)},{come},{go}\n" for arrival, departure, come, go in stays]
    folder.write("stays.csv", HEADER + "".join(rows))
    folder.write("storage_plan.csv", f"time,b1,ev1\n{clock(0)},22,{targets[0]}\n{clock(900)},23,{targets[1]}\n")


@pytest.mark.parametrize("seed", range(12))
def test_reach_is_what_counting_the_whole_slices_gives(folder, seed):
    random = np.random.default_rng(seed)
    slice_s, arrival, departure = (
        int(number) for number in (random.choice([1, 15, 60]), random.integers(-200, 800), random.integers(1000, 1790))
    )
    inside = [t for t in range(0, 1800, slice_s) if arrival <= t and t + slice_s <= departure]
    gains = [12 * slice_s / 3600 * sum(t // 900 == slot for t in inside) for slot in (0, 1)]
    most = (12.5 if arrival < 0 else 20) + np.cumsum(gains)

    set_ev(folder, [(arrival, departure, 20, most[1])], [most[0], ""])
    assert folder.load({"slice_s": slice_s}).plan.target_kwh[0, 1] == most[0]
    set_ev(folder, [(arrival, departure, 20, most[1])], [most[0] + 0.02, ""])
    assert ["the target is unreachable" in problem for problem in folder.problems({"slice_s": slice_s})] == [True]
    set_ev(folder, [(arrival, departure, 20, most[1] + 0.02)], [most[0], ""])
    assert "departure_kwh is unreachable" in folder.problems({"slice_s": slice_s})[0]
    with pytest.raises(InputError, match="stays.csv, line 2.*departure_kwh is unreachable"):
        folder.inputs({"slice_s": slice_s})


def test_a_rounded_target_passes_with_a_note(folder):
    folder.write("storage_plan.csv", f"time,b1,ev1\n{clock(0)},25.255,21.5\n{clock(900)},25,\n")
    assert "0.0050 kWh, taken as rounding" in folder.load().notes[-1]


@pytest.mark.parametrize("target", ["", 20])
def test_one_plan_serves_every_slice_length_for_an_arrival_in_the_last_minute(folder, target):
    set_ev(folder, [(870, 1200, 20, 21)], [target, ""])
    assert folder.load({"slice_s": 1}).plan.target_kwh[0, 1] == 20
    assert np.isnan(folder.load({"slice_s": 60}).plan.target_kwh[0, 1])


@pytest.mark.parametrize(
    "stays, targets, message",
    [
        ([(300, 1200, 20, 21)], ["", ""], "empty, but the device is connected"),
        ([(300, 1200, 20, 21)], [21, 21], "the device is away"),
        ([(300, 1200, 20, 21)], [59, ""], "outside 0 to the capacity"),
        ([(300, 1200, 20, 20)], [19, ""], "0 kW takes at most 0 kWh"),
        ([(300, 1200, 20, 60)], [21, ""], "departure_kwh is 60, but should be from 0 to capacity_kwh"),
        ([(300, 200, 20, 20)], ["", ""], "departs before it arrives"),
        ([(0, 1200, 20, 20), (1100, 1300, 20, 20)], [20, ""], 'line 3: this stay of "ev1" overlaps the one on line 2'),
    ],
)
def test_stays_and_targets_that_disagree_are_one_problem(folder, stays, targets, message):
    set_ev(folder, stays, targets)
    (problem,) = folder.problems()
    assert message in problem


def test_one_stay_may_begin_as_another_ends(folder):
    set_ev(folder, [(600, 1800, 30, 31), (-50, 600, "", 13)], [30.5, ""])
    scenario = folder.load()
    assert scenario.plan.target_kwh[:, 1].tolist() == [30.5, 31]
    assert scenario.stays.arrival_kwh.tolist() == [30, 12.5]


WITHOUT_PLAN = {"tables.market_plan": None, "tables.storage_plan": None, "slice_s": 60}


@pytest.mark.parametrize("departure", [1200, 1800, 4000], ids=["within a slot", "at its end", "after the run"])
def test_the_planner_leaves_an_ev_that_arrives_fuller_as_it_is(folder, departure):
    set_ev(folder, [(300, departure, 45, 40)], ["", ""])
    assert folder.load(WITHOUT_PLAN).plan.target_kwh[0, 1] == 45


@pytest.mark.parametrize("controller", ["lookahead", "paper", "naive", "offline"])
@pytest.mark.parametrize("arrival_kwh", [45, 44, 39.5], ids=["stays", "planned fuller", "planned past the minimum"])
@pytest.mark.slow
def test_leaving_fuller_is_no_miss_without_discharging(folder, tmp_path, caplog, controller, arrival_kwh):
    target_kwh = min(arrival_kwh + 1, 45)
    set_ev(folder, [(300, 1200, arrival_kwh, 40)], [target_kwh, ""])
    result = mosaik_rtc.run(folder.load({"slice_s": 60, "control.controller": controller}), tmp_path / "r.h5")
    assert result.frame("storage/energy_kwh")["ev1"].iloc[14:20].tolist() == pytest.approx([target_kwh] * 6, abs=1e-4)
    assert result.figures["departures_missed"] == 0
    assert result.figures["target_miss_kwh"] < 1e-4
    assert "missed" not in caplog.text


@pytest.mark.parametrize(
    ("discharge_kw", "arrival_kwh", "measured_kwh", "miss_kwh"),
    [(0, 45, None, 0), (0, 39.5, 45, 0), (0, 45, 42, 0), (0, 45, 30, -10), (1, 40, 45, 5)],
)
def test_a_fleet_from_plain_arguments_takes_the_departure_as_a_minimum(
    discharge_kw, arrival_kwh, measured_kwh, miss_kwh
):
    stay = {"arrival_s": 0, "departure_s": 180, "arrival_kwh": arrival_kwh, "departure_kwh": 40}
    car = {"microgrid": "home", "capacity_kwh": 50, "charge_kw": 11, "discharge_kw": discharge_kw, "efficiency": 0.9}
    fleet = mosaik_rtc.Fleet(devices={"car": car | {"initial_kwh": 0, "stays": [stay]}}, slice_s=60)
    controller = mosaik_rtc.Controller(microgrids={"home": {"market_kwh": [0.25]}}, slice_s=60)
    reading = None if measured_kwh is None else [measured_kwh]
    for _ in range(3):
        sums = fleet.report(reading)
        assert sums["path_kw"]["home"] >= 0
        fleet.share(controller.step([1.0], [0.0], sums))
    fleet.report(reading)
    assert fleet.miss_kwh == pytest.approx([miss_kwh])


@pytest.mark.parametrize("departure", [1200, 2400], ids=["within the run", "after it"])
def test_the_planner_allows_the_same_rounding_as_the_loader(folder, departure):
    most_kwh = 20 + 12 * (departure - 300) / 3600
    set_ev(folder, [(300, departure, 20, most_kwh + 0.01)], ["", ""])
    scenario = folder.load(WITHOUT_PLAN)
    assert scenario.plan.target_kwh[0, 1] == pytest.approx(22, abs=1e-6)
    assert departure > 1800 or any("taken as rounding" in note for note in scenario.notes)
    set_ev(folder, [(300, departure, 20, most_kwh + 0.011)], ["", ""])
    (problem,) = folder.problems(WITHOUT_PLAN)
    assert "adds at most" in problem
