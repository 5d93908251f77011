"""The controller as a mosaik simulator."""

import logging
import re
from itertools import chain
from numbers import Real
from time import perf_counter, sleep
from typing import Any

import numpy as np

from ..arrays import Vector
from ..errors import InputError
from ..findings import listing
from ..model.microgrids import Metering
from ..scenario.systems import agreed, controller_setup
from ..simulation.coordinator import Coordinator
from ..simulation.decision import decision_message
from ..simulation.values import floats
from .bundles import unbundled
from .inbox import Inbox, PlanInbox, only, power_attributes, unconnected
from .revisions import RevisionInbox
from .scheduler import WallClock, runner_of
from .stepping import KW_PER_UNIT, Inputs, Outputs, Requests, TableSimulator, model
from .sums import BUNDLED_SUMS, read_sums

log = logging.getLogger("mosaik_rtc")

LOAD, PV = power_attributes("P_load"), power_attributes("P_pv")
SET_POINTS = [f"{name}[{unit}]" for name in ("P_storage", "P_pv_limit", "P_market", "P_p2p") for unit in KW_PER_UNIT]
KVAR_PER_UNIT = {"Q_pv[var]": 1e-3, "Q_pv[kvar]": 1.0, "Q_pv[MVar]": 1e3}
MEASURED = re.compile(r"(bus|line|trafo3w|trafo|transformer)-(\d+)$", re.IGNORECASE)


class ControllerSimulator(TableSimulator):
    """A `Controller` with a `Microgrid` child each: measurements and sums in, set-points out."""

    MODELS = {
        "Controller": model(
            params=["microgrids", "slot_s", "grid", "limits", "control", "max_age_s", "realtime"],
            inputs=["plan", "news", "state", "Vm[pu]", "loading[%]"],
            outputs=["decision", "P_devices[kW]", "Q_inverters[kvar]"],
            bundles=[
                *("P_load[MW]", "P_pv[MW]", "sums", "P_storage[MW]", "P_pv_limit[MW]", "P_response[MW]"),
                *("decision", "P_devices[kW]", "Q_inverters[kvar]"),
            ],
        ),
        "Microgrid": model(
            inputs=[*LOAD, *PV, "sums", "P_balancing[kW]"],
            triggers=["market_plan[kWh]"],
            outputs=[*SET_POINTS, "P_response[MW]", *KVAR_PER_UNIT],
            public=False,
        ),
    }
    HELD = frozenset({"P_balancing[kW]"})

    _coordinator: Coordinator
    _names: tuple[str, ...]
    _metering: dict[str, Metering]
    _load: Inbox
    _pv: Inbox
    _plans: PlanInbox
    _revisions: RevisionInbox
    _wall_clock: WallClock | None = None
    _sources = 0
    _outputs_checked = False
    _devices_checked = False
    _reactive_checked = False

    def build(
        self, grid: Any = None, max_age_s: float = 0.0, realtime: bool = False, **given: Any
    ) -> list[dict[str, Any]]:
        if not (isinstance(max_age_s, Real) and max_age_s >= 0):
            raise InputError(self.sid, [f"max_age_s is {max_age_s!r}. Give a number of seconds, 0 or more."])
        timing = {} if self.system else {"slice_s": self.slice_s}
        self._coordinator = Coordinator(controller_setup(self.system, grid, {**given, **timing}))
        self._names = self._coordinator.system.microgrids.name
        self._metering = dict(zip(self._names, self._coordinator.metering, strict=True))
        self._load, self._pv = (Inbox(self._names, factors, max_age_s / self.slice_s + 1e-9) for factors in (LOAD, PV))
        self._plans = PlanInbox(self._names, "market_plan[kWh]", self._coordinator.plan, self._coordinator.faults)
        devices = len(self._coordinator.system.devices.name) if self._coordinator.policy.FORESEES else None
        self._revisions = RevisionInbox(self.sid, self.eid, len(self._names), devices)
        self._measured: tuple[list[str], list[tuple[str, int]]] = [], []
        if realtime:
            self._wall_clock = WallClock(self.slice_s / self.step_size)
        info = {"agreed": agreed(self._coordinator.system)}
        return [child | {"extra_info": info} for child in self.children("Microgrid", self._names)]

    def setup_done(self) -> None:
        super().setup_done()
        if self._wall_clock is None:
            return
        if (runner := runner_of(self)) is not None:
            self._wall_clock.hold_back(runner)
        elif self.scenario is None:
            log.warning(
                "%s has a process of its own, so it cannot keep its sources to the wall clock: live meters are read up "
                'to a slice early. Start it with "python" in sim_config, or let each source wait for its own time.',
                self.sid,
            )

    def hear(self, index: int, inputs: Inputs) -> None:
        self._plans.take(inputs, index // self._coordinator.system.clock.per_slot)

    def advance(self, index: int, inputs: Inputs) -> None:
        if self._wall_clock:
            sleep(self._wall_clock.seconds_until(index * self.step_size))
        began_s, coordinator = perf_counter(), self._coordinator
        entities = inputs.values()
        sources = sum(map(len, chain.from_iterable(map(dict.values, entities))))
        attributes = set().union(*entities)
        # An event-based source is unknown until it first sends.
        changed, self._sources = sources != self._sources, sources
        load, pv = self._load.read(index, inputs, changed), self._pv.read(index, inputs, changed)
        if not index:
            self._check_wiring(inputs)
        if "market_plan[kWh]" in attributes:
            self.hear(index, inputs)
        if revision := self._revisions.take(inputs):
            coordinator.revise(revision)
        if news := only(inputs, self.eid, "news"):
            coordinator.learn(news)
        offset_kw = None
        if "P_balancing[kW]" in attributes:
            offset_kw = floats([only(inputs, name, "P_balancing[kW]") for name in self._names])
        sums, system = read_sums(inputs, self._metering, coordinator.hours_left), coordinator.system
        bounds = sums.device_bounds(len(system.devices.name)) if system.control.safety_layer else None

        now = coordinator.observe(load, pv, sums.rows, self._state(index, inputs), offset_kw, bounds)
        set_points = coordinator.policy.decide(now)
        decision = coordinator.issue(now, set_points)

        self.columns = {
            "P_storage": decision.storage_kw,
            "P_pv_limit": decision.pv_limit_kw,
            "P_market": decision.market_kw,
            "P_p2p": decision.p2p_kw,
            "P_response": decision.response_kw,
        }
        message = decision_message(now, set_points, decision)
        message["faulty_signals"] += sums.faulty_signals
        if revision:
            message["replan_failed"] = revision.failed
        if coordinator.plan.revised or self.scenario is None:
            message["planned_kw"] = now.planned_kw
        self.whole = {"decision": message, "P_devices[kW]": decision.device_kw}
        self._put_reactive(decision.inverter_kvar)
        message["decision_s"] = perf_counter() - began_s

    def _put_reactive(self, kvar: Vector | None) -> None:
        self.whole["Q_inverters[kvar]"] = kvar
        for attribute, per_unit in KVAR_PER_UNIT.items():
            self.columns[attribute] = [0.0] * len(self._names) if kvar is None else kvar / per_unit

    def get_data(self, outputs: Requests) -> Outputs:
        if self.whole.get("Q_inverters[kvar]") is not None and not self._reactive_checked:
            self._reactive_checked = True
            if not any(unbundled(attribute).startswith("Q_") for attribute in chain.from_iterable(outputs.values())):
                log.warning(
                    'The controller counts on reactive power, but nothing takes its outputs "Q_pv[MVar]". '
                    "Connect them to the inverters, or to the grid's buses as a load."
                )
        if not self._outputs_checked:
            self._outputs_checked = True
            taken = [[*outputs.get(name, ()), *outputs.get(self.eid, ())] for name in self._names]
            heeded = [any("P_pv_limit" in output for output in each) for each in taken]
            if unheeded := self._coordinator.stop_curtailing(~np.array(heeded)):
                log.warning(
                    'Nothing takes the output "P_pv_limit[MW]" of %s, so that PV is not curtailed. '
                    'Connect it, or give the microgrid pv="fixed".',
                    listing(unheeded, 1),
                )
        if self.whole.get("P_devices[kW]") is not None and not self._devices_checked:
            self._devices_checked = True
            if "P_devices[kW]" not in map(unbundled, outputs.get(self.eid, ())):
                log.warning(
                    'The controller sets each device, but nothing takes its output "P_devices[kW]", so the fleets '
                    "share the sums by their own rule. Connect it to the Storage entity."
                )
        return super().get_data(outputs)

    def _check_wiring(self, inputs: Inputs) -> None:
        units = "It may also be in W or kW."
        no_load = [name for name in self._load.unfed() if self._metering[name].load]
        no_pv = [name for name in self._pv.unfed() if self._metering[name].pv != "none"]
        no_sums = [name for name, has in self._metering.items() if has.storage and "sums" not in inputs.get(name, {})]
        if BUNDLED_SUMS in inputs.get(self.eid, {}):
            no_sums = []
        problems = [
            *unconnected(no_load, "P_load[MW]", f"Connect its load, or give the microgrid load=False. {units}"),
            *unconnected(no_pv, "P_pv[MW]", f'Connect its available PV, or give the microgrid pv="none". {units}'),
            *unconnected(no_sums, "sums", "Use mosaik_rtc.connect_fleet, or give the microgrid storage=False."),
        ]
        for name in self._names:
            if len(fleets := inputs.get(name, {}).get("sums", ())) > 1:
                problems.append(f'"{name}" has {len(fleets)} fleets, but one set-point. Put its devices in one fleet.')
        if problems:
            raise InputError(f"The wiring of {self.sid}", problems)

    def _state(self, index: int, inputs: Inputs) -> Vector | None:
        """What was measured in the last slice. In the first, these inputs hold only placeholders."""
        sent, measurements = inputs.get(self.eid), self._coordinator.measurements
        if not index or not sent:
            return None
        measurements.take_equipment(only(inputs, self.eid, "state"))
        if not self._coordinator.watches_grid:
            return None
        if "state" in sent:
            return measurements.news(measurements.whole_state(only(inputs, self.eid, "state")))
        values = {**sent.get("Vm[pu]", {}), **sent.get("loading[%]", {})}
        if (sources := list(values)) != self._measured[0]:
            self._measured = sources, self._measured_elements(sources)
        return measurements.news(measurements.state(self._measured[1], floats(list(values.values()))))

    def _measured_elements(self, sources: list[str]) -> list[tuple[str, int]]:
        found = {source: measured_element(source) for source in sources}
        if unnamed := [source for source, element in found.items() if not element]:
            fix = "Its entity id must end in Bus-, Line- or Trafo- and a pandapower index."
            raise InputError(
                f"The wiring of {self.sid}", [f"{source} measures an unknown place. {fix}" for source in unnamed]
            )
        return [element for element in found.values() if element]


def measured_element(eid: str) -> tuple[str, int] | None:
    """The pandapower table and index that an entity's id ends in, if any."""
    match = MEASURED.search(eid)
    return (match[1].lower().replace("transformer", "trafo"), int(match[2])) if match else None
