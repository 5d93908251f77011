"""No control: the yardstick."""

import numpy as np

from .policy import Observation, Policy, SetPoints
from .repair.cutting_planes import Outcome
from .trades import Trades


class Naive(Policy):
    """Each device runs at the constant power that reaches its target. Nothing is traded or curtailed."""

    ALLOCATION = "steady"

    def decide(self, now: Observation) -> SetPoints:
        storage_kw = now.storage.steady_kw
        net_kw = now.load_kw - now.pv_kw + storage_kw
        return SetPoints(storage_kw, now.pv_kw, np.zeros_like(net_kw), Trades(), Outcome(net_kw))
