"""The child's side of `--processes`. Its scenario comes on standard input, and its news goes to standard output."""

import asyncio
import json
import logging
import os
import pickle
import signal
import sys
import threading
import time
from contextlib import suppress
from functools import partial
from pkgutil import resolve_name
from typing import Any

from ..errors import InputError, RunError

GRACE_S = 5.0  # for the recorder to save its last slices


def describe(name: str | None, error: Exception) -> InputError | RunError:
    """What the user is told of a simulator's error."""
    if isinstance(error, InputError | RunError):
        return error
    who = f"The simulator {name}" if name else "The run"
    return RunError(f"{who} broke off: {type(error).__name__}: {str(error).rstrip('.')}.")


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


def _end_with_parent() -> None:
    """The pipe closes when the parent asks for the end, and also when the parent is killed."""
    os.read(0, 1)
    os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(GRACE_S)
    os._exit(1)


def _interrupt(*_: Any) -> None:
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    raise KeyboardInterrupt


def main(name: str, path: str) -> int:
    news = _News()
    logging.getLogger("mosaik_rtc").addHandler(news)
    logging.getLogger("mosaik_rtc").propagate = False
    try:
        # Only the parent can write to this pipe, as with multiprocessing; no file or socket is ever unpickled.
        pickled = sys.stdin.buffer.read(int(sys.stdin.buffer.readline()))
        threading.Thread(target=_end_with_parent, daemon=True).start()
        from .serving import LOOPBACK, accept, serve

        simulator = resolve_name(path)()
        simulator.init = partial(simulator.init, scenario=pickle.loads(pickled))
        del pickled

        async def answer() -> bool:
            streams = await accept(LOOPBACK, 0, partial(news.tell, "port"))
            return await serve(simulator, streams, partial(news.failed, name))

        signal.signal(signal.SIGTERM, _interrupt)
        try:
            return 0 if asyncio.run(answer()) else 1
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
    except KeyboardInterrupt:
        return 128 + signal.SIGTERM
    except Exception as error:
        news.failed(name, error)
        return 1


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
