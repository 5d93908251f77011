import numpy as np
import pandapower as pp
import pytest
from numpy.testing import assert_allclose

from mosaik_rtc.grid.ac import ac_model
from mosaik_rtc.grid.dc import dc_model
from mosaik_rtc.model.grid import Limits


def powers(bus, seed=0):
    kw = np.random.default_rng(seed).uniform(-150, 350, len(bus))
    return kw, np.abs(kw) * 0.3


def test_dc_flows_equal_rundcpp(grid, solved):
    net, bus = grid
    model, kw = dc_model(net, bus, Limits()), powers(bus)[0]
    truth = solved(net, bus, kw, dc=True)[0]

    def flow_mw(kind, index, side=None):
        name = {"line": "p_from_mw", "trafo": "p_hv_mw", "trafo3w": f"p_{side}_mw"}[kind]
        return truth[f"res_{kind}"].at[int(index), name] * (-1 if side in ("mv", "lv") else 1)

    expected = [1e3 * flow_mw(*label.split()) for label in model.label]
    assert_allclose(model.background_kw + model.ptdf @ kw, expected, atol=1e-5)
    assert model.ptdf.shape == (len(expected), len(bus))


def test_dc_rows_are_the_rated_branches_in_service(odd):
    net, bus = odd
    net.line.loc[[7, 8, 31], "max_i_ka"] = np.nan, 0, 99999
    model = dc_model(net, bus, Limits(max_loading_percent=80))
    rating = dict(zip(model.label, model.rating_kw, strict=True))
    assert {"line 7", "line 8", "line 31", "line 15", "line 16", "line 20"}.isdisjoint(rating)
    assert rating["line 50"] == pytest.approx(np.sqrt(3) * 20 * 362 * 2 * 0.8 * 0.8)
    assert rating["trafo 9"] == pytest.approx(25e3 * 2 * 0.9 * 0.8)
    assert [rating[f"trafo3w 7 {side}"] for side in ("hv", "mv", "lv")] == pytest.approx([32e3, 20e3, 12e3])


def test_distance_on_a_feeder_is_the_reactance_between():
    net = pp.create_empty_network()
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0)
    pp.create_lines_from_parameters(net, [0, 1, 1], [1, 2, 3], [5, 1, 3], 0.2, 0.1, 0, 0.3)
    distance = dc_model(net, np.array([1, 2, 3, 3]), Limits()).distance
    assert_allclose(distance * 4, [[0, 1, 3, 3], [1, 0, 4, 4], [3, 4, 0, 0], [3, 4, 0, 0]], atol=1e-12)


def test_ac_state_equals_runpp(grid, solved):
    net, bus = grid
    model = ac_model(net, bus)
    assert model.buses == len(net.bus)
    for seed in range(2):
        state, truth = model.solve(*powers(bus, seed)), solved(net, bus, *powers(bus, seed))[1]
        assert_allclose(state[: model.buses], truth[: model.buses], atol=1e-7, rtol=0)
        assert_allclose(state[model.buses :], truth[model.buses :], atol=1e-4, rtol=0)


def test_sensitivities_follow_finite_differences_as_the_load_grows(grid):
    net, bus = grid
    model = ac_model(net, bus)
    for factor in np.linspace(1, 2.5, 12):
        kw, kvar = (factor * part for part in powers(bus))
        steps = np.eye(len(bus))
        expected = np.array([model.solve(kw + step, kvar) - model.solve(kw - step, kvar) for step in steps]).T / 2
        rows = np.flatnonzero(~np.isnan(model.solve(kw, kvar)))[::-1]
        error = np.abs(model.sensitivities(rows) - expected[rows]).max(axis=1)
        assert (error <= 0.06 * np.abs(expected[rows]).max(axis=1) + 1e-7).all()


def test_unrated_and_unsupplied_rows_are_nan_and_insensitive(odd):
    net, bus = odd
    net.line.loc[[50, 7], "max_i_ka"] = np.nan, 0
    model = ac_model(net, bus)
    rows = np.r_[net.bus.index.get_indexer([60, 70]), model.buses + net.line.index.get_indexer([50, 7, 15])]
    assert np.isnan(model.solve(*powers(bus))[rows]).all()
    assert not model.sensitivities(rows).any()
    assert model.sensitivities(rows[:0]).shape == (0, len(bus))


def test_the_flow_holds_near_collapse_and_recovers_from_beyond_it(odd, solved):
    net, bus = odd
    model, (kw, kvar) = ac_model(net, bus), powers(bus)
    normal = model.solve(kw, kvar)
    heavy = kw + 4500 * (np.arange(len(bus)) == 2)
    truth = solved(net, bus, heavy, kvar)[1]
    assert np.nanmin(truth[: model.buses]) < 0.8
    assert_allclose(model.solve(heavy, kvar), truth, atol=1e-3)
    for hopeless in (kw * 1e4, kw * np.nan, kw * 1e300):
        assert model.solve(hopeless, kvar) is None
        assert_allclose(model.solve(kw, kvar), normal, atol=1e-4)


def test_generation_can_rescue_a_background_that_diverges_alone(odd, solved):
    net, bus = odd
    pp.create_sgen(net, 25, -8.0)
    kw = np.where(bus == 25, -3900.0, 0.0)
    assert_allclose(ac_model(net, bus).solve(kw, 0 * kw), solved(net, bus, kw)[1], atol=1e-4)


@pytest.mark.parametrize("element", ["svc", "ssc"])
def test_regulating_shunts_are_held_at_their_background_state(odd, solved, element):
    net, bus = odd
    net.trafo["shift_degree"] = net.trafo3w["shift_mv_degree"] = net.trafo3w["shift_lv_degree"] = 0.0
    if element == "svc":
        pp.create_svc(net, 12, 40, -400, 1.03, 140)
    else:
        pp.create_ssc(net, 12, 0.1, 5, 1.03)
    idle = np.zeros(len(bus))
    assert_allclose(ac_model(net, bus).solve(idle, idle), solved(net, bus, idle)[1], atol=1e-3)
    assert np.isfinite(dc_model(net, bus, Limits()).ptdf).all()


def test_building_the_models_leaves_the_net_as_it_was(odd):
    net, bus = odd
    before = pp.to_json(net)
    ac_model(net, bus), dc_model(net, bus, Limits())
    assert pp.to_json(net) == before


@pytest.mark.parametrize("seed", range(4))
def test_the_ac_state_equals_runpp_under_any_switching(odd, solved, seed):
    (net, bus), rng = odd, np.random.default_rng(seed)
    pp.create_switch(net, 2, 7, "t3")
    pp.create_switch(net, 33, 1, "l")
    pp.create_switch(net, 12, 26, "b", z_ohm=2.0)
    net.switch["closed"] = rng.random(len(net.switch)) < 0.6
    for table in ("line", "trafo", "trafo3w", "load"):
        net[table]["in_service"] = rng.random(len(net[table])) < 0.85
    net.bus["in_service"] = (rng.random(len(net.bus)) < 0.9) | (net.bus.index == 900)
    assert_allclose(ac_model(net, bus).solve(*powers(bus)), solved(net, bus, *powers(bus))[1], atol=1e-4, rtol=0)
