"""The scripts in scenarios/ and the code of the how-to, against the real packages."""

import re
import runpy
from pathlib import Path
from textwrap import dedent

import h5py
import numpy as np
import pytest
from cosim_bench import SIM_CONFIG
from pytest import approx

import mosaik_rtc
from mosaik_rtc.cosim.layout import SIMULATORS, Layout, Output
from mosaik_rtc.cosim.world import new_world
from mosaik_rtc.grid.nets import without_loads_at

ROOT = Path(__file__).resolve().parents[2]


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch, pictures):
    monkeypatch.chdir(tmp_path)


def study(name):
    return runpy.run_path(str(ROOT / "scenarios" / f"{name}.py"), run_name="__main__")


def needs(*modules):
    for module in modules:
        pytest.importorskip(module)


@pytest.mark.slow
def test_the_quickstart_gives_what_run_gives(capsys):
    built_in = mosaik_rtc.run(study("quickstart")["scenario"], "run.h5")
    by_hand = mosaik_rtc.open_result("quickstart.h5")
    np.testing.assert_allclose(*(result.frame("microgrids/market_kw") for result in (by_hand, built_in)), atol=1e-6)
    assert by_hand.summary() in capsys.readouterr().out


@pytest.mark.slow
def test_a_users_controller_meets_the_targets_with_more_deviation_than_ours():
    theirs, ours = (result.figures for result in study("own_controller")["results"])
    assert theirs["controller"] == "mine" and theirs["targets_missed"] == 0
    assert ours["deviation_rms_kw"] < theirs["deviation_rms_kw"]


@pytest.mark.slow
def test_among_third_party_simulators_the_grid_sees_what_the_controller_expects(warned):
    needs("mosaik_csv", "mosaik_hdf5", *(f"mosaik_components.{name}" for name in ("household", "pv", "pandapower")))
    study("third_party")
    with h5py.File("third_party.h5") as file:
        for name, bus in (("north", 2), ("south", 3)):
            expected, series = file[f"Series/Controller-0.{name}"], file["Series"]
            net_kw = expected["P_market[kW]"][:] + expected["P_p2p[kW]"][:]
            assert 1000 * series[f"Grid-0.Bus-{bus}/P[MW]"][:] == approx(net_kw, abs=1e-6)
            assert series[f"Storage-0.{name}/E[kWh]"][-1] == approx(10.3)
    assert not warned()


def test_pysimmods_batteries_reach_their_targets(warned):
    needs("pysimmods")
    misses_kwh = study("pysimmods_batteries")["misses_kwh"]
    assert len(misses_kwh) == 11 and max(misses_kwh) < 0.01 and not warned()


@pytest.mark.slow
def test_our_grid_and_mosaik_pandapower_give_the_same_voltages(small):
    needs("mosaik_components.pandapower")
    config = {name: {"python": path} for name, path in SIMULATORS.items()} | {"Devices": SIM_CONFIG["Devices"]}
    seen = {bus: [] for bus in small.net.bus.index}
    with new_world(config | {"Theirs": {"python": "mosaik_components.pandapower:Simulator"}}, small) as world:
        grid = world.start("Theirs", step_size=1).Grid(net=without_loads_at(small.net, small.microgrids.bus))
        theirs, probes = {entity.eid: entity for entity in grid.children}, world.start("Devices", step=1)
        for bus, values in seen.items():
            world.connect(theirs[f"Bus-{bus}"], probes.Device(react=values.append), ("Vm[pu]", "in"))

        layout = Layout(world, lambda name: world.start(name, scenario=small), small, "r.h5", False, False)
        loads, pv = world.start("Households", scenario=small).Households(), world.start("Pv", scenario=small).Pv()
        layout.meter(Output(loads, "P[MW]"), Output(loads, "Q[MVar]"), Output(pv, "P[MW]"))
        layout.record(Output(layout.storage, "P[MW]"), Output(layout.inverters, "P[MW]"))
        for place, index in enumerate(small.microgrids.bus):  # ours gets bundles, and theirs each microgrid's own
            bus = theirs[f"Bus-{index}"]
            world.connect(loads.children[place], bus, ("P[MW]", "P_load[MW]"), ("Q[MVar]", "Q_load[MVar]"))
            world.connect(layout.storage.children[place], bus, ("P[MW]", "P_load[MW]"))
            world.connect(layout.inverters.children[place], bus, ("P[MW]", "P_gen[MW]"))
        world.run(until=small.slices, print_progress=False)
    ours = mosaik_rtc.open_result("r.h5").frame("grid/vm_pu")
    np.testing.assert_allclose(ours, np.array([*seen.values()]).T, rtol=0, atol=1e-5)


def blocks(heading, page=ROOT / "tests" / "cosim" / "wired_by_hand.md"):
    """The code blocks of a section of the how-to, by language."""
    section = page.read_text().partition(f"\n## {heading}\n")[2].partition("\n## ")[0]
    return dict(re.findall(r"```(\w+)\n(.*?)```", section, re.DOTALL))


def follow_the_how_to(change=lambda script: script):
    needs("mosaik_csv", "mosaik_components.pandapower")
    given = blocks("The study")
    Path("meters.csv").write_text(given["csv"])
    exec(change(given["python"]), {})
    return given["text"]


def before_the_run(script, lines):
    return script.replace("    world.run(", f"{lines}    world.run(")


@pytest.mark.slow
def test_the_how_to_prints_what_it_says_with_at_most_fifteen_new_lines(capsys, warned):
    assert follow_the_how_to() == capsys.readouterr().out and not warned()
    added = "".join(re.findall(r"# new\n(.*?)# end", blocks("The study")["python"], re.DOTALL))
    assert 0 < len([line for line in added.splitlines() if line.strip()]) <= 15


@pytest.mark.slow
def test_the_how_to_takes_measured_voltages_and_an_ems(capsys, warned):
    ems = """
    world.sim_config["Ems"] = {"python": "mosaik_csv:CSV"}
    ems = world.start("Ems", sim_start="2025-06-16 12:00:00", datafile="ems.csv").Data()
    (device,) = fleet.children\n"""
    Path("ems.csv").write_text("time,purchase,target\n2025-06-16 12:00:00,0.1,5.4\n2025-06-16 12:15:00,0.1,5.4\n")
    lines = blocks("Measured voltages")["python"] + ems + blocks("Plans from your EMS")["python"]
    follow_the_how_to(lambda script: before_the_run(script, lines))
    assert capsys.readouterr().out == "north: 5.20 kWh\nsouth: 5.40 kWh\n" and not warned()


def test_the_how_to_drives_pysimmods_batteries(capsys):
    needs("pysimmods")
    theirs = """
    world.sim_config["Theirs"] = {"python": "pysimmods.mosaik_bridge.pysim_mosaik:PysimmodsSimulator"}
    params = {"cap_kwh": 10, "p_charge_max_kw": 5, "p_discharge_max_kw": 5}
    made = world.start("Theirs", step_size=15).Battery.create(2, params=params, inits={"soc_percent": 50})
    batteries = dict(zip(devices, made))\n"""

    def swap(script):
        script = re.sub(r" +mosaik_rtc.connect_fleet.*\n.*\n", "", script).partition("    for fleet, values")[0]
        script = re.sub(r" +storage = .*\n", "", script).replace("storage.children", "devices")
        show = '    print(*(round(got["soc_percent"], 1) for got in world.get_data(made, "soc_percent").values()))'
        return before_the_run(script, theirs + blocks("Your own batteries")["python"]) + show

    follow_the_how_to(swap)
    assert capsys.readouterr().out == "52.0 52.0\n"


def test_the_how_to_steps_without_mosaik(capsys):
    given = blocks("Without mosaik", ROOT / "docs" / "own-study.md")
    exec(dedent(given["python"]), {})
    assert capsys.readouterr().out == given["text"]
