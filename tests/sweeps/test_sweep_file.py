import shutil
import sys

import numpy as np
import pytest

from mosaik_rtc import InputError, Naive, RunError, sweep
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.sweeps import jobs
from mosaik_rtc.sweeps.jobs import expand


def problems(path):
    with pytest.raises(InputError) as error:
        sweep(path, path.parent / "out")
    assert not (path.parent / "out").exists()
    return error.value.problems


def files(path):
    return [row.job.file for row in expand(path, False)[0]]


def test_all_problems_are_listed_once_before_anything_runs(sweep_file):
    text = """scenarios = ["small.toml", "case99"]
controllers = ["papr", "naive", "naive"]
seeds = [1, -1]
seed = 3
[settings]
slice_s = [60, 7]
control.target_band = [1, 2]
control.controller = "paper"
tables.load = ["load.csv", "lod.csv"]
slots = []
"""
    found = problems(sweep_file(text, head=""))
    expected = ['mean "case9"', 'mean "paper"', '"naive" twice', "-1 but a seed", 'mean "seeds"', "slots is an empty"]
    expected += ["settings.slice_s is 7", 'mean "target_band_percent"', "cannot hold control.controller"]
    expected += ["seeds would change nothing", "small.toml, tables.load = lod.csv: lod.csv: no such file"]
    assert [sum(text in problem for problem in found) for text in expected] == [1] * len(found), found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("format = 2", "reads format 1"),
        ("seeds = [", "not valid TOML"),
        ("settings = 3", "should be a table"),
        ("scenarios = []", "either scenario or scenarios"),
        ("controllers = [[1], {a = 1}]", "Use one of lookahead"),
        ("[settings]\nseeds = [1]", "Move it above"),
        ("[settings]\ncontrol = [{cover_losses = true}]", "cannot be a table"),
        ("[settings]\ncontrol = 3", "should be a table of keys"),
        ('[settings]\ngrid.solver = "auto"\n"grid.solver" = "runpp"', "twice"),
        ('[settings]\ncontrol.trading_graph = "listed"', "no pairs are"),
        ("seeds = 1\n[settings]\ngenerate.seed = 2", "would overrule"),
        ('controllers = "naive"\n[settings]\ncontrol.cover_losses = [true, false]', "nothing to any controller"),
        (f"[settings]\nslots = {list(range(1, 102))}\nname = {list(range(100))}", "10,100 runs"),
    ],
    ids=lambda text: text[:30],
)
def test_a_bad_sweep_is_refused(sweep_file, text, words):
    assert words in problems(sweep_file(text))[0]


def test_a_controller_runs_once_for_all_values_that_it_ignores(sweep_file, caplog):
    text = 'controllers = ["paper", "lookahead", "naive"]\n[settings.control]\ncover_losses = [false, true]\n'
    rows, [batch] = expand(sweep_file(text + "plan_error_percent = [1, 5]"), False)
    assert len(rows) == 12 and len(batch.jobs) == 2 + 2 + 1
    assert [row.ignored for row in rows[-3:-1]] == [["plan_error_percent"], ["cover_losses"]]
    assert rows[-3].job.changes["control"].cover_losses and len(caplog.messages) == len(set(caplog.messages)) > 0


@pytest.mark.slow
def test_a_run_is_known_by_the_content_of_its_inputs(sweep_file, tmp_path):
    path = sweep_file("")
    seen = files(path)
    moved = shutil.copytree(path.parent, tmp_path / "moved")
    (moved / "small.toml").write_text("# a comment\n" + (moved / "small.toml").read_text())
    assert files(moved / "sweep.toml") == seen
    for name, old, new in ("load.csv", ",30", ",31"), ("grid.json", "0.313", "0.314"), ("small.toml", "= 60", "= 30"):
        (path.parent / name).write_text((path.parent / name).read_text().replace(old, new))
        seen += files(path)
    assert len(set(seen)) == 4


def test_seeds_reach_the_variation_of_a_series(sweep_file):
    _, batches = expand(sweep_file("seeds = [4, 5]\n[settings]\ntables.load.variation = true"), False)
    assert [batch.loaded()[0].settings["tables"]["load"]["seed"] for batch in batches] == [4, 5]
    assert (batches[0].loaded()[0].load.values != batches[1].loaded()[0].load.values).any()


def test_a_file_in_the_settings_is_found_beside_the_sweep_file(sweep_file, tmp_path):
    (tmp_path / "load.csv").write_text((sweep_file("").parent / "load.csv").read_text().replace(",30", ",77"))
    (path := tmp_path / "outer.toml").write_text('scenario = "in/small.toml"\n[settings]\ntables.load = "load.csv"')
    assert expand(path, False)[1][0].loaded()[0].load.values.max() == 77


@pytest.mark.slow
def test_inputs_too_large_to_keep_are_read_again_and_must_not_have_changed(sweep_file, monkeypatch):
    monkeypatch.setattr(jobs, "_KEPT_BYTES", 0)
    _, [batch] = expand(path := sweep_file(""), False)
    assert batch.loaded()[0].load.values.max() == 30
    (table := path.parent / "load.csv").write_text(table.read_text().replace(",30", ",31"))
    with pytest.raises(RunError, match="changed during the sweep"):
        batch.loaded()


def test_without_dask_the_message_names_the_extra(sweep_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    assert "mosaik-rtc[sweep]" in problems(sweep_file(""))[0]


def test_a_dict_gives_the_runs_of_the_same_file(sweep_file):
    path = sweep_file("[settings]\nslice_s = [30, 60]\ntables.load.scale = [1, 2]")
    settings = {"slice_s": np.array([30, 60]), "tables.load.scale": range(1, 3)}
    assert files({"scenario": path.parent / "small.toml", "settings": settings}) == files(path)
    assert len(set(files(path))) == 4


def test_a_dict_is_checked_as_a_file_is(tmp_path):
    with pytest.raises(InputError, match=r'(?s)Did you mean "seeds".*mean "tour".*as controllers=\[\.\.\.\]'):
        sweep({"scenario": "tuor", "seed": 1, "controllers": [Naive]}, tmp_path)


def test_what_a_record_has_cached_is_no_part_of_its_hash():
    used = Clock(900, 60)
    assert used.per_slot == 15
    assert jobs.fingerprint(used) == jobs.fingerprint(Clock(900, 60))
