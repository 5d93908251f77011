"""Chargers with a minimum power, an on-time and a taper, and batteries with a reserve."""

import numpy as np
import pytest
from charger_rules import assert_charger_rules, column, with_columns
from control_cases import devices_of

from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.stores import Stores
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Stays

CLOCK = Clock(900, 60)
SLOTS = 4
SEEDS = [*range(10), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(10, 60))]
ALL_RULES = [*RULES.values(), lambda total_kw, devices: devices.by_priority(total_kw, -devices.hours_to_departure)]


def stays_of(*rows):
    """From rows of device, arrival and departure in minutes, and the energy at both."""
    device, arrival, departure, *energy_kwh = np.array(rows, float).reshape(-1, 5).T
    return Stays(device.astype(np.intp), arrival * 60, departure * 60, *energy_kwh)


def evs(*stays, **columns):
    """Lossless EVs of 7 kW in one microgrid, each with departure in minutes and kWh to add to 30."""
    devices = with_columns(devices_of([0] * len(stays), 60, 7, 0, 1.0, 30), **{"min_charge_kw": 1.4, **columns})
    rows = ((ev, 0, minutes, 30, 30 + kwh) for ev, (minutes, kwh) in enumerate(stays))
    return Fleets(devices, stays_of(*rows), 1, CLOCK, RULES["path"])


def told(fleets, powers_kw, target_kwh=np.nan, by_device=False):
    """What the devices take in turn."""
    taken, target_kwh = [], np.broadcast_to(target_kwh, len(fleets.energy_kwh))
    for kw in powers_kw:
        fleets.report(target_kwh)
        taken.append(fleets.apply(np.array([kw], float) if by_device else fleets.share(np.array([kw], float))))
    return np.array(taken)


def mixed_fleet(rng):
    """One to twelve devices, with stays and slot targets that charging slice by slice shows to be in reach."""
    count = int(rng.choice([1, 1, 2, 3, 12]))
    capacity, charge = rng.uniform(8, 60, count), rng.uniform(4.2, 11, count)
    start = capacity * rng.choice([0.2, 0.5, 0.78, 0.97], count)
    devices = devices_of(rng.integers(2, size=count), capacity, charge, charge * (rng.random(count) < 0.3), 0.9, start)
    least = rng.choice([0, 1.4, 1.4, 4.1], count)
    devices = with_columns(
        devices,
        min_charge_kw=least,
        min_on_s=rng.choice([0, 90, 300, 1200], count) * (least > 0),
        taper_from_percent=rng.choice([100, 80, 60], count),
        min_kwh=capacity * rng.choice([0, 0.19], count),
    )
    rows, target_kwh = [], np.full((SLOTS, count), np.nan)
    for device in range(count):
        leaves = rng.random() < 0.8
        first, end = (rng.integers(20), rng.integers(25, 61)) if leaves else (0, 60)
        effort, energy, full = rng.choice([0.01, 0.1, 0.4, 0.95]), start[device], capacity[device]
        knee = full * column(devices, "taper_from_percent")[device] / 100
        for minute in range(first, end):
            limit_kw = max(charge[device] * np.interp(energy, [knee, full + 1e-9], [1, 0]), least[device])
            energy = min(energy + effort * limit_kw / 60, full)
            if minute % 15 == 14:
                target_kwh[minute // 15, device] = energy
        if leaves:
            rows.append((device, first, end, start[device], energy))
    return devices, stays_of(*rows), target_kwh


def play(fleets, target_kwh, choose):
    """Each slice's powers and closing energies, given `choose(fleets)` for the powers that the devices are told."""
    rows = []
    for index in range(SLOTS * CLOCK.per_slot):
        fleets.report(target_kwh[index // CLOCK.per_slot])
        assert np.diff(fleets.state.flexibility[:9], axis=0).min() > -1e-6
        rows.append((fleets.apply(choose(fleets)), fleets.energy_kwh.copy()))
    return np.array(rows).transpose(1, 0, 2)


def somewhere_between(rng, low_kw, high_kw):
    return low_kw + (high_kw - low_kw) * rng.choice([0, 0, 0.01, 0.05, 0.3, 1], len(low_kw))


def assert_departures(stays, energy_kwh):
    left_kwh = energy_kwh[(stays.departure_s // 60 - 1).astype(int), stays.device]
    np.testing.assert_allclose(left_kwh, stays.departure_kwh, atol=1e-4)


@pytest.mark.parametrize("seed", SEEDS)
def test_every_set_point_in_the_reported_range_is_met_and_keeps_the_targets(seed):
    rng = np.random.default_rng(seed)
    devices, stays, target_kwh = mixed_fleet(rng)
    asked = []

    def choose(fleets):
        asked.append(somewhere_between(rng, fleets.flexibility.low_kw, fleets.flexibility.high_kw))
        return fleets.share(asked[-1])

    fleets = Fleets(devices, stays, 2, CLOCK, ALL_RULES[seed % len(ALL_RULES)])
    power_kw, energy_kwh = play(fleets, target_kwh, choose)
    np.testing.assert_allclose(fleets.groups.sum(power_kw), asked, atol=1e-5)
    assert_charger_rules(devices, stays, 60, power_kw, energy_kwh)
    assert_departures(stays, energy_kwh)
    step_kwh = column(devices, "min_charge_kw") * np.maximum(np.ceil(column(devices, "min_on_s") / 60), 1) / 60
    assert not (np.abs(energy_kwh[14::15] - target_kwh) > step_kwh + 1e-4).any()


@pytest.mark.parametrize("seed", SEEDS)
def test_in_the_firm_range_evs_leave_as_asked_and_a_fleet_never_takes_more_than_it_is_told(seed):
    rng = np.random.default_rng(seed)
    devices, stays, target_kwh = mixed_fleet(rng)
    asked = []

    def choose(fleets):
        asked.append(somewhere_between(rng, fleets.flexibility.firm_low_kw, fleets.flexibility.firm_high_kw))
        return fleets.share(asked[-1])

    fleets = Fleets(devices, stays, 2, CLOCK, RULES["path"])
    power_kw, energy_kwh = play(fleets, target_kwh, choose)
    short_kw = np.array(asked) - fleets.groups.sum(power_kw)
    assert short_kw.min() > -1e-5 and short_kw.max() < 4.1 / 0.9
    assert_charger_rules(devices, stays, 60, power_kw, energy_kwh)
    assert_departures(stays, energy_kwh)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_plant_keeps_the_rules_whatever_it_is_told(seed):
    rng = np.random.default_rng(seed)
    devices, stays, target_kwh = mixed_fleet(rng)

    def choose(fleets):
        if seed % 2:
            return fleets.share(rng.normal(2, 10, 2))
        return rng.choice([-99, 0, 0.01, 0.7, 2, 99], len(devices.name))

    assert_charger_rules(devices, stays, 60, *play(Fleets(devices, stays, 2, CLOCK, RULES["path"]), target_kwh, choose))


def test_a_charger_skips_the_gap_holds_its_on_time_and_finishes_with_one_small_slice():
    fleets = evs((600, (3 + 1.4 + 1.4 + 7 + 0.5) / 60), min_on_s=180)
    taken = told(fleets, [0.5, 3, 0, 0.5, 0, 7, 0, 7], by_device=True)
    assert taken[:, 0] == pytest.approx([0, 3, 1.4, 1.4, 0, 7, 0.5, 0])


def test_the_controller_is_told_of_a_charger_that_is_held_on():
    fleets = evs((600, 10), min_on_s=120)
    told(fleets, [7])
    fleets.report(np.array([np.nan]))
    assert fleets.flexibility.min_kw == pytest.approx([1.4])


def test_the_most_urgent_charges_first_and_nobody_is_switched_without_need():
    fleets = evs((600, 10), (120, 10), (300, 10))
    on = told(fleets, [1.5, 2.0, 1.4, 1.6], target_kwh=30.5) > 0
    assert on.tolist() == [[False, True, False]] * 4


def test_a_plan_that_trickles_is_met_in_turns_with_one_start_each():
    fleets = evs(*[(600, 10)] * 10, min_on_s=120)
    taken = told(fleets, [np.nan] * 15, target_kwh=30 + 1.4 * 3 / 60)
    assert taken.sum(axis=1) == pytest.approx(2.8)
    assert ((np.diff(taken > 0, axis=0, prepend=False) & (taken > 0)).sum(axis=0) == 1).all()


def test_the_taper_and_the_reserve_worked_out_on_paper():
    devices = devices_of([0] * 5, 50, 10, 10, 1.0, [30, 45, 49.9, 10.05, 5])
    devices = with_columns(devices, min_charge_kw=1.4, taper_from_percent=80, min_kwh=10)
    fleets = Fleets(devices, Stays.none(), 1, CLOCK, RULES["path"])
    fleets.report(np.full(5, np.nan))
    assert fleets.state.flexibility.max_kw == pytest.approx([10, 5, 1.4, 10, 10])
    assert fleets.state.flexibility.min_kw == pytest.approx([-10, -10, -10, -3, 0])


def test_the_tapers_closed_form_agrees_with_small_steps():
    devices = with_columns(devices_of([0, 0, 0], 50, 10), min_charge_kw=[1.4, 0, 1.4], taper_from_percent=[80, 80, 100])
    taper, start_kwh = Stores(devices).taper, np.array([38.0, 38.0, 20.0])
    energy_kwh = start_kwh.copy()
    for _ in range(5000):
        energy_kwh += np.array([*np.clip(50 - energy_kwh[:2], [1.4, 0], 10), 10]) * 2.5 / 5000
    assert taper.after_kwh(start_kwh, 2.5) == pytest.approx(energy_kwh, abs=2e-3)
    assert taper.hours(start_kwh, energy_kwh) == pytest.approx(2.5, abs=2e-3)
