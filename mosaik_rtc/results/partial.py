"""A file that is whole at every instant, however its writer dies.

HDF5 updates its trees in place, so a process killed within a flush leaves a file that does not open. Here HDF5 writes
to memory. A commit applies those writes to a spare copy, which then changes places with the published one by rename.
A reader may still have that one open, so it serves as the next spare only if no reader has locked it, as HDF5 does.

A reader that holds the file open keeps its version; from 16 MB on, that needs the lock. On Windows the file is not
updated while it is held. After `kill -9`, the next run to that path removes the hidden spare and lock files. On a file
system without locks, a second run to the same path is not noticed. Only the finished file is synced, so a power cut can
cost the partial one.
"""

import io
import os
import shutil
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from ..errors import InputError
from .paths import PARTIAL, make_way, publish, write_error

Writes = list[tuple[int, bytes]]  # offset and content, oldest first
# A smaller file is copied anew for each commit, which takes a few ms and protects even a reader that takes no lock.
_REUSE_BYTES = 1 << 24


class PartialFile(io.RawIOBase):
    """The file object behind `FILE.partial`. Only `commit` writes to the disk, so HDF5 never meets a full one."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.partial = Path(f"{self.path}{PARTIAL}")
        self._spare, self._swap, self._lock_path = (
            self.path.parent / f".{self.path.name}.{role}" for role in ("spare", "swap", "lock")
        )
        self._fresh: Writes = []  # in neither copy
        self._newest: Path | None = None  # the copy that holds all other writes
        self._behind: Writes | None = None  # what the older copy lacks; None if it is of no use
        self._position = self._size = self.pending_bytes = 0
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
        """The position, as for any file."""
        return self._position

    def truncate(self, size: int | None = None) -> int:
        self._size = self._position if size is None else size
        return self._size

    def write(self, content: Any) -> int:
        """Keep bytes at the position until the next commit."""
        content = bytes(content)
        self._fresh.append((self._position, content))
        self._position += len(content)
        self._size = max(self._size, self._position)
        self.pending_bytes += len(content)
        return len(content)

    def readinto(self, target: Any) -> int:
        start, content = self._position, bytearray(len(target))
        if self._newest:
            with self._newest.open("rb") as file:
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
        """Publish all that was written as `FILE.partial`, or leave that to a later commit if the rename is refused."""
        self._update_spare()
        with suppress(PermissionError):  # Windows renames no file that a viewer holds open.
            self._exchange()

    def stop(self) -> None:
        """Publish all that was written as `FILE.partial` for the last time; `partial` is then the name it got."""
        self._update_spare()
        self.partial = self._newest = publish(self._spare, self.partial)

    def finish(self) -> Path:
        """Publish all that was written as `FILE`, or beside it if that cannot be replaced. Gives the name it got."""
        self._update_spare(durable=True)
        self._newest = publish(self._spare, self.path)
        with suppress(OSError):
            self.partial.unlink()
        return self._newest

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
        """Make the spare the newest copy."""
        published = self._newest == self.partial
        lacking = self._prepare_spare() if published else []
        with self._spare.open("r+b" if self._newest else "wb") as file:
            for offset, content in lacking + self._fresh:
                file.seek(offset)
                file.write(content)
            file.truncate(self._size)
            if durable:
                os.fsync(file.fileno())
        self._behind = self._fresh if published else None
        self._newest, self._fresh, self.pending_bytes = self._spare, [], 0

    def _prepare_spare(self) -> Writes:
        """See to a spare that nobody reads. Gives the writes that it lacks of the published copy."""
        if self._behind is not None and _is_unread(self._spare):
            return self._behind
        self._spare.unlink(missing_ok=True)
        shutil.copyfile(self.partial, self._spare)
        return []

    def _exchange(self) -> None:
        """Publish the spare. A published copy that is worth reusing becomes the next spare."""
        reuse = self._behind is not None and self._size >= _REUSE_BYTES
        if reuse:
            self._swap.unlink(missing_ok=True)
            try:
                os.link(self.partial, self._swap)
            except OSError:  # No hard links, as on FAT: the name is then vacant between two renames.
                self.partial.replace(self._swap)
        self._newest = self._spare.replace(self.partial)
        if reuse:
            self._swap.replace(self._spare)

    def _remove_copies(self) -> None:
        for copy in (self._spare, self._swap):
            with suppress(OSError):
                copy.unlink()


def lock_for_reading(file: IO[bytes]) -> None:
    """Keep a run from reusing the copy that `file` is open on. Windows needs no lock, as it renames no open file."""
    if sys.platform != "win32":
        import fcntl

        with suppress(OSError):
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)


def _is_unread(path: Path) -> bool:
    """Whether the file exists and no reader has locked it."""
    try:
        with path.open("r+b") as file:
            if sys.platform != "win32":
                import fcntl

                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, FileNotFoundError, PermissionError):
        return False
    except OSError:
        pass  # Without locks readers go unnoticed; copying a large file for every commit would stall the run.
    return True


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
