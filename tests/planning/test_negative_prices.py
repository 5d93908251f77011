"""The day-ahead planner at negative prices, against a mixed-integer program written from the physics alone."""

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, milp

from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import PlanSettings
from mosaik_rtc.planning.day_ahead import directions
from mosaik_rtc.planning.day_ahead.planner import make_plan

SLOTS, SLOT_H = 8, 0.25


def random_inputs(chain_inputs, seed):
    """Two microgrids with a battery each, empty, half full or full. Some have PV, and some an EV that may feed back."""
    random = np.random.default_rng(seed)
    sell = random.uniform(-0.3, random.choice([-0.1, 0.15]), SLOTS)
    prices = Series(np.arange(SLOTS + 1) * 900.0, np.column_stack([sell + random.choice([0, 0.05]), sell]))
    devices = [
        (owner, kwh, *random.uniform(4, 12, 2), random.uniform(0.8, 0.95), kwh * random.choice([0, 0.5, 1]))
        for owner, kwh in enumerate(random.uniform(2, 12, 2))
    ]
    stays = []
    if seed % 3 == 0:
        devices.append((0, 30, 11, random.choice([0, 11]), 0.9, 26))
        stays.append((2, 900, 6300, 26, 29))
    load_kw, pv_kw = random.uniform(0, 4, (SLOTS, 2)), random.uniform(0, 10, (SLOTS, 2)) * (seed % 2)
    planning = PlanSettings(device_reserve_percent=0)
    return chain_inputs(load_kw, devices, stays, pv_kw=pv_kw, prices=prices, planning=planning)


def least_cost(inputs):
    """Per slot: each microgrid's import, export and curtailment; each device's charging, discharging and direction."""
    devices, (buy, sell) = inputs.devices, inputs.prices.values.T
    count = 3 * SLOTS * (2 + len(devices.name))
    columns = np.eye(count).reshape(-1, 3, SLOTS, count)
    high, whole, cost, rows = np.full(count, np.inf), np.zeros(count), np.zeros(count), []
    for microgrid, (bought, sold, curtailed) in enumerate(columns[:2]):
        cost += SLOT_H * (buy @ bought - sell @ sold)
        high[curtailed.any(axis=0)] = inputs.pv.values[:, microgrid]
        balance = bought - sold - curtailed
        for device in np.flatnonzero(devices.owner == microgrid):
            charge, discharge, charges = columns[2 + device]
            balance = balance - charge / devices.efficiency[device] + discharge * devices.efficiency[device]
            high[charges.any(axis=0)] = whole[charges.any(axis=0)] = 1
            rows.append(LinearConstraint(charge - devices.charge_kw[device] * charges, ub=0))
            limit_kw = devices.discharge_kw[device]
            rows.append(LinearConstraint(discharge + limit_kw * charges, ub=limit_kw))
            gained, initial_kwh = SLOT_H * np.cumsum(charge - discharge, axis=0), devices.initial_kwh[device]
            rows.append(LinearConstraint(gained, -initial_kwh, devices.capacity_kwh[device] - initial_kwh))
            if devices.kind[device] == "ev":  # it is there from the second slot to the seventh, and gains 3 kWh
                rows += [LinearConstraint((charge + discharge)[[0, -1]], ub=0), LinearConstraint(gained[-1], 3, 3)]
            else:
                rows.append(LinearConstraint(gained[-1], lb=0))
        demand_kw = (inputs.load.values - inputs.pv.values)[:, microgrid]
        rows.append(LinearConstraint(balance, demand_kw, demand_kw))
    return milp(cost, constraints=rows, integrality=whole, bounds=(0, high), options={"mip_rel_gap": 1e-6}).fun


def gap(inputs):
    """How much dearer the plan is than the cheapest, as a share of the money that changes hands."""
    market_kwh, (buy, sell) = make_plan(inputs).market_kwh, np.hsplit(inputs.prices.values, 2)
    costs = np.where(market_kwh > 0, buy, sell) * market_kwh
    return (costs.sum() - least_cost(inputs)) / np.abs(costs).sum()


@pytest.mark.parametrize("seed", [*range(4), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(4, 16))])
def test_a_small_plan_is_the_cheapest(chain_inputs, seed):
    assert -1e-5 < gap(random_inputs(chain_inputs, seed)) < 1e-3


@pytest.mark.slow
def test_rounding_comes_close_to_the_cheapest(chain_inputs, monkeypatch):
    monkeypatch.setattr(directions, "MOST_EXACT", 0)
    gaps = [gap(random_inputs(chain_inputs, seed)) for seed in range(8)]
    assert min(gaps) > -1e-5 and np.mean(gaps) < 0.005
