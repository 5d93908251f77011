import json
import re
import shlex
import subprocess
import sys
from importlib.metadata import EntryPoint
from pathlib import Path

import pytest

from mosaik_rtc import InputError, run
from mosaik_rtc.cli import main
from mosaik_rtc.scenario.catalogue import CONTROLLER_GROUP, builtin_scenarios, registered
from mosaik_rtc.scenario.controllers import CONTROLLERS

QUICK = ["case9", "--slice", "60"]


def imported_by(code):
    listing = subprocess.run(
        [sys.executable, "-c", f"{code}\nimport sys; print(*sys.modules)"], capture_output=True, text=True, check=True
    )
    return set(listing.stdout.splitlines()[-1].split())


@pytest.fixture(scope="module")
def compared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("compare")
    assert main(["compare", *QUICK, "--set", "control.plan_error_percent=3", "-o", str(folder)]) == 0
    return folder


def test_compare_runs_every_controller_with_the_settings_it_can_use(compared, capsys):
    assert {path.name for path in compared.iterdir()} == {
        "lookahead.h5",
        "paper.h5",
        "naive.h5",
        "offline.h5",
        "report.html",
        "uncontrolled.h5",
    }
    objective = {}
    for path in compared.glob("*.h5"):
        assert main(["summary", str(path), "--json"]) == 0
        objective[path.stem] = json.loads(capsys.readouterr().out)["objective_kw2"]
    assert objective["offline"] < min(objective["lookahead"], objective["paper"])
    assert objective["naive"] > max(objective["lookahead"], objective["paper"])


def test_report_and_export_write_their_files(compared, tmp_path):
    assert main(["report", str(compared / "paper.h5"), str(compared / "naive.h5"), "-o", str(tmp_path / "r.html")]) == 0
    assert main(["export", str(compared / "paper.h5"), "-o", str(tmp_path / "csv")]) == 0
    assert "naive" in (tmp_path / "r.html").read_text(encoding="utf-8")
    assert list((tmp_path / "csv").glob("*market_kw.csv"))


def test_plan_writes_two_tables(tmp_path):
    assert main(["plan", *QUICK, "-o", str(tmp_path)]) == 0
    assert {path.name for path in tmp_path.iterdir()} == {"market_plan.csv", "storage_plan.csv"}


def test_bad_input_lists_every_problem_and_writes_nothing(tmp_path, capsys):
    options = ["--slice", "7", "--controller", "papr", "--set", "grid.min_vm=0.9"]
    assert main(["run", "case9", "-o", str(tmp_path / "r.h5"), *options]) == 2
    printed = capsys.readouterr()
    assert all(word in printed.err for word in ("slice_s", 'Did you mean "paper"?', "min_vm_pu"))
    assert not printed.out
    assert not list(tmp_path.iterdir())


def test_check_runs_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["check", *QUICK]) == 0
    assert "3 microgrids" in capsys.readouterr().out
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_help_and_summary_import_only_what_they_need(compared):
    assert "numpy" not in imported_by("from mosaik_rtc.cli.parser import _parser; _parser().format_help()")
    assert "pandapower" not in imported_by(
        f"from mosaik_rtc.cli import main; main(['summary', {str(compared / 'paper.h5')!r}])"
    )


def test_the_method_stands_on_arrays_alone():
    code = "import importlib, pkgutil, mosaik_rtc.control as c\n"
    code += "for m in pkgutil.iter_modules(c.__path__): importlib.import_module(f'{c.__name__}.{m.name}')"
    assert not imported_by(code) & {"mosaik", "mosaik_api_v3", "pandapower", "pandas", "h5py"}


def test_help_lists_the_scenarios_and_the_controllers_with_the_registered_ones(monkeypatch, capsys):
    monkeypatch.setitem(registered(CONTROLLER_GROUP), "theirs", EntryPoint("theirs", "a.b:Rule", CONTROLLER_GROUP))
    with pytest.raises(SystemExit):
        main(["--help"])
    scenarios, controllers = capsys.readouterr().out.split("built-in scenarios:")[1].split("controllers:")
    assert re.findall(r"^  (\w+) +\w.{20,80}$", scenarios, re.M) == list(builtin_scenarios())
    assert re.findall(r"^  (\w+) +\w", controllers, re.M) == [*CONTROLLERS, "theirs"]


@pytest.mark.parametrize("command", [["run"], ["check"], ["compare"], ["sweep", "-o", "out"]])
def test_a_result_in_place_of_a_scenario_is_called_that(command, compared, capsys):
    assert main([*command, str(compared / "paper.h5")]) == 2
    assert re.search(r"is a result file.*mosaik-rtc summary \S*paper.h5", capsys.readouterr().err)


def test_results_given_to_compare_lead_to_the_report(capsys):
    with pytest.raises(SystemExit):
        main(["compare", "a.h5", "b.h5"])
    assert "mosaik-rtc report a.h5 b.h5" in capsys.readouterr().err


@pytest.mark.parametrize("words", ["summary tour", "export mine.toml -o out", "report a.h5 tour -o r.html"])
def test_a_scenario_in_place_of_a_result_is_called_that(words, capsys):
    assert main(words.split()) == 2
    assert "is a scenario, not a result" in capsys.readouterr().err


def test_a_run_tells_each_note_once_and_ends_with_a_command_that_draws_it(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("mine.toml").write_text(builtin_scenarios()["case9"].read_text() + "[plan]\ngate_closure_s = 0\n")
    assert main(["run", "mine.toml", "--slice", "60", "-o", "my run.h5"]) == 0
    printed = capsys.readouterr()
    assert printed.err.count("gate_closure_s has no effect") == printed.err.count("Generated, not measured") == 1
    assert main(shlex.split(printed.out.splitlines()[-1])[1:]) == 0
    assert Path("my run.html").exists()


def test_a_function_as_a_controller_is_told_to_become_a_class(small):
    with pytest.raises(InputError, match="The controller has 1 problem:\n  it is a function, but a controller is a"):
        run(small, controller=lambda observation: None)
