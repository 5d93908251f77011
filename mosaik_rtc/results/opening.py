"""Opens a result file whoever else has it open, and refuses what is none."""

import shutil
import weakref
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import mkdtemp

import h5py
import numpy as np

from ..errors import InputError
from .layout import FORMAT_VERSION
from .partial import lock_for_reading
from .paths import PARTIAL

_GIVE_RESULT = "Give the .h5 file that a run wrote."


class ResultFile:
    """A result on disk. A partial one is read from a temporary copy, since its run may replace or remove it."""

    def __init__(self, path: Path) -> None:
        self._name, self._source = str(path), path.absolute()
        if path.name.endswith(PARTIAL):
            self._source = self._copy() or self._source

    def version(self) -> tuple[int, int, int]:
        """The file's inode, size and time of change."""
        status = self._source.stat()
        return status.st_ino, status.st_size, status.st_mtime_ns

    @contextmanager
    def opened(self) -> Iterator[h5py.File]:
        """The open file. Whatever goes wrong in reading it becomes an InputError."""
        self._check_readable()
        try:
            with _hdf5(self._source) as file:
                self._check_format(file)
                yield file
        except InputError:
            raise
        except (OSError, KeyError, IndexError, ValueError, TypeError, RuntimeError, OverflowError) as error:
            cause = str(error.args[-1]) if error.args else type(error).__name__
            problem = f"is truncated or damaged, or not a result: {cause}. Copy it again or repeat the run."
            raise self.refusal(problem) from error

    def refusal(self, problem: str) -> InputError:
        """The error that names this file."""
        return InputError(self._name, [problem])

    def _copy(self) -> Path | None:
        """None if there is no file or no room: after a full disk, the partial file must still open where it is."""
        try:
            if not self._source.is_file():
                return None
            copy = Path(mkdtemp(prefix="mosaik-rtc-"), "result.h5")
        except OSError:
            return None
        remove = weakref.finalize(self, shutil.rmtree, copy.parent, ignore_errors=True)
        try:
            with self._source.open("rb") as source, copy.open("wb") as target:
                lock_for_reading(source)
                shutil.copyfileobj(source, target)
        except OSError:
            remove()
            return None
        return copy

    def _check_readable(self) -> None:
        path = self._source
        try:
            if not path.is_file():
                raise self.refusal(f"{'is not a file' if path.exists() else 'does not exist'}. {_instead(path)}")
            path.open("rb").close()
        except OSError as error:
            raise self.refusal(f"cannot be read: {error.strerror}.") from None
        if not h5py.is_hdf5(path):
            raise self.refusal(f"is not an HDF5 file, so not a result. {_GIVE_RESULT}")

    def _check_format(self, file: h5py.File) -> None:
        found = file.attrs.get("format_version")
        if not isinstance(found, np.integer | np.floating) or found < 1:
            raise self.refusal(f"is an HDF5 file, but not a result of mosaik-rtc. {_GIVE_RESULT}")
        if found > FORMAT_VERSION:
            problem = f"has result format {found}, newer than this version's {FORMAT_VERSION}. Upgrade mosaik-rtc."
            raise self.refusal(problem)


def _instead(path: Path) -> str:
    """What to give in place of a file that is not there."""
    partial, finished = Path(f"{path}{PARTIAL}"), Path(str(path).removesuffix(PARTIAL))
    if partial.is_file():
        return f"An unfinished run left {partial}: give that."
    if finished.is_file():
        return f"If its run has finished, give {finished}."
    return _GIVE_RESULT


@contextmanager
def _hdf5(path: Path) -> Iterator[h5py.File]:
    """HDF5 opens a file twice only with the same options and no foreign lock. A Python file gets past both."""
    with ExitStack() as stack:
        try:
            file = h5py.File(path, "r")
        except OSError:
            file = h5py.File(stack.enter_context(path.open("rb")), "r")
        with file:
            yield file
