"""Missing data never turns into a reassuring number."""

import numpy as np
import pandas as pd
import pytest
from recordings import NAN, record, small_scenario

from mosaik_rtc import write_report
from mosaik_rtc.model.devices import Stays
from mosaik_rtc.results.comparison import comparison_text

LEAVES_AT_1800 = Stays(np.array([1]), *np.array([[-100], [1800], [NAN], [30]]))


def words(text):
    return " ".join(text.split())


def test_the_miss_of_a_device_that_reported_no_energy_is_unknown_everywhere(tmp_path):
    result = record(small_scenario(), tmp_path / "r.h5", {3: {"energy_kwh": [None, 30]}})
    assert result.figures["target_miss_kwh"] is result.figures["target_miss_percent"] is None
    assert (result.figures["targets_missed"], result.figures["departure_miss_kwh"]) == (1, 0)
    assert '1 of 4 UNKNOWN; "battery" reported no energy at 11:00:00' in words(result.summary())
    assert "Target miss, kWh n/a" in words(comparison_text([result]))
    assert "reported no energy when due" in write_report([result], tmp_path / "r.html").read_text("utf-8")
    [marks] = [trace for trace in result.charts()["storage"].data if "no energy" in trace.name]
    assert list(marks.x) == ["2021-06-15T11:00:00"]
    result.export(tmp_path / "out")
    assert pd.isna(pd.read_csv(tmp_path / "out/figures.csv", index_col=0).value["target_miss_kwh"])
    assert pd.read_csv(tmp_path / "out/targets.csv").stored_kwh.isna().tolist() == [True, False, False, False]


def test_a_known_miss_is_still_named_beside_an_unknown_one(tmp_path):
    result = record(small_scenario(), tmp_path / "r.h5", {3: {"energy_kwh": [None, 28]}})
    assert result.figures["target_miss_kwh"] is None
    assert '1 of 4 NOT met; worst "car" at 11:00:00, 2.00 kWh' in words(result.summary())


def test_only_a_connected_device_leaves_a_gap_in_the_totals(tmp_path):
    scenario = small_scenario(slots=1, stays=LEAVES_AT_1800)
    scenario.plan.target_kwh[0, 1] = NAN
    away = {"energy_kwh": [20, None], "power_kw": [0, None]}
    result = record(scenario, tmp_path / "r.h5", {1: {"energy_kwh": [20, None]}, 2: away, 3: away})
    np.testing.assert_equal(result.frame("storage/stored_kwh").stored_kwh.tolist(), [50, NAN, 20, 20])
    assert result.figures["storage_loss_kwh"] == 0
    assert result.figures["departure_miss_kwh"] is result.figures["target_miss_kwh"] is None


@pytest.mark.parametrize(
    ("gap", "figure"),
    [
        ({"available": [NAN, 0, 0]}, "curtailed_kwh"),
        ({"power_kw": [None, 0]}, "storage_loss_kwh"),
        ({"losses_kw": None}, "grid_loss_kwh"),
        ({"shortfall_kw": NAN}, "shortfall_kwh"),
        ({"p2p_kw": [None, 1, 0]}, "traded_kwh"),
        ({"vm_pu": [None] * 4}, "slices_outside_limits"),
        ({"loading_percent": [40, None, 5]}, "slices_outside_limits"),
    ],
)
def test_a_total_with_a_gap_is_unknown(tmp_path, gap, figure):
    assert record(small_scenario(), tmp_path / "r.h5", {2: gap}).figures[figure] is None


def test_unknown_trades_are_not_zero(tmp_path):
    result = record(small_scenario(), tmp_path / "r.h5", {2: {"p2p_kw": [None, 1, 0]}})
    assert result.trades().isna().all(axis=None) and (result.trades(start="11:00") == 0).all(axis=None)


def test_an_element_that_never_has_a_value_is_no_gap(tmp_path):
    unrated = {"loading_percent": [40, NAN, 5], "vm_pu": [1, 1, 1, NAN]}
    figures = record(small_scenario(), tmp_path / "r.h5", dict.fromkeys(range(8), unrated)).figures
    assert figures["slices_outside_limits"] == figures["slices_unknown"] == 0


@pytest.mark.parametrize("gap", [{"load": [NAN, 10, 10]}, {"vm_pu": [NAN] * 4}])
def test_a_run_does_not_win_by_its_gaps(tmp_path, gap):
    blind = record(small_scenario(), tmp_path / "a.h5", {2: gap}, controller="blind")
    honest = record(small_scenario(), tmp_path / "b.h5", {2: {"load": [18, 10, 10]}}, controller="honest")
    text = words(comparison_text([blind, honest]))
    assert "honest does best" in text and "blind lacks measurements in 1 slice" in text
    assert ("held in every slice" in blind.summary()) == ("load" in gap)
