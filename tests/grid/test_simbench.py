"""SimBench grids. The package is large, so it is an extra, which CI installs for this file."""

from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mosaik_rtc
from mosaik_rtc.grid.formats.reading import read_grid
from mosaik_rtc.grid.power_flow import PowerFlow
from mosaik_rtc.scenario.new import new_scenario

CODE = "1-MV-rural--0-sw"
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def simbench():
    pytest.importorskip("simbench")


def test_a_simbench_grid_loads_silently_and_runs_on_the_compiled_solver(compiled, solved, caplog):
    net = read_grid(CODE, Path())[0]
    bus = net.load.bus.unique()
    kw = 50.0 * net.bus.index.isin(bus)
    flow = PowerFlow(net, bus).solve(kw, kw / 4)
    assert flow.solver == "lightsim2grid" and not caplog.messages
    assert_allclose(np.r_[flow.vm_pu, flow.loading_percent], solved(net, bus, 50, 12.5)[1], atol=1e-4)


def test_a_new_scenario_on_a_simbench_grid_runs(tmp_path):
    path, _ = new_scenario(tmp_path / "study", CODE, {"slots": 1, "slice_s": 60, "generate.households": 2})
    voltages = mosaik_rtc.run(path, tmp_path / "r.h5").frame("grid/vm_pu")
    assert voltages.shape == (15, 97) and voltages.notna().all(axis=None)
