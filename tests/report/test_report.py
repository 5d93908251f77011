import re
import shutil

import numpy as np
import pytest
from recordings import NAN, record, small_scenario

from mosaik_rtc import InputError
from mosaik_rtc.report.report import CHARTS, write_report
from mosaik_rtc.report.thinning import thinned
from mosaik_rtc.results.comparison import comparison_text, labelled

OVERLOAD = {"loading_percent": [140, 1, 1]}


def run_of(folder, controller, extra_kw, name=None, **changes):
    """Deviates by `extra_kw` throughout."""
    slices = dict.fromkeys(range(8), {"load": [10 + extra_kw, 10, 10], **changes})
    return record(small_scenario(), folder / f"{name or controller}.h5", slices, controller=controller)


@pytest.mark.parametrize("seed", range(20))
def test_thinning_keeps_the_ends_every_lone_peak_and_every_gap(seed):
    random = np.random.default_rng(seed)
    values = random.random(random.integers(500, 20_000))
    marked = np.arange(1, 10) * (len(values) // 10) + random.integers(0, 9, 9)
    values[marked] = np.tile([5, -5, NAN], 3)
    rows = thinned(values, 200)
    assert {0, len(values) - 1, *marked} <= set(rows)
    assert len(rows) <= 205 and np.all(np.diff(rows) > 0)


def test_charts_of_a_long_run_are_thinned_and_keep_a_one_second_spike(tmp_path):
    spike = {"load": [10, 510, 10], "vm_pu": [1, 1, 1, 0.8], "decision_s": 0.25, **OVERLOAD}
    charts = record(small_scenario(slice_s=1), tmp_path / "r.h5", {4321: spike}).charts()

    def drawn(name):
        return np.concatenate([trace.y for trace in charts[name].data])

    market = charts["exchange"].data[0]
    assert len(market.y) < 3100 and (market.x[market.y.argmax()], market.y.max()) == ("2021-06-15T11:12:01", 530)
    assert [np.nanmax(drawn(name)) for name in ("microgrids", "loading", "timing")] == [510, 140, 250]
    assert drawn("voltage").min() == pytest.approx(0.8)


def test_the_verdict_puts_limits_before_deviation_and_foresight_aside(tmp_path):
    runs = [run_of(tmp_path, "paper", 2, **OVERLOAD), run_of(tmp_path, "offline", 1), run_of(tmp_path, "naive", 9)]
    text = " ".join(comparison_text([*runs, run_of(tmp_path, "lookahead", 4)]).split())
    assert "lookahead does best" in text and "Perfect foresight gives 1.00 kW RMS" in text
    assert "held under offline, naive and lookahead. Its limits were broken under paper for 2 h." in text
    assert "No real-time run kept both" in comparison_text(runs[:2])
    assert "not ranked" in comparison_text([runs[0], record(small_scenario(slots=1), tmp_path / "other.h5")])


def test_equal_runs_tie(tmp_path):
    runs = [run_of(tmp_path, name, kw) for name, kw in {"paper": 4, "naive": 9, "lookahead": 4.001}.items()]
    text = comparison_text(runs)
    assert "The grid held in every run. paper and lookahead tie" in text and "does best" not in text


def test_runs_of_one_controller_get_distinct_labels(tmp_path):
    (tmp_path / "x").mkdir()
    runs = [run_of(tmp_path, "naive", 1), run_of(tmp_path, "paper", 2, "a"), run_of(tmp_path, "paper", 3, "b")]
    named = labelled([*runs, run_of(tmp_path / "x", "paper", 4, "b").path])
    assert list(named) == ["naive", "paper (a)", f"paper ({tmp_path.name}/b)", "paper (x/b)"]
    assert [run.figures["deviation_rms_kw"] for run in named.values()] == [1, 2, 3, 4]
    assert len(labelled([runs[0]] * 3)) == 3


def test_a_report_refuses_bad_paths_and_never_replaces_a_result(tmp_path):
    run = run_of(tmp_path, "paper", 1)
    with pytest.raises(InputError, match="(?s)2 problems.*x.h5.*y.h5"):
        write_report([run, tmp_path / "x.h5", tmp_path / "y.h5"], tmp_path / "r.html")
    for file in (run.path, tmp_path, run.path / "r.html"):
        with pytest.raises(InputError):
            write_report([run], file)
    assert len(run.frame("grid/vm_pu")) == 8 and list(tmp_path.iterdir()) == [run.path]


def test_a_report_makes_its_folder_and_replaces_no_file_of_another_kind(tmp_path):
    run = run_of(tmp_path, "paper", 1)
    page = write_report([run], tmp_path / "new/folder/page")
    assert write_report([run], page).read_text(encoding="utf-8").startswith("<!DOCTYPE html>")
    page.write_text("mine")
    with pytest.raises(InputError, match="is not a page"):
        write_report([run], page)
    assert page.read_text() == "mine"


@pytest.mark.slow
def test_the_report_draws_offline_without_errors_and_shows_markup_as_text(tmp_path):
    sync_api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    names = ("<b>bold</b> &amp; $x$", "</script><img src=x>", "%{y} <!--")
    scenario = small_scenario(names=names, devices=("<i>battery</i>", "car"), name="<u>small</u>", notes=names)
    nothing = {"load": [NAN] * 3, "vm_pu": [NAN] * 4, "loading_percent": [NAN] * 3, "converged": False}
    changes = {1: {"p2p_kw": [4, -4, 0], "decision_s": 0.1, **OVERLOAD}, 2: {"balancing_kw": [1, 1, 1]}, 5: nothing}
    runs = [
        record(scenario, tmp_path / "a.h5", changes, controller="<em>mine</em>", realtime=True),
        record(scenario, tmp_path / "empty.h5", stop=0),
        record(small_scenario(devices=()), tmp_path / "dark.h5", dict.fromkeys(range(8), nothing)),
    ]
    report = write_report(runs, tmp_path / "r.html")

    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_api.sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=chromium, args=flags).new_page(offline=True)
        complaints, requests = [], []
        page.on("console", lambda message: complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        for fold in page.locator("details[id] > summary").all():
            fold.click()
        for chart in page.locator(".chart:visible").all():
            chart.locator(".main-svg .cartesianlayer").wait_for(state="attached")
        drawn = page.locator(".chart:visible").evaluate_all("all => all.map(each => each.id.split('-')[1])")
        assert set(drawn) == set(CHARTS) - {"drivers", "bills", "causes", "stays", "comfort", "safety"}
        assert page.inner_text("h1") == "<u>small</u>, small"
        assert page.locator("main img, main u, main em").count() == 0
        assert page.locator("#chart-trades-1 .xtick text").all_text_contents() == list(names)
        assert "<em>mine</em>" in page.locator("#chart-exchange .legendtext").all_text_contents()

        def hovered(chart, selector):
            point = page.locator(f"#chart-{chart} {selector}").first
            point.scroll_into_view_if_needed()
            point.hover(force=True)
            return page.wait_for_selector(f"#chart-{chart} .hoverlayer > g").text_content()

        assert re.search("<em>mine</em>.*<i>battery</i>", hovered("storage", ".x2y2 .point"))
        page.locator("#map [role=tab]").first.click()
        assert f"microgrid {names[0]}" in hovered("map-1", ".trace:has(.point) >> nth=0 >> .point >> nth=1")

        for moment, time, loading in (("highest voltage", "10:00:00", 40), ("highest loading", "10:15:00", 140)):
            page.locator("#chart-map-1 .updatemenu-header").click()
            page.locator("#chart-map-1 .updatemenu-dropdown-button", has_text=moment).click()
            page.locator("#chart-map-1 .annotation-text", has_text=f"at {time}").wait_for()
            assert f"line 7: {loading}.0 %" in page.locator("#chart-map-1 .annotation-text").all_text_contents()

        page.set_viewport_size({"width": 375, "height": 700})
        page.wait_for_function("() => document.querySelector('#chart-map-1 .main-svg').clientWidth < 375")
        assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert complaints == [] and requests == [report.as_uri()]
