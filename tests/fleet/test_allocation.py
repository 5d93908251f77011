import copy

import numpy as np
import pytest
from control_cases import devices_of
from scipy.optimize import brentq

from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.flexibility import Flexibility
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Stays
from mosaik_rtc.model.groups import Groups


def reported(rule, target_kwh, slot_s=900, **ratings):
    fleets = Fleets(devices_of([0] * len(target_kwh), **ratings), Stays.none(), 1, Clock(slot_s, 60), RULES[rule])
    fleets.report(np.array(target_kwh, float))
    return fleets


@pytest.mark.parametrize("seed", range(20))
def test_cave_filling_matches_root_finding(seed):
    rng = np.random.default_rng(seed)
    group, low = rng.integers(6, size=30), rng.normal(0, 5, 30).round()
    high = low + rng.choice([0, 1, 7.5], 30)
    centre, weight = rng.normal(0, 100, 30), rng.uniform(0.01, 10, 30)
    total = rng.uniform(np.bincount(group, low, 7) - 1, np.bincount(group, high, 7) + 1)
    filled = Groups(group, 7).fill(total, low, high, centre, weight)
    for g in np.unique(group):
        at = group == g

        def powers(level, at=at):
            return np.clip(centre[at] + level * weight[at], low[at], high[at])

        wanted = np.clip(total[g], low[at].sum(), high[at].sum())
        level = brentq(lambda level, wanted=wanted: powers(level).sum() - wanted, -1e6, 1e6)
        assert filled[at] == pytest.approx(powers(level), abs=1e-7)


def test_equal_gives_all_the_same_power_within_their_bounds():
    fleets = reported("equal", [30, 30, 30], charge=[2, 11, 11], efficiency=1.0)
    assert fleets.share(np.array([12.0])) == pytest.approx([2, 5, 5])


def test_path_slows_a_charging_ev_before_it_discharges_a_battery():
    assert reported("path", [31.5, 30], efficiency=1.0).share(np.array([2.0])) == pytest.approx([2, 0])
    assert reported("path", [31.5, 30], efficiency=1.0).share(np.array([6.0])) == pytest.approx([6, 0])
    assert reported("path", [31.5, 30]).share(np.array([-4.0])).max() <= 0


@pytest.mark.parametrize("seed", range(6))
def test_minimax_and_flexibility_are_as_good_as_any_split(seed):
    rng = np.random.default_rng(seed)
    target_kwh, total_kw = 30 + rng.uniform(-0.3, 0.3, 2), rng.uniform(-8, 8)

    def after(fleets, power_kw):
        fleets = copy.deepcopy(fleets)
        fleets.apply(power_kw)
        sums = Flexibility(*fleets.report(target_kwh))
        return {"minimax": np.abs(fleets.energy_kwh - target_kwh).max(), "flexibility": (sums.low_kw - sums.high_kw)[0]}

    for rule, efficiency in (("minimax", [0.8, 0.95]), ("flexibility", 1.0)):
        fleets = reported(rule, target_kwh, 240, charge=[11, 15], discharge=[11, 15], efficiency=efficiency)
        firsts = np.linspace(-15, 15, 121)
        splits = [kw for kw in np.c_[firsts, total_kw - firsts] if (copy.deepcopy(fleets).apply(kw) == kw).all()]
        best = min(after(fleets, kw)[rule] for kw in splits)
        assert after(fleets, fleets.share(np.array([total_kw])))[rule] <= best + 1e-9


def test_flexibility_leaves_a_wider_range_than_equal_powers():
    widths = {}
    for rule in ("equal", "flexibility"):
        fleets = reported(rule, [30.4, 29.6], 300, efficiency=1.0)
        fleets.apply(fleets.share(np.array([0.0])))
        sums = Flexibility(*fleets.report(np.array([30.4, 29.6])))
        widths[rule] = (sums.high_kw - sums.low_kw)[0]
    assert widths["flexibility"] > widths["equal"] + 1
