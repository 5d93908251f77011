from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

from mosaik_rtc.errors import InputError
from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.flexibility import Flexibility
from mosaik_rtc.fleet.floors import holding_targets_kwh
from mosaik_rtc.fleet.kinds.heat_pump import air_source_cop
from mosaik_rtc.fleet.stores import by_kind
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.scenario.arguments import FleetArguments, checked

CLOCK = Clock(900, 60)
HOUSE = {"microgrid": "a", "kind": "heat_pump", "rated_kw": 4, "resistance_k_per_kw": 5, "capacity_kwh_per_k": 4}
HOUSE |= {"min_c": 20, "max_c": 23, "initial_c": 21}
BATTERY = {"microgrid": "a", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4, "efficiency": 0.9, "initial_kwh": 5}
STAY = {"arrival_s": 300, "departure_s": 3000, "arrival_kwh": 2, "departure_kwh": 4}
CAR = BATTERY | {"discharge_kw": 0, "min_charge_kw": 1.4, "min_on_s": 120, "stays": [STAY]}


def fleets_of(outdoor_c, rule="path", **devices):
    devices, stays, _ = checked(FleetArguments, "test", {"devices": devices, "outdoor_c": outdoor_c}).arrays()
    return Fleets(devices, stays, 1, CLOCK, RULES[rule])


def report(fleets, target_kwh=None):
    target_kwh = np.full(len(fleets.energy_kwh), np.nan) if target_kwh is None else target_kwh
    return Flexibility(*fleets.report(target_kwh))


def indoor_c(fleets):
    members, houses = by_kind(fleets.devices)[-1]
    return houses.readings(fleets.energy_kwh[members])["indoor_c"]


def test_the_cop_follows_the_published_curve_and_never_rises_with_the_cold():
    assert [air_source_cop(celsius) for celsius in (5, -15)] == approx([2.978, 1.818])
    assert np.diff([air_source_cop(celsius) for celsius in range(-70, 61)]).min() >= 0


@pytest.mark.parametrize(("given", "cop"), [({"cop": 3}, 3), ({}, 2.335)])
def test_holding_the_temperature_takes_the_heat_loss_over_the_cop(given, cop):
    own = report(fleets_of(-5, house=HOUSE | given))
    assert (own.steady_kw[0], own.planned_kw[0]) == approx((26 / 5 / cop,) * 2)
    assert (own.min_kw[0], own.max_kw[0]) == (0, 4)


@pytest.mark.parametrize("given", [{"cop": 3}, {}])
def test_the_house_follows_its_differential_equation(given):
    outdoors, power_kw = [-20, 5, -8, 12], [4, 0, 1.5, 3]
    fleets, celsius = fleets_of(outdoors, house=HOUSE | given), 21.0
    for outside, kw in zip(outdoors, power_kw, strict=True):
        for _ in range(CLOCK.per_slot):
            report(fleets)
            fleets.apply(np.array([kw], float))
        heat_kw = given.get("cop", air_source_cop(outside)) * kw
        slope = lambda _, inside, heat_kw, outside: (heat_kw - (inside - outside) / 5) / 4  # noqa: E731
        celsius = solve_ivp(slope, (0, 0.25), [celsius], args=(heat_kw, outside), rtol=1e-9).y[0, -1]
        assert indoor_c(fleets) == approx(celsius, abs=1e-3)


def test_a_small_heat_pump_heats_ahead_of_a_cold_spell_however_little_it_is_given():
    house = HOUSE | {"rated_kw": 2, "cop": 3, "initial_c": 20}  # it holds 20 °C down to −10 °C
    fleets, seen = fleets_of([10] * 8 + [-20] * 4 + [10], house=house), []
    for _ in range(13 * CLOCK.per_slot):
        fleets.apply(fleets.share(report(fleets).firm_low_kw))
        seen += [*indoor_c(fleets)]
    assert min(seen) == approx(20, abs=1e-3)  # the floor is a straight line within a slot
    assert max(seen) == approx(10 + 10 * np.exp(1 / 20), abs=1e-3)  # it then cools toward 10 °C for an hour


def test_a_measured_temperature_replaces_the_expected_one():
    fleets = fleets_of(5, house=HOUSE | {"cop": 2})
    fleets.measure_weather(-9.0)
    assert report(fleets).steady_kw == approx(30 / 5 / 2)


def test_holding_targets_lead_into_the_band_at_full_power():
    fleets = fleets_of(0, house=HOUSE | {"cop": 3, "initial_c": 19})
    target_kwh = holding_targets_kwh(fleets.devices, CLOCK, 4)
    celsius = by_kind(fleets.devices)[0][1].readings(target_kwh)["indoor_c"][:, 0]
    assert celsius == approx([60 - 41 * np.exp(-1 / 80), 20, 20, 20], abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_a_mixed_fleet_keeps_comfort_and_departures_under_any_set_points_in_its_firm_range(seed):
    rng = np.random.default_rng(seed)
    houses = {
        f"house{number}": HOUSE
        | {"capacity_kwh_per_k": rng.uniform(0.3, 8), "initial_c": rng.uniform(20, 23), "rated_kw": rng.uniform(4, 6)}
        | ({"cop": 2.5} if rng.random() < 0.5 else {})
        for number in range(1 + seed % 3)
    }
    others = {"battery": BATTERY, "car": CAR} if seed % 4 else {}
    fleets = fleets_of(rng.uniform(-10, 10, 4), list(RULES)[seed % len(RULES)], **others, **houses)
    for index in range(4 * CLOCK.per_slot):
        own = report(fleets)
        if not index % 12:
            share = rng.choice([0, 1, rng.random()])
        set_kw = own.firm_low_kw + share * (own.firm_high_kw - own.firm_low_kw)
        power_kw = fleets.apply(fleets.share(set_kw))
        assert power_kw.sum() == approx(set_kw[0], abs=1.4 / 0.9 if others else 1e-6)
        assert np.abs(indoor_c(fleets) - 21.5).max() <= 1.5 + 1e-9
    if others:
        assert fleets.energy_kwh[1] == approx(4, abs=0.05)


@pytest.mark.parametrize("side", ["low_kw", "high_kw"])
def test_targets_are_met_from_either_bound_while_the_cop_changes_within_the_slot(side):
    fleets = fleets_of([-6, -5, -4], house=HOUSE)
    weather = replace(fleets.devices.weather, edges_s=np.array([0.0, 300, 600, 900]))
    fleets = Fleets(replace(fleets.devices, weather=weather), fleets.trajectory._stays, 1, CLOCK, RULES["path"])
    target_kwh = fleets.energy_kwh + 0.05
    for _ in range(CLOCK.per_slot):
        fleets.apply(fleets.share(getattr(report(fleets, target_kwh), side)))
    assert fleets.energy_kwh == approx(target_kwh, abs=1e-3)


@pytest.mark.parametrize("outdoor_c", [-10, 10])
def test_a_target_moves_by_the_heat_that_a_response_brings_at_the_present_cop(outdoor_c):
    fleets = fleets_of(outdoor_c, house=HOUSE)
    target_kwh = fleets.energy_kwh.copy()
    for _ in range(CLOCK.per_slot):
        fleets.apply(fleets.share(report(fleets, target_kwh).steady_kw + 0.5, np.array([0.5])))
    moved_kwh = 0.5 * 0.25 * air_source_cop(outdoor_c) / air_source_cop(0)
    assert fleets.trajectory.shift_kwh == approx(moved_kwh, abs=1e-6)
    assert fleets.energy_kwh == approx(target_kwh + moved_kwh, abs=1e-4)


@pytest.mark.parametrize(
    ("outdoor_c", "device", "said"),
    [
        (None, HOUSE, "Give outdoor_c"),
        (5, BATTERY, "outdoor_c has no effect"),
        (278, HOUSE, "less than or equal to 60"),
        (5, HOUSE | {"cop": 0}, "should be above 0"),
        (5, HOUSE | {"max_c": 19}, "at least min_c"),
        (5, HOUSE | {"stays": [STAY]}, "cannot leave"),
    ],
)
def test_wrong_arguments_are_refused(outdoor_c, device, said):
    with pytest.raises(InputError, match=said):
        fleets_of(outdoor_c, device=device)
