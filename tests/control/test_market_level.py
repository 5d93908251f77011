from types import SimpleNamespace

import numpy as np
import pytest
from control_cases import devices_of, follow, system_of, terms_of

from mosaik_rtc.model.devices import Stays
from mosaik_rtc.model.grid import DcModel, Limits
from mosaik_rtc.model.settings import ControlSettings
from mosaik_rtc.scenario.controllers import conflicts

FLAT_KW = np.full((120, 2), 100.0)


def test_paper_matches_a_slot_worked_on_paper():
    # 5 kW more load than planned. The battery covers it until it must charge at 10 kW to regain its target.
    load_kw = np.full((60, 1), 105.0)
    battery = devices_of([0], charge=10, discharge=10, efficiency=1.0)
    run = follow(system_of(1, controller="paper"), load_kw, 0 * load_kw, 100.0, battery, np.array([[30.0]]))
    assert run.deviation_kw[:, 0] == pytest.approx([0] * 40 + [15] * 20, abs=1e-9)


def test_paper_curtails_only_what_storage_cannot_take():
    load_kw, pv_kw = np.full((60, 1), 50.0), np.full((60, 1), 80.0)
    battery = devices_of([0], charge=10, discharge=10, efficiency=1.0)
    run = follow(system_of(1, controller="paper"), load_kw, pv_kw, 0.0, battery, np.array([[30.0]]))
    assert run.curtailed_kw[:, 0] == pytest.approx([20] * 30 + [40] * 30)
    assert not any(orders.status.trades.matched_kw is not None for orders in run.set_points)


def test_naive_neither_trades_nor_curtails():
    pv_kw = np.random.default_rng(0).uniform(0, 300, FLAT_KW.shape)
    run = follow(system_of(2, controller="naive"), FLAT_KW, pv_kw, 0.0)
    assert run.power_kw == pytest.approx(2 / 0.95)
    assert not run.p2p_kw.any()
    assert not run.curtailed_kw.any()


def test_covering_losses_removes_the_spike_that_they_cause():
    load_kw = FLAT_KW + np.tile(np.repeat([90, -90], 5), 12)[:, None]
    plain, covered = (
        follow(system_of(2, controller="paper", cover_losses=cover), load_kw, 0 * load_kw, 100.0)
        for cover in (False, True)
    )
    assert covered.peak_kw < plain.peak_kw / 4
    assert np.abs(covered.off_target_kwh).max() < 1e-6


@pytest.mark.parametrize("controller", ["paper", "lookahead"])
@pytest.mark.parametrize("offset_kw", [60.0, -60.0])
@pytest.mark.parametrize("window", [slice(10, 30), slice(45, 60), slice(50, 70)], ids=["inside", "at end", "across"])
@pytest.mark.parametrize("signalled", [[0], [0, 1]], ids=["one", "all"])
def test_a_balancing_signal_fixes_the_market_level_and_moves_the_targets(controller, offset_kw, window, signalled):
    load_kw = np.random.default_rng(0).normal(100, 0.5, (180, 2))
    signal_kw = np.full(load_kw.shape, np.nan)
    signal_kw[window, signalled] = offset_kw
    lossless = devices_of(np.repeat([0, 1], 20), efficiency=1.0)
    run = follow(system_of(2, controller=controller), load_kw, 0 * load_kw, 100.0, lossless, offset_kw=signal_kw)
    assert run.deviation_kw[window, signalled] == pytest.approx(offset_kw, abs=1e-6)
    moved_kwh = np.nansum(signal_kw[:60]) * 15 / 3600
    assert run.off_target_kwh[0].sum() == pytest.approx(moved_kwh, abs=0.2)
    assert np.abs(run.off_target_kwh[2]).max() < 1e-6
    assert np.abs(run.deviation_kw[np.isnan(signal_kw)]).max() < 45  # no rebound spike


def test_a_signal_beyond_the_devices_is_delivered_as_far_as_they_go():
    signal_kw = np.full(FLAT_KW.shape, np.nan)
    signal_kw[10:20] = -500
    run = follow(system_of(2), FLAT_KW, 0 * FLAT_KW, 100.0, offset_kw=signal_kw)
    assert run.power_kw[10:20] == pytest.approx(-11 * 0.95)
    assert np.abs(run.off_target_kwh[1]).max() < 1e-6


@pytest.mark.parametrize(
    ("controller", "settings"),
    [
        ("naive", {"allocation": "minimax"}),
        ("naive", {"grid_check": "ac"}),
        ("offline", {"target_band_percent": 5}),
        ("offline", {"distance_cost": 1}),
        ("paper", {"plan_error_percent": 3}),
        ("paper", {"curtailment_weight": 1}),
        ("lookahead", {"cover_losses": True}),
    ],
)
def test_a_setting_that_means_nothing_is_refused_by_name(controller, settings):
    (problem,) = conflicts(ControlSettings(controller=controller, **settings), None, balancing=False)
    assert f"control.{next(iter(settings))}" in problem


def test_tables_that_mean_nothing_are_refused():
    assert len(conflicts(ControlSettings(controller="naive"), terms_of(2), balancing=True)) == 2
    assert conflicts(ControlSettings(), terms_of(2), balancing=True) == []
    assert "trading table" in conflicts(ControlSettings(trading_graph="listed"), None, balancing=False)[0]


@pytest.mark.parametrize("controller", ["paper", "lookahead"])
def test_targets_move_only_by_the_response_that_the_grid_lets_through(controller):
    cable = DcModel((), np.ones((1, 1)), np.zeros(1), np.array([60.0]), np.empty(0))
    load_kw, signal_kw = np.full((60, 1), 50.0), np.full((60, 1), np.nan)
    signal_kw[:20] = 60
    battery = devices_of([0], 200, 100, 100, 1.0, 100)
    setup = system_of(1, SimpleNamespace(dc=lambda: cable, limits=Limits()), controller=controller, grid_check="dc")
    run = follow(setup, load_kw, 0 * load_kw, 50.0, battery, np.array([[100.0]]), offset_kw=signal_kw)
    assert run.deviation_kw[:, 0] == pytest.approx([10] * 20 + [0] * 40, abs=0.01)


@pytest.mark.parametrize("controller", ["paper", "lookahead"])
def test_balancing_spares_an_ev_that_leaves_within_the_slot(controller):
    load_kw, signal_kw = np.full((60, 1), 50.0), np.full((60, 1), np.nan)
    signal_kw[:20] = -30
    devices, stays = (
        devices_of([0, 0], 200, 50, 50, 1.0, 100),
        Stays(np.array([1]), *np.array([[-1.0], [900], [0], [100]])),
    )
    setup = system_of(1, controller=controller)
    run = follow(setup, load_kw, 0 * load_kw, 50.0, devices, np.full((1, 2), 100.0), stays, offset_kw=signal_kw)
    assert run.deviation_kw[:, 0] == pytest.approx([-30] * 20 + [0] * 40, abs=0.01)
