"""Where output goes: which paths are refused, and which name a file gets if its own is held by a viewer."""

import errno
import glob
import itertools
import logging
import os
import shutil
from contextlib import suppress
from pathlib import Path

from ..errors import InputError, RunError

PARTIAL = ".partial"  # follows the name of a result until its run has finished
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


def publish(draft: Path, path: Path) -> Path:
    """Rename `draft` to `path`, or with a warning to a free name beside it if that is refused. Gives the name taken."""
    try:
        return draft.replace(path)
    except OSError as error:
        cause = error.strerror or error
    other = next(name for count in itertools.count(1) if not (name := _other_name(path, count)).exists())
    try:
        draft.replace(other)
    except PermissionError:  # It is the draft that is held, as by a virus scanner.
        shutil.copyfile(draft, other)
    message = "Cannot replace %s: %s. Is it open in another program? The new file is kept as %s."
    logging.getLogger("mosaik_rtc").warning(message, path, cause, other)
    return other


class Awaited:
    """A file that is about to be published, by this process or another."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._earlier = self._versions()

    def found(self) -> Path | None:
        """The name under which it has appeared since, or None. Another name comes after its own, so it counts."""
        new = [path for path, version in self._versions().items() if version != self._earlier.get(path)]
        return new[-1] if new else None

    def _versions(self) -> dict[Path, tuple[int, int]]:
        versions = {}
        with suppress(OSError, ValueError):  # The writer says what is wrong with a path.
            pattern = _other_name(Path(glob.escape(self._path.name)), "[0-9]*").name
            for path in [self._path, *sorted(self._path.parent.glob(pattern))]:
                with suppress(FileNotFoundError):
                    status = path.stat()
                    versions[path] = status.st_ino, status.st_mtime_ns
        return versions


def _other_name(path: Path, count: int | str) -> Path:
    return path.with_name(f"{path.stem}.new-{count}{path.suffix}")
