import numpy as np
import pytest
from cosim_bench import BATTERY
from pytest import approx

import mosaik_rtc
from mosaik_rtc import Controller, Fleet, InputError


def series(scenario):
    return (s.means(scenario.clock.slice_s, 0, scenario.slices) for s in (scenario.load, scenario.pv))


def test_plain_python_decides_as_the_mosaik_run_does(small, tmp_path):
    result = mosaik_rtc.run(small, tmp_path / "r.h5")
    controller, fleet, market_kw = Controller(small), Fleet(small), []
    for load_kw, pv_kw in zip(*series(small), strict=True):
        decision = controller.step(load_kw, pv_kw, fleet.report())
        fleet.share(decision)
        market_kw.append(decision.market_kw)
    assert np.array(market_kw) == approx(result.frame("microgrids/market_kw").to_numpy(), abs=1e-3)


def test_targets_are_met_with_a_twentieth_of_all_measurements_dropped(small):
    controller, fleet, rng = Controller(small), Fleet(small), np.random.default_rng(1)
    counted = dropped = 0
    for measured in zip(*series(small), strict=True):
        lossy = np.where(rng.random(np.shape(measured)) < 0.05, np.nan, measured)
        decision = controller.step(*lossy, fleet.report())
        fleet.share(decision)
        counted, dropped = counted + decision.faulty_signals, dropped + np.isnan(lossy).sum()
    present = ~np.isnan(small.plan.target_kwh[0])
    assert fleet.energy_kwh[present] == approx(small.plan.target_kwh[0, present], abs=1e-6)
    assert counted == dropped > 0


def test_a_measured_voltage_beyond_the_limit_makes_the_controller_act(warned):
    from pandapower.networks import simple_four_bus_system

    def export_kw(vm_pu):
        microgrids = {"a": {"bus": 3, "storage": False, "market_kwh": [-2.5]}}
        controller = Controller(microgrids=microgrids, grid=simple_four_bus_system(), slice_s=60)
        decisions = [controller.step([0], [10], None, vm_pu={3: vm_pu} if i and vm_pu else None) for i in range(5)]
        return -decisions[-1].market_kw[0], decisions[-1].faulty_signals

    usual_kw, faults = export_kw(None)
    assert usual_kw > 9 and not faults
    assert export_kw(1.12)[0] < usual_kw / 2
    assert export_kw(400.0) == (approx(usual_kw), 1)
    assert ["not in pu" in warning for warning in warned()] == [True]


@pytest.fixture
def pair():
    devices = {"b": {"microgrid": "a", "target_kwh": [5.1], **BATTERY}}
    return Controller(microgrids={"a": {"market_kwh": [0]}}, slice_s=60), Fleet(devices=devices, slice_s=60)


def test_plans_can_be_given_slot_by_slot(pair):
    controller, fleet = pair
    controller.set_plan(1, {"a": 1.0})
    fleet.set_plan(1, [4.8])
    for _ in range(30):
        decision = controller.step([2], [1], fleet.report())
        fleet.share(decision)
    assert fleet.energy_kwh == approx([4.8]) and not decision.faulty_signals


def test_a_faulty_energy_is_counted_in_the_decision(pair):
    controller, fleet = pair
    assert controller.step([1], [1], fleet.report({"b": 5000})).faulty_signals == 1
    assert fleet.energy_kwh == approx([5])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda c, f: c.step([1, 2], [1], f.report()), "needs 1 values"),
        (lambda c, f: c.step({"A": 1}, [1], f.report()), "unknown"),
        (lambda c, f: c.step([1], [1], [0, 0, 0]), "Fleet.report"),
        (lambda c, f: c.step([1], [1], f.report(), vm_pu={1: 1.0}), "no bus 1"),
        (lambda c, f: c.set_plan(-1, [1]), "no slot"),
        (lambda c, f: f.set_plan(0, [11]), "between 0 and 10"),
        (lambda c, f: f.share(c.step([1], [1], None)), "Call report"),
    ],
)
def test_misuse_says_what_to_change(pair, call, words):
    with pytest.raises(InputError, match=words):
        call(*pair)
