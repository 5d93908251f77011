import numpy as np
import pandas as pd
import pytest
from mosaik_components.rtc.scenarios import paper_study


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    paper_study.write_study(paper_study.Study(pv_factors=(0.8,), grids=("case9", "caseNW"), slices_s=(60,)), folder)
    return folder


@pytest.mark.slow
def test_the_page_has_every_chart_and_says_that_casenw_is_skipped(folder):
    page = (folder / "study.html").read_text(encoding="utf-8")
    assert all(f'id="chart-{name}"' in page for name in ("market", "trades", "forecasts", "times"))
    assert "caseNW is skipped" in page
    times = pd.read_csv(folder / "times.csv")
    assert list(times["grid"]) == ["case9"] * 3
    assert np.allclose(times["total_s"], times["mean_ms"] * 15 / 1e3, atol=1e-5)


@pytest.mark.slow
def test_the_figures_follow_from_the_plotted_series(folder):
    slices = pd.read_csv(folder / "exchange_slices.csv").groupby(["controller", "time_s"]).sum(numeric_only=True)
    rms_kw = ((slices["market_kw"] - slices["planned_kw"]) ** 2).groupby("controller").mean() ** 0.5
    summary = pd.read_csv(folder / "exchange.csv", index_col="controller")
    assert dict(rms_kw) == pytest.approx(dict(summary["deviation_rms_kw"]), abs=1e-3)
    assert summary["objective_kw2"].idxmin() == "offline" and np.allclose(slices["p2p_kw"], 0, atol=1e-4)


@pytest.mark.slow
def test_too_little_pv_gives_the_papers_peak_at_the_slots_end(folder):
    slices = pd.read_csv(folder / "forecasts_slices.csv").query("controller == 'paper'")
    assert list(slices["shape"].unique()) == ["pv_early", "pv_late"]
    for _, own in slices.groupby("shape"):
        deviation_kw = (own["market_kw"] - own["planned_kw"]).to_numpy()
        assert deviation_kw[-1] > 100 and abs(deviation_kw[0]) < 0.01


def test_a_wrong_cineldi_folder_is_refused_before_any_run(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["paper_study.py", "--cineldi", str(tmp_path), "-o", str(tmp_path / "out")])
    assert paper_study.main() == 2
    assert "no bus.csv" in capsys.readouterr().err and not (tmp_path / "out").exists()
