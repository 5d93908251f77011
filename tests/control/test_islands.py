"""Microgrids trade only where the grid connects them."""

from copy import deepcopy

import numpy as np
import pandapower as pp
import pytest
from control_cases import amps, feeder

import mosaik_rtc
from mosaik_rtc.grid.islands import islands
from mosaik_rtc.scenario.controllers import CONTROLLERS

SCENARIO = """format = 1
start = 2025-03-01T10:00:00
slots = 1
slot_s = 300
slice_s = 60
grid.file = "grid.json"

[tables]
microgrids = "microgrids.csv"
load = "load.csv"
pv = "pv.csv"
market_plan = "market_plan.csv"
"""


def split_feeder(max_i_ka=(1.0, 1.0, 1.0, 1.0, 1.0)):
    """Buses 0 to 2 and 3 to 5 are fed from either end, with an open switch between."""
    net = feeder(max_i_ka)
    pp.create_ext_grid(net, 5)
    pp.create_switch(net, 2, 2, "l", closed=False)
    return net


def written(folder, net, load_kw, pv_kw, planned_kw):
    """Microgrids a and c on one island, b and d on the other; c and b at the far ends."""
    pp.to_json(net, folder / "grid.json")
    (folder / "microgrids.csv").write_text("microgrid,bus,power_factor\na,1,1\nb,3,1\nc,2,1\nd,4,1\n")
    for name, row in {"load": load_kw, "pv": pv_kw, "market_plan": np.divide(planned_kw, 12)}.items():
        (folder / f"{name}.csv").write_text(f"time,a,b,c,d\n2025-03-01 10:00,{','.join(map(str, row))}\n")
    (folder / "scenario.toml").write_text(SCENARIO)
    return folder / "scenario.toml"


@pytest.mark.parametrize("controller", CONTROLLERS)
@pytest.mark.slow
def test_each_island_settles_on_its_own(tmp_path, controller):
    # a lacks 30 kW and c can spare 9; d lacks 5 and b can spare 39, so the rest of b's PV is of no use.
    file = written(tmp_path, split_feeder(), [30, 0, 0, 5], [0, 40, 10, 0], [0, -1, -1, 0])
    scenario = mosaik_rtc.load_scenario(file, {"control.controller": controller})
    assert any('not connected ("a", "c"; "b", "d")' in note for note in scenario.notes)
    result = mosaik_rtc.run(scenario, tmp_path / "r.h5")
    p2p_kw = result.frame("microgrids/p2p_kw")
    assert (p2p_kw.a + p2p_kw.c).to_numpy() == pytest.approx(0, abs=1e-4)
    trades = result.trades()
    assert not trades.loc[["a", "c"], ["b", "d"]].to_numpy().any()
    assert not trades.loc[["b", "d"], ["a", "c"]].to_numpy().any()
    if controller not in ("naive", "uncontrolled"):
        assert result.frame("microgrids/pv_used_kw").mean().tolist() == pytest.approx([0, 6, 10, 0], abs=0.01)
        assert trades.loc["d", "b"] == pytest.approx(5 / 12, abs=1e-3)


@pytest.mark.parametrize("controller", ["paper", pytest.param("lookahead", marks=pytest.mark.slow)])
def test_an_overloaded_line_finds_no_relief_on_another_island(tmp_path, controller):
    net = split_feeder([1, amps(20), 1, 1, 1])
    file = written(tmp_path, net, [0, 0, 0, 0], [0, 50, 50, 0], [0, -10, -50, 0])
    result = mosaik_rtc.run(file, tmp_path / "r.h5", {"control.controller": controller})
    assert result.frame("microgrids/pv_used_kw").mean().tolist() == pytest.approx([0, 10, 20, 0], abs=0.05)
    assert result.frame("microgrids/p2p_kw")[["b", "d"]].to_numpy() == pytest.approx(0, abs=1e-4)


def test_a_controller_from_plain_arguments_warns_and_does_not_trade(caplog):
    microgrids = {name: {"bus": bus, "market_kwh": [0.0]} for name, bus in (("a", 2), ("b", 3))}
    controller = mosaik_rtc.Controller(microgrids=microgrids, grid=split_feeder())
    assert "not connected" in caplog.text
    no_storage = dict.fromkeys(("low_kw", "steady_kw", "high_kw"), [0.0, 0.0])
    assert controller.step([12.0, 0.0], [0.0, 12.0], no_storage).p2p_kw == pytest.approx([0, 0])


@pytest.mark.parametrize(
    ("join", "count"),
    [
        (lambda net: pp.create_switch(net, 2, 3, "b"), 1),
        (lambda net: pp.create_switch(net, 2, 3, "b", closed=False), 2),
        (lambda net: pp.create_impedance(net, 2, 3, 0.01, 0.01, 1), 1),
        (lambda net: pp.create_transformer_from_parameters(net, 2, 3, 1, 10, 10, 1, 6, 0, 0), 1),
        (lambda net: pp.create_line_from_parameters(net, 2, 3, 1, 1, 1, 0, 1, in_service=False), 2),
        (lambda net: pp.create_dcline(net, 2, 3, 0.1, 0, 0, 1, 1), 2),
    ],
    ids=["coupler", "open coupler", "impedance", "transformer", "line out of service", "dcline"],
)
def test_what_joins_two_islands(join, count):
    split = split_feeder()
    joined = deepcopy(split)
    join(joined)
    assert len(set(islands(np.array([1, 4]), joined))) == count
    assert len(set(islands(np.array([1, 4]), joined, split))) == 2
