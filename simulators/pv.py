"""PV: the power that is available, and the inverters that may curtail it.

They are two simulators because the controller sits between them, and mosaik finds cycles per simulator.
"""

from collections.abc import Sequence
from typing import Any

from mosaik_rtc.cosim.inbox import Inbox, power_attributes, unconnected
from mosaik_rtc.cosim.stepping import Inputs, TableSimulator, model
from mosaik_rtc.errors import InputError
from mosaik_rtc.simulation.plant.inverters import feed_in_kw
from mosaik_rtc.simulation.plant.series import Replay

AVAILABLE = power_attributes("P_available")


class PvSimulator(TableSimulator):
    """A `Plant` child per microgrid, which replays the scenario's available PV."""

    MODELS = {"Pv": model(bundles=["P[MW]"]), "Plant": model(outputs=["P[MW]"], public=False)}

    def build(self) -> list[dict[str, Any]]:
        scenario = self.needed_scenario()
        self._pv_kw = Replay(scenario, scenario.pv)
        return self.children("Plant", scenario.microgrids.name)

    def advance(self, index: int, inputs: Inputs) -> None:
        self.columns = {"P": self._pv_kw[index]}


class InverterSimulator(TableSimulator):
    """An `Inverter` child per microgrid, which feeds in the available PV up to a limit."""

    MODELS = {
        "Inverters": model(
            params=["microgrids"],
            outputs=["P_inverters[kW]"],
            bundles=["P_available[MW]", "P_limit[MW]", "P[MW]", "P_inverters[kW]"],
        ),
        "Inverter": model(inputs=[*AVAILABLE, "P_limit[MW]"], outputs=["P[MW]"], public=False),
    }
    HELD = frozenset({*AVAILABLE, "P_limit[MW]"})

    def build(self, microgrids: Sequence[str] | None = None) -> list[dict[str, Any]]:
        names = list(microgrids or self.needed_system().microgrids.name)
        self._available, self._limit = Inbox(names, AVAILABLE), Inbox(names, {"P_limit[MW]": 1000})
        return self.children("Inverter", names)

    def advance(self, index: int, inputs: Inputs) -> None:
        available_kw, limit_kw = self._available.total(index, inputs), self._limit.total(index, inputs)
        if not index and (dark := self._available.unfed()):
            raise InputError(f"The wiring of {self.sid}", unconnected(dark, "P_available[MW]", "Connect its PV."))
        self.columns = {"P": feed_in_kw(available_kw, limit_kw)}
        self.whole = {"P_inverters[kW]": self.columns["P"]}
