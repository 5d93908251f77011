from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

from mosaik_rtc.errors import InputError
from mosaik_rtc.model.grid import Limits
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import PlanSettings
from mosaik_rtc.planning.day_ahead import planner as day_ahead
from mosaik_rtc.planning.day_ahead.planner import make_plan

NO_RESERVE = PlanSettings(device_reserve_percent=0)


def prices(*per_slot):
    return Series(np.arange(len(per_slot) + 1) * 900.0, np.column_stack([per_slot, per_slot]).astype(float))


def market_kw(inputs):
    return make_plan(inputs).market_kwh * 4


def test_a_lossless_battery_flattens_the_exchange(chain_inputs):
    assert market_kw(chain_inputs([10, 30, 10, 30], [(0, 40, 20, 20, 1, 20)])) == approx(20, abs=0.1)


def test_a_battery_flattens_its_neighbours_load_too(chain_inputs):
    inputs = chain_inputs([[10, 0], [30, 0]], [(1, 40, 20, 20, 1, 20)])
    assert market_kw(inputs).sum(axis=1) == approx(20, abs=0.1)


@pytest.mark.parametrize(("reserve", "moved_kwh"), [(0, 2.5), (10, 2.25)])
def test_prices_move_energy_to_the_dear_slot_up_to_the_reserve(chain_inputs, reserve, moved_kwh):
    settings = PlanSettings(device_reserve_percent=reserve)
    plan = make_plan(chain_inputs([20, 20], [(0, 40, 10, 10, 0.9, 20)], prices=prices(1, 2), planning=settings))
    assert plan.target_kwh[:, 0] == approx([20 + moved_kwh, 20], abs=1e-4)
    assert plan.market_kwh[:, 0] == approx([5 + moved_kwh / 0.9, 5 - moved_kwh * 0.9], abs=1e-4)


def test_negative_prices_curtail_pv_but_waste_nothing_in_a_full_battery(chain_inputs):
    inputs = chain_inputs([8], [(0, 40, 10, 10, 0.9, 40)], pv_kw=5, prices=prices(-1), planning=NO_RESERVE)
    assert market_kw(inputs) == approx(8, abs=1e-3)


def test_the_margin_and_the_allowance_buy_more_than_the_forecast_needs(chain_inputs):
    inputs = chain_inputs([99], pv_kw=99, planning=PlanSettings(pv_margin_percent=10, loss_allowance_percent=2))
    span_s = np.array([0.0, 900])
    forecasts = {"load_forecast": Series(span_s, np.array([[30.0]])), "pv_forecast": Series(span_s, np.array([[20.0]]))}
    assert market_kw(replace(inputs, **forecasts)) == approx(30 - 18 + 1)


def test_a_stay_that_outlasts_the_span_gets_its_share(chain_inputs):
    plan = make_plan(chain_inputs([5, 5], [(0, 50, 11, 0, 0.9, 10)], [(0, -60, 7200, 0, 26)]))
    assert plan.target_kwh[:, 0] == approx([12, 14], abs=1e-3)


def test_every_stay_out_of_reach_is_named(chain_inputs):
    stays = [(0, 0, 900, 10, 20), (1, 900, 1800, 20, 10)]
    with pytest.raises(InputError, match=r'(?s)"d0".*adds at most 2.75 kWh.*"d1" from 2025-06-01 00:15.*removes'):
        make_plan(chain_inputs([5, 5], [(0, 50, 11, 1, 0.9, 10)] * 2, stays))


def test_an_overloaded_line_is_named_with_the_ev_behind_it(chain_inputs):
    inputs = chain_inputs([[5, 5]] * 2, [(1, 50, 11, 0, 1, 10)], [(0, 0, 1800, 10, 15)], rating_kw=[100, 12])
    with pytest.raises(InputError, match=r'1 problem:\s+line 1,.*"d0".*15\.0 kW'):
        make_plan(inputs)


@pytest.mark.parametrize(("due_kwh", "peak_kw"), [(15, 17.9), (17.4, 19.9)])
def test_cheap_charging_leaves_headroom_on_a_line_unless_it_is_needed(chain_inputs, due_kwh, peak_kw):
    ev, stay = (0, 50, 22, 0, 1, 10), (0, 0, 1800, 10, due_kwh)
    power_kw = market_kw(chain_inputs([5, 5], [ev], [stay], rating_kw=20, prices=prices(1, 2)))
    assert power_kw.max() == approx(peak_kw, abs=0.11)


def test_the_reserve_is_given_up_before_a_demand_is_refused(chain_inputs):
    assert market_kw(chain_inputs([29.5, 0], [(0, 40, 10, 10, 1, 20)], rating_kw=20)).max() < 20


def test_pv_is_curtailed_only_as_far_as_the_line_needs(chain_inputs):
    assert market_kw(chain_inputs([0, 0], pv_kw=[15, 50], rating_kw=20))[:, 0] == approx([-15, -19.9], abs=0.1)


def test_cheap_charging_keeps_the_voltage_that_pandapower_finds(chain_inputs):
    ev, stay, limits = (0, 90, 200, 0, 1, 10), (0, 0, 1800, 10, 40), Limits(min_vm_pu=0.95, max_vm_pu=1.05)
    inputs = chain_inputs([0, 0], [ev], [stay], ohm=0.1, prices=prices(1, 2), limits=limits)
    pp.create_load(inputs.net, 1, market_kw(inputs).max() / 1000)
    pp.runpp(inputs.net, numba=False)
    assert inputs.net.res_bus.vm_pu.min() == approx(0.955, abs=0.002)


def test_a_voltage_out_of_reach_warns(chain_inputs, caplog):
    assert market_kw(chain_inputs([100], ohm=0.1, limits=Limits(min_vm_pu=0.97))) == approx(100)
    assert "bus 1 at 0.93" in caplog.text


def test_an_overload_by_the_background_warns(chain_inputs, caplog):
    inputs = chain_inputs([5], rating_kw=20)
    pp.create_sgen(inputs.net, 1, -0.03)
    assert market_kw(inputs) == approx(5)
    assert "line 0 at 175.0 %" in caplog.text


@pytest.mark.parametrize("seed", range(6))
def test_random_plans_can_be_followed_and_do_not_depend_on_the_slice(chain_inputs, monkeypatch, seed):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(day_ahead, "MAX_STEPS", 20 if seed % 2 else 1000)
    devices = [(index % 2, 12, 11, 11 * (index != 5), 0.9, rng.uniform(0, 12)) for index in range(6)]
    stays = []
    for device in range(2, 6):
        for arrival, departure in np.sort(rng.choice(120, 6, replace=False)).reshape(3, 2) * 60:
            reach_kwh = min(11 * (departure - arrival) / 3600, 10)
            stays.append((device, arrival, departure, 2, 2 + reach_kwh * rng.choice([0, 0.4, 1])))
    load_kw, tariff = rng.uniform(-20, 40, (8, 2)), prices(*rng.uniform(-1, 2, 8)) if seed > 2 else None
    plan, finer = (make_plan(chain_inputs(load_kw, devices, stays, slice_s=s, prices=tariff)) for s in (60, 1))
    assert np.array_equal(plan.market_kwh, finer.market_kwh)

    bought_kwh, connected = load_kw / 4, np.zeros((8, 6), bool)
    whole = [(device, 0, 7200, devices[device][5], plan.target_kwh[-1, device]) for device in (0, 1)]
    assert all(end >= start - 1e-9 for *_, start, end in whole)
    for device, now_s, departure_s, energy_kwh, due_kwh in stays + whole:
        while now_s < departure_s:
            slot = now_s // 900
            until_s = min(departure_s, 900 * (slot + 1))
            next_kwh = due_kwh if until_s == departure_s else plan.target_kwh[slot, device]
            connected[slot, device] |= until_s % 900 == 0
            change_kwh, hours = next_kwh - energy_kwh, (until_s - now_s) / 3600
            assert -devices[device][3] * hours - 1e-9 <= change_kwh <= 11 * hours + 1e-9
            assert -1e-9 <= next_kwh <= 12 + 1e-9
            bought_kwh[slot, device % 2] += max(change_kwh / 0.9, change_kwh * 0.9)
            now_s, energy_kwh = until_s, next_kwh
    assert plan.market_kwh == approx(bought_kwh, abs=1e-8)
    assert np.array_equal(~np.isnan(plan.target_kwh), connected)
