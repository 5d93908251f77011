import csv
from dataclasses import asdict, replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from mosaik_rtc.errors import InputError
from mosaik_rtc.model.microgrids import Balancing, TradingTerms
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import ControlSettings, PlanSettings
from mosaik_rtc.scenario.load import load_scenario
from mosaik_rtc.scenario.write import write_plan, write_scenario

PARTS = (
    "clock",
    "microgrids",
    "devices",
    "stays",
    "load",
    "pv",
    "load_forecast",
    "prices",
    "terms",
    "balancing",
    "plan",
)
PLAIN = ("name", "slots", "limits", "planning", "grid_solver", "all_device_slices", "generated")


def assert_same(one, other):
    for part in PARTS:
        held = [getattr(scenario, part) for scenario in (one, other)]
        np.testing.assert_equal(*(value and asdict(value) for value in held), err_msg=part)
    assert [getattr(one, name) for name in PLAIN] == [getattr(other, name) for name in PLAIN]
    assert one.start.isoformat() == other.start.isoformat()


def test_everything_loads_back_exactly(whole_folder, tmp_path):
    random = np.random.default_rng(0)
    whole_folder.write("model.json", whole_folder.text("grid.json"))
    plain = whole_folder.load({"control.grid_file": "model.json", "grid.solver": "runpp"})
    plain.model_net.line["length_km"] = 1.25
    pair = ~np.eye(2, dtype=bool)
    scenario = replace(
        plain,
        start=datetime(2024, 10, 27, 2, 50, tzinfo=ZoneInfo("Europe/Oslo")),
        load=Series(np.array([0, 0.25, 0.5, 0.75, 1, 900, 1800]), random.random((6, 2)) * [1e-7, 1e4]),
        load_forecast=Series(np.array([0.0, 1800]), random.random((1, 2))),
        prices=Series(np.array([0.0, 1000, 1800]), random.normal(size=(2, 2))),
        terms=TradingTerms(pair, pair / 3, 1 + pair / 7, random.random(2)),
        balancing=Balancing(np.array([5.0, 700]), np.array([9.0, 800]), np.array([-1, 1]), random.normal(size=2)),
        control=ControlSettings(controller="paper", trading_graph="listed", grid_file="model.json"),
        planning=PlanSettings(pv_margin_percent=3),
        all_device_slices=False,
        generated=("pv",),
    )
    back = load_scenario(write_scenario(scenario, tmp_path / "out"))
    assert_same(back, scenario)
    assert back.control == scenario.control
    assert (back.net.line.length_km[0], back.model_net.line.length_km[0]) == (1, 1.25)


def test_a_generated_scenario_loads_back_exactly(tmp_path):
    scenario = load_scenario("demo", {"slots": 2, "generate.households": 8})
    assert_same(load_scenario(write_scenario(scenario, tmp_path)), scenario)
    assert pd.read_csv(tmp_path / "load.csv", index_col=0).shape == (1800, len(scenario.microgrids.name))


def test_a_scenario_without_devices_loads_back(folder, tmp_path):
    scenario = folder.load(dict.fromkeys(["tables.storage", "tables.stays", "tables.storage_plan", "tables.pv"]))
    assert_same(load_scenario(write_scenario(scenario, tmp_path / "out")), scenario)


@pytest.mark.parametrize(
    "names",
    [
        ("=1+1", "'=1+1"),
        ("@a", "-1"),
        ('a;=b,"c"', "+x\\"),
        ("time", "Time"),
        ("a", "A"),
        ("Total", "nan"),
        ("#1", "x (W)"),
    ]
    + [("unit", "sum"), ("1", "2021-06-15"), ("12:30", "1,5"), ("date", "sep=;"), ("a [kWh]", "a")],
)
def test_any_name_loads_back_and_none_is_a_formula(folder, tmp_path, names):
    plain = folder.load()
    scenario = replace(
        plain, microgrids=replace(plain.microgrids, name=names), devices=replace(plain.devices, name=names)
    )
    assert_same(load_scenario(write_scenario(scenario, tmp_path / "out")), scenario)
    for file in (tmp_path / "out").glob("*.csv"):
        cells = [cell for row in csv.reader(file.read_text("utf-8").splitlines()) for cell in row]
        assert not [cell for cell in cells if cell[:1] in tuple("=+-@") and cell != "-13.5"]


def test_a_written_plan_replaces_the_scenarios_own_and_overwrites_nothing(folder, tmp_path):
    scenario = folder.load()
    plan = replace(scenario.plan, market_kwh=scenario.plan.market_kwh / 3)
    paths = write_plan(scenario, plan, tmp_path / "out")
    assert_same(folder.load({f"tables.{path.stem}": path for path in paths}), replace(scenario, plan=plan))
    before = folder.text("market_plan.csv")
    with pytest.raises(InputError, match="market_plan.csv exists"):
        write_plan(scenario, plan, folder.path)
    assert folder.text("market_plan.csv") == before
