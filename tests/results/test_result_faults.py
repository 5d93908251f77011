import errno
import itertools
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import numpy as np
import pytest
from recordings import inputs_of, record, small_scenario, started

from mosaik_rtc import InputError, RunError, open_result
from mosaik_rtc.results import columns, partial, writer

posix = pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and signals")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


@pytest.fixture(params=[0, 1 << 24], ids=["reused spare", "fresh spare"])
def spare(request, monkeypatch):
    monkeypatch.setattr(partial, "_REUSE_BYTES", request.param)


@pytest.fixture
def path(tmp_path, monkeypatch, spare):
    """Holds an earlier result. Writers commit every slice, so that a fault nearly always strikes within a write."""
    record(small_scenario(), tmp_path / "r.h5")
    earlier = (tmp_path / "r.h5").read_bytes()
    monkeypatch.setattr(writer, "COMMIT_S", 0)
    monkeypatch.setattr(columns, "_CHUNK_ROWS", 2)
    yield tmp_path / "r.h5"
    assert (tmp_path / "r.h5").read_bytes() == earlier


def record_for_ever(path, report=lambda: None):
    scenario = small_scenario(slots=500, slice_s=1)
    recorder = started(scenario, path)
    try:
        for index in itertools.count():
            recorder.advance(index, inputs_of(scenario, load=[index] * 3))
            report()
    finally:
        recorder.finalize()


def saved_slices(path):
    with h5py.File(f"{path}.partial") as file:
        assert not file.attrs["complete"]
        load_kw = file["microgrids/load_kw"][:, 0]
    assert load_kw == pytest.approx(np.arange(len(load_kw)))
    assert open_result(f"{path}.partial").figures["slices"] == len(load_kw)
    return len(load_kw)


@posix
@pytest.mark.parametrize("name", ["SIGKILL"] * 3 + ["SIGTERM"] + ["SIGINT"] * 2)
@pytest.mark.slow
def test_a_signal_at_any_moment_leaves_every_committed_slice(path, name, request):
    reader, reporter = os.pipe()
    if not (child := os.fork()):
        try:
            signal.signal(signal.SIGINT, signal.default_int_handler)
            record_for_ever(path, lambda: os.write(reporter, b"."))
        finally:
            os._exit(0)
    os.close(reporter)
    with open(reader, "rb") as reports:
        try:
            recorded = len(reports.read(5))
            with pytest.raises(InputError, match="another run is writing it"):
                started(small_scenario(), path)
            time.sleep(np.random.default_rng(list(request.node.name.encode())).uniform(0, 0.03))
        finally:
            os.kill(child, getattr(signal, name))
            os.waitpid(child, 0)
        recorded += len(reports.read())
    assert 5 <= recorded <= saved_slices(path) <= recorded + 1

    record(small_scenario(), path, stop=1)  # neither a stale lock nor a stale copy is in the way
    assert sorted(each.name for each in path.parent.iterdir()) == ["r.h5", "r.h5.partial"]


@posix
def test_a_full_disk_ends_the_run_and_keeps_what_was_saved(path):
    import resource

    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    try:
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
        with pytest.raises(RunError, match="Free some disk space"):
            record_for_ever(path)
        resource.setrlimit(resource.RLIMIT_FSIZE, (path.stat().st_size + 20_000, limits[1]))
        with pytest.raises(RunError, match=r"saved until then are in .*r\.h5\.partial"):
            record_for_ever(path)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert saved_slices(path) > 10
    assert sorted(each.name for each in path.parent.iterdir()) == ["r.h5", "r.h5.partial"]


def test_losing_the_spare_copy_loses_no_slice(path):
    scenario = small_scenario()
    recorder = started(scenario, path)
    for index in range(7):
        recorder.advance(index, inputs_of(scenario, load=[index] * 3))
        (path.parent / ".r.h5.spare").unlink(missing_ok=True)
    recorder.finalize()
    assert saved_slices(path) == 7


def test_a_file_system_without_hard_links_works(path, monkeypatch):
    def refuse(*_):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", refuse)
    record(small_scenario(), path, {index: {"load": [index] * 3} for index in range(7)}, stop=7)
    assert saved_slices(path) == 7


def test_the_partial_file_reads_back_like_an_ordinary_one(tmp_path, spare):
    random, file, expected = np.random.default_rng(0), partial.PartialFile(tmp_path / "f"), bytearray(300)
    file.write(expected)
    for _ in range(200):
        first, end = sorted(random.integers(0, 300, 2).tolist())
        file.seek(first)
        if random.random() < 0.5:
            assert file.read(end - first) == expected[first:end]
        else:
            expected[first:end] = random.bytes(end - first)
            file.write(expected[first:end])
        if random.random() < 0.2:
            file.commit()
            assert file.partial.read_bytes() == expected
    file.release()


@pytest.mark.parametrize("name", ["file", ".", "file/r.h5", "x" * 300])
def test_an_unwritable_path_is_refused_before_the_run(tmp_path, name):
    (tmp_path / "file").write_text("mine")
    with pytest.raises(InputError):
        started(small_scenario(), tmp_path / name)
    assert [each.name for each in tmp_path.iterdir()] == ["file"]


def test_a_missing_folder_is_made(tmp_path):
    assert record(small_scenario(), tmp_path / "new/folder/r.h5").figures["complete"]


def edited(change):
    def edit(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return edit


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (Path.unlink, "does not exist"),
        (lambda path: path.rename(f"{path}.partial"), r"unfinished run left .*r\.h5\.partial"),
        (lambda path: path.write_text("time,kw\n"), "not an HDF5 file"),
        (lambda path: path.write_text(""), "not an HDF5 file"),
        (lambda path: h5py.File(path, "w").close(), "not a result of mosaik-rtc"),
        (lambda path: os.truncate(path, path.stat().st_size // 2), "truncated"),
        (edited(lambda file: file.attrs.modify("format_version", 2)), "format 2, newer.*Upgrade"),
        (edited(lambda file: file.pop("grid/vm_pu")), "damaged.*vm_pu"),
        (edited(lambda file: file["time_s"].resize((3,))), "3 slices of a run of 8"),
    ],
)
def test_what_is_no_result_is_refused_with_the_cause(tmp_path, spoil, message):
    record(small_scenario(), tmp_path / "r.h5")
    spoil(tmp_path / "r.h5")
    with pytest.raises(InputError, match=message):
        open_result(tmp_path / "r.h5")


def test_a_result_does_not_mix_in_a_later_run_at_its_path(tmp_path):
    first = record(small_scenario(), tmp_path / "r.h5")
    record(small_scenario(slots=3), tmp_path / "r.h5")
    assert first.figures["slices"] == 8
    with pytest.raises(InputError, match="changed since it was opened"):
        first.frame("grid/vm_pu")


@pytest.mark.slow
def test_a_summary_and_a_chart_do_not_import_pandapower(tmp_path):
    record(small_scenario(), tmp_path / "r.h5")
    script = (
        "import sys, mosaik_rtc; result = mosaik_rtc.open_result('r.h5'); result.summary(); result.chart('map');"
        "sys.exit('pandapower' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path).returncode == 0
