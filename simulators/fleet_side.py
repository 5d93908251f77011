"""What the storage simulator and the dispatcher share."""

from typing import Any

import numpy as np

from mosaik_rtc.arrays import Index, Vector, any_of
from mosaik_rtc.cosim.inbox import Inbox, PlanInbox, unconnected
from mosaik_rtc.cosim.revisions import RevisionInbox
from mosaik_rtc.cosim.stepping import Inputs, TableSimulator
from mosaik_rtc.cosim.sums import Sums
from mosaik_rtc.errors import InputError
from mosaik_rtc.fleet.kinds.heat_pump import HeatPump
from mosaik_rtc.fleet.stores import by_kind
from mosaik_rtc.scenario.systems import FleetSetup, fleet_setup
from mosaik_rtc.simulation.dispatch import Dispatch
from mosaik_rtc.simulation.values import floats

PARAMS = ["devices", "microgrids", "slot_s", "control", "outdoor_c"]
OUTDOORS, INDOORS = "T_outdoor[C]", "T_indoor[C]"
ORDERS = ["P_set[MW]", "P_response[MW]"]


class FleetSide(TableSimulator):
    """A `Fleet` child per microgrid, each with a `Device` child per battery or EV."""

    HELD = frozenset({*ORDERS, "P_devices[kW]"})

    def fleet_setup(self, given: dict[str, Any]) -> FleetSetup:
        """From the simulator's scenario, or from the model's parameters."""
        return fleet_setup(self.system, {**given, "slice_s": None if self.system else self.slice_s})

    def build_fleets(self, dispatch: Dispatch) -> list[dict[str, Any]]:
        """Take the fleets that this simulator serves, and give their entities."""
        self.dispatch = dispatch
        names, devices = dispatch.microgrids, dispatch.fleets.devices
        self._set, self._response = (Inbox(names, {attribute: 1000}) for attribute in ORDERS)
        self.device_eids = [f"{names[owner]}:{name}" for owner, name in zip(devices.owner, devices.name, strict=True)]
        self._device_set = set(self.device_eids)
        self._targets = PlanInbox(self.device_eids, "target[kWh]", dispatch.plan, dispatch.faults, devices.capacity_kwh)
        self._revisions = RevisionInbox(self.sid, self.eid, None, len(devices.name))
        houses = [(members, kind) for members, kind in by_kind(devices) if isinstance(kind, HeatPump)]
        self.houses: tuple[Index, HeatPump] | None = houses[0] if houses else None
        self.first_sums = self.sums()
        return self._entities()

    def _entities(self) -> list[dict[str, Any]]:
        names, devices = self.dispatch.microgrids, self.dispatch.fleets.devices
        fleets = self.children("Fleet", names)
        for fleet, sums in zip(fleets, self.first_sums.by_fleet(), strict=True):
            fleet |= {"extra_info": {"sums": sums, "agreed": self.dispatch.agreed}, "children": []}
        for owner, name, device in zip(
            devices.owner, devices.name, self.children("Device", self.device_eids), strict=True
        ):
            fleets[owner]["children"].append(device | {"extra_info": {"name": name}})
        return fleets

    def finalize(self) -> None:
        if hasattr(self, "dispatch"):
            self.dispatch.settle()  # no step follows the last slice

    def sums(self) -> Sums:
        """The fleets' reports for the coming slice."""
        return Sums(self.dispatch.report(), self.dispatch.faults.take())

    def orders(self, index: int, inputs: Inputs) -> tuple[Vector, Vector | None]:
        """Each fleet's set-point, and the part of it that answers a balancing signal, if any fleet has one."""
        set_kw, response_kw = self._set.total(index, inputs), self._response.total(index, inputs)
        set_kw[np.isinf(set_kw)] = np.nan
        if not any_of(responds := np.isfinite(response_kw)):
            return set_kw, None
        return set_kw, np.where(responds, response_kw, np.nan)

    def take_weather(self, inputs: Inputs) -> bool:
        """Take the outdoor temperature, and tell whether one is connected."""
        sources = inputs.get(self.eid, {}).get(OUTDOORS)
        if not sources:
            return False
        if self.houses is None or len(sources) > 1:
            cause = "has no effect without a heat pump" if self.houses is None else "takes one source only"
            raise InputError(f"The wiring of {self.sid}", [f'"{OUTDOORS}" {cause}. Remove a connection.'])
        self.dispatch.measure_weather(floats(list(sources.values()))[0])
        return True

    def check_orders_wired(self) -> None:
        """Refuse a fleet to which no set-point is connected."""
        if idle := self._set.unfed():
            fix = "Use mosaik_rtc.connect_fleet, or connect your own controller."
            raise InputError(f"The wiring of {self.sid}", unconnected(idle, "P_set[MW]", fix))

    def hear(self, index: int, inputs: Inputs) -> None:
        self._targets.take(inputs, index // self.dispatch.fleets.clock.per_slot)

    def take_targets(self, index: int, inputs: Inputs) -> bool:
        """Revise the plan by the targets that were sent, and tell whether any may have changed."""
        if revision := self._revisions.take(inputs):
            self.dispatch.revise(revision)
        if self._device_set.isdisjoint(inputs):
            return revision is not None
        self.hear(index, inputs)
        return True
