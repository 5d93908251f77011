"""The plant as mosaik simulators, for `sim_config` entries such as "mosaik_components.rtc:GridSimulator"."""

from importlib import import_module
from typing import Any

_HOME = {
    "ControllerSimulator": "mosaik_rtc.cosim.controller",
    "DispatcherSimulator": ".dispatcher",
    "GridSimulator": ".grid",
    "HouseholdSimulator": ".households",
    "InverterSimulator": ".pv",
    "PvSimulator": ".pv",
    "RecorderSimulator": ".recorder",
    "ReplannerSimulator": ".replanner",
    "StorageSimulator": ".fleet",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOME[name], __name__), name)
