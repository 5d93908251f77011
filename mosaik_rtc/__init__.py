"""Grid-aware real-time control of microgrids under mosaik.

The names in `__all__` are the whole public Python surface; every submodule is private. They load on first use, so
that reading a result does not wait for pandapower.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .errors import InputError, RunError
    from .results.result import Result, open_result
    from .scenario.load import load_scenario
    from .scenario.model import Scenario
    from .world import run

__all__ = ["InputError", "Result", "RunError", "Scenario", "load_scenario", "open_result", "run"]

_HOME = {
    "InputError": "errors",
    "Result": "results.result",
    "RunError": "errors",
    "Scenario": "scenario.model",
    "load_scenario": "scenario.load",
    "open_result": "results.result",
    "run": "world",
}


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
