"""The system of a controller or of its fleets, from a scenario or from plain arguments."""

import logging
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Index, Matrix
from ..errors import InputError, did_you_mean
from ..findings import Findings
from ..model.grid import Net
from ..model.microgrids import Metering, Microgrids
from ..model.scenario import Scenario
from ..model.study import Study
from ..model.system import System
from .arguments import ControllerArguments, FleetArguments, ScenarioArguments, by_slot, checked
from .controllers import conflicts, policy_class
from .grids import grid_parts, open_grid

CONTROLLER_SOURCE = "The controller's set-up"
FLEET_SOURCE = "The fleet's set-up"
SIZE_PER_EXTREME = 0.1  # a meter may show 50 times its microgrid's size, so 5 times its table's extreme


class ControllerSetup(NamedTuple):
    """What a controller starts from."""

    system: System
    metering: tuple[Metering, ...]
    market_kwh: Matrix  # slots by microgrids; NaN for what is still to arrive


class FleetSetup(NamedTuple):
    """What the fleets start from."""

    system: System
    target_kwh: Matrix  # slots by devices; NaN for what is still to arrive


def as_scenario(given: Any, settings: Mapping[str, Any] | None = None) -> Scenario | None:
    """Load a path or a built-in scenario's name; pass on a loaded scenario, or None."""
    if given is None or isinstance(given, Scenario):
        return given
    from .load import load_scenario

    return load_scenario(given, settings)


def agreed(system: System) -> dict[str, Any]:
    """What a controller and its fleets must be told alike."""
    keys = system.control.model_dump(mode="json", include={"target_band_percent", "allocation"})
    shared = {f"control.{key}": value for key, value in keys.items()}
    shared["Whether control.controller follows the plan"] = policy_class(system.control).FOLLOWS_PLAN
    return {"slice_s": float(system.clock.slice_s), "slot_s": float(system.clock.slot_s), **shared}


def controller_setup(scenario: Scenario | Study | None, grid: Any, arguments: Mapping[str, Any]) -> ControllerSetup:
    """From a scenario, whose metering the arguments may change, or from the arguments and a grid alone."""
    if scenario is None:
        return _from_arguments(checked(ControllerArguments, CONTROLLER_SOURCE, arguments), grid)
    if isinstance(scenario, Study):
        return ControllerSetup(scenario, scenario.metering, scenario.plan.market_kwh)
    if grid is not None:
        problem = "grid cannot be given beside a scenario. Set the scenario's control.grid_file."
        raise InputError(CONTROLLER_SOURCE, [problem])
    changes = checked(ScenarioArguments, CONTROLLER_SOURCE, arguments).microgrids
    return ControllerSetup(scenario, _metering(scenario, changes), scenario.plan.market_kwh)


def fleet_setup(scenario: Scenario | Study | None, arguments: Mapping[str, Any]) -> FleetSetup:
    """From a scenario, or from the arguments alone."""
    if scenario is not None:
        if extra := [key for key, value in arguments.items() if value is not None]:
            problem = "{} cannot be given beside a scenario. Remove one of them."
            raise InputError(FLEET_SOURCE, map(problem.format, extra))
        return FleetSetup(scenario, scenario.plan.target_kwh)
    given = checked(FleetArguments, FLEET_SOURCE, arguments)
    count = len(given.names)
    microgrids = Microgrids(tuple(given.names), np.zeros(count, np.intp), np.ones(count))
    devices, stays, target_kwh = given.arrays()
    system = System(clock=given.clock, microgrids=microgrids, devices=devices, stays=stays, control=given.control)
    return FleetSetup(system, target_kwh)


def _metering(scenario: Scenario, changes: Mapping[str, Metering]) -> tuple[Metering, ...]:
    """The tables' extremes serve as the meters' ranges, so that no value of a checked scenario counts as a fault."""
    names, load_kw, pv_kw = scenario.microgrids.name, scenario.load.values, scenario.pv.values
    if unknown := [name for name in changes if name not in names]:
        problems = [f'the scenario has no microgrid "{name}".{did_you_mean(name, names)}' for name in unknown]
        raise InputError(CONTROLLER_SOURCE, problems)
    least_kw = load_kw.min(axis=0)
    peak_kw = np.max([load_kw.max(axis=0), -least_kw, pv_kw.max(axis=0)], axis=0) * SIZE_PER_EXTREME
    metering = {
        name: Metering(peak_kw=peak, net_metered=least < 0)
        for name, peak, least in zip(names, peak_kw.tolist(), least_kw.tolist(), strict=True)
    }
    for name, change in changes.items():
        metering[name] = metering[name].model_copy(update=change.model_dump(exclude_unset=True))
    return tuple(metering.values())


def _from_arguments(given: ControllerArguments, grid: Any) -> ControllerSetup:
    rows, net = tuple(given.microgrids.values()), _as_net(grid)
    bus = np.array([row.bus or 0 for row in rows], np.intp)
    microgrids = Microgrids(tuple(given.microgrids), bus, np.array([row.power_factor for row in rows]))
    if any(row.inverter_kva is not None for row in rows):
        microgrids = replace(microgrids, inverter_kva=np.array([row.inverter_kva or 0.0 for row in rows]))
    if problems := _control_problems(given) + _grid_problems(given, net, bus):
        raise InputError(CONTROLLER_SOURCE, problems)
    if net is not None:
        microgrids = replace(microgrids, grid_part=_grid_parts(net, microgrids))
    system = System(
        clock=given.clock,
        microgrids=microgrids,
        net=net,
        model_net=net,
        limits=given.limits,
        control=given.control,
    )
    return ControllerSetup(system, rows, by_slot([row.market_kwh for row in rows]))


def _as_net(grid: Any) -> Net:
    if isinstance(grid, str | Path):
        return open_grid(str(grid), Path.cwd(), Findings())
    if grid is not None and not hasattr(grid, "bus"):
        raise InputError(CONTROLLER_SOURCE, [f"grid is a {type(grid).__name__}. Pass a file or a pandapower net."])
    return grid


def _control_problems(given: ControllerArguments) -> list[str]:
    problems = conflicts(given.control, None, False)
    if policy_class(given.control).FORESEES:
        problems.append(f'the controller "{given.control.controller}" needs the future. Give it a scenario.')
    if given.control.reactive != "none" and all(row.inverter_kva is None for row in given.microgrids.values()):
        problems.append("control.reactive needs the ratings of the PV inverters. Give the microgrids inverter_kva.")
    if given.control.grid_file:
        problems.append("control.grid_file belongs in a scenario. Pass the file as grid.")
    return problems


def _grid_problems(given: ControllerArguments, net: Net, bus: Index) -> list[str]:
    unplaced = [name for name, row in given.microgrids.items() if row.bus is None]
    if net is None:
        if given.control.reactive in ("volt_var", "coordinated"):
            return [f'control.reactive = "{given.control.reactive}" needs a grid. Pass a file or a pandapower net.']
        if given.control.safety_layer:
            return [
                "control.safety_layer needs a grid whose limits it can keep. Pass grid, a file or a pandapower net."
            ]
        if len(unplaced) < len(bus) or given.control.distance_cost or given.control.grid_check:
            return ["a bus or a grid setting is given, but no grid. Pass grid, a file or a pandapower net."]
        return []
    if unplaced:
        return [f"microgrids.{name}.bus is missing. Give its pandapower bus index." for name in unplaced]
    from ..grid.checks import grid_findings

    return grid_findings(net, bus, tuple(given.microgrids))[0]


def _grid_parts(net: Net, microgrids: Microgrids) -> Index:
    """Each microgrid's part of the grid, with a warning if there are several."""
    island, notes = grid_parts(microgrids, net)
    for note in notes:
        logging.getLogger("mosaik_rtc").warning("%s", note)
    return island
