"""The one wiring of our simulators, for `run` and for `attach`."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from mosaik import World
from mosaik.scenario import Entity

from ..model.system import System
from ..scenario.controllers import may_use_reactive
from .bundles import bundle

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
    """Starts the controller and all that follows it, and closes its loops. `meter` and `record` complete the wiring.

    Every connection is a bundle, so their number does not grow with the microgrids.
    """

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
        self._has_reactive = may_use_reactive(system)

        sums = bundle("sums")
        world.connect(self.storage, self.controller, sums, time_shifted=True, initial_data=self.storage.extra_info)
        self._columns(Output(self.controller, "P_storage[MW]"), self.storage, "P_set[MW]")
        self._columns(Output(self.controller, "P_response[MW]"), self.storage, "P_response[MW]")
        self._columns(Output(self.controller, "P_pv_limit[MW]"), self.inverters, "P_limit[MW]")
        self._message(self.controller, self.storage, "P_devices[kW]")
        self._message(self.controller, self.recorder, "decision")
        if self.grid:
            self._message(self.grid, self.controller, "state", time_shifted=True)
            self._message(self.grid, self.recorder, "state")
        if self.replanner:
            world.connect(self.replanner, self.controller, "plan")
            world.connect(self.replanner, self.storage, "plan")

    def meter(self, load: Output, reactive: Output, available_pv: Output) -> None:
        """Connect what is measured before the controller decides, in MW and MVar."""
        deciders = [self.controller, self.replanner] if self.replanner else [self.controller]
        for decider in deciders:
            self._columns(load, decider, "P_load[MW]")
            self._columns(available_pv, decider, "P_pv[MW]")
        self._columns(available_pv, self.inverters, "P_available[MW]")
        self._columns(load, self.recorder, "P_load[MW]")
        self._columns(available_pv, self.recorder, "P_pv_available[MW]")
        if self.grid:
            self._columns(load, self.grid, "P_load[MW]")
            self._columns(reactive, self.grid, "Q_load[MVar]")

    def record(self, storage: Output, used_pv: Output) -> None:
        """Connect what the plant then did, in MW.

        The parent of `storage` also has the output "devices", and that of `used_pv` "P_inverters[kW]".
        """
        self._columns(storage, self.recorder, "P_storage[MW]")
        self._columns(used_pv, self.recorder, "P_pv[MW]")
        self._message(storage.parent, self.recorder, "devices")
        if self.grid:
            self._columns(storage, self.grid, "P_storage[MW]")
            self._columns(used_pv, self.grid, "P_gen[MW]")
        if self.grid and self._has_reactive:
            self._message(used_pv.parent, self.grid, "P_inverters[kW]")
            self._message(self.controller, self.grid, "Q_inverters[kvar]")
        if self.replanner:
            self._message(storage.parent, self.replanner, "devices", time_shifted=True)

    def _columns(self, output: Output, reader: Entity, attribute: str) -> None:
        """Connect all children of two parents at once."""
        self._world.connect(output.parent, reader, (bundle(output.attribute), bundle(attribute)))

    def _message(self, source: Entity, reader: Entity, attribute: str, time_shifted: bool = False) -> None:
        """Connect the same attribute of two parents, without turning its arrays into lists."""
        shift = {"time_shifted": True, "initial_data": {bundle(attribute): {}}} if time_shifted else {}
        self._world.connect(source, reader, (bundle(attribute), attribute), **shift)
