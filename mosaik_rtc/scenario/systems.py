"""What a controller is told beforehand, from a scenario or from plain arguments."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Index, Matrix
from ..control.policy import Setup
from ..control.repair.constraints import AcConstraints, DcConstraints, GridConstraints
from ..control.trading import TradingGraph
from ..errors import InputError, did_you_mean
from ..model.clock import Clock
from ..model.grid import Limits
from ..model.scenario import Balancing, Microgrids, Scenario
from ..model.settings import ControlSettings, TradingTerms
from ..simulation.signals import TOO_LARGE
from .arguments import ControllerArguments, Metering, ScenarioArguments, by_slot, checked

if TYPE_CHECKING:
    from pandapower import pandapowerNet

SOURCE = "The controller's set-up"


@dataclass(frozen=True)
class Premises:
    clock: Clock
    control: ControlSettings
    microgrids: Microgrids
    metering: tuple[Metering, ...]
    market_kwh: Matrix  # slots by microgrids; NaN for what is still to arrive
    net: pandapowerNet | None
    island: Index  # per microgrid, its connected part of the grid
    limits: Limits
    terms: TradingTerms | None = None
    balancing: Balancing | None = None
    scenario: Scenario | None = None  # only for a controller that is meant to see the future

    def setup(self) -> Setup:
        control, bus = self.control, self.microgrids.bus
        check = control.grid_check or control.strategy.GRID_CHECK
        monitor: GridConstraints | None = None
        distance = None
        if self.net is not None and (check == "dc" or control.distance_cost):
            from ..grid.dc import dc_model

            dc = dc_model(self.net, bus, self.limits)
            monitor, distance = DcConstraints(dc), dc.distance
        if self.net is not None and check == "ac":
            from ..grid.ac import ac_model

            monitor = AcConstraints(ac_model(self.net, bus), self.limits, self.clock.slice_s)
        return Setup(self.clock, control, TradingGraph.build(self.island, control, self.terms, distance), monitor)


def premises_of(scenario: Scenario | None, grid: Any, arguments: Mapping[str, Any]) -> Premises:
    if scenario is None:
        return _from_arguments(checked(ControllerArguments, SOURCE, arguments), grid)
    if grid is not None:
        raise InputError(SOURCE, ["grid cannot be given beside a scenario. Set the scenario's control.grid_file."])
    return _from_scenario(scenario, checked(ScenarioArguments, SOURCE, arguments).microgrids)


def _from_scenario(scenario: Scenario, given: Mapping[str, Metering]) -> Premises:
    names, load_kw, pv_kw = scenario.microgrids.name, scenario.load.values, scenario.pv.values
    if unknown := [name for name in given if name not in names]:
        raise InputError(SOURCE, [f'the scenario has no microgrid "{n}".{did_you_mean(n, names)}' for n in unknown])
    # The tables' extremes serve as the meters' ranges, so that no value of a checked scenario counts as a fault.
    least_kw = load_kw.min(axis=0)
    peak_kw = np.max([load_kw.max(axis=0), -least_kw, pv_kw.max(axis=0)], axis=0) * 5 / TOO_LARGE
    metering = [
        Metering(peak_kw=peak, net_metered=least < 0)
        for peak, least in zip(peak_kw.tolist(), least_kw.tolist(), strict=True)
    ]
    for name, changes in given.items():
        i = names.index(name)
        metering[i] = metering[i].model_copy(update=changes.model_dump(exclude_unset=True))
    return Premises(
        scenario.clock,
        scenario.control,
        scenario.microgrids,
        tuple(metering),
        scenario.plan.market_kwh,
        scenario.model_net,
        scenario.island,
        scenario.limits,
        scenario.terms,
        scenario.balancing,
        scenario if scenario.control.strategy.FORESEES else None,
    )


def _from_arguments(given: ControllerArguments, grid: Any) -> Premises:
    rows, names, control = list(given.microgrids.values()), tuple(given.microgrids), given.control
    problems = control.conflicts(None, False)
    if control.strategy.FORESEES:
        problems.append(f'the controller "{control.controller}" needs the future. Give it a scenario.')
    if control.grid_file:
        problems.append("control.grid_file belongs in a scenario. Pass the file as grid.")
    net = grid
    if isinstance(grid, str | Path):
        from ..grid.formats.reading import read_grid

        net = read_grid(str(grid), Path.cwd())[0]
    if net is not None and not hasattr(net, "bus"):
        raise InputError(SOURCE, [f"grid is a {type(grid).__name__}. Pass a file or a pandapower net."])
    bus = np.array([row.bus or 0 for row in rows], np.intp)
    if net is None:
        if any(row.bus is not None for row in rows) or control.distance_cost or control.grid_check:
            problems.append("a bus or a grid setting is given, but no grid. Pass grid, a file or a pandapower net.")
    elif unplaced := [name for name, row in given.microgrids.items() if row.bus is None]:
        problems += [f"microgrids.{name}.bus is missing. Give its pandapower bus index." for name in unplaced]
    else:
        from ..grid.checks import grid_findings

        problems += grid_findings(net, bus, names)[0]
    if problems:
        raise InputError(SOURCE, problems)
    microgrids = Microgrids(names, bus, np.array([row.power_factor for row in rows]))
    market_kwh = by_slot([row.market_kwh for row in rows])
    island = _islands(net, microgrids)
    return Premises(given.clock, control, microgrids, tuple(rows), market_kwh, net, island, given.limits)


def _islands(net: pandapowerNet | None, microgrids: Microgrids) -> Index:
    """Each microgrid's part of the grid, with a warning if there are several. Without a grid, all share one."""
    if net is None:
        return np.zeros(len(microgrids.name), np.intp)
    from ..grid.islands import island_notes, islands

    island = islands(microgrids.bus, net)
    for note in island_notes(island, microgrids.name):
        logging.getLogger("mosaik_rtc").warning("%s", note)
    return island
