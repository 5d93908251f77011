import numpy as np
import pytest
from cosim_bench import BATTERY, SILENT, SLICE_S, SLOT_S
from pytest import approx

from mosaik_rtc import InputError, connect_battery, connect_fleet

pytestmark = pytest.mark.filterwarnings("ignore:A connection between the non-persistent")
BARE = {"storage": False, "pv": "none"}  # the market power is then the load as the controller understood it


def home(bench, model="Storage", microgrid=None, **device):
    """3.2 kW of load and 2 kW of PV: just what the plan buys."""
    microgrid, fleet = bench.controller(microgrid), bench.fleet(model, **device)
    bench.feed(microgrid, "P_load[kW]", 3.2)
    bench.feed(microgrid, "P_pv[kW]", 2.0)
    connect_fleet(bench.world, microgrid, fleet)
    if model == "Storage":
        bench.watch(fleet, "E[kWh]")
    return microgrid, fleet


@pytest.mark.parametrize("resolution", [0.5, 1, 15])
def test_sources_add_up_across_units_signs_and_step_sizes(benches, resolution, warned):
    bench = benches(resolution)
    microgrid = bench.controller({"storage": False})
    bench.feed(microgrid, "P_load[W]", 500)
    bench.feed(microgrid, "P_load[W]", lambda time: 1000 * (1 + time * resolution // 60), step=4 * bench.step)
    bench.feed(microgrid, "-P_load[MW]", -0.002)
    bench.feed(microgrid, "P_pv[kW]", 1.0)
    bench.feed(microgrid, "-P_pv[W]", np.float32(-250))
    assert bench.run()["P_market[kW]"] == approx(2.25 + np.arange(20) // 4)
    assert (bench.faults, warned()) == (0, [])


@pytest.mark.parametrize(("max_age_s", "faults"), [(45, 0), (30, 5), (float("inf"), 0)])
def test_an_event_based_value_holds_and_counts_as_late_only_after_max_age(bench, max_age_s, faults):
    bench.feed(bench.controller(BARE, max_age_s=max_age_s), "P_load[kW]", lambda t: 1 + t / 60, 60, "event-based")
    assert bench.run()["P_market[kW]"] == approx(1 + np.arange(20) // 4)
    assert bench.faults == faults


@pytest.mark.parametrize("max_age_s", [0, 60])
def test_a_source_that_first_sends_later_is_added_from_then_on(bench, max_age_s):
    microgrid = bench.controller(BARE, max_age_s=max_age_s)
    bench.feed(microgrid, "P_load[kW]", 1.0)
    bench.feed(microgrid, "P_load[kW]", lambda time: 2.0 if time >= 30 else SILENT, kind="event-based")
    assert bench.run(60)["P_market[kW]"] == approx([1, 1, 3, 3])


@pytest.mark.parametrize(
    ("bad", "hint"),
    [(value, "missing") for value in (None, np.nan, np.inf, "off", [1, 2], {}, 1j, 10**400)]
    + [(2000.0, "thousand times"), (-2.0, "sign")],
    ids=lambda value: str(value)[:10],
)
def test_a_faulty_load_is_bridged_counted_and_warned_of_once(bench, warned, bad, hint):
    microgrid = bench.controller(BARE)
    bench.feed(microgrid, "P_load[kW]", lambda time: bad if 30 <= time < 75 else 2.0)
    bench.feed(microgrid, "P_load[kW]", lambda time: time / 15)
    assert bench.run(90)["P_market[kW]"] == approx(2 + np.arange(6))
    (warning,) = warned()
    assert bench.faults == 3 and hint in warning and '"a"' in warning


def test_a_meter_that_stays_silent_gives_way_to_the_plan(bench):
    bench.feed(bench.controller(BARE), "P_load[kW]", lambda time: None if time else 4.0)
    assert bench.run(600)["P_market[kW]"] == approx([4.0] * 21 + [1.2] * 19)


@pytest.mark.parametrize(("attribute", "value"), [("P_load[kW]", 500), ("P_load[MW]", 1.2), ("P_load[W]", 1.2)])
def test_a_value_a_thousand_times_off_suggests_the_unit(bench, warned, attribute, value):
    bench.feed(bench.controller(BARE), attribute, value)
    bench.run(90)
    assert ["thousand times" in warning for warning in warned()] == [True]


def test_every_unconnected_input_is_named_before_the_first_decision(bench):
    bench.controller()
    with pytest.raises(InputError) as caught:
        bench.run()
    assert [problem.split('"')[1:4:2] for problem in caught.value.problems] == [
        ["a", "P_load[MW]"],
        ["a", "P_pv[MW]"],
        ["a", "sums"],
    ]
    assert not bench.seen["decision"]


def test_a_microgrid_may_be_pv_alone(bench):
    bench.feed(bench.controller({"load": False, "storage": False}), "P_pv[kW]", 2.0)
    assert bench.run(15)["P_market[kW]"] == approx([-2])


def test_pv_whose_limit_goes_nowhere_is_not_counted_on_to_curtail(bench, warned):
    microgrid = bench.controller({"storage": False, "pv": "curtailable"}, control={"controller": "paper"})
    bench.feed(microgrid, "P_load[kW]", 2.0)
    bench.feed(microgrid, "P_pv[kW]", 5.0)
    assert bench.run(45)["P_market[kW]"] == approx([1.2, -3, -3])
    assert ["P_pv_limit" in warning for warning in warned()] == [True]


def test_two_fleets_cannot_share_one_set_point(bench):
    microgrid, _ = home(bench)
    connect_fleet(bench.world, microgrid, bench.fleet())
    with pytest.raises(InputError, match="2 fleets"):
        bench.run()


def test_a_fleet_must_match_its_microgrid(bench):
    microgrid = bench.controller()
    (fleet,) = bench.world.start("Storage", slice_s=5).Storage(devices={"b": {"microgrid": "z", **BATTERY}}).children
    with pytest.raises(InputError, match=r"(?s)slice_s is 15.*slot_s is 300.*different microgrids"):
        connect_fleet(bench.world, microgrid, fleet)
    with pytest.raises(InputError, match="order of the arguments"):
        connect_fleet(bench.world, fleet, microgrid)


@pytest.mark.parametrize(
    ("start", "params", "words"),
    [
        ({"step_size": 5}, {}, "step_size is not an argument"),
        ({"slice_s": "5"}, {}, "number of seconds"),
        ({"slice_s": 2.5}, {}, "whole number"),
        ({}, {"microgrids": {"a": {"market_kw": [1]}}}, 'Did you mean "market_kwh"'),
        ({}, {"microgrids": {"a": {"bus": 1}}}, "no grid"),
        ({}, {"microgrids": {"a": {}}, "grid": 5}, "pandapower net"),
        ({}, {"microgrids": {"a": {}}, "max_age_s": -1}, "max_age_s"),
        ({}, {"microgrids": {"a": {}}, "control": {"controller": "offline"}}, "needs the future"),
    ],
)
def test_bad_arguments_say_what_to_change(bench, start, params, words):
    with pytest.raises(InputError, match=words):
        bench.world.start("Controller", **start).Controller(**params)


@pytest.mark.parametrize(
    "form",
    [
        lambda kwh: lambda time: kwh[time // SLOT_S],
        lambda kwh: kwh,
        lambda kwh: lambda time: {str(slot): kwh[slot] for slot in range(1 + (time > 100))},
    ],
    ids=["number", "list", "dict"],
)
def test_an_ems_drives_market_and_battery_while_running(bench, form, warned):
    microgrid, fleet = home(bench, microgrid={"market_kwh": []}, target_kwh=[], efficiency=1)
    bench.feed(microgrid, "market_plan[kWh]", form([0.2, -0.1]))
    bench.feed(fleet.children[0], "target[kWh]", form([5.1, 4.9]))
    seen = bench.run(600)
    assert seen["E[kWh]"][19::20] == approx([5.1, 4.9])
    assert np.reshape(seen["P_market[kW]"], (2, 20)).mean(1) == approx([2.4, -1.2])
    assert not warned()


def test_a_revised_target_is_met_and_an_impossible_one_is_ignored(bench, warned):
    _, fleet = home(bench)
    bench.feed(fleet.children[0], "target[kWh]", lambda time: 5.0 if time < 60 else 5.1 if time < 150 else 5100)
    assert bench.run()["E[kWh]"][-1] == approx(5.1)
    assert bench.faults == 1 and ["Check the unit" in warning for warning in warned()] == [True]


def test_a_plan_that_runs_out_keeps_its_last_level(bench, warned):
    home(bench, microgrid={"market_kwh": [0.1]})
    assert bench.run(600)["P_market[kW]"] == approx([1.2] * 40, abs=1e-3)
    assert bench.faults == 20 and len(warned()) == 1


def test_a_balancing_signal_moves_the_market_power_and_a_wild_one_does_not(bench, warned):
    microgrid, _ = home(bench, efficiency=1)
    bench.feed(microgrid, "P_balancing[kW]", lambda time: {60: 2.0, 75: 2.0, 150: 2000.0}.get(time))
    market_kw = bench.run()["P_market[kW]"]
    assert market_kw[3:7] == approx([1.2, 3.2, 3.2, 1.2], abs=1e-3) and market_kw[10] == approx(1.2, abs=1e-3)
    assert bench.faults == 1 and len(warned()) == 1


@pytest.mark.parametrize("bad", [None, 3.0, {}, {"low_kw": 1, "steady_kw": 0, "high_kw": -1}, {"low_kw": "x"}], ids=str)
def test_a_fleet_with_unsound_sums_gets_no_set_point(bench, warned, bad):
    microgrid = bench.controller({"pv": "none"})
    bench.feed(microgrid, "P_load[kW]", 1.2)
    bench.feed(microgrid, "sums", lambda time: bad if time == 15 else {"low_kw": -1, "steady_kw": 0, "high_kw": 1})
    assert bench.run(45)["P_storage[kW]"] == [approx(0, abs=1e-3), None, approx(0, abs=1e-3)]
    assert bench.faults == 1 and len(warned()) == 1


def own_battery(bench, target_kwh, efficiency, limit_kw=5.0, shown=lambda kwh: 10 * kwh):
    energy_kwh = [5.0]

    def react(kw):
        kw = np.clip(kw, -limit_kw, limit_kw)
        energy_kwh.append(energy_kwh[-1] + kw * (efficiency if kw > 0 else 1 / efficiency) * SLICE_S / 3600)
        return shown(energy_kwh[-1])

    (device,) = home(bench, "Dispatcher", target_kwh=target_kwh)[1].children
    connect_battery(bench.world, device, bench.device(react), soc="out", set_point="in")
    bench.watch(device, "miss[kWh]")
    return energy_kwh


@pytest.mark.parametrize("efficiency", [0.85, 0.95, 1.0])
def test_a_battery_with_other_losses_reaches_its_targets(bench, warned, efficiency):
    energy_kwh = own_battery(bench, [5.3, 5.0], efficiency)
    bench.run(600)
    assert energy_kwh[20::20] == approx([5.3, 5.0], abs=0.004)
    assert not warned()


@pytest.mark.parametrize(("target_kwh", "first_miss"), [([5.3, 5.6], "At 300 s"), ([5.0, 5.3], "At 600 s")])
def test_a_battery_that_cannot_keep_up_is_reported_once_even_in_the_last_slot(bench, warned, target_kwh, first_miss):
    own_battery(bench, target_kwh, 1.0, limit_kw=1.2)
    assert bench.run(600)["miss[kWh]"][20] == approx(min(5.1 - target_kwh[0], 0), abs=0.01)
    bench.world.shutdown()
    assert [warning.split(",")[0] for warning in warned()] == [first_miss]


def test_the_model_stands_in_for_a_missing_state_of_charge(bench, warned):
    energy_kwh = own_battery(bench, [5.2], 0.95, shown=lambda kwh: None)
    bench.run()
    assert energy_kwh[-1] == approx(5.2)
    assert bench.faults == 18 and len(warned()) == 1


def test_a_state_of_charge_sent_as_a_fraction_suggests_the_unit(bench, warned):
    own_battery(bench, [5.2], 0.95, shown=lambda kwh: kwh / 10)
    bench.run(60)
    assert ["fraction" in warning for warning in warned()] == [True]


def test_a_device_without_its_battery_is_an_error(bench):
    home(bench, "Dispatcher")
    with pytest.raises(InputError, match=r'"a:b" has nothing connected to its input "soc\[%\]"'):
        bench.run()
