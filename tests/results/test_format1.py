"""format1/ is frozen. Its figures.json was worked out from the result without this project's code."""

import json
import re
import shutil
from pathlib import Path

import numpy as np
import pytest

import mosaik_rtc

FOLDER = Path(__file__).parent / "format1"
SERIES = {
    "microgrids": "load_kw pv_available_kw pv_used_kw storage_kw market_kw planned_kw p2p_kw",
    "storage": "power_kw energy_kwh",
    "grid": "vm_pu line_loading_percent trafo_loading_percent slack_kw losses_kw converged",
}


@pytest.fixture(scope="module")
def kept():
    return mosaik_rtc.open_result(FOLDER / "result.h5")


def test_a_format_1_result_opens_whole(kept, tmp_path):
    expected = json.loads((FOLDER / "figures.json").read_text())
    assert {name: kept.figures[name] for name in expected} == pytest.approx(expected, abs=1e-5)
    assert "Departures   all 1 met" in kept.summary()
    assert kept.trades().to_numpy().sum() == pytest.approx(expected["traded_kwh"], abs=1e-5)
    assert all(chart.data for chart in kept.charts().values())
    assert all(path.read_text("utf-8-sig").startswith('"') for path in kept.export(tmp_path))


def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    manual = (Path(__file__).parents[2] / "docs" / "results.md").read_text("utf-8")
    shutil.copy(FOLDER / "result.h5", tmp_path)
    monkeypatch.chdir(tmp_path)
    exec(re.search("(?s)```python(.*?)```", manual)[1], {})
    from_frames, from_figures = map(float, capsys.readouterr().out.split()[-2:])
    assert from_frames == pytest.approx(from_figures) and (tmp_path / "exchange.html").exists()


def test_a_format_1_scenario_still_gives_its_result(kept, tmp_path):
    fresh = mosaik_rtc.run(FOLDER / "scenario.toml", tmp_path / "r.h5")
    for name in (f"{group}/{each}" for group, names in SERIES.items() for each in names.split()):
        assert fresh.frame(name).index.equals(kept.frame(name).index)
        np.testing.assert_allclose(fresh.frame(name), kept.frame(name), atol=1e-3, err_msg=name)
