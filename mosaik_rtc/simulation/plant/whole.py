"""A scenario's whole plant, joined as `cosim/layout.py` joins its simulators."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Matrix, Vector
from ...fleet.device_bounds import DeviceBounds
from ...fleet.flexibility import Flexibility
from ...grid.power_flow import Flow
from ...model.plan import Revision
from ...model.scenario import Scenario
from ...scenario.systems import fleet_setup
from ..decision import Decision
from .grid import Grid
from .inverters import feed_in_kw
from .series import Households, Replay
from .storage import Storage, StorageOutcome


@dataclass(frozen=True)
class Meters:
    """What a controller can be told before a slice, by microgrid."""

    load_kw: Vector
    pv_kw: Vector  # available
    sums: Matrix  # the rows of `Flexibility`
    device_bounds: DeviceBounds | None  # only for the safety layer


@dataclass(frozen=True)
class PlantOutcome:
    """What the plant did in one slice."""

    pv_kw: Vector  # fed in, by microgrid
    net_kw: Vector  # drawn from the grid, by microgrid
    storage: StorageOutcome
    missed_kwh: Vector  # by device: how far it lies above (or, negative, below) a target that fell due; else 0
    flow: Flow


class Plant:
    """Each slice takes `read`, then `advance`. Missed targets are given in the outcome, and not logged."""

    def __init__(self, scenario: Scenario) -> None:
        self._grid = Grid(scenario.net, scenario.microgrids.bus, scenario.grid_solver, scenario)
        self._buses = len(scenario.net.bus)
        self._bus_row = scenario.net.bus.index.get_indexer(scenario.microgrids.bus)
        self.restart(scenario)

    def restart(self, scenario: Scenario) -> None:
        """Go back to before the first slice, with a scenario that has the same grid and microgrids."""
        self.index = 0
        self._households, self._available_kw = Households(scenario), Replay(scenario, scenario.pv)
        self._storage = Storage(fleet_setup(scenario, {}), warns=False)
        self._promised: Flexibility | None = None  # the sums that the controller saw, if targets changed since
        self._grid.restart()

    def read(self) -> Meters:
        """The load, PV and flexibility of the coming slice."""
        load_kw, _ = self._households.demand(self.index)
        sums = self._storage.dispatch.report()
        return Meters(load_kw, self._available_kw[self.index], sums, self._storage.device_bounds())

    def revise(self, revision: Revision) -> None:
        """Take new targets between `read` and `advance`."""
        dispatch = self._storage.dispatch
        self._promised = dispatch.fleets.flexibility
        dispatch.revise(revision)
        dispatch.report()

    def advance(self, decision: Decision) -> PlantOutcome:
        """Run the slice under a controller's decision."""
        load_kw, load_kvar = self._households.demand(self.index)
        pv_kw = feed_in_kw(self._available_kw[self.index], decision.pv_limit_kw)
        response_kw = None if np.isnan(decision.response_kw).all() else decision.response_kw
        storage = self._storage.advance(decision.storage_kw, response_kw, decision.device_kw, self._promised)
        self._promised = None
        net_kw = load_kw + storage.fleet_kw - pv_kw
        flow = self._grid.advance(
            self.index, self._by_bus(net_kw), self._by_bus(load_kvar), pv_kw, decision.inverter_kvar
        )
        self.index += 1
        return PlantOutcome(pv_kw, net_kw, storage, self._storage.dispatch.just_missed_kwh(), flow)

    def _by_bus(self, by_microgrid: Vector) -> Vector:
        return np.bincount(self._bus_row, by_microgrid, self._buses).astype(float, copy=False)
