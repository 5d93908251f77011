import math
import sys
from pathlib import Path

import mosaik
import mosaik_api_v3
import numpy as np
import pandapower as pp
import pytest
from mosaik_components.rtc.grid import GridSimulator
from numpy.testing import assert_allclose

from mosaik_rtc.errors import InputError
from mosaik_rtc.grid import power_flow as plant
from mosaik_rtc.grid.power_flow import PowerFlow


def at_buses(net, bus, kw):
    per_bus = np.bincount(net.bus.index.get_indexer(bus), kw * np.ones(len(bus)), len(net.bus))
    return per_bus, 0.25 * per_bus


@pytest.mark.parametrize(("solver", "used"), [("auto", "lightsim2grid"), ("runpp", "runpp")])
def test_the_plant_equals_runpp(grid, solved, solver, used):
    if solver == "auto":
        pytest.importorskip("lightsim2grid")
    net, bus = grid
    kw = np.random.default_rng(1).uniform(-200, 300, len(bus))
    flow = PowerFlow(net, bus, solver).solve(*at_buses(net, bus, kw))
    truth, state = solved(net, bus, kw, 0.25 * kw)
    assert (flow.solver, flow.converged) == (used, True)
    assert_allclose(np.r_[flow.vm_pu, flow.loading_percent], state, atol=1e-5, rtol=0)
    fed_mw = truth.res_ext_grid.p_mw.sum() + truth.res_gen.p_mw[truth.gen.slack].sum()
    assert flow.slack_kw == pytest.approx(fed_mw * 1e3, abs=1e-3)
    lost_mw = sum(truth[f"res_{kind}"].pl_mw.sum() for kind in ("line", "trafo", "trafo3w", "impedance"))
    assert flow.losses_kw == pytest.approx(lost_mw * 1e3, abs=1e-3)


@pytest.mark.parametrize("solver", ["auto", "runpp"])
def test_a_diverged_flow_is_all_nan_and_does_not_poison_the_next(odd, solver):
    net, bus = odd
    grid = PowerFlow(net, bus, solver)
    before = grid.solve(*at_buses(net, bus, 100))
    for kw in (1e6, np.nan):
        failed = grid.solve(*at_buses(net, bus, kw))
        assert not failed.converged
        assert np.isnan(np.r_[failed.vm_pu, failed.loading_percent, failed.slack_kw, failed.losses_kw]).all()
        after = grid.solve(*at_buses(net, bus, 100))
        assert after.solver == before.solver
        assert_allclose(after.vm_pu, before.vm_pu, atol=1e-8)


@pytest.mark.usefixtures("compiled")
def test_an_option_the_compiled_solver_lacks_means_runpp_and_one_warning(odd, solved, caplog):
    net, bus = odd
    pp.create_gen(net, 12, 1.0, vm_pu=1.06, min_q_mvar=-0.1, max_q_mvar=0.1)
    pp.set_user_pf_options(net, enforce_q_lims=True)
    grid = PowerFlow(net, bus)
    flows = [grid.solve(*at_buses(net, bus, 100)) for _ in range(2)]
    assert len(caplog.messages) == 1 and "enforce_q_lims" in caplog.text
    assert_allclose(flows[1].vm_pu, solved(net, bus, 100, 25)[1][: len(net.bus)], atol=1e-8)


@pytest.mark.parametrize(("loads_kw", "faulty_from", "trusted"), [([0, 0, 90, 90], 0, 2), ([90, 90, 90, 90, 90], 1, 3)])
@pytest.mark.usefixtures("compiled")
def test_a_wrong_solver_is_caught_at_the_first_load_or_the_next_check(
    odd, monkeypatch, caplog, loads_kw, faulty_from, trusted
):
    net, bus = odd
    monkeypatch.setattr(plant, "CHECK_EVERY", 3)
    grid, solve, used = PowerFlow(net, bus), plant._Compiled.solve, []
    for index, kw in enumerate(loads_kw):
        if index == faulty_from:
            monkeypatch.setattr(plant._Compiled, "solve", lambda self, kw, kvar: solve(self, kw * 1.01, kvar))
        used.append(grid.solve(*at_buses(net, bus, kw)).solver)
    assert used == ["lightsim2grid"] * trusted + ["runpp"] * 2
    assert len(caplog.messages) == 1 and "differs" in caplog.text


@pytest.fixture
def grid_file(odd, tmp_path):
    pp.to_json(odd[0], str(tmp_path / "grid.json"))
    return str(tmp_path / "grid.json")


class Probe(mosaik_api_v3.Simulator):
    """Sends one value per step from each entity, and keeps what it receives."""

    def __init__(self):
        model = {"public": True, "params": ["values", "seen"], "attrs": ["out", "state", "Vm[pu]", "loading[%]"]}
        super().__init__({"type": "time-based", "models": {"Probe": model}})
        self.entities = {}

    def create(self, num, model, values=(), seen=None):
        self.entities[eid := str(len(self.entities))] = values, seen
        return [{"eid": eid, "type": model}]

    def step(self, time, inputs, max_advance):
        self.time = time
        for eid, attrs in inputs.items():
            self.entities[eid][1].append({attr: next(iter(sources.values())) for attr, sources in attrs.items()})
        return time + 1

    def get_data(self, outputs):
        return {eid: {"out": self.entities[eid][0][self.time]} for eid in outputs}


SERVE = "from mosaik_components.rtc.grid import *; import mosaik_api_v3 as api; api.start_simulation(GridSimulator())"


@pytest.mark.parametrize(
    "start",
    [
        {"python": "mosaik_components.rtc.grid:GridSimulator"},
        pytest.param({"cmd": "%(python)s serve.py %(addr)s"}, marks=pytest.mark.slow),
    ],
)
def test_bus_inputs_add_up_and_nan_reaches_other_simulators(odd, grid_file, solved, monkeypatch, start):
    monkeypatch.chdir(Path(grid_file).parent)
    Path("serve.py").write_text(SERVE)
    monkeypatch.setitem(sys.modules, "grid_probe", sys.modules[__name__])
    config, seen = {"Grid": start, "Probe": {"python": "grid_probe:Probe"}}, []
    with mosaik.World(config, mosaik_config={"start_timeout": 30}, skip_greetings=True) as world:
        grid = world.start("Grid").Grid(file=grid_file, replace_loads_at=[33])
        child = {entity.eid: entity for entity in grid.children}
        sources = world.start("Probe")
        for attr, values in [
            ("P_load[MW]", [0.5, 9e3, 0.5]), ("P_load[MW]", [0.2] * 3), ("P_gen[MW]", [0.1] * 3),
            ("Q_load[MVar]", [0.3] * 3), ("Q_gen[MVar]", [0.05] * 3),
        ]:  # fmt: skip
            world.connect(sources.Probe(values=values), child["Bus-33"], ("out", attr))
        sink = world.start("Probe").Probe(seen=seen)
        for entity, attr in [(grid, "state"), (child["Bus-12"], "Vm[pu]"), (child["Trafo-9"], "loading[%]")]:
            world.connect(entity, sink, attr)
        world.run(3, print_progress=False)
    truth, state = solved(odd[0], [33], 600, 250)
    assert [step["state"]["converged"] for step in seen] == [True, False, True]
    assert math.isnan(seen[1]["Vm[pu]"]) and math.isnan(seen[1]["state"]["slack_kw"])
    assert_allclose(seen[2]["state"]["vm_pu"] + seen[2]["state"]["loading_percent"], state, atol=1e-5)
    assert seen[2]["Vm[pu]"] == pytest.approx(truth.res_bus.vm_pu[12])
    assert seen[2]["loading[%]"] == pytest.approx(truth.res_trafo.loading_percent[9])


def test_bad_grid_parameters_are_listed_together(grid_file):
    simulator = GridSimulator()
    simulator.init("Grid-0")
    with pytest.raises(InputError, match="no grid was given"):
        simulator.create(1, "Grid")
    with pytest.raises(InputError, match=r'(?s)3 problems.*one Grid.*no bus 999.*Did you mean "runpp"'):
        simulator.create(2, "Grid", file=grid_file, replace_loads_at=[33, 999], solver="runp")


def test_the_manuals_example_runs_and_solves_the_grid(monkeypatch):
    manual = (Path(__file__).parents[2] / "docs" / "simulators.md").read_text("utf-8")
    flows, solve = [], PowerFlow.solve
    monkeypatch.setattr(PowerFlow, "solve", lambda *arguments: flows.append(solve(*arguments)) or flows[-1])
    exec(manual.split("```python")[1].split("```")[0], {})
    assert [flow.converged for flow in flows] == [True, True]
