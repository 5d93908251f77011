from copy import deepcopy
from dataclasses import astuple
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandapower as pp
import pandapower.networks
import pytest
from scipy.signal import lfilter

from mosaik_rtc.errors import InputError
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.scenario.generate.fleet import make_fleet
from mosaik_rtc.scenario.generate.grids import BUILTIN_GRIDS
from mosaik_rtc.scenario.generate.noise import drift
from mosaik_rtc.scenario.generate.settings import GenerateSettings
from mosaik_rtc.scenario.generate.tables import generate_tables

NOON = datetime(2025, 6, 16, 11)


def grid(name):
    return BUILTIN_GRIDS[name]()


def generate(net, slots=1, slice_s=1, **settings):
    return generate_tables(GenerateSettings(**settings), net, NOON, slots, Clock(900, slice_s))


@pytest.mark.parametrize(
    ("name", "buses", "branches", "microgrids", "smallest", "largest", "total"),
    [("case9", 9, 9, 3, 100, 138, 349), ("case14", 14, 20, 11, 3, 104, 283), ("case57", 57, 80, 41, 1, 418, 1312)],
)
@pytest.mark.slow
def test_the_paper_s_grids_match_its_table_1(name, buses, branches, microgrids, smallest, largest, total):
    net = grid(name)
    households = np.bincount(generate(net, ev_share=1).devices.owner) - 1
    assert (len(net.bus), len(net.line), len(net.ext_grid), len(net.gen)) == (buses, branches, 1, 0)
    assert (len(households), households.min(), households.max()) == (microgrids, smallest, largest)
    assert households.sum() == total


@pytest.mark.filterwarnings("ignore:tap_dependency_table")
@pytest.mark.slow
def test_flows_divide_in_a_cable_grid_as_in_the_original_case():
    original, net = pandapower.networks.case14(), deepcopy(grid("case14"))
    original.gen["p_mw"] = 0.0
    original.trafo["tap_pos"] = original.trafo["tap_neutral"]
    pp.rundcpp(original)
    pp.rundcpp(net)
    expected_kw = np.append(original.res_line["p_from_mw"], original.res_trafo["p_hv_mw"])
    assert net.res_line["p_from_mw"].to_numpy() * 1e3 == pytest.approx(expected_kw, abs=1e-6)


def test_case_nw_without_its_files_names_the_doi():
    with pytest.raises(InputError, match=r"10\.5281/zenodo\.7703070.*--set grid\.file=FOLDER"):
        BUILTIN_GRIDS["caseNW"]()


def test_substations_stay_background_and_are_named():
    made = generate(grid("cigre_mv"), households=5)
    assert made.microgrids.bus.tolist() == [3, 4, 5, 6, 7, 8, 9, 10, 11, 13, 14]
    assert "bus 1 with 19,839 kW, bus 12 with 20,010 kW" in made.notes[0]


def test_only_supplied_loads_in_service_become_microgrids():
    net = pp.create_empty_network()
    pp.create_buses(net, 6, 20, index=[70, 5, 9, 30, 31, 32], name=["", "", "Farm", "", "", ""])
    pp.create_ext_grid(net, 70)
    pp.create_lines(net, [70] * 5, [5, 9, 30, 31, 32], 1, "NA2XS2Y 1x95 RM/25 12/20 kV")
    pp.create_switch(net, 9, 1, "l", closed=False)
    pp.create_loads(net, [70, 5, 5, 9, 30, 31, 32], [1, 0.009, 0.018, 0.1, 0.1, -0.1, 0.0001])
    net.load.loc[2, "scaling"], net.load.loc[4, "in_service"] = 0.5, False
    made = generate(net, ev_share=1, battery_kwh=0)
    assert made.microgrids.name == ("mg5", "mg32")
    assert np.bincount(made.devices.owner).tolist() == [20, 1]
    assert 'bus 9 ("Farm")' in made.notes[0]
    assert "bus 70" in made.notes[1]


@pytest.mark.parametrize(
    ("arguments", "fix"), [({"max_load_kw": 1}, "raise generate.max_load_kw"), ({"slots": 10**7}, "fewer slots")]
)
def test_what_cannot_be_generated_is_refused_with_the_fix(arguments, fix):
    with pytest.raises(InputError, match=fix):
        generate(grid("case9"), **arguments)


@pytest.mark.slow
def test_data_follows_the_seed_and_not_the_slice_length():
    first, coarse, other = generate(grid("case9")), generate(grid("case9"), slice_s=60), generate(grid("case9"), seed=2)
    np.testing.assert_equal(astuple(first), astuple(coarse))
    assert not np.allclose(first.load.values, other.load.values)
    assert not np.allclose(first.pv.values, other.pv.values)


@pytest.mark.slow
def test_changing_the_fleet_leaves_load_and_pv_alone():
    first, other = generate(grid("case9")), generate(grid("case9"), ev_share=0, battery_kwh=0)
    assert other.devices.name == ()
    assert np.array_equal(first.load.values, other.load.values)
    assert np.array_equal(first.pv.values, other.pv.values)


@pytest.mark.slow
def test_shares_hold_over_microgrids_too_small_for_one_ev_each():
    devices = generate(grid("case57"), households=1, ev_share=0.25, ev_feed_back_share=0.6, battery_kwh=0).devices
    assert len(devices.name) == 10
    assert (devices.discharge_kw > 0).sum() == 6


@pytest.mark.parametrize("seed", range(24))
def test_stays_never_overlap_and_can_be_served_at_any_slice_length(seed):
    rng = np.random.default_rng(seed)
    day = datetime(2025, *[(3, 29), (10, 25), (6, 16)][seed % 3], tzinfo=ZoneInfo("Europe/Oslo"))
    start, span_s = day + timedelta(minutes=15 * int(rng.integers(192))), 900 * int(rng.choice([1, 8, 100, 300]))
    settings = GenerateSettings(seed=seed, ev_share=1, battery_kwh=0, ev_trips=seed % 8 > 0)
    devices, stays = make_fleet(settings, ("a",), np.array([400]), start, span_s)
    assert set(stays.device) == set(range(400))
    assert np.array_equal(stays.slices(1), 60 * np.array(stays.slices(60)))
    assert (stays.arrival_s[1:] > stays.departure_s[:-1])[np.diff(stays.device) == 0].all()
    begin_kwh = np.where(stays.arrival_s < 0, devices.initial_kwh[stays.device], stays.arrival_kwh)
    assert ((begin_kwh > 0) & (begin_kwh <= stays.departure_kwh) & (stays.departure_kwh <= 58)).all()
    for slice_s in (1, 60, 300):
        first, end = stays.slices(slice_s)
        assert (stays.departure_kwh - begin_kwh <= 11 * (end - first) * slice_s / 3600).all()


@pytest.mark.slow
@pytest.mark.parametrize("case", ["case9", "case14", "case57"])
def test_the_cable_grids_follow_from_the_cases_that_pandapower_ships(case):
    source, net = getattr(pandapower.networks, case)(), grid(case)
    line, trafo, slack = source.line, source.trafo, source.ext_grid.bus.item()
    reactance_pu = np.r_[
        line.x_ohm_per_km * line.length_km / source.bus.vn_kv[line.from_bus].to_numpy() ** 2,
        np.sqrt(trafo.vk_percent**2 - trafo.vkr_percent**2) / 100 / trafo.sn_mva,
    ]
    assert net.line.length_km.to_numpy() == pytest.approx(reactance_pu / reactance_pu.mean())
    assert net.line.from_bus.tolist() == [*line.from_bus, *trafo.hv_bus]
    assert net.line.to_bus.tolist() == [*line.to_bus, *trafo.lv_bus]
    assert net.ext_grid.bus.item() == slack
    loads = source.load[source.load.bus != slack].set_index("bus")[["p_mw", "q_mvar"]]
    assert net.load.bus.tolist() == loads.index.tolist()
    assert net.load[["p_mw", "q_mvar"]].to_numpy() == pytest.approx(loads.to_numpy() / 1e3)


def test_drift_is_the_recurrence_that_scipys_filter_gives():
    rng, kept = np.random.default_rng(1), np.exp(-1 / 45)
    before, shocks = rng.standard_normal(1), rng.standard_normal(500)
    expected = lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, zi=kept * before)[0]
    assert drift(np.random.default_rng(1), 500, 45) == pytest.approx(expected, abs=1e-12)
