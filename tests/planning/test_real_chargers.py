"""Chargers with a minimum, an on-time and a taper, and reserves, from the storage table to the result."""

import h5py
import numpy as np
import pytest
from charger_rules import assert_charger_rules, column

import mosaik_rtc
from mosaik_rtc.planning.day_ahead.planner import make_plan
from mosaik_rtc.scenario.systems import fleet_setup
from mosaik_rtc.simulation.dispatch import Dispatch

HEADER = "device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh"
HEADER += ",min_charge_kw,min_on_s,taper_from_percent,min_kwh\n"
UNPLANNED = {"tables.market_plan": None, "tables.storage_plan": None, "slots": 8, "slice_s": 60}


def street(folder, wishes_kwh=(21, 20.8, 20.6, 47)):
    """A battery with a reserve, three EVs that need little, and one that ends deep in its taper."""
    evs = "".join(f"ev{ev},mg1,ev,50,10,0,0.9,0,1.4,150,80,\n" for ev in range(4))
    folder.write("storage.csv", f"{HEADER}b1,mg1,battery,20,8,8,0.95,10,,,,8\n{evs}")
    stays = (
        f"ev{ev},2021-06-15T09:00:00,2021-06-15T11:00:00,{arrival},{wish}\n"
        for ev, (arrival, wish) in enumerate(zip((20, 20, 20, 39), wishes_kwh, strict=True))
    )
    folder.write("stays.csv", "device,arrival,departure,arrival_kwh,departure_kwh\n" + "".join(stays))
    folder.write("load.csv", "time,mg1,Süd\n2021-06-15T09:00:00,55,5\n2021-06-15T10:00:00,40,5\n")
    folder.write("pv.csv", "time,mg1,Süd\n2021-06-15T09:00:00,0,0\n2021-06-15T10:00:00,0,0\n")
    return folder


def test_the_plan_keeps_the_taper_and_the_reserve_and_lets_chargers_take_turns(folder):
    inputs = street(folder).inputs(UNPLANNED)
    plan = make_plan(inputs)
    energy_kwh = np.vstack([[10, 20, 20, 20, 39], plan.target_kwh])
    rise_kwh = np.diff(energy_kwh, axis=0)
    assert energy_kwh[:, 0].min() == pytest.approx(8 + 0.1 * 12, abs=1e-3)  # a tenth of the rest is kept spare
    assert energy_kwh[-1] == pytest.approx([10, 21, 20.8, 20.6, 47])
    reached_kwh = energy_kwh[:-1, 4].copy()
    for _ in range(15):
        reached_kwh += np.clip(50 - reached_kwh, 1.4, 10) / 60
    assert (energy_kwh[1:, 4] <= reached_kwh + 1e-9).all()
    assert (rise_kwh[:, 1:4] > 1e-4).sum(axis=0).max() <= 4
    drawn_kwh = rise_kwh / inputs.devices.efficiency ** np.sign(rise_kwh)
    assert plan.market_kwh[:, 0] == pytest.approx(np.repeat([55, 40], 4) / 4 + drawn_kwh.sum(axis=1), abs=1e-3)


def test_a_wish_that_the_taper_puts_out_of_reach_is_refused(folder):
    # 6 minutes to the knee, and then the last 10 kWh shrink by the factor e every hour: 50 - 10 / e ** 1.9 = 48.504
    street(folder, (21, 21, 21, 48.5)).load(UNPLANNED)
    (problem,) = street(folder, (21, 21, 21, 48.6)).problems(UNPLANNED)
    assert '"ev3"' in problem and "at most 9.504" in problem and "taper_from_percent" in problem


def test_a_target_in_the_reserve_is_refused(folder):
    folder.write("storage.csv", f"{HEADER}b1,mg1,battery,42,16,8,0.95,21.25,,,,21\nev1,Süd,ev,58,12,0,0.9,12.5,,,,\n")
    folder.edit("storage_plan.csv", ",23,", ",20.5,")
    (problem,) = folder.problems()
    assert "at most 1 kWh" in problem and "min_kwh" in problem


@pytest.mark.parametrize(
    ("cells", "named"), [("11,150,80", "min_charge_kw"), (",150,80", "min_on_s"), ("1.4,150,0.8", "taper_from_percent")]
)
def test_a_value_that_cannot_be_meant_is_refused(folder, cells, named):
    street(folder).edit("storage.csv", "1.4,150,80,\nev1", f"{cells},\nev1")
    (problem,) = folder.problems(UNPLANNED)
    assert f"{named} is" in problem and '"ev0"' in problem


def test_the_columns_are_plain_arguments_too():
    ratings = {"capacity_kwh": 50, "charge_kw": 10, "discharge_kw": 0, "efficiency": 0.9, "initial_kwh": 20}
    extras = {"min_charge_kw": 1.4, "min_on_s": 120, "taper_from_percent": 80, "min_kwh": 5}
    devices = fleet_setup(None, {"devices": {"car": {"microgrid": "home", **ratings, **extras}}}).system.devices
    assert {name: column(devices, name)[0] for name in extras} == extras


def test_the_dispatcher_keeps_the_rules_for_a_car_that_stores_less_than_its_model():
    stay = {"arrival_s": 0, "departure_s": 1800, "arrival_kwh": 41, "departure_kwh": 42.2}
    car = {"capacity_kwh": 50, "charge_kw": 10, "discharge_kw": 0, "efficiency": 1.0, "initial_kwh": 41}
    car |= {"min_charge_kw": 1.4, "min_on_s": 180, "taper_from_percent": 80, "target_kwh": [41.1], "stays": [stay]}
    dispatch = Dispatch(fleet_setup(None, {"devices": {"car": {"microgrid": "home", **car}}, "slice_s": 60}), 85.0)
    held_kwh, told_kw = np.array([41.0]), []
    for _ in range(30):
        dispatch.measure(held_kwh, knows_arrivals=True)
        dispatch.report()
        told_kw.append(dispatch.share(dispatch.fleets.flexibility.low_kw, None)[0])
        held_kwh = held_kwh + 0.9 * told_kw[-1] / 60
    assert min([kw for kw in told_kw if kw][:-1]) >= 1.4
    assert held_kwh[0] == pytest.approx(42.2, abs=0.02)


RUNS = [{"control.controller": name} for name in ("lookahead", "paper", "naive", "offline", "uncontrolled")]
RUNS += [{"control.controller": "naive", "control.safety_layer": True}, {"plan.replan": True}]


@pytest.mark.slow
@pytest.mark.parametrize("settings", RUNS, ids=str)
def test_every_controller_keeps_the_rules_and_the_departures(whole_folder, settings):
    scenario = street(whole_folder).load(UNPLANNED)
    result = mosaik_rtc.run(whole_folder.toml, whole_folder.path / "r.h5", UNPLANNED | settings)
    with h5py.File(result.path) as file:
        power_kw, energy_kwh = (file[f"storage/{name}"][:].astype(float) for name in ("power_kw", "energy_kwh"))
    assert_charger_rules(scenario.devices, scenario.stays, 60, power_kw, energy_kwh)
    figures, controller = result.figures, settings.get("control.controller")
    assert figures["departure_miss_kwh"] < 1e-4 and figures["undelivered_kwh"] < 1e-4
    assert figures["targets_missed"] == 0 or controller == "uncontrolled"
    assert figures["slices_bound_only"] == (120 if controller == "offline" else 0)
    starts = (np.diff((power_kw[:, 1:] > 0).astype(int), axis=0, prepend=0) > 0).sum(axis=0)
    assert (figures["starts_per_stay"], figures["starts_per_stay_max"]) == (starts.mean(), starts.max())
    assert sorted(result.charts()["stays"].data[1].y) == sorted(starts)


class Idle(mosaik_rtc.Policy):
    def decide(self, observation):
        return mosaik_rtc.SetPoints(np.zeros(2), device_kw=np.array([0, 0.5, 0.5, 0.5, 0]))


@pytest.mark.slow
def test_what_evs_lack_when_they_leave_is_summed(whole_folder):
    result = mosaik_rtc.run(street(whole_folder).toml, whole_folder.path / "r.h5", UNPLANNED, controller=Idle)
    assert result.figures["undelivered_kwh"] == pytest.approx(1 + 0.8 + 0.6 + 8)
    assert "10.4 kWh not delivered" in result.summary()
