"""Cost, bills and the table by microgrid, against a case worked out on paper. Slots last an hour, in four slices."""

import csv

import numpy as np
import pytest
from recordings import record, small_scenario

from mosaik_rtc.errors import InputError
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import PlanSettings
from mosaik_rtc.results.comparison import comparison_text

# The first slot buys at 0.30 and sells at 0.10 on average, and the second at -0.10 and -0.20.
PRICES = Series(np.array([0.0, 1800, 3600, 7200]), np.array([[0.2, 0.1], [0.4, 0.1], [-0.1, -0.2]]))
IMBALANCE = Series(np.array([0.0, 3600, 7200]), np.array([[0.5, 0.05], [0.1, -0.4]]))
PRICED = {"prices": PRICES, "imbalance_prices": IMBALANCE, "planning": PlanSettings(intraday_fee_per_kwh=0.01)}

# Against 10 kWh each, the market gives 14, 9 and 10: the community is 3 short. b sells a 2 kWh.
FIRST = {"load": [16, 7, 10], "p2p_kw": [2, -2, 0]}
# Midway, the schedule becomes 13, 10 and -5, so 12 kWh are sold intraday. The market gives 13, 8 and -6: 3 long.
SECOND = {"load": [13, 8, 4], "available": [0, 0, 20], "used": [0, 0, 10]}
DAY = dict.fromkeys(range(4), FIRST) | dict.fromkeys((4, 5), SECOND)
DAY |= dict.fromkeys((6, 7), SECOND | {"planned_kw": [13, 10, -5]})
BILLS = {
    "schedule_cost": [3 - 1.3, 3 - 1, 3 + 1],
    "imbalance_cost": [2, -0.5 + 0.8, 0.4],
    "peer_cost": [0.4, -0.4, 0],
    "fee_cost": [0.02, 0, 0.1],
    "cost": [4.12, 1.9, 4.5],
}


def money(result):
    return [result.figures[name] for name in ("cost", "imbalance_kwh", "intraday_kwh")]


def test_cost_and_bills_agree_with_the_case_on_paper(tmp_path):
    result = record(small_scenario(**PRICED), tmp_path / "r.h5", DAY)
    assert money(result) == pytest.approx([10.52, 6, 12])
    for part, expected in BILLS.items():
        assert result.microgrids()[part].tolist() == pytest.approx(expected), part
    for text in (result.summary(), comparison_text([result])):
        assert "10.52" in text and "priced as day-ahead energy" in " ".join(text.split())

    result.export(tmp_path / "csv")
    with open(tmp_path / "csv" / "microgrids.csv", encoding="utf-8-sig") as file:
        costs = {row["microgrid"]: float(row["cost"]) for row in csv.DictReader(file)}
    assert costs == pytest.approx(dict(zip("abc", BILLS["cost"], strict=True)))


def test_imbalance_is_settled_at_the_day_ahead_prices_by_default(tmp_path):
    result = record(small_scenario(prices=PRICES), tmp_path / "r.h5", DAY)
    assert result.figures["cost"] == pytest.approx(7.7 + 3 * 0.3 + 3 * 0.2)


def test_without_prices_there_are_energies_and_no_cost(tmp_path):
    result = record(small_scenario(), tmp_path / "r.h5", DAY)
    assert money(result) == [None, 6, 12]
    assert result.microgrids()["cost"].isna().all() and "Cost" not in result.summary()


def test_an_unfinished_slot_counts_with_the_share_that_was_run(tmp_path):
    result = record(small_scenario(**PRICED), tmp_path / "r.h5", DAY, stop=2)
    assert money(result) == pytest.approx([(9 + 1.5) / 2, 1.5, 0])


def test_a_balancing_response_is_settled_as_imbalance(tmp_path):
    window = {1: {"storage": [8, 0, 0], "balancing_kw": [8, None, None]}}
    assert money(record(small_scenario(slots=1, **PRICED), tmp_path / "r.h5", window)) == pytest.approx([10, 2, 0])


def test_an_unknown_power_leaves_the_cost_unknown(tmp_path):
    result = record(small_scenario(**PRICED), tmp_path / "r.h5", {1: {"load": [np.nan, 10, 10]}})
    assert money(result) == [None, None, 0]


def test_the_table_gives_each_microgrids_pv_trades_and_cycles(tmp_path):
    discharging = {0: FIRST | {"storage": [-8, 0, 0], "power_kw": [-8, 0]}}
    table = record(small_scenario(), tmp_path / "r.h5", DAY | discharging).microgrids()
    assert table.loc["c", ["curtailed_kwh", "curtailed_percent", "self_consumption_percent"]].tolist() == [10, 50, 20]
    assert table[["peer_bought_kwh", "peer_sold_kwh"]].to_numpy().tolist() == [[2, 0], [0, 2], [0, 0]]
    assert table["storage_cycles"].tolist() == pytest.approx([2.5 / 40, np.nan, np.nan], nan_ok=True)


def test_curtailment_goes_to_the_first_cause_that_applies(tmp_path):
    sunny = {"available": [40, 40, 0], "used": [36, 20, 0]}
    told = sunny | {"grid_curtailed_kw": [0, 8, 0]}
    safety = sunny | {"safety_pv_kw": [0, -12, 0]}
    result = record(small_scenario(prices=PRICES), tmp_path / "r.h5", {0: told, 1: safety, 4: told, 5: sunny})
    table = result.microgrids()
    for cause, kwh in {"plan": [1, 3], "grid": [0, 7], "price": [2, 8], "unknown": [1, 2]}.items():
        assert table[f"curtailed_{cause}_kwh"].tolist() == pytest.approx([*kwh, 0]), cause
        assert result.figures[f"curtailed_{cause}_kwh"] == pytest.approx(sum(kwh))
    summary = " ".join(result.summary().split())
    assert "4.00 kWh to follow the plan; plan.replan = true" in summary
    assert 'worst hit is "b", with 20.0 kWh or 50.0 % of its PV' in summary


def test_imbalance_prices_are_read_beside_a_plan_and_need_prices(folder):
    folder.write("prices.csv", "time,buy\n2021-06-15T09:00:00,0.2\n2021-06-15T09:15:00,0.3\n")
    folder.write("late.csv", "time,long,short\n2021-06-15T09:00:00,-1,2\n2021-06-15T09:15:00,3,4\n")
    scenario = folder.load({"tables.prices": "prices.csv", "tables.imbalance_prices": "late.csv"})
    assert scenario.imbalance_prices.means(900, 0, 2).tolist() == [[2, -1], [4, 3]] and not scenario.warnings
    with pytest.raises(InputError, match="no cost without tables.prices"):
        folder.load({"tables.imbalance_prices": "late.csv"})
