from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from charger_rules import with_columns
from closed_loop import pandapower_plant, play
from control_cases import CLOCK, amps, devices_of, feeder, follow, system_of, watched

import mosaik_rtc
from mosaik_rtc.control.repair import qp
from mosaik_rtc.model.clock import Clock

BUS = np.array([1, 2, 3])


def cloudy(slots, seed=0):
    """Generated load and PV of three microgrids under a sky that switches between sun and shade."""
    rng, count = np.random.default_rng(seed), slots * CLOCK.per_slot
    sunny = np.cumsum(rng.random(count) < 0.08) % 2
    return rng.normal(60, 2, (count, 3)), np.outer(np.convolve(30 + 120 * sunny, [0.5, 0.5], "same"), np.ones(3))


def slot_means(kw):
    return kw.reshape(-1, CLOCK.per_slot, kw.shape[1]).mean(axis=1)


def plant(net):
    return pandapower_plant(net, BUS)


@pytest.mark.parametrize("controller", ["lookahead", pytest.param("paper", marks=pytest.mark.slow)])
def test_changing_later_data_leaves_earlier_decisions_untouched(controller):
    runs, net = [], feeder([1, 1, amps(60)])
    for factor in (1.0, 0.3):
        load_kw, pv_kw = cloudy(2)
        load_kw[100:] /= factor
        pv_kw[100:] *= factor
        runs.append(follow(system_of(3, watched(net), controller=controller), load_kw, pv_kw, -30.0, plant=plant(net)))
    assert np.array_equal(runs[0].power_kw[:100], runs[1].power_kw[:100])
    assert np.array_equal(runs[0].deviation_kw[:100], runs[1].deviation_kw[:100])
    assert not np.allclose(runs[0].power_kw[100], runs[1].power_kw[100])


@pytest.mark.parametrize(
    ("weather", "hour", "ev_share"),
    [("clear", 10, 0.25), ("overcast", 10, 0.25), ("flickering", 10, 0.25), ("broken", 10, 0), ("clear", 0, 0.25)],
    ids=["clear", "overcast", "flickering", "one battery", "night"],
)
@pytest.mark.slow
def test_lookahead_does_better_than_the_others_in_any_weather(weather, hour, ev_share):
    generate = {"weather": weather, "ev_share": ev_share, "forecast": "ordinary", "pv_factor": 1.0, "shape": "natural"}
    settings = {f"generate.{key}": value for key, value in generate.items()}
    settings |= {"start": f"2026-06-15T{hour:02}:00:00", "slots": 8, "slice_s": 30}
    runs = {
        name: play(mosaik_rtc.load_scenario("case9", settings | {"control.controller": name}))
        for name in ("lookahead", "paper", "naive")
    }
    assert np.abs(runs["lookahead"].off_target_kwh).max() < 1e-6
    assert runs["lookahead"].rms_kw < min(runs["paper"].rms_kw, 1.02 * runs["naive"].rms_kw)


def test_a_steady_shortfall_is_spread_over_the_slot_where_paper_spikes():
    load_kw, pv_kw = np.full((240, 3), 60.0), np.full((240, 3), 80.0)
    lookahead, paper = (follow(system_of(3, controller=name), load_kw, pv_kw, -40.0) for name in ("lookahead", "paper"))
    # No controller can beat the mean shortfall of 60 kW. In the first slot it may still be a passing cloud.
    assert np.sqrt(np.mean(lookahead.deviation_kw[60:].sum(axis=1) ** 2)) == pytest.approx(60, rel=0.02)
    assert lookahead.peak_kw < 120
    assert paper.peak_kw > 400


def test_a_good_plan_is_learnt_or_told():
    load_kw, pv_kw = cloudy(12)
    learning, told = (
        follow(system_of(3, plan_error_percent=error), load_kw, pv_kw, slot_means(load_kw - 0.97 * pv_kw))
        for error in (None, 3)
    )
    first, last = (np.square(learning.deviation_kw[span]).mean() for span in (slice(120), slice(-240, None)))
    assert last < first / 2
    assert np.square(told.deviation_kw[:120]).mean() < first / 2


def test_a_band_absorbs_the_swings_and_is_repaid():
    load_kw, pv_kw = np.full((24 * 60, 3), 60.0), np.zeros((24 * 60, 3))
    load_kw[60:120] += 30
    exact, banded = (follow(system_of(3, target_band_percent=band), load_kw, pv_kw, 60.0) for band in (0, 2))
    assert banded.peak_kw < exact.peak_kw / 3
    assert np.abs(banded.off_target_kwh).max() <= 1.2 + 1e-9
    debt_kwh = -banded.off_target_kwh.sum(axis=1)
    assert debt_kwh[1] > 15
    assert (np.diff(debt_kwh[2:]) < 0).all()
    assert debt_kwh[-1] < debt_kwh[1] / 3


@pytest.mark.parametrize(("weight", "exported_share"), [(0, 0.0), (1, 0.5), (1000, 1.0)])
def test_the_curtailment_weight_divides_a_surplus(weight, exported_share):
    load_kw, pv_kw = np.full((480, 3), 60.0), np.full((480, 3), 140.0)
    run = follow(system_of(3, curtailment_weight=weight), load_kw, pv_kw, -40.0)
    assert -run.deviation_kw[-120:].mean() == pytest.approx(40 * exported_share, abs=4)
    assert run.curtailed_kw[-120:].mean() == pytest.approx(40 * (1 - exported_share), abs=4)


def test_debt_behind_a_tight_line_is_repaid_while_it_has_room():
    net = feeder([1, 1, amps(105)])
    load_kw, pv_kw = np.full((60, 3), 100.0), np.full((60, 3), 60.0)
    pv_kw[45:] = 30  # steady charging would now need 112 kW through the line
    run = follow(system_of(3, watched(net)), load_kw, pv_kw, 40.0, plant=plant(net))
    assert np.max(run.states, axis=0)[-1] <= 100
    assert np.abs(run.off_target_kwh).max() < 1e-6


def test_a_solver_failure_in_repaying_early_is_recorded(monkeypatch):
    def give_up(problem):
        raise qp.SolverError("out of iterations")

    for name in qp.SOLVERS:
        monkeypatch.setitem(qp.SOLVERS, name, give_up)
    load_kw, pv_kw = np.full((60, 3), 100.0), np.full((60, 3), 60.0)
    run = follow(system_of(3, watched(feeder([1, 1, amps(105)]))), load_kw, pv_kw, 40.0)
    first = run.set_points[0].status
    assert (first.solver_failed, first.repaired) == (True, False)


def test_the_grid_wins_and_the_shortfall_is_made_up_in_the_next_slot():
    net = feeder([1, 1, amps(120)])
    load_kw = np.full((120, 3), 40.0)
    load_kw[:60, 2] = 100
    run = follow(system_of(3, watched(net)), load_kw, 0 * load_kw, slot_means(load_kw), plant=plant(net))
    assert np.max(run.states, axis=0)[-1] <= 100
    assert run.off_target_kwh[0, 40:].sum() == pytest.approx((20 * 0.95 - 40) / 4, abs=0.2)
    assert np.abs(run.off_target_kwh[0, :40]).max() < 1e-6
    assert max(orders.status.shortfall_kw for orders in run.set_points[:60]) > 0
    assert np.abs(run.off_target_kwh[1]).max() < 1e-6


def test_limits_out_of_reach_are_approached_and_reported():
    net = feeder([1, 1, amps(50)])
    load_kw = np.full((60, 3), 100.0)
    run = follow(system_of(3, watched(net)), load_kw, 0 * load_kw, 100.0, devices_of([0, 1, 2]), plant=plant(net))
    assert all(orders.status.limits_unmet for orders in run.set_points)
    assert run.power_kw[:, 2] == pytest.approx(-11 * 0.95)
    assert np.abs(run.off_target_kwh[0, :2]).max() < 1e-6


def test_targets_are_not_given_up_for_an_overload_on_another_feeder():
    net = feeder()
    pp.create_line_from_parameters(net, 1, pp.create_bus(net, 10.0), 1, 0.4, 0.3, 0, amps(900))
    pp.create_load(net, 4, 1.0)
    load_kw, pv_kw = cloudy(1)
    run = follow(system_of(3, watched(net)), load_kw, pv_kw, -30.0, plant=plant(net))
    assert all(orders.status.limits_unmet for orders in run.set_points)
    assert np.abs(run.off_target_kwh).max() < 1e-6


@pytest.mark.slow
def test_measurements_hold_the_voltage_with_a_wrong_model_and_a_changed_background():
    model, real, later = feeder(length_km=20), feeder(length_km=23), feeder(length_km=23)
    later.ext_grid["vm_pu"] = 0.99
    before, after = plant(real), plant(later)
    load_kw, pv_kw = cloudy(2)

    def lowest_pu(measured):
        run = follow(system_of(3, watched(model, min_vm_pu=0.96)), load_kw + 40, pv_kw / 3, 70.0, plant=measured)
        return np.array([(before if i < 70 else after)(i, kw, 0 * kw)[3] for i, kw in enumerate(run.net_kw)])

    assert np.flatnonzero(lowest_pu(None) < 0.9595).size > 50
    corrected = lowest_pu(lambda index, *power: (before if index < 70 else after)(index, *power))
    assert set(np.flatnonzero(corrected < 0.9595)) <= {0, 70}


def test_a_proposal_beyond_voltage_collapse_is_pulled_back():
    net = feeder(length_km=100)
    load_kw = np.full((60, 3), 10.0)
    target_kwh = np.full((1, 60), 32.7)
    run = follow(system_of(3, watched(net)), load_kw, 0 * load_kw, 10.0, target_kwh=target_kwh, plant=plant(net))
    assert np.min(run.states, axis=0)[3] >= 0.9 - 1e-4


def test_nothing_is_bought_ahead_without_storage_to_take_it():
    load_kw, pv_kw = np.zeros((60, 1)), np.full((60, 1), 10.0)
    run = follow(system_of(1), load_kw, pv_kw, -10.0, devices_of([]))
    assert run.peak_kw == 0
    assert not run.curtailed_kw.any()


def test_a_distant_battery_holds_a_voltage_that_nothing_nearer_can():
    net = feeder()
    net.line["length_km"] = [0.3, 20, 0.1]
    load_kw, battery = np.tile([500.0, 600, 0], (60, 1)), devices_of([0], 8000, 3000, 3000, 1.0, 4000)
    setup = system_of(3, watched(net, min_vm_pu=0.946))
    run = follow(setup, load_kw, 0 * load_kw, load_kw[0], battery, np.array([[4625.0]]), plant=plant(net))
    assert np.min(run.states, axis=0)[2] >= 0.946


@pytest.mark.parametrize("evs", [1, 2, 5])
@pytest.mark.slow
def test_a_set_point_that_chargers_miss_from_below_is_not_taken_for_room_on_the_grid(evs):
    net, clock = feeder([amps(30)]), Clock(900, 60)
    devices = with_columns(devices_of([0] * evs, discharge=0.0, efficiency=1.0), min_charge_kw=4.1)
    load_kw = 30 - 4.1 * evs + np.random.default_rng(evs).uniform(-1, 3, (30, 1))
    system = replace(system_of(1, watched(net, bus=[1]), clock=clock), devices=devices)
    target_kwh = 30 + np.array([[2.5], [5.0]]) * np.ones(evs)
    run = follow(system, load_kw, 0 * load_kw, 10.0, devices, target_kwh, plant=pandapower_plant(net, [1]))
    assert run.power_kw.sum(axis=1).max() >= 4.1 * evs
    assert max(state[-1] for state in run.states) <= 100
