"""No control: the yardstick."""

import numpy as np

from .base import Orders, Slice, Strategy
from .repair import Outcome
from .trades import Trades


class Naive(Strategy):
    """Each device runs at the constant power that reaches its target. Nothing is traded or curtailed."""

    ALLOCATION = "steady"

    def decide(self, now: Slice) -> Orders:
        storage_kw = now.storage.steady_kw
        net_kw = now.load_kw - now.pv_kw + storage_kw
        return Orders(storage_kw, now.pv_kw, np.zeros_like(net_kw), Trades(), Outcome(net_kw))
