"""lightsim2grid has no wheel for some platforms."""

import subprocess
import sys

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mosaik_rtc.grid import newton
from mosaik_rtc.grid.circuit import build_circuit
from mosaik_rtc.grid.nets import without_loads_at


def test_scipys_newton_equals_runpp_and_knows_when_there_is_no_solution(grid, solved, monkeypatch):
    net, bus = grid
    monkeypatch.setattr(newton, "COMPILED", False)
    monkeypatch.setattr(newton, "algorithm", None)
    circuit = build_circuit(without_loads_at(net, bus))
    solver, node = newton.Newton(circuit), circuit.node[net.bus.index.get_indexer(bus)]
    kw = np.random.default_rng(2).uniform(-200, 300, len(bus))
    voltage = solver.solve(circuit.added(node, kw, kw / 4), circuit.start)
    assert_allclose(circuit.gauges.read(voltage)[0], solved(net, bus, kw, kw / 4)[1], atol=1e-4)
    if len(net.bus) > 1:
        assert solver.solve(circuit.added(node, 1e5 * abs(kw), kw), voltage) is None


@pytest.mark.slow
def test_a_run_falls_back_to_runpp_and_says_so(tmp_path):
    program = "import sys; sys.modules['lightsim2grid'] = None; from mosaik_rtc.cli import main; sys.exit(main())"
    command = [sys.executable, "-c", program, "run", "demo", "--slice", "60", "--set", "slots=1"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0 and done.stderr.count("lightsim2grid is not installed") == 1
    with h5py.File(tmp_path / "result.h5") as file:
        assert file["grid"].attrs["solver"] == "runpp" and file["grid/converged"][:].all()
