import numpy as np
import pytest
from control_cases import devices_of

from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Stays
from mosaik_rtc.model.groups import Groups


def three_cars(rule):
    """Each holds 30 kWh and charges at 11 kW. Their laxities are 2, 1 and 2.5 hours."""
    stays = Stays(np.arange(3), np.zeros(3), 3600 * np.array([3.0, 3, 3]), np.full(3, 30.0), np.array([41, 52, 35.5]))
    fleets = Fleets(devices_of([0, 0, 0], efficiency=1.0), stays, 1, Clock(900, 60), rule)
    fleets.report(np.full(3, 31.0))
    return fleets


def least_laxity_first(total_kw, devices):
    laxity_h = devices.hours_to_departure - (devices.departure_kwh - devices.energy_kwh) / devices.charge_kw
    assert laxity_h == pytest.approx([2, 1, 2.5])
    return devices.by_priority(total_kw, -laxity_h)


@pytest.mark.parametrize(("total_kw", "expected_kw"), [(15.0, [4, 11, 0]), (-15.0, [-4, 0, -11])])
def test_the_least_laxity_charges_first_and_discharges_last(total_kw, expected_kw):
    assert three_cars(least_laxity_first).share(np.array([total_kw])) == pytest.approx(expected_kw)


def test_a_rule_fills_by_weight_within_the_bounds():
    fleets = three_cars(lambda total_kw, devices: devices.fill(total_kw, weight=[1, 2, 10]))
    assert fleets.share(np.array([17.0])) == pytest.approx([2, 4, 11])
    with pytest.raises(ValueError, match="weight above 0"):
        three_cars(lambda total_kw, devices: devices.fill(total_kw, weight=0)).share(np.array([1.0]))


@pytest.mark.parametrize("seed", range(5))
def test_filling_in_order_matches_a_queue(seed):
    rng = np.random.default_rng(seed)
    group, low, priority = rng.integers(4, size=20), rng.normal(size=20), rng.integers(5, size=20)
    high = low + rng.choice([0, 1, 3], 20)
    total = rng.uniform(np.bincount(group, low, 5), np.bincount(group, high, 5))
    expected, left = low.copy(), total - np.bincount(group, low, 5)
    for member in sorted(range(20), key=lambda member: -priority[member]):
        given = min(left[group[member]], high[member] - low[member])
        expected[member] += given
        left[group[member]] -= given
    assert Groups(group, 5).fill_in_order(total, low, high, priority) == pytest.approx(expected)
