"""A trained agent as a controller."""

from collections.abc import Callable
from typing import Any

from ...control.observation import Observation
from ...control.policy import PreparedPolicy, SetPoints
from ...model.system import System
from .codec import Codec


class AgentPolicy(PreparedPolicy):
    """Runs `act`, a function from the environment's observation to its action, wherever a `Policy` runs."""

    def __init__(self, act: Callable[[Any], Any], name: str = "agent") -> None:
        self._act, self.name = act, name

    def _prepare(self, system: System) -> None:
        self._codec = Codec(system)

    def _decide(self, now: Observation) -> SetPoints:
        return self._codec.decode(now, self._act(self._codec.encode(now)))
