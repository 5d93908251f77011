"""The summed load of each microgrid's households."""

from typing import Any

from mosaik_rtc.cosim.stepping import Inputs, TableSimulator, model

from .replay import Replay


class HouseholdSimulator(TableSimulator):
    MODELS = {"Households": model(), "Load": model(outputs=["P[MW]", "Q[MVar]"], public=False)}

    def build(self) -> list[dict[str, Any]]:
        scenario = self.needed_scenario()
        self._load_kw, self._mvar_per_kw = Replay(scenario, scenario.load), scenario.microgrids.kvar_per_kw / 1000
        return self.children("Load", scenario.microgrids.name)

    def advance(self, index: int, inputs: Inputs) -> None:
        load_kw = self._load_kw[index]
        self.columns = {"P": load_kw, "Q[MVar]": load_kw * self._mvar_per_kw}
