"""The command line: `parser.py` reads it, `commands.py` acts on it, and `main` turns failures into an exit status."""

import atexit
import gc
import logging
import os
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from ..console import escape_unprintable
from ..errors import InputError, RunError
from .parser import parse

# Python seeks garbage after every few hundred new objects, and importing the libraries makes a million that stay.
OBJECTS_PER_COLLECTION = 100_000


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    escape_unprintable()
    atexit.unregister(_collect_once)
    atexit.register(_collect_once)
    try:
        args = parse(argv)
        with _notes_shown(), _terminated_as_by_ctrl_c(), _fewer_collections():
            args.command(args)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunError, OSError, MemoryError) as error:
        print(f"Failed: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
    return 0


@contextmanager
def _notes_shown() -> Iterator[None]:
    """Print what the package logs on standard error, each text once."""
    log, handler = logging.getLogger("mosaik_rtc"), _Notes()
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


class _Notes(logging.StreamHandler):
    def __init__(self) -> None:
        super().__init__(sys.stderr)
        self._told: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        if (text := record.getMessage()) not in self._told:
            self._told.add(text)
            super().emit(record)

    def format(self, record: logging.LogRecord) -> str:
        return f"{'Note' if record.levelno < logging.WARNING else 'Warning'}: {record.getMessage()}"


@contextmanager
def _terminated_as_by_ctrl_c() -> Iterator[None]:
    before = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


def _collect_once() -> None:
    """On its way out, Python would otherwise search those objects several times more."""
    gc.collect()
    gc.freeze()


@contextmanager
def _fewer_collections() -> Iterator[None]:
    before = gc.get_threshold()
    gc.set_threshold(OBJECTS_PER_COLLECTION)
    try:
        yield
    finally:
        gc.set_threshold(*before)
