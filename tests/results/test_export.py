import csv

import numpy as np
import pandas as pd
import pytest
from recordings import NAN, record, small_scenario

from mosaik_rtc import InputError


def test_exported_tables_hold_the_results_values(tmp_path):
    changes = {1: {"load": [-1 / 3, 1e-7, 2e6], "pairs": [[0], [2], [4.0]]}, 3: {"energy_kwh": [21.12345, NAN]}}
    result = record(small_scenario(names=("nan", 'Süd, "alt"', "c")), tmp_path / "r.h5", changes)
    result.export(tmp_path / "out")

    def read(name):
        return pd.read_csv(tmp_path / "out" / f"{name}.csv", index_col=0, parse_dates=name != "figures")

    for name in ("microgrids/market_kw", "storage/energy_kwh", "grid/vm_pu"):
        table, frame = read(name.replace("/", "_")), result.frame(name)
        assert list(table.columns) == list(map(str, frame.columns)) and list(table.index) == list(frame.index)
        np.testing.assert_allclose(table, frame, rtol=1e-7)
    assert read("slices").grid_slack_kw.tolist() == [31] * 8
    assert read("trades")[["seller", "energy_kwh"]].to_numpy().tolist() == [["c", 1]]
    assert read("trades_pairs").power_kw.tolist() == [4]
    assert read("targets").iloc[0].tolist() == ["battery", "slot end", 20, 21.12345]
    assert float(read("figures").value["traded_kwh"]) == 1


@pytest.mark.parametrize("separator", [",", ";", "\t"])
def test_no_name_becomes_a_formula_whichever_separator_a_spreadsheet_assumes(tmp_path, separator):
    scenario = small_scenario(names=("=1+1", " @SUM(A1)", 'x;"=2'), devices=("-a\n+b", "a\t=3"))
    result = record(scenario, tmp_path / "r.h5", {0: {"pairs": [[0, 1], [2, 2], [0.0, 0.0]]}}, controller="+me")
    cells = set()
    for path in result.export(tmp_path / "out"):
        with path.open(encoding="utf-8-sig", newline="") as file:
            cells |= {cell for row in csv.reader(file, delimiter=separator) for cell in row}
    assert any("'=1+1" in cell for cell in cells)
    assert not [cell for cell in cells if cell.lstrip().startswith(tuple("=+-@"))]


def test_export_repeats_but_replaces_nothing_that_differs(tmp_path):
    result = record(small_scenario(), tmp_path / "r.h5")
    files = result.export(tmp_path / "out")
    assert result.export(tmp_path / "out") == files
    files[0].write_text("my notes")
    with pytest.raises(InputError, match=files[0].name):
        result.export(tmp_path / "out")
    assert files[0].read_text() == "my notes"
    assert sorted((tmp_path / "out").iterdir()) == sorted(files)
    with pytest.raises(InputError, match="is a file"):
        result.export(files[0])
