"""Re-planning, against cases worked out on paper and against its promises. All data is made up."""

import logging
from concurrent.futures import Future
from dataclasses import replace

import h5py
import numpy as np
import pytest
from water_heater import WaterHeater

import mosaik_rtc
from mosaik_rtc import InputError
from mosaik_rtc.cosim.revisions import RevisionInbox
from mosaik_rtc.fleet.kinds import KINDS
from mosaik_rtc.fleet.stores import make_devices
from mosaik_rtc.model.devices import Stays
from mosaik_rtc.model.plan import PlanBook
from mosaik_rtc.model.scenario import Scenario
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import PlanSettings
from mosaik_rtc.model.study import News
from mosaik_rtc.planning.day_ahead.planner import make_plan
from mosaik_rtc.planning.program import SolverError
from mosaik_rtc.planning.replanning.optimum import Optimisation
from mosaik_rtc.planning.replanning.replanner import Replanner
from mosaik_rtc.scenario.systems import FleetSetup
from mosaik_rtc.simulation.plant.storage import Storage

REPLAN = PlanSettings(replan=True)
BATTERY, EV = (0, 100, 40, 40, 1, 50), (0, 50, 11, 0, 0.9, 10)
TINY = {"slots": 5, "slot_s": 300, "slice_s": 60, "generate.households": 8, "grid.file": "case9"}
TINY |= {"plan.replan": True, "plan.gate_closure_s": 300, "generate.pv_factor": 0.6}


def by_slot(rows):
    rows = np.array(rows, float).reshape(len(rows), -1)
    return Series(np.arange(len(rows) + 1) * 900.0, rows)


def planned(inputs):
    return Scenario(**vars(inputs), plan=make_plan(inputs))


def follow(inputs, replanner, before_slice=lambda index: None):
    """Devices head straight for their targets. Gives the final schedule in kW, and each slice's energies."""
    day_ahead = getattr(inputs, "plan", None)
    market = PlanBook(day_ahead.market_kwh if day_ahead else np.empty((0, len(inputs.microgrids.name))))
    storage = Storage(
        FleetSetup(inputs, day_ahead.target_kwh if day_ahead else np.empty((0, len(inputs.devices.name))))
    )
    load_kw, pv_kw = (series.means(inputs.clock.slice_s, 0, inputs.slices) for series in (inputs.load, inputs.pv))
    energy_kwh = [np.where(np.array(inputs.devices.kind) == "ev", np.nan, inputs.devices.initial_kwh)]
    for index in range(inputs.slices):
        before_slice(index)
        if revision := replanner.step(load_kw[index], pv_kw[index], lambda: energy_kwh[-1]):
            market.revise_from(revision.first_slot, revision.market_kwh, present=0)
            storage.dispatch.revise(revision)
        storage.dispatch.report()
        energy_kwh.append(storage.advance(np.full(len(load_kw[0]), np.nan)).energy_kwh)
    return np.array([market[slot] for slot in range(inputs.slots)]) * 4, np.array(energy_kwh[1:])


def schedule_kw(inputs):
    scenario = planned(inputs)
    return follow(scenario, Replanner.of(scenario))[0]


@pytest.fixture
def never_fails(caplog):
    yield
    assert not [record.message for record in caplog.get_records("call") if record.levelno >= logging.WARNING]


@pytest.mark.parametrize("gate_s", [900, *(pytest.param(gate_s, marks=pytest.mark.slow) for gate_s in (0, 420, 1800))])
@pytest.mark.parametrize("forecasts", [True, False])
def test_a_darkened_sky_moves_no_slot_that_has_closed(chain_inputs, never_fails, gate_s, forecasts):
    pv_kw, dark_from = np.linspace(30, 60, 7), 3
    fields = {"load_forecast": by_slot([20] * 7), "pv_forecast": by_slot(pv_kw * 0.9)} if forecasts else {}
    fields["planning"] = PlanSettings(replan=True, gate_closure_s=gate_s)
    bright_kw, dark_kw = (
        schedule_kw(chain_inputs([20] * 7, [BATTERY, EV], [(1, 1000, 5000, 10, 15)], pv_kw=sky_kw, **fields))
        for sky_kw in (pv_kw, pv_kw * (np.arange(7) < dark_from))
    )
    first_open = dark_from + gate_s // 900 + 1
    assert (dark_kw[:first_open] == bright_kw[:first_open]).all()
    assert dark_kw[first_open] > bright_kw[first_open] + 5


def test_a_forecast_that_comes_true_needs_no_trade(chain_inputs, never_fails):
    load_kw, prices = [20, 30, 10, 25, 20, 15], by_slot([[0.3, 0.2], [0.32, 0.22]] * 3)
    inputs = chain_inputs(load_kw, [BATTERY, EV], [(1, 500, 4000, 10, 14)], planning=REPLAN, prices=prices)
    scenario = planned(replace(inputs, load_forecast=inputs.load, pv_forecast=inputs.pv))
    roomy = replace(scenario, planning=PlanSettings(replan=True, device_reserve_percent=5))
    assert follow(roomy, Replanner.of(roomy))[0] == pytest.approx(scenario.plan.market_kwh * 4, abs=0.3)


def test_without_storage_the_first_open_slot_buys_what_was_measured(chain_inputs, never_fails):
    inputs = chain_inputs([30] * 4, planning=REPLAN, load_forecast=by_slot([20] * 4), pv_forecast=by_slot([0] * 4))
    assert schedule_kw(inputs)[:, 0] == pytest.approx([20, 20, 30, 30])


def test_a_fee_stops_a_trade_that_the_prices_alone_would_pay_for(chain_inputs, never_fails):
    flat = planned(chain_inputs([20] * 6, [BATTERY], load_forecast=by_slot([20] * 6), pv_forecast=by_slot([0] * 6)))
    prices = by_slot([[0.1, 0.1]] * 2 + [[-0.2, -0.2]] * 2 + [[0.4, 0.4]] * 2)

    def moved_kw(fee):
        scenario = replace(flat, prices=prices, planning=PlanSettings(replan=True, intraday_fee_per_kwh=fee))
        return follow(scenario, Replanner.of(scenario))[0][:, 0] - 20

    assert (moved_kw(0.0)[2:] * [1, 1, -1, -1] > 30).all()
    assert moved_kw(0.2) == pytest.approx(0, abs=0.01)


@pytest.mark.slow
def test_an_ev_is_charged_before_a_load_that_would_overload_the_line(chain_inputs, never_fails):
    def highest_kw(rating_kw):
        fields = {"load_forecast": by_slot([10] * 6 + [28] * 2), "planning": REPLAN, "rating_kw": rating_kw}
        prices = by_slot([[0.3, 0.3]] * 6 + [[0.1, 0.1]] * 2)
        inputs = chain_inputs([15] * 6 + [33] * 2, [EV], [(0, 0, 7200, 10, 15)], prices=prices, **fields)
        return schedule_kw(inputs).max()

    assert highest_kw(1000) > 42
    assert highest_kw(40) < 40


@pytest.mark.slow
def test_more_reserve_is_kept_under_sun_than_at_night(chain_inputs, never_fails):
    def emptiest_kwh(pv_kw):
        prices = by_slot([[0.9, 0.9]] * 8 + [[0.1, 0.1]] * 8)
        inputs = chain_inputs([5] * 16, [BATTERY], pv_kw=pv_kw, planning=REPLAN, prices=prices)
        return follow(inputs, Replanner(inputs, slots=16))[1].min()

    assert emptiest_kwh(0.0) + 10 < emptiest_kwh(100.0)


def test_with_nothing_known_it_plans_from_slot_0_and_for_an_ev_that_turns_up(chain_inputs, never_fails):
    inputs = chain_inputs([8] * 10, [EV], [(0, 1000, 8000, 10, 20)], planning=REPLAN)
    replanner = Replanner(replace(inputs.without_series(), stays=Stays.none(), net=None, model_net=None))

    def tell_of_arrival(index):
        if index * 60 >= 1000:
            replanner.learn(News(inputs.stays))

    market_kw, energy_kwh = follow(inputs, replanner, tell_of_arrival)
    assert market_kw[:3, 0] == pytest.approx(8, abs=0.01)  # these closed before the EV came
    assert energy_kwh[8000 // 60 - 1, 0] == pytest.approx(20)
    assert (market_kw.sum() - 80) / 4 == pytest.approx(10 / 0.9, abs=0.01)


def test_a_tank_is_heated_ahead_of_dear_hours_and_stays_in_its_range(chain_inputs, never_fails, monkeypatch):
    monkeypatch.setitem(KINDS, WaterHeater.NAME, WaterHeater)
    tank = {"rated_kw": 6, "kwh_per_k": 0.4, "loss_kw_per_k": 0.05, "min_c": 50, "max_c": 70, "initial_c": 55}
    columns = {name: np.array([float(value)]) for name, value in (tank | {"shower_kw": 8}).items()}
    devices = make_devices(["tank"], np.zeros(1, np.intp), [WaterHeater.NAME], columns)
    prices = by_slot([[0.1, 0.1]] * 6 + [[0.9, 0.9]] * 4 + [[0.1, 0.1]] * 4)
    inputs = replace(chain_inputs([1] * 14, planning=REPLAN, prices=prices), devices=devices)
    market_kw, energy_kwh = follow(inputs, Replanner(inputs, slots=14))
    water_c = 20 + energy_kwh[:, 0] / 0.4
    assert water_c[6 * 15 - 1] > 56 and water_c.min() >= 50 and water_c.max() <= 70
    assert market_kw[6:10].max() < 1.3  # holding the temperature would take 2.75 kW with the load


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_any_fleet_gets_targets_that_it_can_reach(chain_inputs, never_fails, seed):
    rng = np.random.default_rng(seed)
    devices = [(rng.integers(2), 40, 7, rng.choice([0, 7]), rng.uniform(0.85, 1), 20) for _ in range(8)]
    arrival_s, hours = rng.uniform(-900, 3000, 6), rng.uniform(0.1, 2, 6)
    due_kwh = 20 + np.maximum(hours + np.minimum(arrival_s, 0) / 3600 - 0.04, 0) * rng.uniform(0, 7, 6)
    stays = np.column_stack([range(6), arrival_s, np.maximum(arrival_s + hours * 3600, 120), [20] * 6, due_kwh])
    fields = {"planning": PlanSettings(replan=True, gate_closure_s=200 * seed), "pv_kw": rng.uniform(0, 40, (6, 2))}
    prices = by_slot(rng.uniform(-0.1, 0.3, (6, 1)) + np.array([0.05, 0]))
    market_kw = schedule_kw(chain_inputs(rng.uniform(0, 20, (6, 2)), devices, stays, prices=prices, **fields))
    assert np.isfinite(market_kw).all()  # and a missed target or departure would have been logged


@pytest.mark.parametrize("late", [False, True])
def test_in_real_time_a_plan_is_begun_early_and_dropped_if_late(chain_inputs, caplog, late):
    scenario = planned(chain_inputs([30] * 4, planning=REPLAN, load_forecast=by_slot([20] * 4)))
    begun_at = []

    def submit(task):
        begun_at.append(replanner.index)
        answer = Future()
        if not late:
            answer.set_result(task())
        return answer

    replanner = Replanner.of(scenario, submit)
    assert follow(scenario, replanner)[0][:, 0] == pytest.approx([20] * 4 if late else [20, 20, 30, 30])
    assert begun_at == [14, 29, 44]
    assert ("re-planning was late" in caplog.text) == late


def test_a_silent_meter_leaves_the_last_estimate(chain_inputs, never_fails):
    replanner, nothing = Replanner(chain_inputs([9], planning=REPLAN)), np.empty(0)
    readings_kw = [9.0] * 10 + [np.nan] * 21
    revisions = [replanner.step(np.array([kw]), np.zeros(1), lambda: nothing) for kw in readings_kw]
    assert revisions[30].market_kwh[1:] == pytest.approx(9 / 4)


@pytest.mark.parametrize("sent", [[1], {"first_slot": -1}, {"first_slot": 0, "market_kwh": [[1]]}])
def test_a_malformed_plan_is_refused(sent):
    with pytest.raises(InputError, match='The input "plan" of Controller'):
        RevisionInbox("Controller", "all", 2, None).take({"all": {"plan": {"ems": sent}}})


@pytest.fixture(scope="module")
def tiny():
    return mosaik_rtc.load_scenario("demo", TINY)


def final_plan(result):
    with h5py.File(result.path) as file:
        return file["plan/market_kwh"][:]


def test_lookahead_holds_the_closed_schedule_without_curtailing(tiny, tmp_path, never_fails):
    day_ahead_kwh = tiny.plan.market_kwh.copy()
    result = mosaik_rtc.run(tiny, tmp_path / "run.h5")
    figures, changed_kwh = result.figures, final_plan(result) - day_ahead_kwh
    assert (figures["deviation_peak_kw"], figures["curtailed_kwh"]) == pytest.approx((0, 0), abs=1e-6)
    assert (figures["replans_failed"], figures["target_miss_kwh"]) == pytest.approx((0, 0), abs=1e-4)
    assert not changed_kwh[:2].any() and changed_kwh[2:].sum() > 1


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["paper", "naive", "offline"])
def test_other_controllers_meet_the_revised_targets(tiny, tmp_path, never_fails, controller):
    day_ahead_kwh = tiny.plan.target_kwh.copy()
    result = mosaik_rtc.run(tiny, tmp_path / "run.h5", controller=controller)
    assert result.figures["target_miss_kwh"] < 1e-3
    assert (final_plan(result)[2:] != tiny.plan.market_kwh[2:]).any()
    np.testing.assert_array_equal(tiny.plan.target_kwh, day_ahead_kwh)


@pytest.mark.slow
def test_processes_give_the_same_plan(tiny, tmp_path):
    here, apart = (mosaik_rtc.run(tiny, tmp_path / f"{flag}.h5", processes=flag) for flag in (False, True))
    np.testing.assert_array_equal(final_plan(here), final_plan(apart))


def test_a_failure_leaves_the_last_plan_in_force_and_the_result_says_so(tiny, tmp_path, monkeypatch, caplog):
    def fail(*_):
        raise SolverError("NumericalError")

    monkeypatch.setattr(Optimisation, "solve", fail)
    result = mosaik_rtc.run(tiny, tmp_path / "run.h5")
    assert np.flatnonzero(result.frame("control/replan_failed")).tolist() == [5, 10, 15, 20]
    assert result.figures["replans_failed"] == 4 and "the last plan stayed in force" in result.summary()
    assert result.frame("microgrids/planned_kw").to_numpy()[::5] == pytest.approx(tiny.plan.market_kwh * 12)
    assert caplog.text.count("re-planning failed (SolverError") == 1


@pytest.mark.slow
def test_a_stormy_day_keeps_little_of_the_imbalance_that_naive_leaves(shared, tmp_path):
    path, settings = shared / "cases/day-stormy/scenario.toml", {"slice_s": 60}
    naive = mosaik_rtc.run(path, tmp_path / "naive.h5", settings, controller="naive").figures
    result = mosaik_rtc.run(path, tmp_path / "replanned.h5", settings | {"plan.replan": True})
    assert result.figures["imbalance_kwh"] < 0.03 * naive["imbalance_kwh"]
    assert result.figures["intraday_kwh"] < 2 * naive["imbalance_kwh"]
    assert result.figures["target_miss_kwh"] < 1e-3


@pytest.mark.slow
def test_energy_in_an_ev_that_stays_overnight_does_not_stand_in_for_one_that_leaves_soon(chain_inputs, never_fails):
    """The second EV needs 9 kW in slots 8 to 11, on a line with 5 kW to spare, so the battery must fill first."""
    battery, stays = (0, 12, 8, 8, 1, 1), [(1, 0, 50000, 10, 40), (2, 7200, 10800, 10, 18)]
    prices = by_slot([[0.1, 0.1]] * 12)
    inputs = chain_inputs([20] * 12, [battery, EV, EV], stays, rating_kw=25.5, planning=REPLAN, prices=prices)
    market_kw, _ = follow(inputs, Replanner(inputs, slots=12))
    assert market_kw.max() < 25.5
