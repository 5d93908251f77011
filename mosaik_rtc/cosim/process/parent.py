"""The parent's side of `--processes`: start every simulator at once, watch them, and leave none behind."""

import json
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

from ...errors import InputError, RunError
from ...model.scenario import Scenario
from .serving import LOOPBACK
from .worker import GRACE_S

ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
GRIDLESS = {"Households", "Pv", "Storage", "Inverters"}  # spared the seconds that importing pandapower takes
START_S = 120.0  # for all simulators to load their libraries and listen


class Processes:
    """`alarm` is called, from another thread, when a simulator fails or dies; `failure` then says which and why."""

    def __init__(self, alarm: Callable[[], None]) -> None:
        self.failure: InputError | RunError | None = None
        self._alarm, self._ending = alarm, False
        self._children: list[tuple[subprocess.Popen[bytes], threading.Thread]] = []
        self._ports: dict[str, int] = {}
        self._lifeline: socket.socket | None = None

    def start(self, simulators: Mapping[str, str], scenario: Scenario, given_up: Callable[[], bool]) -> dict[str, Any]:
        """Returns mosaik's `sim_config`, once all are listening."""
        # Each child connects to this socket and is left waiting. The system breaks those connections when it closes.
        self._lifeline = socket.create_server((LOOPBACK, 0))
        # -P keeps the working folder's files from being imported.
        worker = [sys.executable, "-P", "-m", "mosaik_rtc.cosim.process.worker", str(self._lifeline.getsockname()[1])]
        env = os.environ | ONE_THREAD | {"PYTHONPATH": os.pathsep.join(map(str, sys.path))}
        whole, gridless = pickle.dumps(scenario), pickle.dumps(replace(scenario, net=None, model_net=None))
        for name, path in simulators.items():
            child = subprocess.Popen(
                [*worker, name, path], stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=env, **_without_ctrl_c()
            )
            pickled = gridless if name in GRIDLESS else whole
            watcher = threading.Thread(target=self._watch, args=(name, child, pickled), daemon=True)
            watcher.start()
            self._children.append((child, watcher))
        deadline_s = time.monotonic() + START_S
        while waiting := [name for name in simulators if name not in self._ports]:
            if given_up():
                raise RunError("The simulators did not start.")
            if time.monotonic() > deadline_s:
                late = ", ".join(waiting)
                raise RunError(f"{late} did not start within {START_S:g} s. Try again, or run without --processes.")
            time.sleep(0.02)
        return {name: {"connect": f"{LOOPBACK}:{port}"} for name, port in self._ports.items()}

    def end(self) -> None:
        """Ask every process to end, and kill those that have not after `GRACE_S`."""
        self._ending = True
        try:
            if self._lifeline:
                self._lifeline.close()
            deadline_s = time.monotonic() + GRACE_S
            for _, watcher in self._children:
                watcher.join(max(deadline_s - time.monotonic(), 0.0))
        finally:
            for child, _ in self._children:
                child.kill()
                child.wait()

    def _watch(self, name: str, child: Any, pickled: bytes) -> None:
        with suppress(OSError), child.stdin:  # a child that died is reported below
            child.stdin.write(pickled)
        with child.stdout, suppress(json.JSONDecodeError):
            for line in child.stdout:
                match json.loads(line):
                    case "port", port:
                        self._ports[name] = port
                    case "log", level, message:
                        logging.getLogger("mosaik_rtc").log(level, "%s", message)
                    case "input", source, problems:
                        self._fail(InputError(source, problems))
                    case "run", message:
                        self._fail(RunError(message))
        if (status := child.wait()) and not self._ending:
            self._fail(RunError(f"The simulator {name} died: {_cause(status)}."))

    def _fail(self, failure: InputError | RunError) -> None:
        self.failure = self.failure or failure
        self._alarm()


def _without_ctrl_c() -> dict[str, Any]:
    """Arguments of Popen that keep the terminal's Ctrl-C from a child, so that the parent ends all in good order."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}
    return {"start_new_session": True}


def _cause(status: int) -> str:
    if status > 255:  # Windows, whose codes for a crash are known by their hexadecimal form
        return f"its process ended with status 0x{status:08X}"
    number = -status if status < 0 else status - 128
    if number not in signal.valid_signals():
        return f"its process ended with status {status}"
    hint = ", which is also how the system frees memory" if number == 9 else ""
    return f"its process got signal {number} ({signal.strsignal(number)}){hint}"
