"""The child's side of `--processes`. Its scenario comes on standard input, and its news goes to standard output."""

import asyncio
import json
import logging
import os
import pickle
import signal
import socket
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pkgutil import resolve_name
from typing import Any

from ...console import escape_unprintable
from ...errors import InputError
from ..watched import Watched, describe
from .serving import LOOPBACK, accept, serve

GRACE_S = 5.0  # for the recorder to save its last slices


class _News(logging.Handler):
    """Lines of JSON to the parent. Whatever else is printed goes to standard error."""

    def __init__(self) -> None:
        super().__init__()
        self._pipe = os.dup(1)
        os.dup2(2, 1)

    def tell(self, *news: Any) -> None:
        line = f"{json.dumps(news)}\n".encode()
        with suppress(OSError):
            while line:
                line = line[os.write(self._pipe, line) :]

    def emit(self, record: logging.LogRecord) -> None:
        self.tell("log", record.levelno, record.getMessage())

    def failed(self, name: str, error: Exception) -> None:
        told = describe(name, error)
        self.tell(*(("input", told.source, told.problems) if isinstance(told, InputError) else ("run", str(told))))


def _end_with_parent(lifeline_port: int, loop: asyncio.AbstractEventLoop) -> None:
    """The lifeline breaks when the parent asks for the end, and also when the parent is killed.

    It is a socket because on Windows a thread that waits on standard input can block the loading of libraries.
    """
    with suppress(OSError), socket.create_connection((LOOPBACK, lifeline_port)) as lifeline:
        lifeline.recv(1)
    signal.raise_signal(signal.SIGTERM)  # on Windows, os.kill would end the process without running the handler
    with suppress(RuntimeError):  # the loop has closed
        loop.call_soon_threadsafe(lambda: None)  # wakes the main thread, which runs the handler
    time.sleep(GRACE_S)
    os._exit(1)


def _interrupt(*_: Any) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


async def _answer(name: str, path: str, news: _News, lifeline_port: int) -> bool:
    """Load the simulator and serve it. Returns whether mosaik ended the run in good order."""
    loop = asyncio.get_running_loop()
    threading.Thread(target=_end_with_parent, args=(lifeline_port, loop), daemon=True).start()
    # Only the parent can write to this pipe, as with multiprocessing; no file or socket is ever unpickled.
    scenario = pickle.load(sys.stdin.buffer)
    simulator = Watched(resolve_name(path)(), partial(news.failed, name), scenario=scenario)
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        streams = await accept(LOOPBACK, 0, partial(news.tell, "port"))
        return await serve(simulator, streams)
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_IGN)


def main(lifeline_port: str, name: str, path: str) -> int:
    """Serve the simulator class at `path` under `name`, and return the exit status."""
    escape_unprintable()
    news, logger = _News(), logging.getLogger("mosaik_rtc")
    logger.addHandler(news)
    logger.setLevel(logging.DEBUG)  # the parent's level decides what is shown
    logger.propagate = False
    try:
        return 0 if asyncio.run(_answer(name, path, news, int(lifeline_port))) else 1
    except KeyboardInterrupt:
        return 128 + signal.SIGTERM
    except Exception as error:
        news.failed(name, error)
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
