"""From `file.py:name`, `module:name` or the name of an entry point to a user's code."""

import importlib
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import InputError, did_you_mean
from .blame import FAILURES, is_users_file, raised_at
from .catalogue import registered


def is_reference(text: str) -> bool:
    """Whether a text points at code, rather than being a registered name."""
    return ":" in text or text.lower().endswith(".py")


def imported(reference: str) -> Any:
    """What `file.py:name` or `module:name` points at. A file is read afresh each time."""
    place, _, name = reference.rpartition(":")  # the last colon, as a path on Windows has one too
    if not place or name.lower().endswith(".py") or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(reference, ["it names no class or function. Write it as file.py:Name or module:Name."])
    is_file = place.lower().endswith(".py")
    path = Path(os.path.abspath(os.path.expanduser(place)))
    if is_file and not os.path.isfile(path):
        hint = did_you_mean(path.name, [file.name for file in path.parent.glob("*.py")])
        raise InputError(reference, [f"there is no file {path}.{hint}"])
    try:
        found = _run_file(path) if is_file else _import_module(place)
    except FAILURES as error:
        raise InputError(reference, [f"it cannot be imported: {raised_at(error)}."]) from error
    for part in name.split("."):
        if not hasattr(found, part):
            raise InputError(reference, [f'{place} defines no "{name}".{did_you_mean(part, dir(found))}'])
        found = getattr(found, part)
    return found


def load_registered(group: str, name: str) -> Any:
    """What an entry point stands for."""
    try:
        return registered(group)[name].load()
    except FAILURES as error:
        raise InputError(f'The entry point "{name}"', [f"it cannot be imported: {raised_at(error)}."]) from error


def _import_module(name: str) -> ModuleType:
    _make_importable(Path.cwd())
    return importlib.import_module(name)


def _run_file(path: Path) -> ModuleType:
    name = f"_own_{path.stem}".replace(".", "_")
    if name in sys.modules:
        raise ImportError('the file starts a run when it is imported. Put that under if __name__ == "__main__"')
    spec = spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError(f"{path} is not a Python file")
    module = module_from_spec(spec)
    with _neighbours_of(path):
        sys.modules[name] = module  # dataclasses look their module up
        try:
            spec.loader.exec_module(module)
        finally:
            sys.modules.pop(name, None)
    return module


@contextmanager
def _neighbours_of(path: Path) -> Iterator[None]:
    """Let a file import its neighbours as a script would, and forget them afterwards.

    So an edit takes effect at the next import, and two folders may each have a `helpers.py`.
    """
    folder, known, cached = path.parent, set(sys.modules), sys.dont_write_bytecode
    _make_importable(folder)  # for imports within functions
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # cached bytecode misses an edit within the same second
    try:
        yield
    finally:
        sys.dont_write_bytecode = cached
        sys.path.remove(str(folder))
        for name in sys.modules.keys() - known:
            top = name.partition(".")[0]
            is_beside = (folder / f"{top}.py").is_file() or (folder / top).is_dir()
            if is_beside and is_users_file(getattr(sys.modules[name], "__file__", None) or str(folder)):
                del sys.modules[name]


def _make_importable(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
    importlib.invalidate_caches()
