"""A user's class, object or function as the value of a setting."""

import pickle
from collections.abc import Callable
from typing import Any

import cloudpickle

from ..errors import InputError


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
        try:
            return self._packed or cloudpickle.dumps(self._code)
        except Exception as error:
            fix = "Open files, locks and connections in start(), or give the class rather than an object."
            raise InputError(self.label, [f"it cannot be sent to another process: {error}. {fix}"]) from error

    def __reduce__(self) -> tuple[Callable[..., "OwnCode"], tuple[str, None, bytes]]:
        return OwnCode, (self.label, None, self.pack())

    def __deepcopy__(self, memo: dict[int, Any]) -> "OwnCode":
        return self  # a user's object is used as it is

    def __repr__(self) -> str:
        return self.label
