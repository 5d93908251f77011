import numpy as np
import pytest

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
        ([(300, 1200, 20, 20)], [21, ""], "0 kW takes at most 0 kWh"),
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
