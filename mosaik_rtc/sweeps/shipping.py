"""A user's code for workers that lack its files, and a hash that changes when that code does."""

import hashlib
import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from io import BytesIO
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple
from uuid import uuid4

import cloudpickle

from ..model.own_code import OwnCode, Packer
from ..scenario.blame import is_users_file

_OUR_PACKAGES = ("mosaik_rtc", "mosaik_components")
_CACHES = {"__dict__", "__weakref__", "__slotnames__", "_abc_impl"}  # what Python itself keeps in a class


class Shipment(NamedTuple):
    """A user's code as bytes that need none of the user's files."""

    label: str
    packed: bytes
    digest: str

    def fresh_copy(self) -> OwnCode:
        """For one run, which then shares no state with another."""
        return OwnCode(self.label, packed=self.packed)


def shipment(own: OwnCode) -> Shipment:
    """The code with all that it uses from modules that are not installed."""
    with _users_modules_by_value():
        return Shipment(own.label, own.pack(), _digest(own.code))


@contextmanager
def _users_modules_by_value() -> Iterator[None]:
    already = cloudpickle.list_registry_pickle_by_value()
    named = [(name, module) for name, module in sys.modules.copy().items() if name not in already]
    modules = [module for name, module in named if _is_users(module) and module.__name__ == name]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        yield
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)


def _is_users(module: Any) -> bool:
    file = vars(module).get("__file__") if type(module) is ModuleType else None
    return isinstance(file, str) and is_users_file(file) and not module.__name__.startswith(_OUR_PACKAGES)


def _digest(code: Any) -> str:
    content = BytesIO()
    try:
        _Describer(content, getattr(code, "__module__", None) or "").dump(code)
    except Exception:  # what cannot be described is never taken to be unchanged
        return uuid4().hex
    return hashlib.sha256(content.getvalue()).hexdigest()


class _Describer(Packer):
    """Writes code and the values that it refers to in a form that is the same in every process. It is never read.

    A library's code counts by its name and version, but for the package that `home` is in.
    """

    def __init__(self, file: BytesIO, home: str) -> None:
        super().__init__(file)
        self.fast = True  # equal values are written alike, whether or not they are one object
        self._home = home.partition(".")[0]
        self._seen: dict[int, Any] = {}

    def persistent_id(self, value: Any) -> Any:
        if isinstance(value, set | frozenset):
            return sorted(value, key=repr)
        if isinstance(value, CodeType):
            return value.co_code, value.co_consts, value.co_names, value.co_varnames, _neighbours(value)
        if not isinstance(value, type | FunctionType | ModuleType):
            return None
        module = value.__name__ if isinstance(value, ModuleType) else value.__module__ or ""
        name = getattr(value, "__qualname__", module)
        if self._is_library(module):
            package = sys.modules.get(module.partition(".")[0])
            return module, name, str(getattr(package, "__dict__", {}).get("__version__"))
        if id(value) in self._seen:
            return name
        self._seen[id(value)] = value
        return name, _parts(value)

    def _is_library(self, name: str) -> bool:
        if name.startswith(_OUR_PACKAGES):
            return True
        is_home = name == "__main__" or name.partition(".")[0] == self._home
        return name in sys.modules and not is_home and not _is_users(sys.modules[name])


def _parts(value: type | FunctionType | ModuleType) -> Any:
    """All that decides what a class, function or module does."""
    if isinstance(value, ModuleType):
        return {name: inner for name, inner in vars(value).items() if not name.startswith("__")}
    if isinstance(value, type):
        return value.__bases__, {name: inner for name, inner in vars(value).items() if name not in _CACHES}
    used = {name: value.__globals__[name] for name in _names(value.__code__) if name in value.__globals__}
    enclosed = inspect.getclosurevars(value).nonlocals
    return value.__code__, value.__defaults__, value.__kwdefaults__, vars(value), enclosed, used


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


def _neighbours(code: CodeType) -> list[bytes]:
    """The files beside its own that this code may import as it runs."""
    sources = []
    for name in code.co_names:
        with suppress(OSError, ValueError):
            sources.append(Path(code.co_filename).with_name(f"{name}.py").read_bytes())
    return sources
