from dataclasses import replace
from types import SimpleNamespace

import h5py
import numpy as np
import pytest
from mosaik_components.rtc import recorder as module
from recordings import inputs_of, record, small_scenario, started

from mosaik_rtc import InputError, open_result
from mosaik_rtc.results import columns, writer


def test_every_dataset_is_described_and_plain_hdf5(tmp_path):
    record(small_scenario(generated=("pv",), notes=("3 loads were replaced.",)), tmp_path / "r.h5", controller="mine")
    with h5py.File(tmp_path / "r.h5") as file:
        names = []
        file.visit(names.append)
        datasets = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
        assert all(dataset.attrs["unit"] and dataset.attrs["description"] for dataset in datasets)
        assert {dataset.compression for dataset in datasets} == {None, "gzip"}
        assert (file.attrs["controller"], file.attrs["complete"], file.attrs["format_version"]) == ("mine", True, 1)
        assert file["inputs/notes"].asstr()[0] == "3 loads were replaced."
    assert "generated, not measured: pv" in open_result(tmp_path / "r.h5").summary()
    assert [path.name for path in tmp_path.iterdir()] == ["r.h5"]


@pytest.mark.parametrize("commit_s", [0, 1e9])
def test_rows_survive_chunk_edges_and_commits(tmp_path, monkeypatch, commit_s):
    monkeypatch.setattr(columns, "_CHUNK_ROWS", 3)
    monkeypatch.setattr(writer, "COMMIT_S", commit_s)
    random = np.random.default_rng(1)
    load_kw, counts = random.normal(size=(24, 3)), random.integers(0, 8, 24) * (random.random(24) < 0.4)
    changes = {index: {"load": load_kw[index]} for index in range(24)}
    for index in np.flatnonzero(counts):
        changes[index] |= {"pairs": [[0] * counts[index], [2] * counts[index], [4.0] * counts[index]], "traded": True}
    result = record(small_scenario(slots=6), tmp_path / "r.h5", changes)
    assert result.frame("microgrids/load_kw").to_numpy() == pytest.approx(load_kw, abs=1e-12)
    assert result.frame("control/traded").traded.tolist() == (counts > 0).tolist()
    assert result.frame("microgrids/p2p_kw").a.tolist() == (4 * counts).tolist()
    assert result.trades().loc["a", "c"] == counts.sum()


def test_a_large_battery_keeps_its_precision(tmp_path):
    scenario = small_scenario()
    scenario = replace(scenario, devices=replace(scenario.devices, capacity_kwh=np.array([2e5, 50])))
    result = record(scenario, tmp_path / "r.h5", {0: {"energy_kwh": [123456.78901, 1]}})
    assert result.frame("storage/energy_kwh").iloc[0, 0] == 123456.78901


def test_sources_are_summed_and_a_silent_one_is_unknown(tmp_path):
    scenario = small_scenario(slots=1, slice_s=1800)
    recorder, inputs = started(scenario, tmp_path / "r.h5"), inputs_of(scenario)
    inputs["a"]["P_load[MW]"]["another"] = 0.005
    recorder.advance(0, inputs)
    inputs["b"]["P_load[MW]"]["source"] = None
    del inputs["c"]
    recorder.advance(1, inputs)
    load_kw = open_result(tmp_path / "r.h5").frame("microgrids/load_kw")
    np.testing.assert_allclose(load_kw, [[15, 10, 10], [15, np.nan, np.nan]])


def test_every_unconnected_input_is_named(tmp_path):
    recorder, inputs = started(small_scenario(), tmp_path / "r.h5"), inputs_of(small_scenario())
    del inputs["b"]["P_pv[MW]"], inputs["recorder"]["state"]
    with pytest.raises(InputError, match=r'(?s)2 problems.*P_pv\[MW\] is not connected for "b".*"state"'):
        recorder.advance(0, inputs)
    recorder.finalize()


@pytest.mark.parametrize(
    "change",
    [{"vm_pu": [1.0]}, {"p2p_kw": "none"}, {"planned_kw": [1.0]}, {"target_kwh": [1.0]}, {"pairs": [[0], [3], [1.0]]}],
)
def test_a_malformed_message_is_named(tmp_path, change):
    recorder = started(small_scenario(), tmp_path / "r.h5")
    with pytest.raises(InputError, match=f'slice 0: "{next(iter(change))}" is not'):
        recorder.advance(0, inputs_of(small_scenario(), **change))
    recorder.finalize()


def test_the_recorder_steps_aside_for_a_microgrid_of_its_name(tmp_path):
    recorder = module.RecorderSimulator()
    recorder.init("Recorder-0", scenario=small_scenario(names=("recorder", "recorder_", "c")))
    [entity] = recorder.create(1, "Recorder", file=tmp_path / "r.h5")
    recorder.finalize()
    assert len({entity["eid"], *(child["eid"] for child in entity["children"])}) == 4


def test_lateness_counts_from_each_slices_scheduled_start(tmp_path, monkeypatch):
    clock = iter([100, 100.25, 102.5, 102.75, 103.5])
    monkeypatch.setattr(module, "time", SimpleNamespace(perf_counter=lambda: next(clock)))
    result = record(small_scenario(slots=1, slot_s=4, slice_s=1), tmp_path / "r.h5", realtime=True)
    assert result.frame("control/lateness_s").lateness_s.tolist() == [0.25, 1.5, 0.75, 0.5]
    assert (result.figures["slices_late"], result.figures["lateness_max_ms"]) == (1, 1500)
    assert "LATE in 1 slice at 10:00:01" in result.summary()


def test_progress_goes_to_standard_error_on_request(tmp_path, capsys):
    record(small_scenario(), tmp_path / "quiet.h5")
    assert capsys.readouterr() == ("", "")
    record(small_scenario(), tmp_path / "r.h5", progress=True)
    out, err = capsys.readouterr()
    assert not out and "8/8" in err
