"""A user's class, object or function as the value of a setting."""

import marshal
import pickle
import sys
from collections.abc import Callable
from functools import lru_cache
from io import BytesIO
from types import CodeType
from typing import Any

import cloudpickle

from ..errors import InputError

_CACHED_FUNCTION: Any = type(lru_cache(abs))


class Packer(cloudpickle.Pickler):
    """cloudpickle, which also keeps the names of files for error messages, and takes a script's cached functions."""

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, CodeType):
            return marshal.loads, (marshal.dumps(value),)
        if isinstance(value, _CACHED_FUNCTION) and _travels_by_value(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _travels_by_value(module: str) -> bool:
    return module == "__main__" or module not in sys.modules or module in cloudpickle.list_registry_pickle_by_value()


def _cached(function: Callable[..., Any], parameters: dict[str, Any]) -> Callable[..., Any]:
    return lru_cache(**parameters)(function)


class OwnCode:
    """A user's code under a label, which is all that files and messages get to hold.

    It reaches another process as bytes, which are unpacked only if that process uses the code.
    """

    def __init__(self, label: str, code: Any = None, packed: bytes | None = None) -> None:
        self.label, self._code, self._packed = label, code, packed

    @property
    def code(self) -> Any:
        """The class, object or function."""
        if self._code is None and self._packed is not None:
            try:
                self._code = pickle.loads(self._packed)  # made by `pack`, never read from a file
            except Exception as error:
                fix = "That process needs the same Python, and the packages that the code imports."
                problem = f"it cannot be rebuilt in another process: {type(error).__name__}: {error}. {fix}"
                raise InputError(self.label, [problem]) from error
        return self._code

    def pack(self) -> bytes:
        """The code as bytes, also if it was defined in a script or a notebook."""
        if self._packed:
            return self._packed
        content = BytesIO()
        try:
            Packer(content).dump(self._code)
        except Exception as error:
            fix = "Open files, locks and connections in start(), or give the class rather than an object."
            raise InputError(self.label, [f"it cannot be sent to another process: {error}. {fix}"]) from error
        return content.getvalue()

    def __reduce__(self) -> tuple[Callable[..., "OwnCode"], tuple[str, None, bytes]]:
        return OwnCode, (self.label, None, self.pack())

    def __deepcopy__(self, memo: dict[int, Any]) -> "OwnCode":
        return self  # a user's object is used as it is

    def __repr__(self) -> str:
        return self.label
