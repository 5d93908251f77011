"""What every controller is given, and what it returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from ..arrays import Mask, Vector
from ..fleet.flexibility import Flexibility
from ..model.clock import Clock
from ..model.groups import clip
from ..model.settings import ControlSettings
from .repair.constraints import GridConstraints
from .repair.cutting_planes import Outcome, Repair
from .repair.metric import TradeMetric
from .trades import Trades
from .trading import TradingGraph

THREE_STEP_SETTINGS = frozenset(
    {"target_band_percent", "allocation", "grid_check", "market_weight", "repair_solver"}
    | {"trading", "trading_graph", "distance_cost", "balancing"}
)


@dataclass(frozen=True)
class Setup:
    clock: Clock
    settings: ControlSettings
    graph: TradingGraph
    monitor: GridConstraints | None  # None leaves the grid out


@dataclass(frozen=True)
class Observation:
    """The present slice, by microgrid."""

    index: int
    planned_kw: Vector  # the plan's market level
    load_kw: Vector
    pv_kw: Vector  # available
    spare_kw: Vector  # the part of it that can be curtailed
    reactive_kvar: Vector
    storage: Flexibility
    offset_kw: Vector | None = None  # the balancing signal; NaN for a microgrid without one

    def net_range(self, low_kw: Vector, high_kw: Vector) -> tuple[Vector, Vector]:
        """The net power that a range of storage power allows."""
        base_kw = self.load_kw - self.pv_kw
        return base_kw + low_kw, base_kw + self.spare_kw + high_kw

    @cached_property
    def size_kw(self) -> Vector:
        """How much each microgrid can move at all."""
        return self.storage.max_kw - self.storage.min_kw + self.spare_kw

    @property
    def signalled(self) -> Mask:
        return np.zeros(len(self.load_kw), bool) if self.offset_kw is None else ~np.isnan(self.offset_kw)

    def response_kw(self, repair_kw: Vector) -> Vector | None:
        """What storage delivers of the signal, given the repair's change to net power; NaN without a signal."""
        if self.offset_kw is None:
            return None
        asked_kw = self.balanced()[0]
        delivered_kw = clip(asked_kw + repair_kw, np.minimum(asked_kw, 0.0), np.maximum(asked_kw, 0.0))
        return np.where(self.signalled, delivered_kw, np.nan)

    def balanced(self) -> tuple[Vector, Vector, Vector]:
        """The part of the signal that storage can deliver, and its range: under a signal only departures bind it."""
        storage, signalled = self.storage, self.signalled
        if self.offset_kw is None:
            return np.zeros_like(self.load_kw), storage.low_kw, storage.high_kw
        room_kw = storage.firm_low_kw - storage.steady_kw, storage.firm_high_kw - storage.steady_kw
        return (
            clip(np.nan_to_num(self.offset_kw), *room_kw),
            np.where(signalled, storage.firm_low_kw, storage.low_kw),
            np.where(signalled, storage.firm_high_kw, storage.high_kw),
        )


@dataclass(frozen=True)
class SetPoints:
    """A decision, by microgrid."""

    storage_kw: Vector
    pv_kw: Vector
    p2p_kw: Vector
    trades: Trades
    grid: Outcome
    response_kw: Vector | None = None  # the part of `storage_kw` that answers a balancing signal; NaN without one
    shortfall_kw: float = 0.0  # withheld from the targets for the grid's sake
    device_kw: Vector | None = None  # per device, for a controller that overrides the fleets' sharing
    bound_only: bool = False


class Policy:
    """A controller. Subclasses write `decide`, which is called for every slice in turn."""

    ALLOCATION: ClassVar[str]  # the fleets' rule, unless the settings name one
    GRID_CHECK: ClassVar[str | None] = None  # "ac" or "dc", unless the settings name one
    FORESEES: ClassVar[bool] = False  # if so, it is built with the whole scenario as a second argument
    HONOURS: ClassVar[frozenset[str]] = frozenset()  # the settings and optional tables that have an effect

    def __init__(self, setup: Setup) -> None:
        self.clock, self.settings, self.graph = setup.clock, setup.settings, setup.graph
        self.metric = TradeMetric(setup.graph, setup.settings.market_weight, setup.settings.repair_solver)
        self.repair = Repair(setup.monitor, self.metric) if setup.monitor else None

    def decide(self, now: Observation) -> SetPoints:
        raise NotImplementedError


def split(now: Observation, net_kw: Vector, enough_kw: Vector) -> tuple[Vector, Vector]:
    """Storage and PV power for a net power. PV is curtailed only once storage takes `enough_kw`."""
    uncurtailed_kw = net_kw - now.load_kw + now.pv_kw
    curtailed_kw = clip(uncurtailed_kw - enough_kw, 0.0, now.spare_kw)
    return uncurtailed_kw - curtailed_kw, now.pv_kw - curtailed_kw
