import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest

from mosaik_rtc import InputError, open_result, run, sweep
from mosaik_rtc.cli import main
from mosaik_rtc.results.partial import PartialFile
from mosaik_rtc.sweeps import cluster

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")
SLICES = 'controllers = ["naive", "paper"]\n[settings]\nslice_s = [60, 30]\n'

pytestmark = pytest.mark.slow


def scheduler_with(workers, threads=1):
    """A real scheduler on loopback, whose workers are threads of this process."""
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "scheduler_kwargs": quiet}
    return distributed.LocalCluster(n_workers=workers, threads_per_worker=threads, processes=False, **options)


@pytest.fixture(scope="module")
def address():
    with scheduler_with(1, threads=2) as local:
        yield local.scheduler_address


def test_a_sweep_gives_the_numbers_of_single_runs_and_then_redoes_only_what_it_must(sweep_file, tmp_path, address):
    path, out = sweep_file(SLICES), tmp_path / "out"
    table = sweep(path, out, scheduler=address)
    # 10 kW off the mean, but for the middle slice of five.
    assert list(table.query("controller == 'naive'")["deviation_rms_kw"]) == pytest.approx([80**0.5, 10], abs=1e-3)
    alone = run(path.parent / "small.toml", tmp_path / "r.h5", {"slice_s": 30, "control.controller": "paper"})
    assert open_result(out / table["file"][3]).frame("microgrids/market_kw").equals(alone.frame("microgrids/market_kw"))
    assert list(pd.read_csv(out / "sweep.csv")["objective_kw2"]) == pytest.approx(list(table["objective_kw2"]))

    (out / table["file"][0]).unlink()
    (out / table["file"][1]).write_bytes((out / table["file"][1]).read_bytes()[:5000])
    again = sweep(sweep_file(SLICES.replace("30]", "30, 20]")), out, scheduler=address)
    assert list(again["status"]) == ["done", "done", "reused", "reused", "done", "done"]


def test_files_that_a_viewer_holds_are_kept_under_other_names(sweep_file, tmp_path, address, monkeypatch, caplog):
    path, out = sweep_file('controllers = "naive"'), tmp_path / "out"
    [name] = sweep(path, out, scheduler=address)["file"]
    (out / name).write_text("spoilt")

    def refusing(source, target, replace=os.replace):
        if Path(target) in (out / name, out / "sweep.csv"):
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)
    [other] = sweep(path, out, scheduler=address)["file"]
    assert other != name and open_result(out / other).figures["complete"]
    assert list(pd.read_csv(out / "sweep.new-1.csv")["file"]) == [other]
    assert caplog.text.count("kept as") == 2


def test_a_failed_run_stops_no_other_and_is_tried_again(sweep_file, tmp_path, address, monkeypatch, capsys):
    def failing(scenario, output):
        if scenario.clock.slice_s == 60 and scenario.control.controller == "naive":
            raise ZeroDivisionError("<b>broken</b>")
        return run(scenario, output)

    command = ["sweep", str(sweep_file(SLICES)), "-o", str(tmp_path / "out"), "--scheduler", address]
    with monkeypatch.context() as patch:
        patch.setattr("mosaik_rtc.api.running.run", failing)
        assert main(command) == 1
    said = capsys.readouterr()
    assert "3 done, 1 failed" in said.out and "small.toml, slice_s = 60, naive failed" in said.err
    assert pd.read_csv(tmp_path / "out/sweep.csv")["error"][0] == "ZeroDivisionError: <b>broken</b>"
    assert "&lt;b&gt;broken" in (tmp_path / "out/sweep.html").read_text(encoding="utf-8")
    assert main(command) == 0 and "1 done, 3 reused" in capsys.readouterr().out


def test_a_sweep_outlives_a_killed_worker_and_needs_no_shared_disk(sweep_file, tmp_path):
    path = sweep_file(f'controllers = "naive"\n[settings]\nslice_s = 5\ntables.load.scale = {list(range(1, 7))}')
    (elsewhere := tmp_path / "workers").mkdir()
    with scheduler_with(0) as local, distributed.Client(local) as client, ThreadPoolExecutor() as pool:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address, "--host", "127.0.0.1"]
        command += ["--nthreads", "1", "--no-nanny", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        command += ["--local-directory", str(elsewhere)]
        workers = [subprocess.Popen([*command, "--name", name], cwd=elsewhere) for name in "01"]
        try:
            client.wait_for_workers(2, timeout=120)
            future = pool.submit(sweep, path, tmp_path / "out", scheduler=local.scheduler_address)
            busy = []
            while not (busy or future.done()):
                if any(tmp_path.glob("out/runs/*.h5")):
                    shutil.rmtree(path.parent, ignore_errors=True)
                    busy = [worker.name for worker in list(local.scheduler.workers.values()) if worker.processing]
                time.sleep(0.01)
            workers[int(busy[0])].kill()
            table = future.result(timeout=240)
            assert len(local.scheduler.workers) == 1
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()
    assert list(table["status"]) == ["done"] * 6
    assert list(table["deviation_rms_kw"]) == pytest.approx(range(10, 70, 10), abs=1e-2)


def test_the_local_cluster_listens_on_loopback_alone_and_leaves_no_process(sweep_file, tmp_path, monkeypatch):
    outcomes, hosts, workers = cluster.outcomes, set(), []

    def watched(client, batches):
        workers.extend(psutil.Process(nanny.pid) for nanny in client.cluster.workers.values())
        sockets = [each for process in [psutil.Process(), *workers] for each in process.net_connections()]
        hosts.update(each.laddr.ip for each in sockets if each.status == "LISTEN")
        return outcomes(client, batches)

    monkeypatch.setattr("mosaik_rtc.sweeps.sweeping.outcomes", watched)
    assert list(sweep(sweep_file(""), tmp_path / "out")["status"]) == ["done"]
    assert hosts == {"127.0.0.1"} and [worker.is_running() for worker in workers] == [False]


def test_a_silent_workerless_or_lost_scheduler_gets_a_clear_message(sweep_file, tmp_path, monkeypatch, capsys):
    def said(address, status=1):
        assert main(["sweep", str(sweep_file("")), "-o", str(tmp_path / "out"), "--scheduler", address]) == status
        return capsys.readouterr().err

    assert "tcp://HOST:PORT" in said("no address", 2)
    with socket.create_server(("127.0.0.1", 0)) as mute, monkeypatch.context() as patch:
        patch.setattr(cluster, "CONNECT_S", 1)
        assert "Cannot reach a Dask scheduler" in said(f"127.0.0.1:{mute.getsockname()[1]}")
    with scheduler_with(0) as local:
        with monkeypatch.context() as patch:
            patch.setattr(cluster, "WORKERLESS_S", 1)
            assert "had no worker" in said(local.scheduler_address)
        submitted = cluster._submitted

        def then_closed(client, batches):
            yield from submitted(client, batches)
            threading.Thread(target=local.close).start()

        monkeypatch.setattr(cluster, "_submitted", then_closed)
        monkeypatch.setattr(cluster, "CONNECT_S", 3)
        assert "connection to the scheduler was lost" in said(local.scheduler_address)


def test_a_users_file_and_a_running_sweep_are_left_alone(sweep_file, tmp_path, address):
    (tmp_path / "sweep.csv").write_text("mine")
    with pytest.raises(InputError, match="is not a sweep's"):
        sweep(sweep_file(""), tmp_path, scheduler=address)
    assert (tmp_path / "sweep.csv").read_text() == "mine"
    held = PartialFile(tmp_path / "in/sweep.csv")
    with pytest.raises(InputError, match="another run is writing"):
        sweep(sweep_file(""), tmp_path / "in", scheduler=address)
    held.release()


def test_names_stay_text_in_the_table_and_on_the_page(sweep_file, tmp_path, address):
    names = ["=1+1", "</script><img src=x>"]
    sweep(sweep_file(f"[settings]\nname = {names}"), tmp_path / "out", scheduler=address)
    assert list(pd.read_csv(tmp_path / "out/sweep.csv")["name"]) == ["'=1+1", names[1]]

    sync_api = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("chromium is not on PATH")
    flags = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]
    with sync_api.sync_playwright() as playwright:
        page, complaints = playwright.chromium.launch(executable_path=chromium, args=flags).new_page(offline=True), []
        page.on("console", complaints.append)
        page.on("pageerror", complaints.append)
        page.goto((tmp_path / "out/sweep.html").as_uri())
        assert page.locator("#chart-0 .xtick text").all_text_contents() == names
        assert not complaints and page.locator("main img").count() == 0
