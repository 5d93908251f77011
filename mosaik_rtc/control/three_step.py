"""What the policies with the paper's three steps share: who may trade, and the repair of grid limits."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from ..arrays import Vector, any_of
from ..fleet.stores import Stores
from ..fleet.switching import ROUNDING_KW
from ..model.system import System
from .fair_curtailment import fair_pv_kw
from .observation import Observation
from .policy import CONTROLLER_TABLES, Curtailed, PreparedPolicy
from .repair.choosing import inverter_repair
from .repair.constraints import AcConstraints, DcConstraints
from .repair.cutting_planes import Outcome, Repair
from .repair.linearised import Range
from .repair.metric import TradeMetric
from .repair.with_inverters import PvOfNet
from .trading import TradingGraph


class ThreeStepPolicy(PreparedPolicy):
    """Trade to make every microgrid feasible, keep the grid within its limits, and split storage from PV."""

    HONOURS = frozenset(
        {"target_band_percent", "allocation", "grid_check", "market_weight", "repair_solver"}
        | {"trading_graph", "distance_cost", "fair_curtailment", *CONTROLLER_TABLES}
    )

    def _prepare(self, system: System) -> None:
        settings, models = system.control, system.grid_models
        check = settings.grid_check or self.GRID_CHECK
        dc = models.dc() if models and (check == "dc" or settings.distance_cost) else None
        self._clock, self._settings = system.clock, settings
        self._graph = TradingGraph.build(system.island, settings, system.terms, dc.distance if dc else None)
        self._metric = TradeMetric(self._graph, settings.market_weight, settings.repair_solver)
        self._inverter_repair = inverter_repair(system, self._metric) if check == "ac" else None
        self._constraints: AcConstraints | DcConstraints | None = None  # of active power alone
        if check == "dc" and dc:
            self._constraints = DcConstraints(dc)
        elif models and not self._inverter_repair:
            self._constraints = AcConstraints(models.ac(), system.limits, system.clock.slice_s)
        self._repair = Repair(self._constraints, self._metric) if self._constraints else None
        self._any_switches = Stores(system.devices).any_switches

    def _take_measurements(self, now: Observation) -> None:
        """Correct the grid's model by what was measured in the last slice, and by the background as it is."""
        if model := self._inverter_repair or self._constraints:
            model.follow(now)

    def _allow_for_gaps(self, now: Observation, storage_kw: Vector) -> None:
        """Chargers with a minimum power are sure to meet a set-point only within the range that keeps their targets."""
        constraints = self._inverter_repair.ac if self._inverter_repair else self._constraints
        if constraints and self._any_switches:
            outside_kw = np.maximum(now.flexibility.low_kw - storage_kw, storage_kw - now.flexibility.high_kw)
            if outside_kw.max() > ROUNDING_KW:
                constraints.doubt()

    def _within_limits(
        self,
        now: Observation,
        net_kw: Vector,
        pv_of: PvOfNet,
        ranges: Callable[[], Sequence[Range]],
        size_kw: Vector | None = None,
    ) -> Outcome:
        """The net power nearest to `net_kw` that keeps the grid's limits; `net_kw` itself if there is no grid."""
        if self._inverter_repair:
            return self._inverter_repair(now, net_kw, pv_of, ranges(), size_kw)
        return self._repair(net_kw, now.reactive_kvar, ranges, size_kw) if self._repair else Outcome(net_kw)

    def _curtail(
        self, now: Observation, grid: Outcome, storage_kw: Vector, pv_kw: Vector, wanted_pv_kw: Vector
    ) -> tuple[Outcome, Curtailed]:
        """The outcome and its PV, shared fairly if that is asked for. Without the grid, PV would be `wanted_pv_kw`."""
        repair = self._inverter_repair
        constraints = repair.with_pv(lambda net_kw: now.load_kw + storage_kw - net_kw) if repair else self._constraints
        if self._settings.fair_curtailment and constraints and not grid.limits_unmet:
            fair_kw = fair_pv_kw(now, constraints, storage_kw, wanted_pv_kw, pv_kw)
            if not np.array_equal(fair_kw, pv_kw):
                grid, pv_kw = replace(grid, net_kw=grid.net_kw + pv_kw - fair_kw, repaired=True), fair_kw
                if repair and grid.inverter_kvar is not None:
                    grid = replace(grid, inverter_kvar=repair.constraints.kvar)
        return grid, Curtailed(pv_kw, _lost_to_grid_kw(wanted_pv_kw - pv_kw))


def _lost_to_grid_kw(taken_kw: Vector) -> Vector:
    """What the grid takes from each microgrid's PV, less its share of what others may give instead."""
    lost_kw = np.maximum(taken_kw, 0.0)
    if not any_of(lost_kw):
        return lost_kw
    return lost_kw * (max(taken_kw.sum(), 0.0) / (lost_kw.sum() + 1e-12))
