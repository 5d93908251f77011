"""The reference cases, through the command line and an independent audit of the result file."""

import json
import runpy
import shutil

import numpy as np
import pandapower as pp
import pytest

import mosaik_rtc
from mosaik_rtc.cli import main


@pytest.fixture
def audited(shared, tmp_path, capsys):
    audit = runpy.run_path(str(shared / "audit.py"), run_name="audit")["audit"]

    def run(case, controller, *options, slice_s=5):
        scenario, file = shared / "cases" / case / "scenario.toml", tmp_path / "result.h5"
        arguments = ["--controller", controller, "--slice", str(slice_s), *options]
        assert main(["run", str(scenario), "-o", str(file), *arguments]) == 0
        figures, faults = audit(scenario, file)
        assert faults == []
        capsys.readouterr()
        assert main(["summary", str(file), "--json"]) == 0
        ours = json.loads(capsys.readouterr().out)
        assert {key: ours[key] for key in figures} == pytest.approx(figures, rel=1e-4, abs=1e-4)
        return figures

    return run


@pytest.mark.slow
def test_paper_holds_the_dc_flow_wherever_a_repair_is_feasible(audited, shared, tmp_path):
    assert audited("cineldi-congested", "paper")["target_miss_kwh"] < 1e-3
    result = mosaik_rtc.open_result(tmp_path / "result.h5")
    assert result.frame("control/repaired").to_numpy().sum() == pytest.approx(167, abs=2)
    assert np.flatnonzero(result.frame("control/limits_unmet")).tolist() == [176, 177, 178, 179]

    scenario = mosaik_rtc.load_scenario(shared / "cases/cineldi-congested/scenario.toml")
    net = scenario.net
    net.load["in_service"] &= ~net.load.bus.isin(scenario.microgrids.bus)
    added = pp.create_loads(net, scenario.microgrids.bus, 0.0)
    net_kw = (result.frame("microgrids/market_kw") + result.frame("microgrids/p2p_kw")).to_numpy()
    for index in range(0, 176, 25):
        net.load.loc[added, "p_mw"] = net_kw[index].astype(float) / 1e3
        pp.rundcpp(net, numba=False)
        assert net.res_line.loading_percent.max() < 100.001


@pytest.mark.parametrize("case", ["cineldi-congested", "cineldi-voltage"])
@pytest.mark.slow
def test_lookahead_holds_the_limits_and_the_targets(audited, case):
    figures = audited(case, "lookahead")
    assert figures["slices_outside_limits"] == 0
    assert figures["target_miss_kwh"] < 1e-3


@pytest.mark.slow
def test_lookahead_holds_the_limits_with_a_model_that_is_wrong(audited, shared, tmp_path):
    original = shared / "cases/cineldi-voltage"
    case = shutil.copytree(original, tmp_path / "case", copy_function=shutil.copyfile)
    net = pp.from_json(str(case / "grid.json"))
    net.line[["r_ohm_per_km", "x_ohm_per_km"]] *= 1.1
    pp.to_json(net, str(case / "grid.json"))
    audited(case, "lookahead", "--set", f"control.grid_file={original / 'grid.json'}")
    assert mosaik_rtc.open_result(tmp_path / "result.h5").frame("grid/vm_pu").to_numpy()[5:].min() > 0.95 - 5e-4


@pytest.mark.slow
def test_offline_is_replayed_through_the_simulators(audited):
    figures = audited("cineldi-voltage", "offline", slice_s=15)
    assert figures["deviation_rms_kw"] == pytest.approx(430, rel=0.02)
    assert figures["target_miss_kwh"] < 1e-3
