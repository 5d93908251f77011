"""Grid-aware real-time control of microgrids under mosaik.

The names in `__all__` are the whole public Python surface; every submodule is private. They load on first use, so
that reading a result does not wait for pandapower.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .api.comparing import compare as compare
    from .api.planning import plan as plan
    from .api.result import Result as Result
    from .api.result import open_result as open_result
    from .api.running import run as run
    from .control.lookahead.policy import Lookahead as Lookahead
    from .control.naive import Naive as Naive
    from .control.observation import Observation as Observation
    from .control.paper import Paper as Paper
    from .control.policy import Policy as Policy
    from .control.policy import SetPoints as SetPoints
    from .control.uncontrolled import Uncontrolled as Uncontrolled
    from .cosim.attach.attachment import attach as attach
    from .cosim.wiring import connect_battery as connect_battery
    from .cosim.wiring import connect_fleet as connect_fleet
    from .cosim.wiring import connect_heat_pump as connect_heat_pump
    from .errors import InputError as InputError
    from .errors import RunError as RunError
    from .model.scenario import Scenario as Scenario
    from .report.catalogue import chart as chart
    from .report.report import write_report as write_report
    from .scenario.load import load_scenario as load_scenario
    from .scenario.new import new_scenario as new_scenario
    from .scenario.write import write_scenario as write_scenario
    from .simulation.decision import Decision as Decision
    from .simulation.learning.agent import AgentPolicy as AgentPolicy
    from .simulation.learning.making import make_env as make_env
    from .simulation.learning.reward import Reward as Reward
    from .simulation.live import Controller as Controller
    from .simulation.live import Fleet as Fleet
    from .sweeps.hosting.study import hosting_capacity as hosting_capacity
    from .sweeps.sweeping import sweep as sweep

_HOME = {
    "AgentPolicy": "simulation.learning.agent",
    "Controller": "simulation.live",
    "Decision": "simulation.decision",
    "Fleet": "simulation.live",
    "InputError": "errors",
    "Lookahead": "control.lookahead.policy",
    "Naive": "control.naive",
    "Uncontrolled": "control.uncontrolled",
    "Observation": "control.observation",
    "Paper": "control.paper",
    "Policy": "control.policy",
    "Result": "api.result",
    "Reward": "simulation.learning.reward",
    "RunError": "errors",
    "Scenario": "model.scenario",
    "SetPoints": "control.policy",
    "attach": "cosim.attach.attachment",
    "chart": "report.catalogue",
    "compare": "api.comparing",
    "connect_battery": "cosim.wiring",
    "connect_fleet": "cosim.wiring",
    "connect_heat_pump": "cosim.wiring",
    "hosting_capacity": "sweeps.hosting.study",
    "load_scenario": "scenario.load",
    "make_env": "simulation.learning.making",
    "new_scenario": "scenario.new",
    "open_result": "api.result",
    "plan": "api.planning",
    "run": "api.running",
    "sweep": "sweeps.sweeping",
    "write_report": "report.report",
    "write_scenario": "scenario.write",
}
__all__ = list(_HOME)


def __getattr__(name: str) -> Any:
    if name not in _HOME:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOME[name]}", __name__), name)


def __dir__() -> list[str]:
    return list(__all__)
