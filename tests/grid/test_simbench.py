"""SimBench grids. The package is large, so it is an extra, which CI installs for this file."""

import os
import subprocess
import sys
from copy import deepcopy
from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mosaik_rtc
from mosaik_rtc.grid.formats.reading import read_grid
from mosaik_rtc.grid.power_flow import PowerFlow
from mosaik_rtc.scenario.new import new_scenario
from mosaik_rtc.scenario.simbench import profile_rows

CODE = "1-MV-rural--0-sw"
pytestmark = pytest.mark.slow


@pytest.fixture(autouse=True)
def simbench(monkeypatch):
    """Each grid is built once, as that takes seconds."""
    module = pytest.importorskip("simbench")
    monkeypatch.setattr(module, "get_simbench_net", lambda code: deepcopy(built(code)))
    return module


@cache
def built(code):
    from simbench.networks.extract_simbench_grids_from_csv import get_simbench_net

    return get_simbench_net(code)


def test_a_simbench_grid_loads_silently_and_runs_on_the_compiled_solver(compiled, solved, caplog):
    net = read_grid(CODE, Path())[0]
    bus = net.load.bus.unique()
    kw = 50.0 * net.bus.index.isin(bus)
    flow = PowerFlow(net, bus).solve(kw, kw / 4)
    assert flow.solver == "lightsim2grid" and not caplog.messages
    assert_allclose(np.r_[flow.vm_pu, flow.loading_percent], solved(net, bus, 50, 12.5)[1], atol=1e-4)


def test_a_script_that_makes_a_scenario_can_be_run_twice(tmp_path):
    script = "import mosaik_rtc; mosaik_rtc.new_scenario('study', '1-LV-rural1--2-sw', {'slots': 1, 'slice_s': 60})"
    for seed in "12":
        subprocess.run(
            [sys.executable, "-c", script], cwd=tmp_path, env=os.environ | {"PYTHONHASHSEED": seed}, check=True
        )
    assert (tmp_path / "study/grid.json").is_file()


def test_a_new_scenario_on_a_simbench_grid_runs(tmp_path):
    path, _ = new_scenario(tmp_path / "study", CODE, {"slots": 1, "slice_s": 60, "generate.households": 2})
    voltages = mosaik_rtc.run(path, tmp_path / "r.h5").frame("grid/vm_pu")
    assert voltages.shape == (15, 97) and voltages.notna().all(axis=None)


@pytest.mark.parametrize(
    ("code", "start", "stamp", "within_kw"),
    [
        (CODE, "2016-02-15T00:00:00", "15.02.2016 00:00", 10),
        (CODE, "2016-02-15T12:00:00", "15.02.2016 12:00", 10),
        ("1-LV-rural1--2-sw", "2025-07-14T10:30:00", "11.07.2016 10:30", 0.5),  # with storage; both are Mondays
    ],
)
def test_the_slack_follows_pandapower_under_simbenchs_profiles(simbench, tmp_path, code, start, stamp, within_kw):
    settings = {"start": start, "slots": 1, "slice_s": 60, "generate.ev_share": 0, "generate.battery_kwh": 0}
    path, _ = new_scenario(tmp_path / "study", code, settings)
    scenario = mosaik_rtc.load_scenario(path, {"control.controller": "naive"})
    slack_kw = mosaik_rtc.run(scenario, tmp_path / "r.h5").frame("grid/slack_kw").to_numpy()

    net = simbench.get_simbench_net(code)
    row = net.profiles["load"]["time"].tolist().index(stamp)
    for (kind, column), values in simbench.get_absolute_values(net, profiles_instead_of_study_cases=True).items():
        if values.shape[1]:
            net[kind][column] = values.loc[row]
    pp.runpp(net, numba=False, voltage_depend_loads=False)  # simbench 1.6.0 leaves those shares empty
    assert slack_kw.mean() == pytest.approx(1e3 * net.res_ext_grid.p_mw.sum(), abs=within_kw)
    assert slack_kw.std() > 0 and not scenario.warnings
    rated = built(code).sgen
    solar = net.sgen.type.isin(["PV", "PV_MV", "lv_RES"]) & net.sgen.bus.isin(scenario.microgrids.bus)
    assert scenario.microgrids.inverter_kva.sum() == pytest.approx(1e3 * rated.p_mw[solar].sum())
    assert scenario.pv.values.mean(axis=0).sum() == pytest.approx(1e3 * net.sgen.p_mw[solar].sum(), abs=0.05)


def test_every_quarter_of_an_hour_finds_the_row_with_its_stamp():
    stamps = built(CODE).profiles["load"]["time"]
    times = pd.date_range("2016-01-01", periods=len(stamps), freq="15min", tz=ZoneInfo("Europe/Berlin"))
    assert times.strftime("%d.%m.%Y %H:%M").tolist() == stamps.tolist()
    for zoned in (times, times.tz_convert(UTC)):
        assert profile_rows(list(zoned.to_pydatetime())).tolist() == list(range(len(stamps)))
    naive = ["2016-07-01 12:00", "2016-03-27 02:15", "2016-10-30 02:15", "2024-01-01 00:00", "2023-12-31 23:45"]
    found = stamps[profile_rows(list(map(datetime.fromisoformat, naive)))].tolist()
    assert found == ["01.07.2016 12:00", "27.03.2016 03:15", "30.10.2016 02:15", "04.01.2016 00:00", "25.12.2016 23:45"]
