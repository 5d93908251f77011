"""A file that is whole at every instant, however its writer dies.

HDF5 updates its trees in place, so a process killed within a flush leaves a file that does not open. Here HDF5 writes
to memory. A commit applies those writes to a spare copy, which then changes places with the published one by rename.
"""

import errno
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from ..errors import InputError, RunError

Writes = list[tuple[int, bytes]]  # offset and content, oldest first
_NO_ROOM = {errno.ENOSPC, errno.EFBIG, errno.EDQUOT}


def write_error(path: Path, error: OSError) -> InputError | RunError:
    """A full disk is a failure; any other reason not to create a file is a badly chosen path."""
    if error.errno in _NO_ROOM:
        return RunError(f"Cannot write {path}: {error.strerror}. Free some disk space.")
    return InputError(str(path), [f"cannot be written: {error.strerror}. Choose another path."])


def make_way(path: Path) -> None:
    """Create a file's folder. Refuse a device or a pipe, which a rename would replace rather than write to."""
    if path.exists() and not path.is_file():
        raise InputError(str(path), ["is a folder or a device. Give the name of a file."])
    if not path.parent.exists():
        path.parent.mkdir(parents=True, exist_ok=True)


def refuse_foreign(path: Path, what: str, suffix: str, start: bytes) -> None:
    """Keep a slip such as `-o scenario.toml` from replacing a file that neither ends nor starts as the output does."""
    if path.suffix.lower() == suffix or not os.path.isfile(path):
        return
    try:
        with path.open("rb") as file:
            found = file.read(len(start))
    except OSError as error:
        raise write_error(path, error) from None
    if found not in (start, b""):
        raise InputError(str(path), [f"exists and is not a {what}. Give a name ending in {suffix}."])


class PartialFile(io.RawIOBase):
    """The file object behind `FILE.partial`. Only `commit` writes to the disk, so HDF5 never meets a full one."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.partial = Path(f"{self.path}.partial")
        self._spare, self._swap, self._lock_path = (
            self.path.parent / f".{self.path.name}.{role}" for role in ("spare", "swap", "lock")
        )
        self._fresh: Writes = []  # in neither copy
        self._behind: Writes = []  # in the published copy alone
        self._position = self._size = self.pending_bytes = 0
        self._commits = 0
        try:
            make_way(self.path)
            make_way(self.partial)
            self._lock = _lock(self._lock_path, path)
        except OSError as error:
            raise write_error(path, error) from None
        self._remove_copies()

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self._size)[whence]
        return self._position

    def tell(self) -> int:
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def write(self, content: Any) -> int:
        content = bytes(content)
        self._fresh.append((self._position, content))
        self._position += len(content)
        self._size = max(self._size, self._position)
        self.pending_bytes += len(content)
        return len(content)

    def readinto(self, target: Any) -> int:
        start, content = self._position, bytearray(len(target))
        if self._commits:
            with self.partial.open("rb") as file:
                file.seek(start)
                file.readinto(content)
        for offset, written in self._fresh:
            first, end = max(offset, start), min(offset + len(written), start + len(content))
            if first < end:
                content[first - start : end - start] = written[first - offset : end - offset]
        memoryview(target).cast("B")[:] = content
        self._position += len(content)
        return len(content)

    def commit(self) -> None:
        """Publish all that was written as `FILE.partial`."""
        self._update_spare()
        if not self._commits:
            self._spare.replace(self.partial)
        else:
            try:
                self._exchange()
            except PermissionError:
                if sys.platform != "win32":
                    raise
                return  # Windows renames no file that a viewer holds open; the next commit tries again.
        self._commits += 1
        self._behind, self._fresh, self.pending_bytes = self._fresh, [], 0

    def finish(self) -> None:
        """Publish all that was written as `FILE`."""
        self._update_spare(durable=True)
        self._spare.replace(self.path)
        with suppress(OSError):
            self.partial.unlink()

    def release(self) -> None:
        """Leave only what is published, and let another run have the path."""
        self._remove_copies()
        if sys.platform == "win32":
            os.close(self._lock)
        with suppress(OSError):
            self._lock_path.unlink()
        if sys.platform != "win32":
            os.close(self._lock)

    def _update_spare(self, durable: bool = False) -> None:
        # Each of the two copies is created once: begun anew after a deletion, it would have holes.
        with self._spare.open("wb" if self._commits < 2 else "r+b") as file:
            for offset, content in self._behind + self._fresh:
                file.seek(offset)
                file.write(content)
            file.truncate(self._size)
            if durable:
                os.fsync(file.fileno())

    def _exchange(self) -> None:
        self._swap.unlink(missing_ok=True)
        try:
            os.link(self.partial, self._swap)
        except OSError:  # No hard links, as on FAT: the name is then vacant between two renames.
            self.partial.replace(self._swap)
        self._spare.replace(self.partial)
        self._swap.replace(self._spare)

    def _remove_copies(self) -> None:
        for copy in (self._spare, self._swap):
            with suppress(OSError):
                copy.unlink()


def _lock(path: Path, result: Path) -> int:
    """An open descriptor that holds the system's lock on `path`; the lock ends with the process, however it ends."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            if sys.platform == "win32":
                import msvcrt

                msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
            else:
                import fcntl

                fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except (BlockingIOError, PermissionError):
            os.close(descriptor)
            raise InputError(str(result), ["another run is writing it. Wait for it or choose another path."]) from None
        except OSError:
            return descriptor  # Some cluster file systems have no locks, and must still be usable.
        # The last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


@contextmanager
def signals_held() -> Iterator[None]:
    """Put off Ctrl-C and a handled SIGTERM: raised in a callback from HDF5, they would leave its state broken."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
        if callable(signal.getsignal(number))
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for number_caught in caught:
            signal.raise_signal(number_caught)
