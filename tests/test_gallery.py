"""The gallery's page and scripts. Those that wire a mosaik world or a policy run in the tests of those parts."""

import re
import shutil
from pathlib import Path

import pandas as pd
import pytest
from pytest import approx

ROOT = Path(__file__).parents[1]
SCRIPTS = ROOT / "scenarios"
PAGE = (ROOT / "docs/gallery.md").read_text(encoding="utf-8")
TASKS = {  # all that the user writes
    "simbench_rule": [],
    "ev_capacity": [],
    "attach_csv": [],
    "meter_bills": ["meters/scenario.toml", "meters/sites.csv"],
    "battery_sweep": [],
}


def code(name):
    return re.sub(r'\A""".*?"""\n\n', "", (SCRIPTS / f"{name}.py").read_text(encoding="utf-8"), flags=re.DOTALL)


@pytest.fixture
def example(tmp_path, monkeypatch, pictures):
    """Runs a script with some of its text replaced, to make it shorter, and gives its names."""
    monkeypatch.chdir(tmp_path)

    def run(name, replacements=()):
        script = code(name)
        for old, new in replacements:
            assert old in script
            script = script.replace(old, new)
        exec(script, names := {"__name__": "__main__"})
        assert pictures[f"{name}.png"].data
        return names

    return run


@pytest.mark.parametrize("name", TASKS)
def test_the_page_shows_all_of_a_task_which_takes_under_15_lines(name):
    files = [(SCRIPTS / file).read_text(encoding="utf-8") for file in TASKS[name]]
    assert all(f"\n{text}```" in PAGE for text in (code(name), *files))
    added_to_a_study = re.findall(r"# added\n(.*?)# end", code(name), re.DOTALL)
    written = "\n".join([*(added_to_a_study or [code(name)]), *files])
    assert len([line for line in written.splitlines() if line.strip()]) < 15


def test_each_picture_is_small_is_shown_and_is_saved_by_its_script():
    pictures = list((ROOT / "docs/gallery").iterdir())
    assert {picture.name for picture in pictures} == set(re.findall(r"\(gallery/(.*?)\)", PAGE))
    for picture in pictures:
        assert picture.stat().st_size < 80_000
        assert f'"{picture.name}"' in code(picture.stem)


@pytest.mark.slow
def test_on_simbench_the_rule_overloads_the_transformer_and_lookahead_does_not(example):
    pytest.importorskip("simbench")
    rule, ours = (result.figures for result in example("simbench_rule")["results"].values())
    assert rule["max_loading_percent"] > 150
    assert ours["slices_outside_limits"] == ours["departures_missed"] == 0


@pytest.mark.slow
def test_control_hosts_more_evs(example):
    pytest.importorskip("distributed")
    shorter = [('"slots": 64', '"slots": 16'), ("most=140", "most=70"), ("percent=10", "percent=40")]
    free, held = example("ev_capacity", shorter)["table"].itertuples()
    assert (free.cause, free.element) == ("overload", "trafo 0")
    assert 0 < free.capacity < held.capacity == 70


@pytest.mark.slow
def test_the_bills_are_the_metered_energy_at_its_prices(example):
    shutil.copytree(SCRIPTS / "meters", "meters")
    bills = example("meter_bills")["result"].microgrids()["cost"]
    used, made = (
        pd.read_csv(f"meters/{name}.csv", sep=";", decimal=",", index_col=0) for name in ("consumption", "generation")
    )
    buy, sell = pd.read_csv("meters/prices.csv", index_col=0).to_numpy().repeat(4, axis=0).T / 1000
    net_kwh = (used - made).to_numpy()
    assert bills.to_numpy() == approx(buy @ net_kwh.clip(min=0) + sell @ net_kwh.clip(max=0), abs=0.01)


@pytest.mark.slow
def test_a_battery_lowers_the_cost_of_an_evening(example):
    pytest.importorskip("distributed")
    shorter = [("[0, 40, 80, 160]", '[0, 40], "start": "2025-04-15T16:00:00", "slots": 16')]
    without, with_one = example("battery_sweep", shorter)["table"]["cost"]
    assert with_one < without - 5
    assert "Energy left in storage is not valued." in Path("batteries/sweep.html").read_text(encoding="utf-8")
