import re
import shlex
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pandapower as pp
import pandas as pd
import pytest
from scenario_folder import load_inputs

from mosaik_rtc.cli import main
from mosaik_rtc.errors import InputError
from mosaik_rtc.scenario.load import load_scenario
from mosaik_rtc.scenario.new import new_scenario

TUTORIAL = Path(__file__).parents[3] / "docs/own-feeder.md"
SMALL = {"slots": 1, "generate.households": 8}


def test_the_written_tables_hold_what_the_generator_makes(tmp_path):
    settings = {"slots": 2, "start": "2025-10-26T01:45:00", "generate.households": 8, "generate.ev_share": 0.5}
    path, _ = new_scenario(tmp_path, "cigre_mv", {**settings, "timezone": "Europe/Amsterdam"})
    as_in_new = {"generate.ev_feed_back_share": 1, "generate.seasonal_load": True}
    written, made = load_inputs(path), load_inputs("day", settings | as_in_new)
    assert written.start == made.start
    assert written.devices.kind.count("ev") == 11 * 4
    for part in ("microgrids", "devices", "stays", "load", "pv", "load_forecast", "pv_forecast"):
        np.testing.assert_equal(vars(getattr(written, part)), vars(getattr(made, part)))
    assert set(written.generated) == set(tomllib.loads(path.read_text())["tables"])


@pytest.mark.slow
def test_chosen_settings_hold_and_the_plan_follows_an_edited_storage_table(tmp_path):
    chosen = {"slice_s": 15, "control.controller": "paper", "grid.min_vm_pu": 0.95, "plan.pv_margin_percent": 20}
    path, _ = new_scenario(tmp_path, None, {**SMALL, **chosen, "grid.file": "case9"})
    storage = pd.read_csv(tmp_path / "storage.csv")
    storage.loc[storage["kind"] == "battery", ["capacity_kwh", "initial_kwh"]] = 5, 2
    storage.to_csv(tmp_path / "storage.csv", index=False)
    read = load_scenario(path)
    assert (read.clock.slice_s, read.control.controller, read.limits.min_vm_pu) == (15, "paper", 0.95)
    assert (read.planning.pv_margin_percent, len(read.net.bus)) == (20, 9)
    assert (read.plan.target_kwh[:, storage["kind"] == "battery"] <= 5).all()


def test_isolated_loads_and_missing_ratings_are_named_and_names_stay_comments(tmp_path):
    net = pp.create_empty_network()
    pp.create_buses(net, 3, 20, name=["", "", "Mill\nslots = 9\x7f"])
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0.2, 0.1, 10, np.nan, index=17)
    pp.create_loads(net, [1, 2], 0.01)
    pp.to_json(net, str(tmp_path / "mine.json"))
    path, notes = new_scenario(tmp_path / "new", str(tmp_path / "mine.json"), SMALL)
    assert any("isolated" in note and 'bus 2 ("Mill' in note for note in notes)
    assert any("rating" in note and "line 17" in note for note in notes)
    assert load_inputs(path).microgrids.name == ("mg1",)


@pytest.mark.parametrize("name", ["scenario.toml", "pv.csv"])
def test_no_file_is_overwritten(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"{name} exists"):
        new_scenario(tmp_path, "case9", SMALL)
    assert {file.name: file.read_text() for file in tmp_path.iterdir()} == {name: "mine"}


def test_the_same_call_may_be_repeated_until_a_file_is_edited(tmp_path):
    assert new_scenario(tmp_path, "case9", SMALL) == new_scenario(tmp_path, "case9", SMALL)
    with (tmp_path / "storage.csv").open("a") as file:
        file.write("mine")
    with pytest.raises(InputError, match="storage.csv exists"):
        new_scenario(tmp_path, "case9", SMALL)
    assert (tmp_path / "storage.csv").read_text().endswith("mine")


def test_bad_settings_are_all_listed_and_nothing_is_written(tmp_path):
    with pytest.raises(InputError, match=r'(?s)ev_share is 25.*Did you mean "broken"'):
        new_scenario(tmp_path / "new", "case9", {"generate.ev_share": 25, "generate.weather": "brokn"})
    assert not (tmp_path / "new").exists()


@pytest.mark.slow
def test_the_tutorial_works_word_for_word(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scenario = Path("study/scenario.toml")

    def edit(pattern, replacement):
        text, count = re.subn(pattern, replacement, scenario.read_text(), flags=re.M)
        assert count
        scenario.write_text(text)

    steps = r"```(sh|toml)\n(.*?)```|delete the line that starts with `(.*?)`|(remove the `#`)"
    for language, code, deleted, uncommented in re.findall(steps, TUTORIAL.read_text(), re.S):
        if deleted:
            edit(f"^{deleted}.*\n", "")
        elif uncommented:
            edit(r"^# (?=\w+_plan =)", "")
        elif language == "toml":
            edit("^load =.*\n", code)
        elif written := re.fullmatch(r"cat > (\S+) <<'END'\n(.*)END\n", code, re.S):
            Path(written[1]).write_text(written[2])
        else:
            for command in code.replace("\\\n", "").splitlines():
                program, *arguments = shlex.split(command)
                assert (program, main(arguments)) == ("mosaik-rtc", 0)

    with h5py.File("lookahead.h5") as result:
        assert result["microgrids/name"].asstr()[:].tolist() == ["mg2", "mg3", "mg4"]
        assert result["microgrids/load_kw"][:, 2].reshape(2, -1).mean(axis=1) / 4 == pytest.approx([6.98, 8.15], 1e-5)
        assert result["grid/converged"][:].all()
    assert "naive" in Path("report.html").read_text()
    assert "market_plan" in load_scenario(scenario).settings["tables"]


@pytest.mark.parametrize("chosen", [{}, {"plan.replan": False}])
def test_a_note_says_that_re_planning_was_turned_on(tmp_path, chosen):
    path, notes = new_scenario(tmp_path, "case9", SMALL | chosen)
    assert any("plan.replan" in note for note in notes) == load_inputs(path).planning.replan == (not chosen)
