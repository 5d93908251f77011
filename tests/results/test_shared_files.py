"""A result that others have open too: h5py in a notebook, a reader of a run in progress, a viewer on Windows."""

import errno
import gc
import os
import tempfile
from pathlib import Path

import h5py
import pytest
from recordings import inputs_of, record, small_scenario, started

from mosaik_rtc import InputError, compare, open_result, run, write_report
from mosaik_rtc.cli import main
from mosaik_rtc.results import columns, partial, writer

SCENARIO = Path(__file__).parent / "format1" / "scenario.toml"


@pytest.fixture
def held(monkeypatch):
    """The paths that a viewer has open. As on Windows, they can be neither renamed, replaced nor removed."""
    paths = set()

    def unless_held(action):
        def guarded(*names, **options):
            if paths & {Path(name) for name in names}:
                raise PermissionError(errno.EACCES, "Access is denied")
            return action(*names, **options)

        return guarded

    for name in ("replace", "unlink"):
        monkeypatch.setattr(os, name, unless_held(getattr(os, name)))
    return paths


@pytest.fixture(params=[0, 1 << 24], ids=["large", "small"])
def running(request, tmp_path, monkeypatch):
    """Records further slices of a run of 12, in which the load is the slice's number."""
    monkeypatch.setattr(partial, "_REUSE_BYTES", request.param)
    monkeypatch.setattr(writer, "COMMIT_S", 0)
    monkeypatch.setattr(columns, "_CHUNK_ROWS", 5)
    scenario, indices = small_scenario(slots=3), iter(range(12))
    recorder = started(scenario, tmp_path / "r.h5")

    def advance(slices):
        for _ in range(slices):
            index = next(indices)
            recorder.advance(index, inputs_of(scenario, load=[index] * 3))

    advance.stop = recorder.finalize
    yield advance
    recorder.finalize()


def loads(result):
    return result.frame("microgrids/load_kw").a.round(9).tolist()


@pytest.mark.parametrize("options", [{}, {"locking": False}, {"driver": "core"}])
@pytest.mark.parametrize("mode", ["r", "r+", "a"])
def test_h5py_and_open_result_work_together_in_either_order(tmp_path, mode, options):
    before = record(small_scenario(), tmp_path / "r.h5")
    with h5py.File(before.path, mode, **options) as file:
        dataset = file["microgrids/load_kw"]
        if mode != "r":
            file["mine"] = [1.0, 2.0]
        during = open_result(before.path)
        assert loads(before) == loads(during) == dataset[:, 0].tolist() == [10] * 8
    assert loads(before) == loads(during) == [10] * 8


def test_a_result_whose_numbers_were_edited_must_be_opened_again(tmp_path):
    result = record(small_scenario(), tmp_path / "r.h5")
    with h5py.File(result.path, "r+") as file:
        file["microgrids/market_kw"][0] = 99
    with pytest.raises(InputError, match="changed since it was opened"):
        result.frame("microgrids/market_kw")


def test_a_partial_result_keeps_its_slices_while_the_run_goes_on_and_ends(tmp_path, running, monkeypatch):
    (tmp_path / "temp").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temp"))
    running(5)
    result = open_result(tmp_path / "r.h5.partial")
    running(3)
    assert loads(result) == list(range(5))
    running(4)
    assert "5 of 12 slices" in write_report([result], tmp_path / "r.html").read_text("utf-8")
    with pytest.raises(InputError, match=r"has finished, give .*r\.h5"):
        open_result(result.path)
    del result
    gc.collect()
    assert not list((tmp_path / "temp").iterdir())


def test_a_reader_that_holds_the_partial_file_keeps_its_version(tmp_path, running):
    running(3)
    with h5py.File(tmp_path / "r.h5.partial") as file, open(tmp_path / "r.h5.partial", "rb") as raw:
        content = raw.read()
        running(9)
        assert file["microgrids/load_kw"][:, 0] == pytest.approx([0, 1, 2])
        raw.seek(0)
        assert raw.read() == content
    assert loads(open_result(tmp_path / "r.h5")) == list(range(12))


def test_a_viewer_of_the_partial_file_on_windows_only_delays_its_updates(tmp_path, running, held):
    running(3)
    held.add(path := tmp_path / "r.h5.partial")
    running(4)
    assert loads(open_result(path)) == list(range(3))
    held.clear()
    running(3)
    assert loads(open_result(path)) == list(range(10))
    held.add(path)
    running(2)
    assert loads(open_result(tmp_path / "r.h5")) == list(range(12))


def test_a_run_that_stops_while_its_partial_file_is_held_keeps_every_slice(tmp_path, running, held, caplog):
    running(3)
    held.add(tmp_path / "r.h5.partial")
    running(4)
    running.stop()
    assert loads(open_result(tmp_path / "r.h5.new-1.partial")) == list(range(7))
    assert f"They are in {tmp_path / 'r.h5.new-1.partial'}" in caplog.text


@pytest.mark.slow
def test_a_refused_rename_keeps_the_result_under_another_name(tmp_path, held, capsys):
    path = record(small_scenario(), tmp_path / "r[1].h5").path
    held.update([path, Path(f"{path}.partial")])
    assert main(["run", str(SCENARIO), "-o", str(path)]) == 0
    out, err = capsys.readouterr()
    assert f"Saved as {tmp_path / 'r[1].new-1.h5'}" in out and "kept as" in err
    second = run(SCENARIO, path)
    assert (second.path.name, second.figures["complete"]) == ("r[1].new-2.h5", True)
    assert open_result(path).figures["slices"] == 8


@pytest.mark.slow
def test_compare_reports_on_the_result_that_was_kept_aside(tmp_path, held):
    held.add(record(small_scenario(), tmp_path / "paper.h5").path)
    assert compare(SCENARIO, tmp_path)["paper"].path.name == "paper.new-1.h5"
    assert "From paper.new-1.h5" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_a_recorder_in_its_own_process_says_where_it_kept_the_result(tmp_path, monkeypatch, caplog):
    (tmp_path / "sitecustomize.py").write_text(
        "import os\n"
        "def replace(source, target, replace=os.replace):\n"
        "    if os.path.basename(target) == 'r.h5':\n"
        "        raise PermissionError(13, 'Access is denied')\n"
        "    replace(source, target)\n"
        "os.replace = replace\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    result = run(SCENARIO, tmp_path / "r.h5", processes=True)
    assert (result.path.name, result.figures["complete"]) == ("r.new-1.h5", True)
    assert f"kept as {result.path}" in caplog.text
