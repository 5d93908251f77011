import asyncio
import gc
import json
import signal
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import fields, replace

import h5py
import numpy as np
import psutil
import pytest
from mosaik_api_v3.connection import Channel
from mosaik_components.rtc.pv import PvSimulator
from pytest import approx

import mosaik_rtc
from mosaik_rtc import InputError, RunError, open_result, run
from mosaik_rtc.cosim.process.serving import serve
from mosaik_rtc.model.devices import RATINGS


def workers(parent=None):
    return {
        child.cmdline()[-2]: child
        for child in psutil.Process(parent).children()
        if "mosaik_rtc.cosim.process.worker" in child.cmdline()
    }


def wait_for_a_slice(partial):
    """Returns after a while in any case, so that a real-time run is always ended."""
    for _ in range(450):
        with suppress(OSError), h5py.File(partial) as file:
            if len(file["time_s"]):
                return
        time.sleep(0.2)


@pytest.fixture(scope="module")
def reference(small, tmp_path_factory):
    return run(small, tmp_path_factory.mktemp("reference") / "r.h5")


@pytest.mark.slow
def test_processes_give_the_same_result_and_keep_the_scenario_as_it_is(small, reference, tmp_path, warned):
    result = run(small, tmp_path / "p.h5", processes=True)
    for name in ("microgrids/market_kw", "storage/energy_kwh", "grid/vm_pu"):
        np.testing.assert_allclose(result.frame(name), reference.frame(name), rtol=0, atol=1e-9)
    with h5py.File(result.path) as file:
        assert (file.attrs["scenario"], json.loads(file.attrs["settings"])) == (small.name, small.settings)
        assert tuple(file["inputs/notes"].asstr()) == small.notes
    assert not workers() and not warned()


@pytest.mark.slow
def test_a_killed_simulator_ends_the_run_with_its_name_and_a_partial_result(small, tmp_path, capfd):
    partial = tmp_path / "r.h5.partial"

    def kill_after_a_slice():
        wait_for_a_slice(partial)
        workers()["Storage"].kill()

    killer = threading.Thread(target=kill_after_a_slice)
    killer.start()
    with pytest.raises(RunError, match=r"simulator Storage died.*r\.h5\.partial"):
        run(small, tmp_path / "r.h5", processes=True, realtime=True)
    killer.join()
    assert len(open_result(partial).frame("microgrids/load_kw")) == 1
    assert not workers() and not capfd.readouterr().err


PARENT = """
import time
from dataclasses import fields
from mosaik_rtc import Scenario
from mosaik_rtc.cosim.process.parent import Processes
nothing = Scenario(**{field.name: None for field in fields(Scenario)})
Processes(print).start({"Pv": "mosaik_components.rtc:PvSimulator"}, nothing, bool)
print(flush=True)
time.sleep(120)
"""


@pytest.mark.slow
def test_a_simulator_ends_when_its_parent_is_killed():
    with subprocess.Popen([sys.executable, "-c", PARENT], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as parent:
        parent.stdout.readline()
        assert list(workers(parent.pid)) == ["Pv"]
        parent.kill()
        assert parent.communicate(timeout=60) == (b"", b"")  # the simulator holds standard error open while it lives


@pytest.mark.parametrize(
    ("raised", "expected", "words"),
    [
        (ZeroDivisionError("by zero"), RunError, r"simulator Pv broke off: ZeroDivisionError: by zero.*partial"),
        (InputError("sun", ["it is gone."]), InputError, "it is gone"),
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
    ],
    ids=["bug", "input", "interrupt"],
)
def test_a_failure_in_process_is_quiet_and_spares_the_earlier_result(
    small, tmp_path, monkeypatch, capfd, caplog, raised, expected, words
):
    def advance(self, index, inputs, original=PvSimulator.advance):
        if index == 5:
            raise raised
        original(self, index, inputs)

    monkeypatch.setattr(PvSimulator, "advance", advance)
    (tmp_path / "r.h5").write_text("earlier")
    with pytest.raises(expected, match=words):
        run(small, tmp_path / "r.h5")
    gc.collect()
    assert (tmp_path / "r.h5").read_text() == "earlier"
    assert 4 <= len(open_result(tmp_path / "r.h5.partial").frame("grid/vm_pu")) <= 5
    assert not capfd.readouterr().err and {record.name for record in caplog.records} == {"mosaik_rtc"}


def test_an_error_in_the_event_loop_is_logged(small, tmp_path, monkeypatch, warned):
    def setup_done(_):
        asyncio.get_running_loop().call_soon(int, "sun")

    monkeypatch.setattr(PvSimulator, "setup_done", setup_done)
    run(small, tmp_path / "r.h5")
    (warning,) = warned()
    assert "ValueError" in warning and "'sun'" in warning


def test_an_error_while_tidying_is_logged_and_does_not_hide_the_first(small, tmp_path, monkeypatch, caplog):
    caplog.set_level("DEBUG", "mosaik_rtc")
    monkeypatch.setattr(PvSimulator, "create", lambda *_: int("sun"))
    monkeypatch.setattr(PvSimulator, "finalize", lambda _: 1 / 0)
    with pytest.raises(RunError, match="simulator Pv broke off: ValueError"):
        run(small, tmp_path / "r.h5")
    assert [record.levelname for record in caplog.records if "ZeroDivision" in record.getMessage()] == ["DEBUG"]


def test_a_served_simulator_logs_an_error_in_its_event_loop(warned):
    async def session():
        ours, theirs = [await asyncio.open_connection(sock=end) for end in socket.socketpair()]
        serving, mosaik = asyncio.create_task(serve(PvSimulator(), ours)), Channel(*theirs)
        await mosaik.send(["init", ["Pv"], {"time_resolution": 1.0}])
        asyncio.get_running_loop().call_soon(int, "sun")
        await mosaik.close()
        return await serving

    assert not asyncio.run(session())
    assert ["'sun'" in message for message in warned()] == [True]


def test_an_earlier_result_is_never_returned_for_a_run_that_stopped_short(small, reference, monkeypatch):
    monkeypatch.setattr("mosaik.World.run", lambda *_, **__: None)  # as it returns after a remote error
    with pytest.raises(RunError, match="before its last slice"):
        run(small, reference.path)


def test_run_works_from_a_thread_and_inside_an_event_loop(small, reference, tmp_path):
    async def cell():
        return run(small, tmp_path / "loop.h5")

    with ThreadPoolExecutor() as pool:
        results = [pool.submit(run, small, tmp_path / "thread.h5").result(), asyncio.run(cell())]
    assert [r.figures["deviation_rms_kw"] for r in results] == approx([reference.figures["deviation_rms_kw"]] * 2)


def test_real_time_waits_for_the_clock_and_can_be_interrupted_inside_an_event_loop(small, tmp_path):
    partial = tmp_path / "r.h5.partial"

    def interrupt():
        wait_for_a_slice(partial)
        time.sleep(0.5)
        if not over.is_set():
            signal.raise_signal(signal.SIGINT)  # as on Windows, this does not wake the main thread

    async def cell():
        try:
            run(small, tmp_path / "r.h5", realtime=True)
        finally:
            over.set()

    over = threading.Event()
    threading.Thread(target=interrupt).start()
    loop = asyncio.new_event_loop()
    with pytest.raises(KeyboardInterrupt):
        loop.run_until_complete(cell())
    loop.close()
    with h5py.File(partial) as file:
        (lateness_s,) = file["control/lateness_s"]  # the second slice is not due for 30 s
    assert lateness_s > 0


@pytest.mark.parametrize("controller", ["lookahead", "paper", "naive", "offline"])
@pytest.mark.parametrize("equipped", [0, 1], ids=["no devices", "one microgrid with devices"])
def test_microgrids_without_devices_run(small, tmp_path, controller, equipped):
    count = int((small.devices.owner < equipped).sum())
    kept = small.stays.device < count
    scenario = replace(
        small,
        devices=replace(
            small.devices, **{key: getattr(small.devices, key)[:count] for key in ("name", "owner", "kind", *RATINGS)}
        ),
        stays=replace(small.stays, **{f.name: getattr(small.stays, f.name)[kept] for f in fields(small.stays)}),
        plan=replace(small.plan, target_kwh=small.plan.target_kwh[:, :count]),
        control=small.control.model_copy(update={"controller": controller}),
        clock=replace(small.clock, slice_s=60),
    )
    result = run(scenario, tmp_path / "r.h5")
    assert not result.frame("microgrids/storage_kw").to_numpy()[:, 1:].any()
    assert result.figures["targets_missed"] == result.figures["faulty_signals"] == 0


def remote_home(bench):
    microgrid = bench.controller({"pv": "none"})
    bench.feed(microgrid, "P_load[kW]", 1.2)
    mosaik_rtc.connect_fleet(bench.world, microgrid, fleet := bench.fleet(target_kwh=[5.1]))
    bench.watch(fleet, "E[kWh]")
    return bench.run()["E[kWh]"][-1]


@pytest.mark.slow
def test_simulators_run_under_cmd_and_connect(benches):
    program = [sys.executable, "-m", "mosaik_components.rtc"]
    with subprocess.Popen([*program, "controller", "--listen", "0"], stdout=subprocess.PIPE, text=True) as server:
        try:
            address = server.stdout.readline().split()[-1]
            cmd = "%(python)s -m mosaik_components.rtc storage %(addr)s"
            bench = benches(sim_config={"Controller": {"connect": address}, "Storage": {"cmd": cmd}})
            assert address.startswith("127.0.0.1:") and remote_home(bench) == approx(5.1)
            bench.world.shutdown()
            assert server.wait(60) == 0
        finally:
            server.kill()
