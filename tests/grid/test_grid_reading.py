import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandapower.control import ConstControl, SplineCharacteristic

from mosaik_rtc.errors import InputError
from mosaik_rtc.grid.checks import grid_findings
from mosaik_rtc.grid.formats.reading import read_grid
from mosaik_rtc.grid.nets import runpp
from mosaik_rtc.grid.power_flow import PowerFlow
from mosaik_rtc.grid.topology import topology


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_json_in_any_encoding_gives_the_saved_tables(odd, tmp_path, encoding):
    net = odd[0]
    net.name = "Süd"
    (tmp_path / "Grid.JSON").write_text(pp.to_json(net).replace("\\u00fc", "ü"), encoding)
    read, notes = read_grid("Grid.JSON", tmp_path)
    assert (read.name, read.sn_mva, notes) == ("Süd", 7, [])
    for table in ("bus", "line", "trafo", "trafo3w", "switch", "load"):
        pd.testing.assert_frame_equal(read[table].isna(), net[table].isna())
        pd.testing.assert_frame_equal(read[table].dropna(axis=1), net[table].dropna(axis=1))


def test_excel_gives_the_same_flow_and_coordinates(odd, solved, tmp_path):
    net, bus = odd
    net.bus["geo"] = [json.dumps({"coordinates": [index, 1], "type": "Point"}) for index in net.bus.index]
    save_excel(net, tmp_path / "grid.xlsx")
    read = read_grid("grid.xlsx", tmp_path)[0]
    assert_allclose(solved(read, bus, 100)[1], solved(net, bus, 100)[1], atol=1e-8)
    assert topology(read)["bus_x"].tolist() == net.bus.index.tolist()


def save_excel(net, path):
    """As pandapower.to_excel does, which needs a writer that is not among the dependencies."""
    with pd.ExcelWriter(path, engine="openpyxl") as writer:
        for name, table in pp.io_utils.to_dict_of_dfs(net, include_results=False, include_empty_tables=False).items():
            table.to_excel(writer, sheet_name=name)


def test_a_net_in_the_format_of_pandapower_2_keeps_its_taps_and_coordinates(odd, solved, tmp_path):
    net, bus = odd
    expected = solved(net, bus, 100)[1]
    net.version = net.format_version = "2.13.1"
    net.bus_geodata = pd.DataFrame({"x": net.bus.index * 1.0, "y": 2.0, "coords": None}, net.bus.index)
    net.line_geodata = pd.DataFrame(columns=["coords"])
    net.bus, net.line = net.bus.drop(columns="geo"), net.line.drop(columns="geo")
    net.trafo = net.trafo.drop(columns="tap_changer_type").assign(tap_phase_shifter=False)
    net.load = net.load.filter(regex="^(?!const_)").assign(const_z_percent=0.0, const_i_percent=0.0)
    pp.to_json(net, str(tmp_path / "old.json"))
    read = read_grid("old.json", tmp_path)[0]
    assert_allclose(solved(read, bus, 100)[1], expected, atol=1e-8)
    assert topology(read)["bus_x"].tolist() == net.bus.index.tolist()


def test_excel_saved_by_pandapower_2_gives_its_flow_and_coordinates():
    """The file is a made-up grid, saved by pandapower 2.14.10, whose own flow gave this power. Bus 9 has no place."""
    net, notes = read_grid("generated_pandapower_2.14.xlsx", Path(__file__).parent)
    assert runpp(net)
    assert net.res_ext_grid.p_mw.sum() == pytest.approx(2.6632257487, abs=1e-8) and not notes
    assert (topology(net)["bus_x"].tolist(), topology(net)["bus_y"].tolist()) == ([0, 1.5, 3, 3], [4, 4, 5, 5])
    assert json.loads(net.line.geo[0])["coordinates"] == [[1.5, 4], [2, 5], [3, 5]]


GAPS = ['{"coordinates": [NaN, NaN], "type": "Point"}', '{"coordinates": [null, 1]}', "null", "", '{"coordinates": []}']


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
@pytest.mark.parametrize("version", ["2.14.0", "3.0.0", pp.__format_version__])
@pytest.mark.slow
def test_missing_coordinates_leave_the_others_in_place(odd, tmp_path, name, version):
    net = odd[0]
    net.version = net.format_version = version
    placed = net.bus.index[len(GAPS) :]
    if version < "3":
        net.bus, net.line = net.bus.drop(columns="geo"), net.line.drop(columns="geo")
        net.bus_geodata = pd.DataFrame({"x": [*placed, np.nan, 1], "y": 2.0}, [*placed, 900, 12345])
    else:
        net.bus["geo"] = GAPS + [json.dumps({"coordinates": [index, 2], "type": "Point"}) for index in placed]
        net.line.loc[50, "geo"] = '{"coordinates": [[1, 2], [NaN, NaN]], "type": "LineString"}'
    save = pp.to_json if name == "grid.json" else save_excel
    save(net, str(tmp_path / name))
    found = topology(read_grid(name, tmp_path)[0])
    assert found["bus_x"][len(GAPS) :].tolist() == placed.tolist()
    assert set(found["bus_x"]) == set(placed) and set(found["bus_y"]) == {2}


def test_a_net_from_a_newer_pandapower_loads_with_a_note(odd, tmp_path):
    net, bus = odd
    net.version = net.format_version = "3.99.0"
    pp.to_json(net, str(tmp_path / "new.json"))
    read, (note,) = read_grid("new.json", tmp_path)
    assert "3.99.0" in note and grid_findings(read, bus, ["mg"] * len(bus)) == ([], [])


@pytest.mark.parametrize("name", ["grid.json", "grid.xlsx"])
def test_a_grid_file_imports_nothing_that_it_names(odd, tmp_path, monkeypatch, name):
    net = odd[0]
    (tmp_path / "named_in_grid.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_in_grid", "_class": "Thing", "_object": "{}"}
    ConstControl(net, "load", "p_mw", 0)
    if name == "grid.json":
        net.extra = net.std_types["line"]["odd"] = thing
        net.bus["extra"] = [thing] * len(net.bus)
        (tmp_path / name).write_text(
            pp.to_json(net).replace("pandapower.control.controller.const_control", "named_in_grid")
        )
    else:
        net.bus["geo"] = json.dumps(thing)
        save_excel(net, tmp_path / name)
    read, (note,) = read_grid(name, tmp_path)
    assert "named_in_grid" not in sys.modules
    assert '"controller"' in note and read.controller.empty and len(read.line) == len(net.line)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("net.p", b"anything", "pickle can run any code"),
        ("net.json", pickle.dumps({}), "pickle can run any code"),
        ("net.json", b'{"bus": \n[1, 2', "line 2, column 6: not valid JSON"),
        ("net.json", b"[1, 2]", "holds no pandapower net"),
        ("net.json", b"[" * 100_000, "damaged"),
        ("net.json", b'{"bus": {"_class": "DataFrame", "_object": "other.json"}}', "damaged"),
        ("net.xlsx", b"text", "damaged"),
        ("net.mat", b"text", "damaged"),
        ("net.m", b"", "not a MATPOWER case"),
        ("net.raw", b"text", 'ending in ".raw"'),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_file_that_is_no_grid_is_refused_with_the_reason(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_grid(name, tmp_path)


@pytest.mark.parametrize("source", ["runpp", "from_json", "sorted_from_json", "os", "", "no/such.json", "a\0b"])
def test_only_real_networks_are_found_by_name(tmp_path, source):
    with pytest.raises(InputError):
        read_grid(source, tmp_path)


def test_a_misspelt_source_gets_a_suggestion(tmp_path):
    with pytest.raises(InputError, match='Did you mean "mv_oberrhein"'):
        read_grid("mv_oberhein", tmp_path)


def test_a_simbench_code_without_the_package_names_the_extra(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "simbench", None)
    with pytest.raises(InputError, match=r"mosaik-rtc\[simbench\]"):
        read_grid("1-MV-rural--0-sw", tmp_path)


def test_a_network_with_drawn_cables_is_the_same_every_time(tmp_path):
    one, other = (read_grid("kerber_landnetz_kabel_1", tmp_path)[0] for _ in range(2))
    pd.testing.assert_frame_equal(one.line, other.line)


def test_a_named_grid_loads_silently_and_runs_on_the_compiled_solver(compiled, caplog):
    net = read_grid("mv_oberrhein", Path())[0]
    kw = np.full(len(net.bus), 50.0)
    assert PowerFlow(net, net.load.bus.to_numpy()).solve(kw, kw / 4).solver == "lightsim2grid"
    assert not caplog.messages


def test_an_impedance_kept_in_an_object_is_taken_at_the_present_tap(odd, tmp_path):
    net = odd[0]
    curve = SplineCharacteristic(net, [-9, -2, 9], [10.0, 10.7, 13.0])
    net.trafo["tap_dependent_impedance"] = net.trafo.index == 9
    net.trafo.loc[9, "vk_percent_characteristic"] = curve.index
    pp.to_json(net, str(tmp_path / "grid.json"))
    read, notes = read_grid("grid.json", tmp_path)
    assert read.trafo.vk_percent.tolist() == [10.7, *net.trafo.vk_percent.iloc[1:]]
    assert "trafo 9" in notes[-1] and not read.trafo.tap_dependent_impedance.any()
