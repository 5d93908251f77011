"""The charts as Python calls, and the report's answers, on a run whose numbers are made up."""

import itertools
import re
import shutil
import sys
from html import unescape
from pathlib import Path

import numpy as np
import pytest
from pytest import approx
from recordings import record, small_scenario

import mosaik_rtc
from mosaik_rtc import InputError, RunError
from mosaik_rtc.model.devices import Stays
from mosaik_rtc.model.series import Series
from mosaik_rtc.report.catalogue import CHARTS
from mosaik_rtc.report.labels import SIDES, Room
from mosaik_rtc.report.saving import still

ROOT = Path(__file__).parents[2]


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    """The car comes with 22 kWh at 10:15, and leaves at 11:00 with 27 of 30. Line 9 is overloaded twice."""
    stays = Stays(np.array([1, 1]), *np.array([[900, 5400], [3600, 9000], [22, 20], [30, 45]], float))
    prices = Series(np.array([0, 7200.0]), np.array([[0.3, 0.1]]))
    sunny = {"available": [0, 12, 40], "used": [0, 4, 0], "storage": [0, 4, 0], "grid_curtailed_kw": [0, 0, 28]}
    changes = {
        1: {"loading_percent": [40, 120, 5], **sunny},
        3: {"energy_kwh": [20, 27]},
        5: {"loading_percent": [40, 150, 5], "vm_pu": [1, 1, 1, 0.91]},
        **dict.fromkeys((6, 7), {"planned_kw": [10, 10, 14]}),
    }
    return record(small_scenario(stays=stays, prices=prices), tmp_path_factory.mktemp("run") / "r.h5", changes)


def by_name(figure, axis="y"):
    return {trace.name: list(trace[axis]) for trace in figure.data}


def page_text(results, path):
    page = mosaik_rtc.write_report(results, path).read_text("utf-8")
    return " ".join(unescape(re.sub("(?s)<script.*?</script>|<.*?>", " ", page[page.index("<main>") :])).split())


def test_the_page_answers_the_four_questions_in_order(result, tmp_path):
    text = page_text(result, tmp_path / "r.html")
    expected = [
        "The grid's limits were broken for 30 min.",
        "Did the grid hold? No. Line 9 was above its limit of 100 % for 30 min between 10:15:00 and 11:30:00, and "
        "reached 150.0 % at 11:15:00.",
        "Was the plan kept? The exchange was 2.00 kW RMS",  # 4 kW in two slices of eight
        "What did it cost, and whom? The community paid 18.80",  # 64 kWh at 0.3, of which 4 go back at 0.1
        "12.0 kWh of PV was curtailed, chiefly for a grid limit; c lost the largest share of its own, 100 %.",
        "Were people served? Not all. 1 of 1 EV stay ended short, at worst by 3.00 kWh (car).",
        "All figures",
    ]
    places = [text.index(sentence) for sentence in expected]
    assert places == sorted(places)


def test_a_result_without_prices_or_electrical_data_says_so(tmp_path):
    text = page_text(ROOT / "tests/results/format1/result.h5", tmp_path / "r.html")
    assert "has no prices, so there are no bills" in text and "does not hold the grid's electrical data" in text


def test_a_run_that_broke_off_is_vouched_for_only_that_far(tmp_path):
    text = page_text(record(small_scenario(), tmp_path / "r.h5", stop=3), tmp_path / "r.html")
    assert "is incomplete, with 3 slices" in text and "Did the grid hold? Yes, as far as it was recorded." in text


def test_power_has_the_parts_of_the_exchange_and_both_schedules(result):
    whole, own = by_name(result.chart("power")), by_name(result.chart("power", microgrid="b"))
    assert [whole[name][1] for name in ("load", "PV", "storage", "exchange")] == [30, -4, 4, 30]
    assert (whole["day-ahead"], whole["final schedule"]) == ([30, 30, 30], [30, 34, 34])
    assert (own["load"][1], own["PV"][1], own["final schedule"]) == (10, -4, [10, 10, 10])


def test_bills_and_causes_are_by_microgrid_with_the_highest_first(result):
    bills, causes = result.chart("bills"), result.chart("causes")
    assert bills.data[0].x == ("c", "a", "b") and by_name(bills)["schedule"] == approx([7.2, 6, 6])
    assert by_name(bills)["total"] == approx([6, 6, 6.8])
    assert by_name(causes) == {"to follow the plan": [3, 2, 0], "for a grid limit": [7, 0, 0]}


def test_a_stay_is_drawn_against_its_wish(result):
    figure = result.chart("stays")
    assert (list(figure.data[0].x), list(figure.data[0].y)) == ([8], [5])
    assert [note.text for note in figure.layout.annotations] == ["car got 5.00 of 8.00 kWh", "car wishes for 25.0 kWh"]
    [short] = [bar for bar in figure.data if bar.name == "left short (1)"]
    assert (list(short.base), list(short.x)) == (["2021-06-15T10:15:00"], [45 * 60e3])


def test_the_map_shows_a_chosen_moment(result):
    def labels(**moment):
        return [note.text for note in result.chart("map", **moment).layout.annotations[1:] if note.visible]

    assert labels(at="10:20") == ["line 9: 120.0 %", "bus 30: 0.9700 pu"]
    assert labels() == ["line 9: 150.0 %", "bus 30: 0.9100 pu"]


def test_the_map_names_one_bus_for_both_the_lowest_and_the_highest_voltage(tmp_path):
    swings = {1: {"vm_pu": [1, 1, 0.95, 0.93]}, 2: {"vm_pu": [1, 1, 1.01, 1.08]}}
    notes = record(small_scenario(), tmp_path / "r.h5", swings).chart("map").layout.annotations
    assert [note.text for note in notes[-2:]] == ["bus 30: 0.9300 pu", "bus 30: 1.0800 pu"]


def test_the_map_of_a_long_run_offers_few_moments_and_among_them_the_worst(tmp_path):
    spikes = {100: {"loading_percent": [40, 140, 5]}, 101: {"vm_pu": [1, 1, 1, 0.89]}, 102: {"vm_pu": [1, 1.01, 1, 1]}}
    figure = record(small_scenario(slice_s=15), tmp_path / "r.h5", spikes).chart("map")
    labels = [step.label for step in figure.layout.sliders[0].steps]
    assert len(labels) < 40 and {"10:25", "10:25:15", "10:25:30"} <= set(labels)
    assert not still(figure).layout.sliders and not still(figure).layout.updatemenus


def test_labels_never_cover_each_other_at_any_width():
    room, points = Room(300, np.empty((0, 2)), 0, np.empty((0, 2))), np.random.default_rng(0).random((200, 2))
    placed = [(point, SIDES[spot.side]) for point in points if (spot := room.take(point, "mg123", [4]))]
    assert 20 < len(placed) < 200
    half = np.array([16, 7])
    for width in (300, 500, 1000):
        centres = [point * (width, 300) + np.multiply(side, half + 4) for point, side in placed]
        assert all((np.abs(one - other) >= 2 * half - 2).any() for one, other in itertools.combinations(centres, 2))


def test_several_runs_take_the_labels_of_a_dict(result):
    figure = mosaik_rtc.chart({"before": result, "after": result}, "power")
    assert [note.text.split(":")[0] for note in figure.layout.annotations] == ["<b>before</b>", "<b>after</b>"]


@pytest.mark.parametrize(
    ("name", "arguments", "problem"),
    [
        ("bill", {}, 'Did you mean "bills"'),
        ("bills", {"at": "10:00"}, "at has no effect.*map and drivers"),
        ("power", {"microgrid": "d"}, "no microgrid 'd'"),
        ("map", {"at": "12:00"}, "outside the run"),
        ("map", {"at": "noon"}, "cannot place"),
        ("comfort", {}, "No house has a heat pump"),
        ("power", {"file": "scenario.toml"}, "ending in .pdf"),
    ],
)
def test_a_wrong_call_is_refused(result, name, arguments, problem):
    with pytest.raises(InputError, match=problem):
        result.chart(name, **arguments)


def test_saving_without_kaleido_names_the_extra(result, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "kaleido", None)
    with pytest.raises(RunError, match=r"mosaik-rtc\[figures\]"):
        result.chart("bills", tmp_path / "bills.pdf")


@pytest.mark.slow
def test_a_chart_saves_as_a_figure_without_its_controls(result, tmp_path):
    pytest.importorskip("kaleido")
    if not shutil.which("chromium"):
        pytest.skip("chromium is not on PATH")
    for kind, start in {"pdf": b"%PDF", "svg": b"<svg"}.items():
        assert result.chart("map", tmp_path / f"new/map.{kind}").layout.sliders
        assert (tmp_path / f"new/map.{kind}").read_bytes().startswith(start)
    drawn = (tmp_path / "new/map.svg").read_text("utf-8")
    assert "line 9: 150.0 %" in drawn and "Jump to" not in drawn


def test_a_result_displays_as_its_summary_which_starts_with_the_grid(result):
    assert repr(result) == result.summary() and repr(result).splitlines()[2].startswith("Grid         limits BROKEN")


def test_the_manual_lists_every_chart():
    assert set(re.findall(r"`(\w+)`", (ROOT / "docs/report.md").read_text("utf-8"))) >= set(CHARTS)
