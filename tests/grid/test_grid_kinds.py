"""Whole runs on grids whose loads are not in `net.load`, or whose slack is a generator."""

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import mosaik_rtc
from mosaik_rtc.scenario.new import new_scenario

SCENARIO = """format = 1
start = 2025-06-16T12:00:00
slots = 1
slice_s = 60
grid.file = "grid.json"
tables = { microgrids = "microgrids.csv", load = "load.csv" }
"""


@pytest.fixture
def net():
    """A slack generator at bus 4 feeds an asymmetric load of 60 kW at bus 7, and a motor of 45 kW at bus 2."""
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 10, index=[4, 7, 2])
    pp.create_gen(net, 4, 0.5, vm_pu=1.01, slack=True)
    pp.create_lines(net, [4, 7], [7, 2], 5.0, "NA2XS2Y 1x95 RM/25 6/10 kV")
    pp.create_asymmetric_load(net, 7, 0.02, 0.04, 0.06, scaling=0.5)
    pp.create_motor(net, 2, 0.06, 0.9, efficiency_percent=80, loading_percent=60)
    return net


def scenario(net, folder, bus, settings=None):
    pp.to_json(net, str(folder / "grid.json"))
    (folder / "scenario.toml").write_text(SCENARIO)
    (folder / "microgrids.csv").write_text(f"microgrid,bus,power_factor\nhome,{bus},1\n")
    (folder / "load.csv").write_text("time,home\n2025-06-16 12:00,200\n2025-06-16 12:15,200\n")
    return mosaik_rtc.load_scenario(folder, settings)


@pytest.mark.parametrize(
    ("controller", "bus", "kw"), [("lookahead", 7, 60), ("paper", 2, 45), ("offline", 7, 60), ("naive", 2, 45)]
)
@pytest.mark.slow
def test_a_run_replaces_the_load_and_draws_from_the_slack_generator(net, solved, tmp_path, controller, bus, kw):
    loaded = scenario(net, tmp_path, bus, {"control.controller": controller})
    assert f"replace 1 of the grid's 2 loads ({kw} kW)" in " ".join(loaded.notes)
    result = mosaik_rtc.run(loaded, tmp_path / "r.h5")
    truth = solved(net, [bus], [200])[0]
    slack_kw, losses_kw = (result.frame(f"grid/{name}").to_numpy() for name in ("slack_kw", "losses_kw"))
    assert slack_kw == approx(1e3 * truth.res_gen.p_mw[0], abs=1e-3)
    assert slack_kw - losses_kw == approx(200 + 105 - kw, abs=1e-3)


def test_a_ward_at_a_microgrids_bus_stays_with_a_note(net, tmp_path):
    pp.create_ward(net, 7, 0.1, 0, 0, 0, index=3)
    pp.create_ward(net, 2, 0.1, 0, 0, 0)
    assert "ward 3 stays" in " ".join(scenario(net, tmp_path, 7).notes)


def test_a_motor_without_its_numbers_is_named(net, tmp_path):
    net.motor["efficiency_percent"] = np.nan
    with pytest.raises(mosaik_rtc.InputError, match="motor 0: efficiency_percent is missing"):
        scenario(net, tmp_path, 7)


def test_new_makes_microgrids_of_every_kind_of_load_but_at_the_slack(net, tmp_path):
    pp.create_load(net, 4, 0.03)
    pp.to_json(net, str(tmp_path / "mine.json"))
    path, notes = new_scenario(tmp_path / "study", str(tmp_path / "mine.json"), {"slots": 1, "slice_s": 60})
    assert mosaik_rtc.load_scenario(path).microgrids.bus.tolist() == [2, 7]
    assert "slack generator: bus 4 with 30 kW" in " ".join(notes)


def test_the_map_marks_the_slack_generator_and_places_a_bus_without_coordinates(net, tmp_path):
    net.bus["geo"] = ['{"coordinates": [10, 5]}', '{"coordinates": [12, 6]}', '{"coordinates": [NaN, NaN]}']
    figure = mosaik_rtc.run(scenario(net, tmp_path, 7), tmp_path / "r.h5").charts()["map"]
    buses, slack = figure.data[2:4]
    assert (list(buses.x), list(slack.x)) == ([0, 2, 2], [0])
