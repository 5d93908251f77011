"""The one wiring of our simulators, for `run` and for `attach`."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from mosaik import World
from mosaik.scenario import Entity

from ..model.system import System
from ..scenario.controllers import may_use_reactive
from .wiring import join_fleet

SIMULATORS = {
    "Recorder": "mosaik_components.rtc:RecorderSimulator",
    "Households": "mosaik_components.rtc:HouseholdSimulator",
    "Pv": "mosaik_components.rtc:PvSimulator",
    "Controller": "mosaik_components.rtc:ControllerSimulator",
    "Storage": "mosaik_components.rtc:StorageSimulator",
    "Inverters": "mosaik_components.rtc:InverterSimulator",
    "Grid": "mosaik_components.rtc:GridSimulator",  # only with a grid
    "Replanner": "mosaik_components.rtc:ReplannerSimulator",  # only with `plan.replan`
}

Start = Callable[[str], Any]  # starts one of `SIMULATORS` for the system, and gives its model factory


class Output(NamedTuple):
    """An attribute of a parent's children, of which there is one per microgrid."""

    parent: Entity
    attribute: str


class Layout:
    """Starts the controller and all that follows it, and closes its loops. `meter` and `record` complete the wiring."""

    def __init__(
        self, world: World, start: Start, system: System, output: str | Path, realtime: bool, progress: bool
    ) -> None:
        self._world = world
        # The recorder comes first, so that a bad output path fails at once.
        file = str(Path(output).absolute())
        self.recorder = start("Recorder").Recorder(file=file, realtime=realtime, progress=progress)
        self.controller = start("Controller").Controller(realtime=realtime)
        self.storage = start("Storage").Storage()
        self.inverters = start("Inverters").Inverters()
        self.grid = None if system.net is None else start("Grid").Grid()
        self.replanner = start("Replanner").Replanner(realtime=realtime) if system.planning.replan else None
        self._buses: list[Entity] = []  # by microgrid
        self._has_reactive = may_use_reactive(system)
        self._responding: set[int] = set()

        for microgrid, fleet in zip(self.controller.children, self.storage.children, strict=True):
            join_fleet(world, microgrid, fleet, balancing=False)
        if system.balancing is not None or system.planning.replan:
            for place in range(len(system.microgrids.name)):
                self.respond(place)
        self._connect(Output(self.controller, "P_pv_limit[MW]"), self.inverters.children, "P_limit[MW]")
        world.connect(self.controller, self.storage, "P_devices[kW]")
        world.connect(self.controller, self.recorder, "decision")
        if self.grid:
            elements = {entity.eid: entity for entity in self.grid.children}
            self._buses = [elements[f"Bus-{index}"] for index in system.microgrids.bus]
            world.connect(self.grid, self.controller, "state", time_shifted=True, initial_data={"state": {}})
            world.connect(self.grid, self.recorder, "state")
        if self.replanner:
            world.connect(self.replanner, self.controller, "plan")
            world.connect(self.replanner, self.storage, "plan")

    def respond(self, place: int) -> None:
        """Let one microgrid's fleet leave its targets when the controller asks for that."""
        if place not in self._responding:
            self._responding.add(place)
            self._world.connect(self.controller.children[place], self.storage.children[place], "P_response[MW]")

    def meter(self, load: Output, reactive: Output, available_pv: Output) -> None:
        """Connect what is measured before the controller decides, in MW and MVar."""
        deciders = [self.controller, self.replanner] if self.replanner else [self.controller]
        for decider in deciders:
            self._connect(load, decider.children, "P_load[MW]")
            self._connect(available_pv, decider.children, "P_pv[MW]")
        self._connect(available_pv, self.inverters.children, "P_available[MW]")
        self._connect(load, self.recorder.children, "P_load[MW]")
        self._connect(available_pv, self.recorder.children, "P_pv_available[MW]")
        if self.grid:
            self._connect(load, self._buses, "P_load[MW]")
            self._connect(reactive, self._buses, "Q_load[MVar]")

    def record(self, storage: Output, used_pv: Output) -> None:
        """Connect what the plant then did, in MW.

        The parent of `storage` also has the output "devices", and that of `used_pv` "P_inverters[kW]".
        """
        self._connect(storage, self.recorder.children, "P_storage[MW]")
        self._connect(used_pv, self.recorder.children, "P_pv[MW]")
        self._world.connect(storage.parent, self.recorder, "devices")
        if self.grid:
            self._connect(storage, self._buses, "P_load[MW]")
            self._connect(used_pv, self._buses, "P_gen[MW]")
        if self.grid and self._has_reactive:
            self._world.connect(used_pv.parent, self.grid, "P_inverters[kW]")
            self._world.connect(self.controller, self.grid, "Q_inverters[kvar]")
        if self.replanner:
            self._world.connect(
                storage.parent, self.replanner, "devices", time_shifted=True, initial_data={"devices": {}}
            )

    def _connect(self, output: Output, readers: Sequence[Entity], attribute: str) -> None:
        for source, reader in zip(output.parent.children, readers, strict=True):
            self._world.connect(source, reader, (output.attribute, attribute))
