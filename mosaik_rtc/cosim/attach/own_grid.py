"""A study's own grid simulator: its measurements as our grid's state, and what it gets from the study already."""

import logging
from collections.abc import Iterator, Sequence
from math import nan
from typing import Any

from mosaik.scenario import Entity

from ...findings import listing
from ...grid.names import BRANCHES
from ...model.system import System
from ..controller import measured_element
from ..scheduler import Connection, connections_into, extra_call
from .links import Call, Links
from .meters import Meters
from .outcome import Outcome
from .relay import Columns, Signal, Stage, total

log = logging.getLogger("mosaik_rtc")


class OwnGrid(Stage):
    """The entities are named as those of mosaik-pandapower-2: a kind of element, and its pandapower index."""

    def __init__(self, system: System, entities: Sequence[Entity], meters: Meters, outcome: Outcome) -> None:
        super().__init__()
        self._system, self._entities = system, entities
        self._meters, self._outcome = meters, outcome
        self._elements = {element: entity for entity in entities if (element := measured_element(entity.eid))}
        self._buses = [self._elements.get(("bus", bus)) for bus in system.microgrids.bus.tolist()]

    def wire(self, call: Call, links: Links) -> None:
        """Feed each microgrid's bus, and read every voltage and loading that the entities give."""
        net = self._system.net
        if foreign := [f"{kind} {index}" for kind, index in self._elements if index not in net[kind].index]:
            links.refuse(call, f"the grid given to attach lacks {listing(foreign, 3)}. Give both the same net.")
        if self._system.taps.tap_changers:
            links.refuse(call, "grid.tap_changers moves the taps of our own grid only. Remove it from the scenario.")
        ports = zip(self._meters.entity.children, self._outcome.entity.children, self._buses, strict=True)
        for (before, after, bus), index in zip(ports, self._system.microgrids.bus, strict=True):
            if bus is None:
                links.refuse(
                    call, f'"{before.eid}" is at bus {index}, but no entity is named Bus-{index}. Pass them all.'
                )
                continue
            links.send(call, before, "P_grid[MW]", bus, "P_load[MW]")
            links.send(call, after, "P_grid[MW]", bus, "P_load[MW]")
            if "Q_load[MVar]" in bus.model_mock.input_attrs:
                links.send(call, before, "Q_grid[MVar]", bus, "Q_load[MVar]")
            if self._outcome.reactive_mvar:
                links.send(call, after, "Q_grid[MVar]", bus, "Q_load[MVar]")

        def read(entity: Entity | None, attribute: str) -> Signal | None:
            if entity is None or attribute not in entity.model_mock.output_attrs:
                return None
            return links.listen(call, self, entity, attribute)

        self._voltages = [read(self._elements.get(("bus", index)), "Vm[pu]") for index in net.bus.index]
        branches = [(kind, index) for kind in BRANCHES for index in net[kind].index]
        self._loadings = [read(self._elements.get(branch), "loading[%]") for branch in branches]
        slacks = [read(entity, "P[MW]") for entity in self._entities if entity.type == "ExternalGrid"]
        self._slacks = [signal for signal in slacks if signal]

    def prepare(self) -> Iterator[Any]:
        """See to it that nothing reaches the grid twice."""
        if not self._entities or not all(self._buses):
            return
        sid = self._entities[0].sid
        ours = self._meters.entity.sid, self._outcome.entity.sid
        fed = [each for each in connections_into(self.relay, sid) if each.source_sid not in ours]
        sources = {(each.source_sid, each.source_eid, each.output) for each in fed}
        powers = self._powers()
        for signal in powers:
            signal.in_grid = (
                signal.entity.sid == sid or (signal.entity.sid, signal.entity.eid, signal.attribute) in sources
            )

        reactive_buses = {each.eid for each in fed if each.input == "Q_load[MVar]"}
        for place, (bus, loads) in enumerate(zip(self._buses, self._meters.load, strict=True)):
            in_net = any(signal.entity.sid == sid for signal in loads)
            self._meters.feeds_reactive[place] = bus is not None and bus.eid not in reactive_buses and not in_net

        reactive_sources = {(each.source_sid, each.source_eid) for each in fed if each.input.startswith("Q_")}
        for signal, inverters in zip(self._outcome.reactive_mvar, self._outcome.inverters, strict=False):
            theirs = [inverter.power_mw.entity for inverter in inverters if inverter.takes_reactive]
            signal.in_grid = any(each.sid == sid or (each.sid, each.eid) in reactive_sources for each in theirs)

        metered = {(signal.entity.sid, signal.entity.eid) for signal in powers}
        self._warn_of([each for each in fed if (each.source_sid, each.source_eid) not in metered])
        replaced = [load for load in self._replaced_loads() if (sid, load.eid) not in metered]
        if replaced:
            yield extra_call(replaced[0], "disable_elements", [load.eid for load in replaced])

    def advance(self, index: int) -> tuple[dict[str, Any], Columns]:
        def numbers(signals: list[Signal | None]) -> list[float]:
            return [signal.number if signal else nan for signal in signals]

        state: dict[str, Any] = {"vm_pu": numbers(self._voltages), "loading_percent": numbers(self._loadings)}
        state["slack_kw"] = total(self._slacks) * 1e3 if self._slacks else None
        state["solver"] = self._entities[0].sid
        if self.signals:
            last_s, _ = self.relay.steps_s(self._entities[0])
            state["stale"] = last_s < (index - 1 + 1e-6) * self._system.clock.slice_s
        return {"measured": state}, {}

    def _powers(self) -> list[Signal]:
        """Every power of the microgrids that comes from the study."""
        meters, outcome = self._meters, self._outcome
        return [
            *(signal for signals in (*meters.load, *meters.pv) for signal in signals),
            *(inverter.power_mw for inverters in outcome.inverters for inverter in inverters),
            *(battery.power_mw for battery in outcome.batteries.values() if battery.power_mw),
        ]

    def _replaced_loads(self) -> list[Entity]:
        """The net's own loads at the microgrids' buses, to which mosaik-pandapower-2 would add our inputs."""
        loads = self._system.net.load
        replaced = loads.index[loads.bus.isin(self._system.microgrids.bus) & loads.in_service]
        eids = {f"Load-{index}" for index in replaced}
        return [entity for entity in self._entities if entity.eid in eids]

    def _warn_of(self, unmetered: list[Connection]) -> None:
        buses = {bus.eid for bus in self._buses if bus}
        at_buses = [each for each in unmetered if each.eid in buses and each.input.startswith("P_")]
        if strangers := [f"{each.source_sid}.{each.source_eid}" for each in at_buses]:
            log.warning(
                "The study feeds a microgrid's bus from %s, which no call of attach names. That power comes on top of "
                "the microgrid's own. If it is the same, remove that connection.",
                listing(strangers, 3),
            )
