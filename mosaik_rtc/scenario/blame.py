"""Where in a user's code something went wrong."""

import dis
import inspect
import sysconfig
from functools import partial
from pathlib import Path
from traceback import extract_tb
from types import CodeType
from typing import Any

_OURS = Path(__file__).parents[1]
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
FAILURES = (Exception, SystemExit)  # what a user's code may raise without ending the program


def is_users_file(file: str) -> bool:
    """Whether code in this file is neither Python's, an installed package's nor ours."""
    path = Path(file)
    if file.startswith(("<frozen", "<__array")) or path.suffix in (".pyx", ".pxi", ".so", ".pyd"):
        return False
    installed = "site-packages" in path.parts or "dist-packages" in path.parts
    return not (installed or path.is_relative_to(_STANDARD_LIBRARY) or path.is_relative_to(_OURS))


def raised_at(error: BaseException, function: Any = None) -> str:
    """The last line of the user's that an error passed, and the error. `function` is what was called."""
    code = _code_of(function)
    if code and Path(code.co_filename).is_relative_to(_OURS):  # a method that the user's class inherits
        code = function = None
    called = code.co_filename if code else None
    frames = [frame for frame in extract_tb(error.__traceback__) if _is_blamed(frame.filename, called)]
    place = f"{frames[-1].filename}, line {frames[-1].lineno}" if frames else returned_at(function)
    text = str(error)
    if isinstance(error, SyntaxError) and error.filename:
        place, text = f"{error.filename}, line {error.lineno}", error.msg
    return ": ".join(part for part in (place, type(error).__name__, text.rstrip(".")) if part)


def _code_of(function: Any) -> CodeType | None:
    """Also of a decorated function, a partial one, or an object that can be called."""
    function = inspect.unwrap(function.func if isinstance(function, partial) else function)
    return getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)


def _is_blamed(file: str, called: str | None) -> bool:
    return file == called or (is_users_file(file) and file != "<string>")  # which holds what dataclasses generate


def returned_at(function: Any) -> str:
    """The file of a function, with the line of its only `return` or else its first; empty if it has no source."""
    code = _code_of(function)
    if code is None:
        return ""
    returns = [step.positions for step in dis.get_instructions(code) if step.opname.startswith("RETURN_")]
    lines = {position.lineno for position in returns if position}
    return f"{code.co_filename}, line {lines.pop() if len(lines) == 1 else code.co_firstlineno}"
