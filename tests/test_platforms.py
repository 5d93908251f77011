"""What differs on Windows, simulated."""

import io
import socket
import subprocess
import sys
import time
from dataclasses import fields
from pathlib import Path

import pytest
from mosaik_components.rtc.__main__ import main as simulator_main

from mosaik_rtc import RunError, Scenario
from mosaik_rtc.cli import main
from mosaik_rtc.cosim.process import parent as processes
from mosaik_rtc.cosim.process.parent import Processes

NOTHING = Scenario(**{field.name: None for field in fields(Scenario)})
IDLE = """
import os, time
from pathlib import Path
os.kill = lambda *_: os._exit(1)  # on Windows it ends the process, whatever the handlers
class Simulator:
    def __init__(self):
        Path("input").write_bytes(os.read(0, 1))
    def finalize(self):
        Path("finalized").touch()
class Hanging:
    def __init__(self):
        time.sleep(60)
"""


@pytest.fixture
def children(tmp_path, monkeypatch):
    (tmp_path / "idle.py").write_text(IDLE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.chdir(tmp_path)
    children = Processes(lambda: None)
    yield children
    children.end()


def test_a_simulator_loads_with_standard_input_at_its_end_and_is_finalized_without_os_kill(children):
    """While standard input is open a thread may wait on it, which on Windows blocks the loading of libraries."""
    host, port = children.start({"Idle": "idle:Simulator"}, NOTHING, bool)["Idle"]["connect"].split(":")
    assert Path("input").read_bytes() == b""
    with socket.create_connection((host, port)):
        time.sleep(0.5)  # for it to begin serving
        children.end()
    assert Path("finalized").exists() and children.failure is None


def test_start_up_has_a_time_limit(children, monkeypatch):
    monkeypatch.setattr(processes, "START_S", 0.1)
    with pytest.raises(RunError, match=r"Slow did not start within 0.1 s.*without --processes"):
        children.start({"Slow": "idle:Hanging"}, NOTHING, bool)


def test_on_windows_children_get_a_process_group_and_crashes_their_code(monkeypatch):
    monkeypatch.setattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0x200, raising=False)
    with monkeypatch.context() as windows:
        windows.setattr(sys, "platform", "win32")
        options = processes._without_ctrl_c()
    assert options == {"creationflags": 0x200}
    assert processes._cause(3221225477).endswith("status 0xC0000005")


@pytest.mark.parametrize(("encoding", "shown"), [("cp1252", r"\u0141ód\u017a"), ("utf-8", "Łódź")])
def test_output_survives_an_encoding_that_lacks_its_characters(tmp_path, monkeypatch, encoding, shown):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding, write_through=True))
    result = Path(__file__).parent / "results" / "format1" / "result.h5"
    assert main(["export", str(result), "-o", str(tmp_path / "Łódź")]) == 0
    assert shown in sys.stdout.buffer.getvalue().decode(encoding)


def test_the_simulator_program_survives_it_too(monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252", write_through=True))
    with pytest.raises(SystemExit):
        simulator_main(["--help"])
    print("Łódź")  # as a simulator may
    assert sys.stdout.buffer.getvalue().strip().endswith(rb"d\u017a")
