"""A user's controller works wherever a built-in one does. All data is made up."""

import re
import shlex
import subprocess
import sys
from dataclasses import replace
from importlib.metadata import EntryPoint
from pathlib import Path

import numpy as np
import pytest
from own_study import RULE, storage_kw, write_study

import mosaik_rtc
from mosaik_rtc import InputError, Policy, RunError, SetPoints, compare, load_scenario, open_result, run, sweep
from mosaik_rtc.cli import main
from mosaik_rtc.scenario.catalogue import CONTROLLER_GROUP, registered
from mosaik_rtc.scenario.own_choices import chosen_controller, chosen_controllers
from mosaik_rtc.sweeps.jobs import expand
from mosaik_rtc.sweeps.shipping import shipment

ROOT = Path(__file__).parents[1]
BROKEN = RULE.replace("        return mo", "        1 / (observation.index - 3)\n        return mo")


class Surplus(Policy):
    def __init__(self, gain=1.0):
        self.gain, self.seen = gain, []

    def decide(self, observation):
        self.seen.append(observation.index)
        return SetPoints(self.gain * (observation.pv_kw - observation.load_kw))


@pytest.fixture
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    return write_study(tmp_path)


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    return load_scenario(write_study(tmp_path_factory.mktemp("own")))


def append(path, text):
    path.write_text(path.read_text() + text)


def test_an_object_is_used_as_it_is(scenario, tmp_path):
    result = run(scenario, tmp_path / "r.h5", controller=(policy := Surplus(0.5)))
    assert (storage_kw(result), policy.seen, result.figures["controller"]) == ([3, -1], [0, 1, 2, 3, 4], "Surplus")


def test_a_file_is_read_afresh_with_its_neighbours_and_dataclasses(study):
    head = "from __future__ import annotations\nfrom dataclasses import dataclass\n"
    Path("C:rule.py" if sys.platform != "win32" else "rule.py").write_text(
        f"{head}{RULE}@dataclass\nclass D:\n    x: int"
    )
    reference = "C:rule.py:Mine" if sys.platform != "win32" else f"{Path.cwd()}\\rule.py:Mine"
    for factor in (1.0, 2.0):
        Path("own_helpers.py").write_text(f"FACTOR = {factor}\n")
        assert chosen_controller(reference).code.decide.__globals__["FACTOR"] == factor


@pytest.mark.parametrize(
    ("reference", "code", "said"),
    [
        ("rules.py:Mine", "", 'Did you mean "rule.py"'),
        ("rule.py:Mien", "", 'Did you mean "Mine"'),
        ("rule.py", "", "file.py:Name"),
        ("rule.py:FACTOR", "", "subclass of mosaik_rtc.Policy"),
        ("rule.py:Empty", "class Empty(mosaik_rtc.Policy): pass", "no method decide"),
        ("rule.py:Mine", "def (", "rule.py, line 12: SyntaxError"),
        ("rule.py:Mine", "import not_there", "rule.py, line 12: ModuleNotFoundError"),
        ("rule.py:Mine", "raise SystemExit(3)", "rule.py, line 12: SystemExit"),
        ("not_there:Mine", "", "No module named 'not_there'"),
    ],
)
def test_a_bad_choice_is_explained(tmp_path, monkeypatch, capsys, reference, code, said):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("rule.py").write_text(RULE.replace("from own_helpers import FACTOR", "FACTOR = 1") + code)
    assert main(["check", "demo", "--controller", reference]) == 2
    assert said in capsys.readouterr().err


def test_a_failure_keeps_the_partial_result(study, capfd):
    Path("rule.py").write_text(BROKEN)
    assert main(["run", str(study), "--controller", "rule.py:Mine", "--set", "control.options.gain=0.5"]) == 1
    said = capfd.readouterr().err
    assert re.search(r"Mine failed in slice 3 .*rule.py, line 11: ZeroDivisionError.*result.h5.partial", said)
    assert "Traceback" not in said
    assert storage_kw(open_result("result.h5.partial")) == [3, -1]


def test_the_users_exception_stays_chained(scenario, tmp_path):
    class Unready(Surplus):
        def start(self, system):
            raise KeyError("weights")

    with pytest.raises(RunError, match=r"before slice 0: .*test_own_controllers.py, line \d+: KeyError") as caught:
        run(scenario, tmp_path / "r.h5", controller=Unready)
    assert isinstance(caught.value.__cause__, KeyError)


@pytest.mark.slow
def test_no_file_runs_code_or_is_written_with_any(study, tmp_path):
    Path("trap.py").write_text("open('sprung', 'w')")
    loaded = load_scenario(study, {"control.controller": Surplus, "control.options.gain": 2})
    assert "control" not in mosaik_rtc.write_scenario(loaded, "copy").read_text()
    for text in ('controllers = "trap.py:X"', 'settings.control.allocation = "trap.py:f"'):
        Path("sweep.toml").write_text(f'scenario = "scenario.toml"\n{text}')
        with pytest.raises(InputError, match="registered names only"):
            expand(tmp_path / "sweep.toml", False)
    append(study, '[control]\ncontroller = "trap.py:X"\nallocation = "trap:f"')
    with pytest.raises(InputError, match=r"(?s)registered names only.*registered names only"):
        load_scenario(study)
    assert not Path("sprung").exists()


@pytest.mark.slow
def test_a_registered_controller_takes_options_from_a_file(study, monkeypatch):
    entry = EntryPoint("surplus", f"{__name__}:Surplus", CONTROLLER_GROUP)
    monkeypatch.setitem(registered(CONTROLLER_GROUP), "surplus", entry)
    append(study, '[control]\ncontroller = "surplus"\noptions.gain = 0.5\n')
    assert storage_kw(run(study)) == [3, -1]
    assert load_scenario(study, {"control.controller": "naive"}).control.options == {}
    append(study, "options.gian = 1")
    with pytest.raises(InputError, match=r'line 17: control.options.gian .* Did you mean "gain"'):
        load_scenario(study)


def test_a_users_controller_may_read_prices_and_any_key(study):
    class Mine(mosaik_rtc.Naive):
        pass

    Path("prices.csv").write_text("time,buy\n2025-06-16T11:00:00,0.3\n2025-06-16T11:03:00,0.4\n")
    settings = {"tables.prices": "prices.csv", "control.curtailment_weight": 2}
    assert load_scenario(study, settings | {"control.controller": Mine}).control.curtailment_weight == 2
    with pytest.raises(InputError, match="1 problem:\n.*curtailment_weight has no effect"):
        load_scenario(study, settings | {"control.controller": mosaik_rtc.Naive})


def test_storage_power_follows_from_set_points_by_device(scenario, tmp_path):
    class ByDevice(Policy):
        def decide(self, observation):
            return SetPoints(device_kw={"b1": 4, "a1": 3, "a2": -2})

    result = run(scenario, tmp_path / "r.h5", controller=ByDevice)
    assert storage_kw(result) == [1, 4]
    assert result.frame("storage/power_kw").iloc[0].tolist() == [3, -2, 4]


def test_no_two_controllers_share_a_file():
    chosen = chosen_controllers([Surplus(1), Surplus(2), mosaik_rtc.Naive(), "naive", mosaik_rtc.Naive])
    assert list(map(str, chosen)) == ["Surplus", "Surplus-2", "Naive-2", "naive"]


@pytest.mark.parametrize("given", [{"controllers": []}, {"settings": {"control.controller": "paper"}}])
def test_a_comparison_refuses_a_choice_without_effect(given, tmp_path):
    with pytest.raises(InputError, match="controllers"):
        compare("demo", tmp_path, **given)


@pytest.mark.slow
def test_a_comparison_gives_options_to_those_that_take_them(study):
    results = compare(study, "out", {"control.options.gain": 0.5}, controllers=[Surplus, Surplus(1), "naive"])
    found = {label: (result.path.name, storage_kw(result)) for label, result in results.items()}
    expected = {"Surplus": [3, -1], "Surplus-2": [6, -2], "naive": [0, 0]}
    assert found == {label: (f"{label}.h5", kw) for label, kw in expected.items()}
    assert "Surplus-2" in Path("out/report.html").read_text(encoding="utf-8")
    assert list(compare(study, "out", {"control.controller": Surplus}))[:2] == ["Surplus", "lookahead"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["Paper", "Lookahead"])
def test_a_subclass_keeps_our_trades_unless_it_changes_them(name, tmp_path):
    class Same(getattr(mosaik_rtc, name)):
        pass

    class Halved(Same):
        def decide(self, observation):
            ours = super().decide(observation)
            return replace(ours, p2p_kw=ours.p2p_kw / 2)

    loaded = load_scenario("demo", {"slots": 2, "slice_s": 60})
    ours, same, halved = (
        run(loaded, tmp_path / f"{i}.h5", controller=c) for i, c in enumerate([name.lower(), Same, Halved])
    )
    assert ours.figures["traded_kwh"] > 0
    assert same.trades().equals(ours.trades())
    bought_kwh = halved.trades()
    imports_kwh = halved.frame("microgrids/p2p_kw").sum() / 60
    assert np.allclose(bought_kwh.sum(axis=1) - bought_kwh.sum(axis=0), imports_kwh, atol=1e-3)


@pytest.mark.slow
def test_a_class_from_a_script_runs_in_processes_and_its_error_names_the_script(study):
    Path("rule.py").write_text(BROKEN + 'mosaik_rtc.run("scenario.toml", controller=Mine(0.5), processes=True)')
    said = subprocess.run([sys.executable, "rule.py"], check=False, capture_output=True, text=True).stderr
    assert re.search(r"Mine failed in slice 3 .*rule.py, line 11: ZeroDivisionError", said)
    assert storage_kw(open_result("result.h5.partial")) == [3, -1]


@pytest.mark.slow
def test_a_sweep_ships_the_code_and_redoes_what_an_edit_touches(study, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("mosaik_rtc.scenario.importing._make_importable", lambda folder: None)  # nor for the workers
    (code := tmp_path / "code").mkdir()
    for name in ("rule.py", "own_helpers.py"):
        Path(name).rename(code / name)
    text = 'scenario = "scenario.toml"\ncontrollers = "naive"\nsettings.control.options.gain = [0.5, 1]'
    Path("sweep.toml").write_text(text)
    command = [
        sys.executable,
        "-m",
        "mosaik_rtc",
        "sweep",
        "sweep.toml",
        "-o",
        "out",
        "--controller",
        "code/rule.py:Mine",
    ]

    table = sweep("sweep.toml", "out", controllers=["code/rule.py:Mine"])
    assert list(table["controller"]) == ["Mine", "naive"] * 2
    assert list(table["ignored"]) == ["", "options.gain"] * 2
    assert [storage_kw(open_result(Path("out", file))) for file in table["file"][::2]] == [[3, -1], [6, -2]]
    assert "4 reused" in subprocess.run(command, check=True, capture_output=True, text=True).stdout

    (code / "rule.py").write_text(BROKEN)
    table = sweep("sweep.toml", "out", controllers=["code/rule.py:Mine"])
    assert list(table["status"]) == ["failed", "reused"] * 2
    partial = re.search(r"slice 3 .*rule.py, line 11.* is in (.*)\.$", table["error"][0])[1]
    assert storage_kw(open_result(partial)) == [3, -1]


def test_a_neighbours_cached_function_can_be_sent(study):
    Path("own_helpers.py").write_text(
        "import functools\n@functools.cache\ndef FACTOR(n):\n    return n and n + FACTOR(n - 1)"
    )
    copy = shipment(chosen_controller("rule.py:Mine")).fresh_copy()
    Path("own_helpers.py").unlink()
    assert copy.code.decide.__globals__["FACTOR"](3) == 6


def test_a_sweeps_hash_follows_the_code_and_the_values_that_it_uses(study):
    def digest(given="rule.py:Mine"):
        return shipment(chosen_controller(given)).digest

    first = digest()
    append(Path("rule.py"), "# a comment\n")
    assert digest() == first
    Path("own_helpers.py").write_text("FACTOR = 2.0\n")
    assert digest() != first
    assert digest(Surplus(1)) == digest(Surplus(1)) != digest(Surplus(2))


@pytest.mark.slow
def test_the_manuals_page_and_the_example_run(tmp_path, monkeypatch, capsys, pictures):
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs/own-controller.md").read_text(encoding="utf-8")
    rule, *scripts = re.findall(r"```python\n(.*?)```", page, re.DOTALL)
    Path("rule.py").write_text(rule)
    for command in re.findall(r"^mosaik-rtc (.*)", page, re.MULTILINE):
        assert main(shlex.split(command)) == 0
    assert {"SelfConsumption", "lookahead"} < {file.stem for file in Path("comparison").glob("*.h5")}
    for script in [*scripts, (ROOT / "scenarios/own_policy.py").read_text()]:
        exec(script, {"__name__": "__main__"})
    said = capsys.readouterr().out
    assert "'CappedPv'" in said and "half: " in said and "own_policy.png" in pictures
