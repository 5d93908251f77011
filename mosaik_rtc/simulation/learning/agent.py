"""A trained agent as a controller."""

from collections.abc import Callable
from typing import Any

from ...control.observation import Observation
from ...control.policy import PreparedPolicy, SetPoints
from ...errors import InputError
from ...model.system import System
from ...scenario.blame import returned_at
from .codec import Codec


class AgentPolicy(PreparedPolicy):
    """A trained agent as a controller, which runs wherever a `Policy` does.

    Args:
        act: A function from the environment's observation to its action.
        name: The label that results carry.
    """

    READS_SETTINGS = False

    def __init__(self, act: Callable[[Any], Any], name: str = "agent") -> None:
        self._act, self.name = act, name

    def _prepare(self, system: System) -> None:
        self._codec = Codec(system)

    def _decide(self, now: Observation) -> SetPoints:
        action = self._act(self._codec.encode(now))
        try:
            return self._codec.decode(now, action)
        except InputError as error:
            raise InputError(f"The action from {returned_at(self._act) or self.name}", error.problems) from None
