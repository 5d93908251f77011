import networkx as nx
import numpy as np
import pytest
from control_cases import follow, graph_of, system_of, terms_of

from mosaik_rtc.control.trading import make_feasible


def traded(level, low, high, distance=None, **setup):
    graph = graph_of(system_of(len(level), **setup), distance)
    p2p_kw, trades = make_feasible(*(np.array(x, float) for x in (level, low, high)), graph)
    matrix_kw = trades.matrix_kw(graph.conductance)
    assert matrix_kw.sum(axis=1) == pytest.approx(p2p_kw, abs=1e-9)
    return matrix_kw


def random_ranges(rng, count):
    low = rng.integers(-50, 50, count)
    return rng.integers(-50, 80, count), low, low + rng.integers(1, 60, count)


def tiers(level, low, high, matrix_kw):
    """Power matched, borrowed and traded with the market."""
    needy, net_kw = (level <= low) | (level >= high), level + matrix_kw.sum(axis=1)
    matched = np.abs(matrix_kw[np.ix_(needy, needy)]).sum() / 2
    return matched, np.abs(matrix_kw).sum() / 2 - matched, np.abs(net_kw - np.clip(net_kw, low, high)).sum()


@pytest.mark.parametrize("seed", range(30))
def test_closed_form_is_an_optimum_of_the_flow_problem(seed):
    level, low, high = random_ranges(np.random.default_rng(seed), 8)
    short, surplus = np.flatnonzero(level <= low), np.flatnonzero(level >= high)
    flow = nx.DiGraph()
    flow.add_nodes_from((i, {"demand": int(low[i] - level[i])}) for i in short)
    flow.add_nodes_from((i, {"demand": int(high[i] - level[i])}) for i in surplus)
    flow.add_node("market", demand=-sum(demand for _, demand in flow.nodes(data="demand")))
    flow.add_weighted_edges_from([(s, d, 1) for s in surplus for d in short])
    flow.add_weighted_edges_from([("market", d, 100) for d in short] + [(s, "market", 100) for s in surplus])
    for f in np.flatnonzero((low < level) & (level < high)):
        flow.add_edge("market", f"gives {f}", capacity=int(level[f] - low[f]), weight=0)
        flow.add_edge(f"takes {f}", "market", capacity=int(high[f] - level[f]), weight=0)
        flow.add_weighted_edges_from([(f"gives {f}", d, 10) for d in short] + [(s, f"takes {f}", 10) for s in surplus])

    matrix_kw = traded(level, low, high)
    assert matrix_kw == pytest.approx(-matrix_kw.T)
    assert np.dot([1, 10, 100], tiers(level, low, high, matrix_kw)) == pytest.approx(nx.min_cost_flow_cost(flow))
    order = np.random.default_rng(seed).permutation(8)
    assert traded(level[order], low[order], high[order]) == pytest.approx(matrix_kw[np.ix_(order, order)])


def test_need_is_met_pro_rata():
    # Short by 30 and 10, against 8 in surplus and room for 6 and 2.
    matrix_kw = traded([0] * 5, [30, 10, -20, -6, -2], [40, 20, -8, 5, 5])
    assert matrix_kw[:2, 2:] == pytest.approx(np.array([[6, 4.5, 1.5], [2, 1.5, 0.5]]))


@pytest.mark.parametrize("seed", range(10))
def test_costs_never_override_the_three_tiers(seed):
    rng = np.random.default_rng(seed)
    ranges = random_ranges(rng, 7)
    costs = [(i, j, rng.choice([0, 1, 1e6])) for i in range(7) for j in range(i)]
    terms = terms_of(7, preference=costs, lending=list(rng.choice([1, 1e6], 7)))
    assert tiers(*ranges, traded(*ranges, terms=terms)) == pytest.approx(tiers(*ranges, traded(*ranges)))


@pytest.mark.parametrize(
    "setup",
    [
        {"terms": terms_of(3, preference=[(0, 1, 5.0)])},
        {"terms": terms_of(3, lending=[0, 2, 1])},
        {"distance": np.array([[0, 1, 0.2], [1, 0, 1], [0.2, 1, 0]]), "distance_cost": 1.0},
        {"terms": terms_of(3, pairs=[(0, 2), (1, 2)]), "trading_graph": "listed"},
    ],
    ids=["preference", "lending", "distance", "graph"],
)
def test_each_extension_picks_the_lender(setup):
    ranges = [0, 0, 0], [10, -20, -20], [15, 20, 20]
    assert traded(*ranges)[0] == pytest.approx([0, 5, 5])
    assert traded(*ranges, **setup)[0] == pytest.approx([0, 0, 10])


def uneven(controller, **setup):
    """Microgrid 0 uses more than planned in the first half of a slot and less in the second; 1 to 3 are on plan."""
    load_kw = np.full((60, 4), 400.0)
    load_kw[:, 0] += np.repeat([300, -300], 30)
    setup = system_of(4, controller=controller, **setup)
    run = follow(setup, load_kw, 0 * load_kw, 400.0)
    assert np.abs(run.off_target_kwh).max() < 1e-6
    assert np.abs(run.p2p_kw.sum(axis=1)).max() < 1e-9
    return run, sum(np.abs(orders.status.trades.matrix_kw(graph_of(setup).conductance)) for orders in run.set_points)


@pytest.mark.parametrize("controller", ["paper", "lookahead"])
def test_only_listed_pairs_trade(controller):
    run, volume = uneven(controller, terms=terms_of(4, pairs=[(0, 1), (1, 2)]), trading_graph="listed")
    assert volume[0, 1] > 0
    assert not volume[0, 2:].any()
    assert np.abs(run.deviation_kw[:, 3]).max() < 1e-6


def test_lookahead_splits_the_deviation_equally():
    run, _ = uneven("lookahead")
    assert run.rms_kw > 1
    assert np.ptp(run.deviation_kw, axis=1).max() < 1e-9


def test_lookahead_borrows_less_from_the_unwilling():
    run, _ = uneven("lookahead", terms=terms_of(4, lending=[0, 0, 0, 9]))
    behind_kwh = (30.25 - run.energy_kwh[29]).reshape(4, 20).sum(axis=1)
    assert behind_kwh[3] < 0.7 * behind_kwh[1]


def test_lookahead_routes_trades_by_preference():
    _, volume = uneven("lookahead", terms=terms_of(4, preference=[(0, 3, 1.0)]))
    assert volume[0, 3] == 0
    assert volume[0, 1] > 0
