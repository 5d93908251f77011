"""Reactive power on a made-up feeder, against pandapower's controllers and SciPy's optimum of pandapower's flow."""

import numpy as np
import pandapower as pp
import pytest
from long_feeder import BUSES, RATING_KVA, SLICES, Feeder, feeder
from pandapower.control.controller.DERController import (
    CosphiPCurve,
    DERController,
    QModelCosphiPCurve,
    QModelQVCurve,
    QVCurve,
)
from pytest import approx
from scipy.optimize import minimize

import mosaik_rtc
from mosaik_rtc.grid.ac import ac_model
from mosaik_rtc.grid.power_flow import PowerFlow

MOST = np.sqrt(1 - 0.9**2)  # kvar per kVA
KVAR, USED = "microgrids/inverter_kvar", "microgrids/pv_used_kw"
slow = pytest.mark.slow


def by_der_controller(case, q_model):
    net = case.in_pandapower(case.pv_kw[-1])
    options = {"saturate_sn_mva": RATING_KVA / 1e3, "q_prio": False, "max_q_error": 1e-6, "damping_coef": 3}
    DERController(net, net.sgen.index, q_model=q_model, **options)
    pp.runpp(net, run_control=True, max_iter=200, numba=False)
    return -net.sgen.q_mvar.to_numpy() * 1e3


def optimum(case, cost, curtail):
    """The PV and kvar with the least cost that keep the band, on the flow that the plant checks against `runpp`."""
    flow, rating = PowerFlow(case.net, np.array(BUSES)), RATING_KVA

    def room(x):
        kw, kvar = np.zeros((2, 5))
        kw[BUSES], kvar[BUSES] = case.load_kw[0] - x[:3] * rating, x[3:] * rating
        return np.r_[100 * (1.05 - flow.solve(kw, kvar).vm_pu), 1 - x[:3] ** 2 - x[3:] ** 2]

    sun = case.pv_kw[0] / rating
    bounds = [(0 if curtail else each, each) for each in sun] + [(-MOST, MOST)] * 3
    limits = {"type": "ineq", "fun": room}
    x = minimize(cost, np.r_[sun, 0.1, 0.1, 0.1], bounds=bounds, constraints=limits, options={"eps": 1e-4}).x
    assert room(x).min() > -1e-3
    return x[:3] * rating, x[3:] * rating


def assert_sound(case, figures):
    kvar = case[KVAR]
    assert figures["slices_outside_limits"] == figures["slices_limits_unmet"] == 0
    assert (np.abs(kvar) <= MOST * RATING_KVA + 1e-6).all()
    assert (np.hypot(case[USED], kvar) <= np.maximum(RATING_KVA, case[USED]) + 1e-6).all()


def test_sensitivities_per_kvar_are_those_of_the_flow():
    model, kw, kvar = ac_model(feeder(), np.array(BUSES), by_kvar=True), np.full(3, -300.0), np.full(3, 100.0)
    changes = [model.solve(kw, kvar + nudge) - model.solve(kw, kvar - nudge) for nudge in np.eye(3)]
    model.solve(kw, kvar)
    assert model.sensitivities(np.arange(9))[:, 3:] == approx(np.transpose(changes) / 2, rel=0.02, abs=1e-7)


@pytest.mark.parametrize("sun", [0.8, pytest.param(0.4, marks=slow), pytest.param(0.97, marks=slow)])
def test_cos_phi_agrees_with_pandapower(tmp_path, sun):
    case = Feeder(tmp_path, sun)
    case.run("naive", reactive="cos_phi")
    curve = CosphiPCurve(p_points_pu=(0, 0.5, 1), cosphi_points=(1, 1, -0.9))
    assert case[KVAR][-1] == approx(by_der_controller(case, QModelCosphiPCurve(curve)), abs=0.1)


@slow
@pytest.mark.parametrize(
    ("sun", "load_kw", "points"), [(0.6, 20.0, (0.93, 0.97, 1.03, 1.07)), (0.0, 550.0, (0.92, 0.98, 1.02, 1.08))]
)
def test_volt_var_settles_where_pandapower_does(tmp_path, sun, load_kw, points):
    case = Feeder(tmp_path, sun, load_kw)
    case.run("naive", reactive="volt_var", volt_var_pu=points)
    expected = by_der_controller(case, QModelQVCurve(QVCurve(points, (MOST, 0, 0, -MOST))))
    assert np.abs(expected).max() > 100
    assert case[KVAR][1:] == approx(np.tile(expected, (SLICES - 1, 1)), abs=0.1)  # so it does not swing


@slow
def test_volt_var_follows_its_curve_with_the_lag(tmp_path):
    case = Feeder(tmp_path, 0.6)
    case.run("naive", reactive="volt_var", volt_var_lag_s=300)
    curve = np.interp(case["grid/vm_pu"][:, BUSES], (1.03, 1.07), (0, MOST)) * RATING_KVA
    before = np.vstack([np.zeros(3), case[KVAR][:-1]])
    assert case[KVAR] == approx(before + (1 - np.exp(-60 / 300)) * (curve - before), abs=0.05)


@slow
@pytest.mark.parametrize("rule", ["cos_phi", "volt_var", "coordinated"])
@pytest.mark.parametrize(
    ("controller", "control"),
    [("lookahead", {"curtailment_weight": 1000}), ("paper", {"grid_check": "ac"}), ("naive", {"safety_layer": True})],
)
def test_the_limits_hold_beside_every_rule_under_a_random_sky(tmp_path, rule, controller, control):
    sun = np.r_[1.04, np.random.default_rng(3).uniform(0.7, 1.0, SLICES - 1)]
    case = Feeder(tmp_path, sun, net=feeder(1.02))  # so high that no rule holds the limit alone
    figures = case.run(controller, reactive=rule, **control)
    assert_sound(case, figures)
    assert figures["curtailed_grid_kwh"] > 0 and figures["max_vm_pu"] == approx(1.05, abs=3e-4)


@pytest.mark.parametrize("controller", ["lookahead", pytest.param("naive", marks=slow)])
def test_coordinated_curtails_nothing_while_reactive_power_will_do_and_uses_the_least(tmp_path, controller):
    case = Feeder(tmp_path, np.repeat([0.75, 0.2], SLICES // 2))
    figures = case.run(controller, reactive="coordinated")
    assert_sound(case, figures)
    assert figures["curtailed_kwh"] == approx(0, abs=1e-3) and not case[KVAR][-1].any()
    _, least_kvar = optimum(case, lambda x: x[3:] ** 2 @ RATING_KVA / 1e3, curtail=False)
    assert case[KVAR][0] == approx(least_kvar, abs=3)


@slow
def test_coordinated_curtails_little_more_than_the_optimum_at_the_inverters_rating(tmp_path):
    case = Feeder(tmp_path, 1.0)
    assert_sound(case, case.run(reactive="coordinated", curtailment_weight=1000))
    best_kw, _ = optimum(case, lambda x: -x[:3] @ RATING_KVA / 1e3, curtail=True)
    assert best_kw.sum() < 0.98 * RATING_KVA.sum()
    assert case[USED].sum(axis=1) == approx(best_kw.sum(), rel=0.01)


@slow
@pytest.mark.parametrize("fair", [False, True])
def test_coordinated_weighs_voltage_against_loading(tmp_path, fair):
    case = Feeder(tmp_path, 0.9, net=feeder(max_i_ka=0.065))
    without = case.run(curtailment_weight=1000, fair_curtailment=fair)
    figures = case.run(reactive="coordinated", curtailment_weight=1000, fair_curtailment=fair)
    assert_sound(case, figures)
    assert figures["max_loading_percent"] > 99 and figures["curtailed_kwh"] < 0.9 * without["curtailed_kwh"]


@slow
def test_coordinated_injects_at_night_to_hold_the_lower_limit(tmp_path):
    case = Feeder(tmp_path, 0.0, load_kw=600.0, power_factor=0.98)
    assert case.run()["min_vm_pu"] < 0.94
    assert_sound(case, figures := case.run(reactive="coordinated"))
    assert figures["min_vm_pu"] == approx(0.95, abs=3e-4) and (case[KVAR] < 0).all()


@slow
def test_the_planner_counts_on_reactive_power(tmp_path):
    case = Feeder(tmp_path, 0.75)

    def planned_export_kw(rule):
        scenario = mosaik_rtc.load_scenario(case.toml, {"tables.market_plan": None, "control.reactive": rule})
        return -scenario.plan.market_kwh[0].sum() * 12

    surplus_kw = (case.pv_kw - case.load_kw)[0].sum()
    assert planned_export_kw("none") < 0.9 * surplus_kw
    assert planned_export_kw("coordinated") == approx(surplus_kw, rel=1e-3)


class Absorbing(mosaik_rtc.Policy):
    def decide(self, observation):
        return mosaik_rtc.SetPoints(storage_kw=0, inverter_kvar=[50.0, -9000.0, 9000.0])


@pytest.mark.parametrize("safety_layer", [False, pytest.param(True, marks=slow)])
def test_a_policy_sets_reactive_power_within_the_rating(tmp_path, safety_layer):
    case = Feeder(tmp_path, np.repeat([0.3, 0.96], SLICES // 2))
    figures = case.run(Absorbing, safety_layer=safety_layer)
    assert case[KVAR][0] == approx([50, -800 * MOST, 1200 * MOST])
    assert case[KVAR][-1] == approx([50, -800 * 0.28, 1200 * 0.28])
    net = case.in_pandapower(case[USED][-1], case[KVAR][-1])
    pp.runpp(net, numba=False)
    assert case["grid/vm_pu"][-1] == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert (figures["slices_outside_limits"] == 0) == safety_layer


@slow
def test_a_policy_cannot_override_a_local_rule(tmp_path):
    with pytest.raises(mosaik_rtc.RunError, match="the inverters follow"):
        Feeder(tmp_path, 0.5).run(Absorbing, reactive="cos_phi")


@slow
def test_the_environment_has_the_same_inverters_and_taps(tmp_path):
    pytest.importorskip("gymnasium")
    case = Feeder(tmp_path, 0.7, net=feeder(1.04))
    settings = {"control.reactive": "volt_var", "control.volt_var_lag_s": 100, "grid.tap_changers": True}
    case.run("naive", settings)
    env = mosaik_rtc.make_env(case.toml, settings)
    for _ in range(2):
        env.reset()
        for vm_pu in case["grid/vm_pu"]:
            env.step(np.zeros(env.action_space.shape, np.float32))
            assert env.unwrapped.transition.vm_pu == approx(vm_pu, abs=1e-5)


@pytest.mark.parametrize(
    ("settings", "told"),
    [
        ({"control.reactive": "cos_phi"}, "Add the column inverter_kva"),
        ({"control.min_power_factor": 0.95}, 'control.reactive is "none"'),
        ({"control.volt_var_lag_s": 1}, 'is not "volt_var"'),
        ({"control.volt_var_pu": [1.07, 1.03, 0.97, 0.93]}, "four rising voltages"),
    ],
)
def test_a_setting_that_cannot_work_is_refused(folder, settings, told):
    (problem,) = folder.problems(settings)
    assert told in problem
