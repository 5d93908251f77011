"""The grid: an AC power flow in every slice."""

import logging
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from mosaik_rtc.arrays import Matrix
from mosaik_rtc.cosim.bundles import bundle, served, unbundled
from mosaik_rtc.cosim.inbox import only
from mosaik_rtc.cosim.stepping import Inputs, Outputs, Requests, SliceSimulator, model
from mosaik_rtc.errors import InputError, did_you_mean
from mosaik_rtc.grid.names import BRANCHES
from mosaik_rtc.model.grid import Net

if TYPE_CHECKING:
    from mosaik_rtc.simulation.plant.grid import Grid

# Each input's place in (kW, kvar), and its factor into consumption.
BUS_INPUTS = {"P_load[MW]": (0, 1e3), "P_gen[MW]": (0, -1e3), "Q_load[MVar]": (1, 1e3), "Q_gen[MVar]": (1, -1e3)}
BUNDLED = ("P_load[MW]", "P_storage[MW]", "P_gen[MW]", "Q_load[MVar]")  # by microgrid
INVERTER_INPUTS = ("P_inverters[kW]", "Q_inverters[kvar]")  # lists by microgrid: what they feed in, and are to absorb

logger = logging.getLogger("mosaik_rtc")


class GridSimulator(SliceSimulator):
    """One `Grid`, with a child for each bus, line and transformer."""

    MODELS = {
        "Grid": model(
            params=["file", "replace_loads_at", "solver"],
            inputs=["measured", *INVERTER_INPUTS],
            outputs=["state"],
            bundles=[*BUNDLED, "state"],
        ),
        "Bus": model(inputs=BUS_INPUTS, outputs=["Vm[pu]"], public=False),
        **{kind.capitalize(): model(outputs=["loading[%]"], public=False) for kind in BRANCHES},
    }
    HELD = frozenset(BUS_INPUTS)
    _grid: "Grid | None" = None

    def create(
        self,
        num: int,
        model: str,
        file: str | None = None,
        replace_loads_at: Sequence[int] | None = None,
        solver: str | None = None,
    ) -> list[dict[str, Any]]:
        # pandapower takes seconds to import, and mosaik gives a new process only ten to connect.
        from mosaik_rtc.grid.power_flow import SOLVERS
        from mosaik_rtc.simulation.plant.grid import Grid

        net, problems = self._net(file)
        if num != 1 or self._grid:
            problems.insert(0, "a grid simulator holds one Grid. Start another simulator for another grid.")
        if replace_loads_at is None:
            replace_loads_at = self.system.microgrids.bus.tolist() if self.system else []
        if unknown := [repr(bus) for bus in replace_loads_at if bus not in net.bus.index]:
            problems.append(f"replace_loads_at: the grid has no bus {', '.join(unknown)}. Use pandapower bus indices.")
        solver = solver or (self.system.grid_solver if self.system else "auto")
        if solver not in SOLVERS:
            problems.append(f'solver is "{solver}", but must be "auto" or "runpp".{did_you_mean(solver, SOLVERS)}')
        if problems:
            raise InputError(self.sid, problems)
        if file is not None and self.scenario and self.scenario.background:
            logger.warning(
                "%s has a file of its own, so it does not follow the scenario's tables.background.", self.sid
            )

        if self.system and file is None:
            self._microgrid_rows = net.bus.index.get_indexer(self.system.microgrids.bus)
        self._grid = Grid(net, np.array(replace_loads_at, np.intp), solver, self.system if file is None else None)
        return [{"eid": "Grid", "type": model, "children": self._elements(net)}]

    def _net(self, file: str | None) -> tuple[Net, list[str]]:
        """The net of that file or else of the scenario, and its problems."""
        from mosaik_rtc.grid.checks import flow_problems, net_problems
        from mosaik_rtc.grid.formats.reading import read_grid

        if file is None:
            if self.system is None:
                raise InputError(self.sid, ["no grid was given. Pass file=... to Grid or scenario=... to world.start."])
            return self.system.net, []
        net, notes = read_grid(str(file), Path.cwd())
        for note in notes:
            logger.warning(note)
        return net, list(net_problems(net) or flow_problems(net))

    def _elements(self, net: Net) -> list[dict[str, Any]]:
        """An entity for each bus and branch, whose row in the flow's results is noted."""
        self._buses = len(net.bus)
        self._row = {f"Bus-{index}": row for row, index in enumerate(net.bus.index)}
        branches = [f"{kind.capitalize()}-{index}" for kind in BRANCHES for index in net[kind].index]
        self._row |= {eid: row for row, eid in enumerate(branches)}
        return [{"eid": eid, "type": eid.partition("-")[0]} for eid in self._row]

    def advance(self, index: int, inputs: Inputs) -> None:
        if self._grid is None:
            return
        if measured := only(inputs, "Grid", "measured"):  # a study's own grid simulator has done the work
            self._state = measured
            return
        is_bundled = bundle(BUNDLED[0]) in inputs.get("Grid", {})
        kw, kvar = self._bundled(inputs["Grid"]) if is_bundled else self._consumed(inputs)
        sent = (only(inputs, "Grid", attribute) for attribute in INVERTER_INPUTS)
        flow = self._grid.advance(index, kw, kvar, *(None if each is None else np.array(each, float) for each in sent))
        self._state = {key: value for key, value in vars(flow).items() if value is not None}

    def _bundled(self, sent: dict[str, dict[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
        """The kW and the kvar of all microgrids, summed by bus. What is not known counts as 0."""
        columns = np.array([column for name in BUNDLED for column in sent[bundle(name)].values()], float) * 1e3
        load_kw, storage_kw, pv_kw, kvar = np.where(np.isnan(columns), 0.0, columns)
        rows = self._microgrid_rows
        return np.bincount(rows, load_kw + storage_kw - pv_kw, self._buses), np.bincount(rows, kvar, self._buses)

    def _consumed(self, inputs: Inputs) -> Matrix:
        """The kW and the kvar of all inputs, summed by bus."""
        power = [0.0] * self._buses, [0.0] * self._buses
        for eid, attrs in inputs.items():
            row = self._row.get(eid)
            for attr, sources in attrs.items():
                if row is None and attr in INVERTER_INPUTS:
                    continue
                if row is None or attr not in BUS_INPUTS:
                    raise InputError(self.sid, [f"{attr} of {eid} is an output. Connect to {', '.join(BUS_INPUTS)}."])
                part, factor = BUS_INPUTS[attr]
                for value in sources.values():
                    if value is not None:
                        power[part][row] += factor * value
        return np.array(power, float)

    def get_data(self, outputs: Requests) -> Outputs:
        return {eid: {attr: self._output(eid, attr) for attr in attrs} for eid, attrs in outputs.items()}

    def _output(self, eid: str, attr: str) -> Any:
        if unbundled(attr) == "state":
            return served(attr, self._state, self.in_process)
        if attr in BUS_INPUTS:
            raise InputError(self.sid, [f"{attr} of {eid} is an input. A bus's output is Vm[pu]."])
        return float(self._state["vm_pu" if attr == "Vm[pu]" else "loading_percent"][self._row[eid]])
