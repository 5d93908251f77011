"""Tap changers on a made-up feeder, against pandapower's `DiscreteTapControl` and timings worked out by hand."""

import numpy as np
import pandapower as pp
import pytest
from long_feeder import SLICES, Feeder, feeder
from pandapower.control import DiscreteTapControl
from pytest import approx

import mosaik_rtc
from mosaik_rtc.grid.taps import tap_findings
from mosaik_rtc.model.grid import TapSettings
from mosaik_rtc.simulation.plant.taps import TapChangers

ON = {"grid.tap_changers": True}
slow = pytest.mark.slow


@pytest.mark.parametrize(
    ("slack_pu", "trafo", "solver"),
    [
        (1.05, {}, "auto"),
        pytest.param(0.95, {"tap_side": "lv"}, "runpp", marks=slow),
        pytest.param(0.9, {"tap_step_percent": -1.5}, "without lightsim2grid", marks=slow),
    ],
)
def test_taps_settle_where_pandapower_does(tmp_path, monkeypatch, slack_pu, trafo, solver):
    if solver == "without lightsim2grid":
        monkeypatch.setattr("mosaik_rtc.grid.power_flow.COMPILED", False)
        monkeypatch.setattr("mosaik_rtc.grid.newton.COMPILED", False)
    case = Feeder(tmp_path, 0.2, net=feeder(slack_pu, **trafo))
    figures = case.run("naive", ON | {"grid.solver": "runpp" if solver == "runpp" else "auto"})
    net = case.in_pandapower(case.pv_kw[-1])
    DiscreteTapControl(net, 7, 0.985, 1.015)
    pp.runpp(net, run_control=True, numba=False)
    assert case["grid/tap_position"][-1] == net.trafo.tap_pos[7]
    assert figures["tap_steps"] == abs(net.trafo.tap_pos[7]) > 1
    assert case["grid/vm_pu"][-1] == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)


def test_a_tap_waits_for_its_delay_on_one_side_of_the_band():
    taps, positions = TapChangers(feeder(), TapSettings(tap_changers=True, tap_delay_s=30), 10.0), []
    for vm_pu in [1.02, 1.02, 1.0, 1.02, 1.02, 0.98, 0.98, 0.98, 0.98, 0.98, np.nan, 0.98]:
        taps.follow(np.full(5, vm_pu))
        positions.append(taps.position.item())
    assert positions == [0] * 7 + [-1] * 5


@slow
@pytest.mark.parametrize(
    ("controller", "control"),
    [("lookahead", {}), ("lookahead", {"reactive": "coordinated"}), ("naive", {"safety_layer": True})],
)
@pytest.mark.parametrize("slack_pu", [0.95, 1.04])
def test_a_controller_at_its_limit_follows_each_step_and_causes_no_step_back(tmp_path, controller, control, slack_pu):
    case = Feeder(tmp_path, np.resize([1.0, 0.9], SLICES), net=feeder(slack_pu))
    figures = case.run(controller, ON | {"grid.tap_delay_s": 0, "grid.min_vm_pu": 0.9}, **control)
    steps = np.diff(case["grid/tap_position"][:, 0])
    assert steps.any() and not steps[-4:].any() and np.abs(steps).sum() == abs(steps.sum())
    assert figures["slices_outside_limits"] == 0
    assert (case["grid/vm_pu"][-4:].max(axis=1) > 1.05 - 0.015 / 4).all()  # a missed step would be off by 0.015


@pytest.mark.parametrize(
    ("trafo", "settings", "told"),
    [
        ({"tap_changer_type": "Ideal"}, {}, "trafo 7 cannot regulate: its taps shift the phase"),
        ({"tap_step_degree": 90}, {}, "shift the phase"),
        ({"tap_max": np.nan}, {}, "it has no tap_max"),
        ({"tap_changer_type": None}, {}, "tap_changer_type"),
        ({}, {"tap_changers": [0]}, "the grid has no trafo 0"),
        ({}, {"tap_deadband_pu": 0.007}, "Raise grid.tap_deadband_pu above 0.0075"),
    ],
)
def test_taps_that_cannot_regulate_are_refused(trafo, settings, told):
    (problem,), _ = tap_findings(feeder(**trafo), TapSettings(**{"tap_changers": True, **settings}))
    assert told in problem


@slow
def test_a_transformer_without_taps_stays_beside_one_that_regulates_and_the_settings_are_written(tmp_path):
    net = feeder(1.05)
    pp.create_transformer_from_parameters(net, 4, pp.create_bus(net, 0.4), 0.4, 20, 0.4, 1, 4, 0, 0)
    case = Feeder(tmp_path, 0.0, net=net)
    scenario = mosaik_rtc.load_scenario(case.toml, ON)
    assert any("trafo 8 cannot regulate" in note for note in scenario.notes)
    case.toml = mosaik_rtc.write_scenario(scenario, tmp_path / "written")
    case.run("naive")
    assert case["grid/tap_position"][-1] == approx([3, np.nan], nan_ok=True)


def test_a_tap_without_a_type_regulates_as_a_ratio_tap_when_asked(tmp_path):
    positions = []
    for kind in ("Ratio", None):
        (tmp_path / str(kind)).mkdir()
        case = Feeder(tmp_path / str(kind), 0.2, net=feeder(1.05, tap_changer_type=kind))
        assert case.run("naive", ON)["tap_steps"] > 0
        positions.append(case["grid/tap_position"])
    assert positions[0] == approx(positions[1])
    assert sum('trafo 7 is empty, and was taken as "Ratio"' in str(note) for note in case["inputs/notes"]) == 1
