"""The plan, carried out with no control in real time."""

from .observation import Observation
from .policy import Policy, SetPoints


class Naive(Policy):
    """Each device runs at the constant power that reaches its target. Nothing is traded or curtailed.

    It can be subclassed or wrapped as `Lookahead` can.
    """

    ALLOCATION = "steady"
    HONOURS = frozenset()

    def decide(self, observation: Observation) -> SetPoints:
        """The steady power of every fleet."""
        return SetPoints(observation.flexibility.steady_kw, observation.pv_kw)
