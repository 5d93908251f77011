import numpy as np
import pytest
from control_cases import CLOCK, devices_of, random_devices, reachable_targets

from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.flexibility import Flexibility
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Stays


def stays_of(*rows):
    device, *rest = np.array(rows, float).T
    return Stays(device.astype(np.intp), *rest)


@pytest.mark.parametrize(
    ("target_kwh", "low_kw", "high_kw"),
    [
        (30.0, -9.0, 10 / 0.9),  # free: only the ratings bind
        (32.4, 4 / 0.9, 10 / 0.9),  # 14 later minutes add 2.333 kWh, so 4 kW must go in now, and more at the terminals
        (27.6, -9.0, -4 * 0.9),  # likewise out, and less at the terminals
        (40.0, 10 / 0.9, 10 / 0.9),  # out of reach: as close as possible
    ],
)
def test_bounds_match_a_case_worked_on_paper(target_kwh, low_kw, high_kw):
    fleets = Fleets(devices_of([0], 60, 10, 10, 0.9, 30), Stays.none(), 1, Clock(900, 60), RULES["equal"])
    sums = Flexibility(*fleets.report(np.array([target_kwh])))
    assert (sums.low_kw[0], sums.high_kw[0]) == pytest.approx((low_kw, high_kw))


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("band_percent", [0, 5])
def test_any_power_within_the_bounds_keeps_the_target_reachable(seed, band_percent):
    rng = np.random.default_rng(seed)
    devices = random_devices(rng, 40, 1)
    devices.owner[:] = np.arange(40)
    fleets = Fleets(devices, Stays.none(), 40, CLOCK, RULES["equal"], band_percent)
    for target_kwh in reachable_targets(rng, devices, 3):
        lean = rng.choice([0, 0.5, 1], 40)
        for _ in range(CLOCK.per_slot):
            rows = fleets.report(target_kwh)
            assert (np.diff(rows[:9], axis=0) >= 0).all()
            sums = Flexibility(*rows)
            asked_kw = np.where(rng.random(40) < lean, sums.high_kw, sums.low_kw)
            asked_kw = np.where(rng.random(40) < 0.2, rng.uniform(sums.low_kw, sums.high_kw), asked_kw)
            assert fleets.apply(asked_kw) == pytest.approx(asked_kw)
        assert (np.abs(fleets.energy_kwh - target_kwh) <= devices.capacity_kwh * band_percent / 100 + 1e-9).all()


@pytest.mark.parametrize("rule", RULES)
def test_every_rule_meets_any_set_point_and_the_targets(rule):
    rng = np.random.default_rng(1)
    devices = random_devices(rng, 50, 4)  # a fifth microgrid has none
    fleets, (target_kwh,) = Fleets(devices, Stays.none(), 5, CLOCK, RULES[rule]), reachable_targets(rng, devices, 1)
    for _ in range(CLOCK.per_slot):
        sums = Flexibility(*fleets.report(target_kwh))
        set_kw = rng.uniform(sums.low_kw, sums.high_kw)
        assert np.bincount(devices.owner, fleets.apply(fleets.share(set_kw)), 5) == pytest.approx(set_kw, abs=1e-6)
    assert fleets.energy_kwh == pytest.approx(target_kwh, abs=1e-8)


def test_devices_do_no_more_than_they_physically_can():
    fleets = Fleets(devices_of([0, 0], 10, 5, [5, 0], 1.0, [9.99, 5]), Stays.none(), 1, Clock(900, 60), RULES["path"])
    fleets.report(np.array([9.99, 5]))
    assert fleets.apply(np.array([100.0, -100.0])) == pytest.approx([0.6, 0.0])


@pytest.mark.parametrize("band_percent", [0, 20])
@pytest.mark.parametrize("bound", ["low_kw", "high_kw"])
def test_an_ev_leaves_as_asked_however_it_is_pushed(bound, band_percent):
    stays = stays_of((0, 100, 500, 20, 20.5), (0, 700, 1000, 10, 10.6))
    fleets = Fleets(devices_of([0], discharge=0), stays, 1, CLOCK, RULES["path"], band_percent)
    energy, power = [], []
    for index in range(120):
        sums = Flexibility(*fleets.report(np.array([10.4 if index < 60 else np.nan])))
        power.append(fleets.apply(fleets.share(getattr(sums, bound)))[0])
        energy.append(fleets.energy_kwh[0])
    assert (energy[32], energy[65]) == pytest.approx((20.5, 10.6))
    away = np.ones(120, bool)
    away[7:33] = away[47:66] = False
    assert not np.array(power)[away].any()


def test_a_battery_gives_way_to_the_grid_before_an_ev_that_must_leave():
    fleets = Fleets(devices_of([0, 0], efficiency=1.0), stays_of((1, -1, 900, 0, 32.75)), 1, CLOCK, RULES["path"])
    fleets.report(np.array([32.75, 32.75]))  # both need their full 11 kW
    assert fleets.share(np.array([8.0])) == pytest.approx([-3.0, 11.0])
