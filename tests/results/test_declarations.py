"""A channel or a figure is one declaration, from which all else follows."""

import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
from recordings import record, small_scenario

from mosaik_rtc import open_result, write_report
from mosaik_rtc.results import columns, figures
from mosaik_rtc.results.figures import FIGURES, Figure
from mosaik_rtc.results.layout import DEPARTURES, DEVICES, MICROGRIDS, PAIRS, SLICES, Channel, series
from mosaik_rtc.results.timeline import magnitude

MANUAL = Path(__file__).parents[2] / "docs" / "results.md"
OPTIONAL = [key for key, channel in series().items() if not channel.required and not channel.on_use]


def figure_rows():
    return [f"| `{name}` | {figure.unit} | {figure.description} |" for name, figure in FIGURES.items()]


def channel_rows():
    return [
        f"| `/{key}` | {channel.unit} | {f'`/{channel.columns}`' if channel.columns else ''} | {channel.description} |"
        for key, channel in (SLICES | DEVICES | PAIRS | DEPARTURES).items()
    ]


@pytest.mark.parametrize(("header", "rows"), [("Name", figure_rows), ("Channel", channel_rows)])
def test_the_manual_lists_what_is_declared(header, rows):
    table = re.search(rf"(?s)\| {header} \| Unit \|.*?-\|\n(.*?)\n\n", MANUAL.read_text("utf-8"))[1]
    assert table.splitlines() == rows(), "The table should read:\n" + "\n".join(rows())


@pytest.fixture
def declared(monkeypatch):
    monkeypatch.setattr(columns, "_CHUNK_ROWS", 2)
    for channel in (
        Channel("control/x", "1", "x acted", dtype="?", fill=0, sent=("decision", "x"), on_use=True),
        Channel("control/x_kw", "kW", "moved by x", MICROGRIDS, fill=0, sent=("decision", "x_kw"), on_use=True),
    ):
        monkeypatch.setitem(SLICES, channel.key, channel)
    for figure in (
        Figure("slices_x", "", "Slices with x", figures._slices_with("control/x"), heading="Ex"),
        Figure("x_kwh", "kWh", "Moved by x", figures._energy(magnitude("control/x_kw")), heading="Ex"),
    ):
        monkeypatch.setitem(FIGURES, figure.name, figure)


def test_a_declared_channel_and_figure_reach_file_frame_summary_and_export(tmp_path, declared):
    result = record(small_scenario(), tmp_path / "r.h5", {5: {"x": True, "x_kw": [8, -4, 0]}})
    assert result.frame("control/x_kw").b.tolist() == [0, 0, 0, 0, 0, -4, 0, 0]
    assert (result.figures["slices_x"], result.figures["x_kwh"]) == (1, 3)
    assert "Ex Slices with x: 1 Moved by x: 3.00 kWh" in " ".join(result.summary().split())
    result.export(tmp_path / "out")
    assert pd.read_csv(tmp_path / "out/control_x_kw.csv").a.sum() == 8
    assert pd.read_csv(tmp_path / "out/slices.csv").control_x.sum() == 1


def test_a_channel_that_was_never_used_is_absent(tmp_path, declared):
    result = record(small_scenario(), tmp_path / "r.h5")
    with h5py.File(result.path) as file:
        assert "control/x" not in file and "control/x_kw" not in file
    assert result.figures["slices_x"] is result.figures["x_kwh"] is None
    assert "Ex " not in result.summary()
    assert result.frame("control/x_kw").shape == (8, 3)


def without(path, keys):
    record(small_scenario(), path, {1: {"traded": True, "repaired": True, "p2p_kw": [1, -1, 0]}})
    with h5py.File(path, "r+") as file:
        for key in keys:
            del file[key]
    return open_result(path)


@pytest.mark.parametrize("key", OPTIONAL)
def test_a_file_that_lacks_a_channel_opens(tmp_path, key):
    result = without(tmp_path / "r.h5", [key])
    assert len(result.frame(key)) == 8 and np.isnan(result.frame(key).to_numpy()).all()
    assert "nan" not in result.summary() and "Infeasible" not in result.summary()


def test_a_file_with_only_the_required_channels_gives_all_its_outputs(tmp_path):
    result = without(tmp_path / "r.h5", [*OPTIONAL, "trades/pairs", "grid/trafo3w_loading_percent"])
    unknown = ("curtailed_kwh", "traded_kwh", "shortfall_kwh", "slices_limits_unmet", "faulty_signals")
    assert [result.figures[name] for name in unknown] == [None] * 5
    assert result.figures["deviation_peak_kw"] == 0 and result.trades().isna().all(axis=None)
    assert "n/a" in write_report([result], tmp_path / "r.html").read_text("utf-8")
    assert "microgrids_load_kw.csv" not in [path.name for path in result.export(tmp_path / "out")]
    assert list(pd.read_csv(tmp_path / "out/slices.csv")) == ["time", "grid_converged"]
