"""The summed load of each microgrid's households."""

from typing import Any

from mosaik_rtc.cosim.stepping import Inputs, TableSimulator, model
from mosaik_rtc.simulation.plant.series import Households

OUTPUTS = ["P[MW]", "Q[MVar]"]


class HouseholdSimulator(TableSimulator):
    """A `Load` child per microgrid, which replays the scenario's series."""

    MODELS = {"Households": model(bundles=OUTPUTS), "Load": model(outputs=OUTPUTS, public=False)}

    def build(self) -> list[dict[str, Any]]:
        scenario = self.needed_scenario()
        self._households = Households(scenario)
        return self.children("Load", scenario.microgrids.name)

    def advance(self, index: int, inputs: Inputs) -> None:
        load_kw, load_kvar = self._households.demand(index)
        self.columns = {"P": load_kw, "Q[MVar]": load_kvar / 1000}
