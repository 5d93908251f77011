import re
import runpy
from pathlib import Path

import pytest

from mosaik_rtc.cli import main
from mosaik_rtc.findings import Findings
from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.model.section import Section, setting
from mosaik_rtc.scenario.controllers import CONTROLLERS
from mosaik_rtc.scenario.described import described
from mosaik_rtc.scenario.source import find_scenario, read_source

DOCS = Path(__file__).parents[2] / "docs"
KEYS = {each.key: each for each in described()}


def test_every_key_has_a_meaning():
    assert [key for key, each in KEYS.items() if not each.meaning] == []


def test_a_new_key_is_listed_even_without_a_meaning():
    class Inner(Section):
        told_kw: float = setting(2.0, "Told.", gt=0, le=5)
        untold: bool = True

    class Outer(Section):
        inner: Inner | None = None

    rows = [(each.key, each.default, each.meaning) for each in described(Outer)]
    assert rows == [("inner.told_kw", "2", "Told (>0, ≤5)."), ("inner.untold", "true", "")]


def test_the_names_to_choose_from_are_all_given():
    for key, names in ("control.controller", CONTROLLERS), ("control.allocation", RULES):
        assert set(re.findall(r"`(\w+)`", KEYS[key].meaning)) == set(names)


def test_a_stated_range_is_the_one_that_is_enforced():
    ranges = {key: found for key, each in KEYS.items() if (found := re.search(r"\(([\d.]+)–([\d.]+)\)", each.meaning))}
    assert len(ranges) > 40
    for excess, refused in (0, 0), (1, len(ranges)):
        settings = {key: float(found[2]) + excess for key, found in ranges.items()}
        read_source(find_scenario("demo"), settings, findings := Findings())
        assert len(findings.problems) == refused


def test_the_page_is_what_its_script_writes():
    page = runpy.run_path(DOCS / "settings.py")["page"]()
    assert (DOCS / "settings.md").read_text(encoding="utf-8") == page, "run python docs/settings.py"


@pytest.mark.parametrize(
    ("prefix", "shown", "hidden"),
    [
        ("", "tables.NAME.stamp", "tables.load.stamp"),
        ("plan", "plan.gate_closure_s  (default: 900)", "control."),
        ("tables.prices", "tables.prices.sell_column", "variation"),
        ("battery", "generate.battery_kwh", "generate.seed"),
    ],
)
def test_the_command_lists_the_keys_that_were_asked_for(prefix, shown, hidden, capsys):
    assert main(["settings", prefix]) == 0
    printed = capsys.readouterr().out
    assert shown in printed
    assert hidden not in printed


def test_a_prefix_of_no_key_is_refused(capsys):
    assert main(["settings", "contrl"]) == 2
    assert 'Did you mean "control"?' in capsys.readouterr().err
