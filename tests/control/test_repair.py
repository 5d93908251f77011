from itertools import combinations

import numpy as np
import osqp
import pandapower as pp
import pytest
from control_cases import amps, feeder, follow, graph_of, system_of, terms_of, watched
from scipy import sparse
from scipy.optimize import lsq_linear

from mosaik_rtc.control.repair import qp
from mosaik_rtc.control.repair.constraints import DcConstraints
from mosaik_rtc.control.repair.cutting_planes import Repair
from mosaik_rtc.control.repair.metric import TradeMetric
from mosaik_rtc.model.grid import DcModel

BUS = np.array([1, 2, 3])
DC_PERCENT = 100 * np.hypot(190, 100) / 190 / 0.994  # 190 kW and 100 kvar at 0.994 pu


def repaired(ptdf, rating_kw, proposed_kw, low_kw, high_kw, **setup):
    ptdf, rating_kw, proposed_kw, low_kw, high_kw = (
        np.array(x, float) for x in (ptdf, rating_kw, proposed_kw, low_kw, high_kw)
    )
    setup = system_of(len(proposed_kw), **setup)
    metric = TradeMetric(graph_of(setup), setup.control.market_weight, setup.control.repair_solver)
    constraints = DcConstraints(DcModel((), ptdf, 0 * rating_kw, rating_kw, np.empty(0)))
    outcome = Repair(constraints, metric)(proposed_kw, 0 * proposed_kw, lambda: [(low_kw, high_kw)])
    potential_kw, p2p_kw = metric.trades(outcome.net_kw - proposed_kw)
    pair_kw = graph_of(setup).conductance * np.subtract.outer(potential_kw, potential_kw)
    assert pair_kw.sum(axis=1) == pytest.approx(p2p_kw, abs=1e-6)
    return outcome, pair_kw


@pytest.mark.parametrize("solver", qp.SOLVERS)
@pytest.mark.parametrize("seed", range(12))
def test_reduced_repair_matches_the_all_pairs_problem(seed, solver):
    rng, count = np.random.default_rng(seed), 7
    ptdf, proposed_kw = rng.uniform(-1, 1, (10, count)), rng.normal(0, 100, count)
    low_kw, high_kw = proposed_kw - rng.uniform(0, 60, count), proposed_kw + rng.uniform(0, 60, count)
    rating_kw = np.abs(ptdf @ rng.uniform(low_kw, high_kw)) + rng.uniform(0, 10, 10)
    pairs = [pair for pair in combinations(range(count), 2) if seed % 3 < 2 or rng.random() < 0.3]
    weight = rng.uniform(0.5, 3, len(pairs)) if seed % 3 else np.ones(len(pairs))

    incidence = np.zeros((count, len(pairs)))
    for column, (i, j) in enumerate(pairs):
        incidence[i, column], incidence[j, column] = 1, -1
    incidence = np.hstack([incidence, np.eye(count)])  # and each with the market
    literal = osqp.OSQP()
    literal.setup(
        sparse.diags(np.r_[weight, np.full(count, 100)] ** 2.0, format="csc"),
        np.zeros(incidence.shape[1]),
        sparse.csc_matrix(np.vstack([incidence, ptdf @ incidence])),
        np.r_[low_kw - proposed_kw, -rating_kw - ptdf @ proposed_kw],
        np.r_[high_kw - proposed_kw, rating_kw - ptdf @ proposed_kw],
        **{"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 10**6, "verbose": False},
    )
    trades_kw = literal.solve(raise_error=True).x

    terms = terms_of(count, pairs, weight=[(*pair, a) for pair, a in zip(pairs, weight, strict=True)])
    given = {"terms": terms, "trading_graph": "listed", "repair_solver": solver}
    outcome, pair_kw = repaired(ptdf, rating_kw, proposed_kw, low_kw, high_kw, **given)
    assert (outcome.repaired, outcome.limits_unmet, outcome.solver_failed) == (True, False, False)
    assert outcome.net_kw == pytest.approx(proposed_kw + incidence @ trades_kw, abs=1e-3)
    assert [pair_kw[pair] for pair in pairs] == pytest.approx(trades_kw[: len(pairs)], abs=1e-3)


def test_a_decision_within_the_limits_is_left_alone():
    outcome, _ = repaired([[1, 1]], [100], [40, 60], [0, 0], [90, 90])
    assert not outcome.repaired
    assert outcome.net_kw.tolist() == [40, 60]


def test_repair_weights_and_the_market_weight_choose_who_takes_over():
    problem = [[1, 0, 0]], [70], [100, 0, 0], [-200] * 3, [200] * 3
    assert repaired(*problem)[0].net_kw == pytest.approx([70, 15, 15], abs=0.01)
    disliked = terms_of(3, weight=[(0, 2, 100), (1, 2, 100)])
    assert repaired(*problem, terms=disliked)[0].net_kw == pytest.approx([70, 30, 0], abs=0.02)
    assert repaired(*problem, market_weight=0.01)[0].net_kw == pytest.approx([70, 0, 0], abs=0.02)


@pytest.mark.parametrize("seed", range(8))
def test_an_infeasible_repair_gives_the_least_squared_overload_and_says_so(seed):
    rng = np.random.default_rng(seed)
    ptdf, proposed_kw, rating_kw = rng.uniform(-1, 1, (12, 5)), rng.normal(0, 100, 5), rng.uniform(5, 40, 12)
    low_kw, high_kw = proposed_kw - 10, proposed_kw + 10
    outcome, _ = repaired(ptdf, rating_kw, proposed_kw, low_kw, high_kw)
    bounds = np.r_[low_kw, -rating_kw], np.r_[high_kw, rating_kw]
    least = 2 * lsq_linear(np.hstack([ptdf, -np.eye(12)]), np.zeros(12), bounds, method="bvls").cost
    assert outcome.limits_unmet
    assert ((low_kw - 1e-9 <= outcome.net_kw) & (outcome.net_kw <= high_kw + 1e-9)).all()
    assert (np.maximum(np.abs(ptdf @ outcome.net_kw) - rating_kw, 0) ** 2).sum() == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("broken", [["daqp"], ["daqp", "osqp"]])
def test_a_failing_solver_still_gives_a_safe_decision(monkeypatch, broken):
    def time_out(problem):
        raise qp.SolverError("out of iterations")

    for name in broken:
        monkeypatch.setitem(qp.SOLVERS, name, time_out)
    outcome, _ = repaired([[1, 1, 0]], [70], [50, 50, 0], [45, 0, -99], [99] * 3)
    assert outcome.solver_failed == (len(broken) == 2)
    assert not outcome.limits_unmet
    assert outcome.net_kw[:2].sum() == pytest.approx(70, abs=1e-3)
    assert outcome.net_kw[0] >= 45


def test_an_answer_that_breaks_a_constraint_is_not_passed_as_solved(monkeypatch):
    for name in qp.SOLVERS:
        monkeypatch.setitem(qp.SOLVERS, name, lambda problem: np.zeros(len(problem.hessian)))
    assert repaired([[1, 1]], [70], [50, 50], [0, 0], [99, 99])[0].solver_failed


@pytest.mark.parametrize(
    ("controller", "check", "loading_percent"),
    [("paper", "dc", DC_PERCENT), ("paper", "ac", 100), ("lookahead", "ac", 100), ("lookahead", "dc", DC_PERCENT)],
)
def test_only_the_ac_check_sees_reactive_power(controller, check, loading_percent):
    net = feeder([1, 1, amps(190)])
    load_kw = np.full((60, 3), 100.0)
    load_kw[:20, 2], load_kw[20:, 2] = 200, 50
    setup = system_of(3, watched(net), controller=controller, grid_check=check)
    run = follow(setup, load_kw, 0 * load_kw, np.array([100, 100, 160]), kvar=0.5)
    worst = 0
    pp.create_loads(net, BUS, 0.0)
    for index in (0, 10, 19):
        net.load["p_mw"], net.load["q_mvar"] = run.net_kw[index] / 1e3, load_kw[index] / 2e3
        pp.runpp(net, numba=False)
        worst = max(worst, net.res_line.loading_percent.max())
    assert worst == pytest.approx(loading_percent, abs=0.2)
