"""The safety layer, judged by pandapower's power flow and by the EVs' energy. All data is made up."""

from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandapower.networks
import pytest
from charger_rules import assert_charger_rules, with_columns
from closed_loop import pandapower_plant
from control_cases import amps, devices_of, feeder, system_of, watched
from scipy.optimize import brentq, minimize

import mosaik_rtc
from mosaik_rtc import InputError, Observation, Policy, RunError, SetPoints
from mosaik_rtc.control.safety.layer import SafetyLayer
from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.device_bounds import device_bounds
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.flexibility import Flexibility
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Stays

CLOCK = Clock(900, 60)


def stays_of(*rows):
    """From rows of device, arrival and departure in minutes, and the energy at both."""
    device, arrival, departure, *energy_kwh = np.array(rows, float).T
    return Stays(device.astype(np.intp), arrival * 60, departure * 60, *energy_kwh)


def guarded(rule, grid, devices, load_kw, pv_kw=None, stays=None, by_sums=False):
    """Run a rule behind the layer, with a row of load for each slice and a plan that leaves storage idle."""
    count, stays = load_kw.shape[1], stays or Stays.none()
    system = replace(system_of(count, grid, clock=CLOCK), devices=devices, stays=stays)
    layer, fleets = SafetyLayer(system), Fleets(devices, stays, count, CLOCK, RULES["path"])
    no_targets, slices = np.full(len(devices.name), np.nan), []
    for index, (load, pv) in enumerate(zip(load_kw, 0 * load_kw if pv_kw is None else pv_kw, strict=True)):
        powers = {"planned_kw": load, "load_kw": load, "pv_kw": pv, "curtailable_kw": pv, "reactive_kvar": 0 * load}
        now = Observation(system=system, index=index, flexibility=Flexibility(*fleets.report(no_targets)), **powers)
        asked = rule(now)
        safe, intervention = layer(now, asked, None if by_sums else device_bounds(fleets))
        power_kw = fleets.share(safe.storage_kw)
        if safe.device_kw is not None:
            power_kw = np.where(np.isnan(safe.device_kw), power_kw, safe.device_kw)
        used_kw = pv if safe.pv_limit_kw is None else np.fmin(safe.pv_limit_kw, pv)
        power_kw = fleets.apply(power_kw)
        net_kw = load - used_kw + fleets.groups.sum(power_kw)
        outcome = {"net_kw": net_kw, "pv_kw": used_kw, "power_kw": power_kw, "energy_kwh": fleets.energy_kwh.copy()}
        slices.append(SimpleNamespace(asked=asked, safe=safe, intervention=intervention, **outcome))
    return slices


def constant(kw):
    return lambda now: SetPoints(np.full(len(now.load_kw), float(kw)))


def at_random(rng, by_device):
    def rule(now):
        limit_kw = now.pv_kw * rng.uniform(0, 2, len(now.pv_kw))
        if not by_device:
            return SetPoints(rng.normal(0, 100, len(now.pv_kw)), limit_kw)
        device_kw = rng.normal(0, 20, len(now.system.devices.name))
        return SetPoints(np.bincount(now.system.devices.owner, device_kw), limit_kw, device_kw=device_kw)

    return rule


@pytest.mark.parametrize("seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 10))])
def test_any_rule_keeps_the_limits_and_every_departure(seed):
    rng = np.random.default_rng(seed)
    rule = [at_random(rng, True), at_random(rng, False), constant(1e6), constant(-1e6), constant(0)][seed % 5]
    net = feeder([amps(kw) for kw in rng.uniform([110, 80, 45], [130, 100, 60])], length_km=20.0)
    evs = 12
    discharge_kw = np.r_[rng.choice([0.0, 11.0], evs), np.full(9, 15.0)]
    devices = devices_of(np.arange(evs + 9) % 3, discharge=discharge_kw)
    arrival, departure, asked_kwh = rng.integers(0, 8, evs), rng.integers(26, 31, evs), rng.uniform(30.5, 31.8, evs)
    stays = stays_of(*zip(range(evs), arrival, departure, np.full(evs, 30), asked_kwh, strict=True))
    grid = watched(net, min_vm_pu=0.98, max_vm_pu=1.01)
    slices = guarded(rule, grid, devices, rng.uniform(5, 12, (30, 3)), rng.uniform(0, 60, (30, 3)), stays)

    flow = pandapower_plant(net, [1, 2, 3])
    states = np.array([flow(0, each.net_kw, np.zeros(3)) for each in slices])
    assert states[:, :4].min() >= 0.98 and states[:, :4].max() <= 1.01 and states[:, 4:].max() <= 100
    over_kwh = np.array([slices[end - 1].energy_kwh[ev] for ev, end in enumerate(departure)]) - asked_kwh
    assert over_kwh.min() > -1e-6 and over_kwh[discharge_kw[:evs] > 0].max() < 1e-6
    assert any(each.intervention.acted for each in slices)


@pytest.mark.parametrize("seed", [0, 1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(2, 10))])
def test_so_it_does_with_chargers_that_switch(seed):
    rng = np.random.default_rng(seed)
    rule = [at_random(rng, True), at_random(rng, False), constant(1e6), constant(0.5), constant(0)][seed % 5]
    evs = int(rng.choice([1, 2, 6]))
    devices = devices_of([0] * evs, discharge=0.0, initial=47.5)
    devices = with_columns(devices, min_charge_kw=rng.choice([1.4, 4.1], evs), min_on_s=180, taper_from_percent=80)
    asked_kwh = rng.uniform(47.6, 48.6, evs)
    stays = stays_of(*((ev, rng.integers(8), 30, 47.5, asked_kwh[ev]) for ev in range(evs)))
    net = feeder([amps(5 + 5.5 * evs)])
    slices = guarded(rule, watched(net, bus=[1]), devices, np.full((30, 1), 5.0), stays=stays)

    flow = pandapower_plant(net, [1])
    assert max(flow(0, each.net_kw, np.zeros(1))[-1] for each in slices) <= 100
    assert (slices[-1].energy_kwh > asked_kwh - 1e-5).all()
    power_kw, energy_kwh = (np.array([getattr(each, key) for each in slices]) for key in ("power_kw", "energy_kwh"))
    assert_charger_rules(devices, stays, CLOCK.slice_s, power_kw, energy_kwh)


def test_a_charger_that_must_absorb_less_than_its_minimum_is_rounded_up():
    devices = with_columns(devices_of([0], discharge=0.0), min_charge_kw=4.1)
    net = feeder([amps(20)])
    (first,) = guarded(constant(0), watched(net, bus=[1]), devices, np.full((1, 1), -21.0))
    assert first.power_kw == pytest.approx(4.1 / 0.95)
    assert first.intervention.storage_kw == pytest.approx(4.1 / 0.95)


def waiting_evs(line_kw, **options):
    """Four EVs of 11 kW that each need 1.5 kWh within half an hour, under a rule that never charges."""
    devices = devices_of([0] * 4, discharge=0.0, efficiency=1.0)
    stays = stays_of(*((ev, 0, 30, 30, 31.5) for ev in range(4)))
    grid = watched(feeder([amps(line_kw)]), bus=[1])
    return guarded(constant(0), grid, devices, np.full((30, 1), 5.0), stays=stays, **options)


def test_evs_wait_as_long_as_the_grid_allows_and_no_longer():
    strong, weak = waiting_evs(1000), waiting_evs(25)
    # At 11 kW they need 8.2 minutes. Counting on 80 % of the weak line's spare 20 kW, they need 22.5.
    assert [sum(each.intervention.acted for each in run) for run in (strong, weak)] == [9, 23]
    assert strong[-1].energy_kwh == pytest.approx(31.5) and weak[-1].energy_kwh == pytest.approx(31.5)


def test_on_sums_alone_the_layer_warns_that_it_cannot_foresee(caplog):
    assert waiting_evs(1000, by_sums=True)[-1].energy_kwh == pytest.approx(31.5)
    assert caplog.text.count("knows only the fleets' sums") == 1
    with pytest.raises(RunError, match="cannot judge device_kw"):
        rule = at_random(np.random.default_rng(0), True)
        guarded(rule, watched(feeder()), devices_of([0, 1, 2]), np.ones((1, 3)), by_sums=True)


def test_where_both_cannot_hold_the_grid_wins_and_the_layer_says_so():
    slices = waiting_evs(12)
    assert max(each.net_kw[0] for each in slices) <= 12
    assert (slices[-1].energy_kwh - 30).sum() == pytest.approx(7 * 0.5, rel=0.01)  # all that the line could carry
    assert slices[-1].intervention.withheld_kw > 0


@pytest.mark.parametrize("asked", [SetPoints(np.full(3, 1e6)), SetPoints(np.zeros(3), device_kw=np.r_[1e6, -1e6, 0.1])])
def test_safe_set_points_pass_untouched_however_far_beyond_physics(asked):
    (only,) = guarded(lambda _: asked, watched(feeder()), devices_of([0, 1, 2]), np.ones((1, 3)))
    assert only.safe is asked and not only.intervention.acted and only.intervention.moved_kw == 0


def test_pv_is_curtailed_only_to_the_voltage_limit():
    net = pandapower.networks.simple_four_bus_system()
    net.load.in_service = net.sgen.in_service = False
    grid, flow = watched(net, bus=[3], max_vm_pu=1.02), pandapower_plant(net, [3])
    full = devices_of([0], initial=60.0)
    (only,) = guarded(constant(0), grid, full, np.zeros((1, 1)), np.full((1, 1), 100.0))
    fits_kw = brentq(lambda kw: flow(0, np.array([-kw]), np.zeros(1))[:4].max() - 1.02, 0, 100)
    assert fits_kw - 0.2 < only.pv_kw[0] <= fits_kw
    assert only.intervention.pv_kw == pytest.approx(only.pv_kw - 100)


@pytest.mark.slow
@pytest.mark.parametrize("asked_kw", [900, -900])
def test_the_change_is_as_small_as_a_general_optimiser_finds_on_pandapower(asked_kw):
    net = feeder((1.0, 1.0, amps(250)), length_km=8.0)
    devices, flow = devices_of([0, 1, 2], 1e3, 900, 900, 1.0, 500), pandapower_plant(net, [1, 2, 3])
    (only,) = guarded(constant(asked_kw), watched(net, min_vm_pu=0.94, max_vm_pu=1.06), devices, np.zeros((1, 3)))

    def room(net_mw):
        state = flow(0, net_mw * 1e3, np.zeros(3))
        return np.r_[0.06 - np.abs(state[1:4] - 1), 1 - state[-1] / 100]

    limits, start = {"type": "ineq", "fun": room}, np.full(3, asked_kw / 1e4)
    best = minimize(lambda mw: np.square(mw - asked_kw / 1e3).sum(), start, constraints=limits, options={"eps": 1e-4})
    assert room(only.net_kw / 1e3).min() >= 0
    assert only.net_kw == pytest.approx(best.x * 1e3, abs=3)


class Reckless(Policy):
    def decide(self, observation):
        return SetPoints(storage_kw=observation.flexibility.max_kw)


@pytest.mark.slow
def test_a_reckless_rule_breaks_the_voltage_case_only_without_the_layer(shared, tmp_path):
    source = shared / "cases/cineldi-voltage/scenario.toml"
    free, safe = (
        mosaik_rtc.run(source, tmp_path / f"{on}.h5", {"slice_s": 60, "control.safety_layer": on}, controller=Reckless)
        for on in (False, True)
    )
    assert [result.figures["slices_outside_limits"] for result in (free, safe)] == [15, 0]
    assert [result.figures["slices_safety_acted"] for result in (free, safe)] == [None, 15]
    assert safe.figures["min_vm_pu"] == pytest.approx(0.95, abs=1e-4)
    assert "Safety layer stepped in during 15 slices" in safe.summary() and "Safety" not in free.summary()
    shown = [
        'id="safety"' in mosaik_rtc.write_report([each], tmp_path / "r.html").read_text("utf-8")
        for each in (free, safe)
    ]
    assert shown == [False, True]


@pytest.mark.slow
@pytest.mark.parametrize("controller", ["lookahead", "offline"])
def test_our_controllers_run_unchanged_behind_the_layer_on_a_strong_grid(controller, tmp_path):
    source = Path(__file__).parents[1] / "results/format1/scenario.toml"
    free, safe = (
        mosaik_rtc.run(source, tmp_path / f"{on}.h5", {"control.safety_layer": on}, controller=controller).figures
        for on in (False, True)
    )
    assert safe["slices_safety_acted"] == 0
    same = [key for key in free if "safety" not in key and not key.endswith("_ms")]
    assert [safe[key] for key in same] == [free[key] for key in same]


def test_the_layer_is_refused_without_a_grid():
    with pytest.raises(InputError, match="safety_layer needs a grid"):
        mosaik_rtc.Controller(microgrids={"a": {}}, slice_s=60, control={"safety_layer": True})


@pytest.mark.slow
def test_an_agent_that_always_discharges_leaves_no_ev_short_behind_the_layer(caplog):
    pytest.importorskip("gymnasium")
    settings = {"slice_s": 60, "slots": 12, "start": "2025-06-16T05:30:00", "generate.households": 10}
    settings |= {"generate.ev_share": 1.0, "control.safety_layer": True}
    env = mosaik_rtc.make_env("demo", settings).unwrapped
    env.reset()
    stays, scenario = env.scenario.stays, env.scenario
    energy_kwh = []
    for _ in range(scenario.slices):
        env.step(-np.ones(env.action_space.shape, np.float32))
        energy_kwh.append(env.transition.energy_kwh)
    end = stays.slices(60)[1]
    left = (end > 0) & (end <= scenario.slices)
    assert left.any() and "knows only" not in caplog.text
    assert (np.array(energy_kwh)[end[left] - 1, stays.device[left]] >= stays.departure_kwh[left] - 1e-6).all()
