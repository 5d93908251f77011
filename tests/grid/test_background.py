"""Loads, generators and storage outside the microgrids that follow a table."""

import h5py
import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

import mosaik_rtc
from mosaik_rtc.grid.ac import ac_model
from mosaik_rtc.grid.dc import dc_model
from mosaik_rtc.grid.power_flow import PowerFlow
from mosaik_rtc.model.background import mean_between
from mosaik_rtc.model.grid import Limits
from mosaik_rtc.model.series import Series

SCENARIO = """format = 1
start = 2025-06-16T12:00:00
slots = 2
slot_s = 300
slice_s = 60
grid.file = "grid.json"
[tables]
microgrids = "microgrids.csv"
load = "load.csv"
pv = "pv.csv"
background = "background.csv"
"""
RATING_KW = 3**0.5 * 20 * 5


def timed(header, *rows):
    return f"time,{header}\n" + "".join(f"2025-06-16T12:{minute:02}:00,{row}\n" for minute, row in rows)


@pytest.fixture(scope="module")
def feeder():
    """A microgrid at bus 2 shares line 0 with a generator and a load at bus 1."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20.0)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1], [1, 2], 1.0, 0.3, 0.1, 0, 0.005)
    pp.create_sgen(net, 1, 0.02, index=7)
    pp.create_loads(net, [1, 2], [0.01, 0.01], [0.005, 0])
    return pp.to_json(net)


@pytest.fixture
def study(tmp_path, feeder):
    """The microgrid exports 100 kW, and from 12:07 the generator's 150 kW leave no room for that."""
    files = {
        "scenario.toml": SCENARIO,
        "grid.json": feeder,
        "microgrids.csv": "microgrid,bus,power_factor\nmg,2,1\n",
        "load.csv": timed("mg", (0, 0), (5, 0)),
        "pv.csv": timed("mg", (0, 100), (5, 100)),
        "background.csv": timed("sgen 7,load 0", *((minute, f"{150 * (minute >= 7)},0") for minute in range(10))),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("solver", ["auto", pytest.param("runpp", marks=pytest.mark.slow)])
def test_all_flows_equal_pandapower_with_the_elements_set_by_hand(solver, caplog):
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20.0, index=[5, 3, 9, 1])
    pp.create_ext_grid(net, 5)
    pp.create_lines_from_parameters(net, [5, 3, 9, 1], [3, 9, 1, 5], 4.0, 0.3, 0.3, 10, 0.2)
    pp.create_load(net, 3, 1.0, 0.3, scaling=0.5, const_z_p_percent=40, index=4)
    pp.create_load(net, 5, 0.2)
    pp.create_sgen(net, 9, 2.0, index=2)
    pp.create_gen(net, 1, 0.5, vm_pu=1.002)
    pp.create_storage(net, 9, -0.3, 1.0)
    elements = (("sgen", 2), ("load", 4), ("gen", 0), ("storage", 0), ("load", 5))
    bus, kw = np.array([9]), np.array([300.0])
    plant = PowerFlow(net, bus, solver, elements)
    ac, dc = ac_model(net, bus, elements), dc_model(net, bus, Limits(), elements)
    pp.create_load(net, 9, 0.3)
    for power in np.random.default_rng(1).uniform(0, 900, (2, 10)):
        for (kind, index), own_kw, own_kvar in zip(elements, power[:5], power[5:], strict=True):
            net[kind].loc[index, ["p_mw", "q_mvar", "scaling"]] = own_kw / 1e3, own_kvar / 1e3, 1.0
        power[7] = 0  # a gen's reactive power
        plant.set_background(power)
        ac.set_background(power)
        flow = plant.solve(np.array([0, 0, 300.0, 0]), np.zeros(4))
        pp.runpp(net, numba=False)
        state = np.r_[net.res_bus.vm_pu, net.res_line.loading_percent]
        assert_allclose(np.r_[flow.vm_pu, flow.loading_percent], state, atol=1e-4)
        assert_allclose(ac.solve(kw, 0 * kw), state, atol=1e-4)
        assert flow.slack_kw == pytest.approx(net.res_ext_grid.p_mw.sum() * 1e3, abs=0.02)
        pp.rundcpp(net)
        assert_allclose(dc.background_at(power) + dc.ptdf @ kw, net.res_line.p_from_mw * 1e3, atol=1e-6)
    assert not [message for message in caplog.messages if "slower" in message and "differs" in message]


def test_a_mean_between_two_times_is_that_of_the_seconds():
    rng = np.random.default_rng(2)
    series = Series(np.array([0.0, 7, 8, 30, 60]), rng.random((4, 2)))
    seconds = np.repeat(series.values, [7, 1, 22, 50], axis=0)
    for start, end in np.sort([rng.choice(80, 2, replace=False) for _ in range(100)]):
        assert_allclose(mean_between(series, start, end), seconds[start:end].mean(axis=0))


SLOW = ("lookahead", "offline", "naive")


@pytest.mark.parametrize("controller", ["paper", *(pytest.param(name, marks=pytest.mark.slow) for name in SLOW)])
def test_a_controller_makes_room_in_the_very_slice_in_which_a_generator_starts(study, controller):
    settings = {"control.controller": controller, "plan.pv_margin_percent": 0}
    (study / "forecast.csv").write_text(timed("load 0,sgen 7", (0, "0,0"), (5, "0,0")))
    settings |= {"tables.background_forecast": "forecast.csv"}
    if controller == "naive":
        settings["control.safety_layer"] = True
    result = mosaik_rtc.run(study, study / "r.h5", settings)
    assert_allclose(result.frame("microgrids/pv_used_kw")["mg"], [100] * 7 + [RATING_KW - 150] * 3, atol=1.0)
    assert_allclose(result.frame("grid/slack_kw").to_numpy().ravel(), [-100] * 7 + [-RATING_KW] * 3, atol=1.0)


def test_the_planner_leaves_room_for_each_slots_mean(study):
    planned_kw = mosaik_rtc.load_scenario(study, {"plan.pv_margin_percent": 0}).plan.market_kwh[:, 0] * 12
    assert_allclose(planned_kw, [-100, 150 * 3 / 5 - RATING_KW], atol=1.5)


@pytest.mark.slow
def test_it_is_written_recorded_and_the_same_in_processes_and_the_environment(study):
    scenario = mosaik_rtc.load_scenario(study, {"control.controller": "naive"})
    result = mosaik_rtc.run(scenario, study / "r.h5")
    slack_kw = result.frame("grid/slack_kw").to_numpy().ravel()
    copy = mosaik_rtc.run(mosaik_rtc.write_scenario(scenario, study / "copy"), study / "c.h5", processes=True)
    assert_allclose(copy.frame("grid/slack_kw").to_numpy().ravel(), slack_kw)
    assert result.export(study / "csv")
    with h5py.File(result.path) as file:
        assert file["inputs/background/element"].asstr()[:].tolist() == ["sgen 7", "load 0"]
        assert file["inputs/background/active_kw"][:, 0].tolist() == [0] * 7 + [150] * 3
    env = mosaik_rtc.make_env(scenario)
    env.reset()
    overloads = [env.step(np.zeros(env.action_space.shape))[4]["overload_percent"] > 0 for _ in range(10)]
    assert overloads == [False] * 7 + [True] * 3


@pytest.mark.slow
def test_a_replanner_without_a_forecast_takes_the_present_background_to_last(study):
    """It must neither see the generator's later start, nor take the 20 kW of the grid file."""
    start = "background.csv", timed("sgen 7,load 0", (0, "120,0"), (5, "120,0"), (7, "160,0"), (9, "160,0"))
    (study / start[0]).write_text(start[1])
    settings = {"plan.replan": True, "plan.gate_closure_s": 0, "plan.pv_margin_percent": 0, "reading.gaps": "hold"}
    planned_kw = mosaik_rtc.run(study, study / "r.h5", settings).frame("microgrids/planned_kw")["mg"]
    assert planned_kw.iloc[-1] == pytest.approx(120 - RATING_KW, abs=1.5)


def test_columns_take_units_and_a_missing_reactive_power_keeps_the_power_factor(study):
    (study / "background.csv").write_text(timed("Load_0 (MW),sgen7_q_mvar", (0, "0.04,0.003"), (5, "0.02,0")))
    background = mosaik_rtc.load_scenario(study).background
    assert background.elements == (("load", 0), ("sgen", 7))
    assert_allclose(background.power.values, [[40, 20, 20, 3], [20, 20, 10, 0]])


@pytest.mark.parametrize(
    ("header", "problem"),
    [
        ("sgen 7,wind", 'background.csv, line 1: the column "wind" is not understood'),
        ("sgen 7,sgen 8", '"sgen 8": grid.file has no sgen 8'),
        ("sgen 7,SGen_7 [kW]", 'repeats "sgen 7"'),
    ],
)
def test_a_bad_column_is_named(study, header, problem):
    (study / "background.csv").write_text(timed(header, (0, "1,1"), (5, "1,1")))
    with pytest.raises(mosaik_rtc.InputError, match=problem):
        mosaik_rtc.load_scenario(study)


def test_a_generator_without_a_profile_is_warned_of_at_night_only(study):
    for name in ("load.csv", "pv.csv", "background.csv"):
        (study / name).write_text(timed("load 1" if "back" in name else "mg", (0, 1), (5, 1)))
    by_day = mosaik_rtc.load_scenario(study).warnings
    assert len(by_day) == 1 and "load 1 have no effect" in by_day[0]
    for path in study.glob("*.*"):
        path.write_text(path.read_text().replace("T12:", "T00:"))
    assert "constant 20 kW through the night: sgen 7" in mosaik_rtc.load_scenario(study).warnings[1]
    (study / "background.csv").write_text((study / "background.csv").read_text().replace("load 1", "sgen 7"))
    assert not mosaik_rtc.load_scenario(study).warnings
