import itertools
import json

import numpy as np
import pandapower as pp
import pytest

from mosaik_rtc.grid.checks import grid_findings
from mosaik_rtc.grid.names import named
from mosaik_rtc.grid.topology import topology


def findings(net, bus):
    return grid_findings(net, np.array(bus), [f"mg{index}" for index in bus])


def test_a_sound_grid_has_no_findings(odd):
    assert findings(*odd) == ([], [])


def test_every_misplaced_microgrid_is_named(odd):
    unknown, off, isolated = findings(odd[0], [33, 999, 60, 71])[0]
    assert '"mg999"' in unknown and "lacks" in unknown
    assert '"mg60"' in off and "out of service" in off
    assert '"mg71"' in isolated and "isolated" in isolated


@pytest.mark.parametrize(
    ("table", "index", "name", "value", "message"),
    [
        ("ext_grid", slice(None), "in_service", False, "no external grid"),
        ("line", 7, "x_ohm_per_km", 0.0, "line 7: x_ohm_per_km is missing or 0"),
        ("line", 7, "to_bus", 444, "line 7: to_bus is not in"),
        ("load", 1, "p_mw", np.nan, "load 1: p_mw is missing"),
        ("switch", 1, "element", 444, "switch 1: element is not in the grid's line table"),
        ("trafo", 9, "df", 0.0, "pandapower cannot solve"),
    ],
)
def test_a_broken_table_is_a_problem_that_names_the_element(odd, table, index, name, value, message):
    net, bus = odd
    net[table].loc[index, name] = value
    (problem,) = findings(net, bus)[0]
    assert message in problem


def test_missing_and_placeholder_ratings_are_notes(odd):
    net, bus = odd
    net.line.loc[[50, 7, 8, 31, 20], "max_i_ka"] = np.nan, 0, 99999, 0.999, np.nan
    problems, (missing, nines) = findings(net, bus)
    assert not problems and "line 50, 7 and 8:" in missing and "line 31 " in nines


def test_long_lists_of_elements_are_shortened():
    assert named("line", [3, 4, 7, *range(10, 26)]) == "line 3, 4, 7 and 10 to 25"
    assert named("bus", range(0, 100, 2)).endswith("56, 58 and 20 more")


def test_a_background_that_diverges_is_a_note(odd):
    net, bus = odd
    pp.create_load(net, 12, 900)
    assert "does not converge" in findings(net, bus)[1][0]


def test_topology_follows_the_tables_rows(odd):
    found = topology(odd[0])
    assert found["bus"].tolist() == odd[0].bus.index.tolist()
    assert set(found["bus"][found["bus_is_slack"]]) == {900, 300}
    assert set(found["line"][~found["line_closed"]]) == {1, 16, 20}
    assert (found["switch_from_bus"].tolist(), found["switch_to_bus"].tolist()) == ([8], [41])
    assert [found[f"trafo3w_{side}_bus"].tolist() for side in ("hv", "mv", "lv")] == [[300], [0], [2]]
    assert all(array.dtype != object for array in found.values())


def test_every_bus_has_a_place_of_its_own(grid):
    found = topology(grid[0])
    points = np.c_[found["bus_x"], found["bus_y"]]
    assert np.isfinite(points).all() and len(np.unique(points, axis=0)) == len(points)


def test_geodata_is_used_and_a_bus_without_any_lies_at_a_neighbour(odd):
    net = odd[0]
    net.bus["geo"] = [json.dumps({"coordinates": [index, -index], "type": "Point"}) for index in net.bus.index]
    net.bus.loc[25, "geo"] = None
    found = topology(net)
    assert found["bus_x"].tolist() == [12 if index == 25 else index for index in net.bus.index]


def test_no_lines_cross_in_the_layout_of_a_radial_grid():
    rng, net = np.random.default_rng(0), pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_buses(net, 90, 20)[0])
    parents = [rng.integers(max(child - 7, 0), child) for child in range(1, 90)]
    pp.create_lines_from_parameters(net, parents, range(1, 90), 1, 0.2, 0.1, 0, 0.3)
    found = topology(net)
    point = found["bus_x"] + 1j * found["bus_y"]

    def splits(a, b, c, d):
        return ((c - a) / (b - a)).imag * ((d - a) / (b - a)).imag < -1e-12

    for one, other in itertools.combinations(zip(point[parents], point[1:], strict=True), 2):
        assert not (splits(*one, *other) and splits(*other, *one))
