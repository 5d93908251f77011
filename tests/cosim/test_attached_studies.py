"""The manual's three studies, against the real packages."""

import re
import runpy
from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest
from pytest import approx

import mosaik_rtc

ROOT = Path(__file__).resolve().parents[2]
ADDED = re.compile(r" *# added\n(.*?) *# end\n", re.DOTALL)


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, pictures):
    monkeypatch.chdir(tmp_path)


def script(name):
    return ROOT / "scenarios" / f"attach_{name}.py"


def run(name, *needed):
    for module in ("mosaik_csv", *needed):
        pytest.importorskip(module)
    return runpy.run_path(str(script(name)))


@pytest.mark.parametrize("name", ["csv", "feeder", "batteries"])
def test_each_adds_at_most_ten_lines_which_the_manual_shows(name):
    imports, wiring, report = ADDED.findall(script(name).read_text())
    assert len([line for line in (imports + wiring + report).splitlines() if line]) <= 10
    assert dedent(wiring) in (ROOT / "docs" / "own-study.md").read_text()


@pytest.mark.slow
def test_a_meter_without_a_grid_gets_its_ev_charged(warned):
    rows = run("csv")["rows"]
    result = mosaik_rtc.open_result("home.h5")
    assert result.figures["complete"] and Path("home.html").exists() and not warned()
    assert result.frame("storage/energy_kwh")["car"].dropna().iloc[-1] == approx(26, abs=0.01)
    metered_kw = [float(row.split(",")[1]) / 1e3 for row in rows[:120]]
    assert result.frame("microgrids/load_kw")["home"].to_numpy() == approx(np.repeat(metered_kw, 4))


@pytest.mark.slow
def test_the_feeder_keeps_a_limit_that_it_breaks_alone(warned):
    net = run("feeder", *(f"mosaik_components.{name}" for name in ("household", "pv", "pandapower")))["net"]
    result = mosaik_rtc.open_result("feeder.h5")
    vm_pu = result.frame("grid/vm_pu").to_numpy()
    assert vm_pu[-1] == approx(net.res_bus.vm_pu.to_numpy(), abs=1e-6)
    assert vm_pu.max() < 1.0505 and result.figures["slices_outside_limits"] == 0 and not warned()
    exchange_kw = result.frame("microgrids/market_kw").to_numpy()[-1].sum()
    assert exchange_kw == approx(1e3 * (net.res_load.p_mw.sum() - net.res_sgen.p_mw.sum()))

    exec(ADDED.sub("", script("feeder").read_text()), alone := {})
    assert alone["net"].res_bus.vm_pu.max() == approx(1.088, abs=1e-3)


@pytest.mark.slow
def test_pysimmods_batteries_hold_the_schedule_and_are_recorded_as_they_report(warned):
    study = run("batteries", "pysimmods")
    result = mosaik_rtc.open_result("homes.h5")
    held_kwh = [study["ends"][battery]["soc_percent"] / 10 for battery in study["batteries"].values()]
    assert result.frame("storage/energy_kwh").iloc[-1].tolist() == approx(held_kwh, abs=1e-5)
    assert result.frame("microgrids/load_kw").sum(axis=1).std() > 0.5 and result.figures["deviation_rms_kw"] < 0.01
    assert result.figures["target_miss_kwh"] < 0.01 and not warned()
