"""The arguments of `attach`, checked, as a `Study`."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import replace
from datetime import datetime
from typing import Any

import numpy as np

from ..errors import InputError
from ..model.plan import Plan
from ..model.section import Section
from ..model.series import Series
from ..model.settings import ControlSettings, PlanSettings
from ..model.study import Study
from .arguments import ControllerArguments, checked
from .controllers import policy_class
from .systems import ControllerSetup, FleetSetup, controller_setup, fleet_setup

SOURCE = "The call of attach"
UNDATED = datetime(2000, 1, 1)
SPARING_WEIGHT = 1e6  # of curtailment against deviation
ROLLING_KEYS = ("gate_closure_s", "device_reserve_percent", "grid_headroom_percent")
TIMING = ("slot_s", "slice_s", "control")


class Tariff(Section):
    """Prices per kWh that hold throughout."""

    buy: float
    sell: float


class StudyArguments(Section):
    """What `attach` takes beyond the arguments of the controller and the fleets."""

    name: str = "study"
    start: datetime | None = None
    plan: PlanSettings = PlanSettings()
    prices: Tariff | None = None


def study_from(arguments: Mapping[str, Any]) -> Study:
    """Arguments that are None count as not given. An `InputError` lists the problems of them all."""

    def given(*keys: str) -> dict[str, Any]:
        return {key: arguments.get(key) for key in keys}

    problems: list[str] = []
    fleets = None
    try:
        controller = controller_setup(None, arguments.get("grid"), given(*ControllerArguments.model_fields))
    except InputError as error:
        problems += error.problems
    try:
        if arguments.get("devices"):
            microgrids = arguments.get("microgrids")
            names = list(microgrids) if isinstance(microgrids, Mapping) else None
            fleets = fleet_setup(None, given("devices", "outdoor_c", *TIMING) | {"microgrids": names})
        elif arguments.get("outdoor_c") is not None:
            problems.append("outdoor_c has no effect without a heat pump. Remove it.")
    except InputError as error:
        problems += error.problems
    try:
        own = checked(StudyArguments, SOURCE, given(*StudyArguments.model_fields))
    except InputError as error:
        problems += error.problems
    if arguments.get("limits") is not None and arguments.get("grid") is None:
        problems.append('limits are given, but no grid. Add grid=net, and a "bus" to each microgrid.')
    if problems:
        raise InputError(SOURCE, dict.fromkeys(problems))
    return _joined(controller, fleets, own)


def _joined(controller: ControllerSetup, fleets: FleetSetup | None, own: StudyArguments) -> Study:
    system = controller.system
    if fleets:
        system = replace(system, devices=fleets.system.devices, stays=fleets.system.stays)
    plan = Plan(controller.market_kwh, fleets.target_kwh if fleets else np.empty((0, 0)))
    planning = _planning(own.plan, plan)
    if problems := _problems(controller, fleets, planning):
        raise InputError(SOURCE, problems)
    if planning.replan and not len(plan.market_kwh):
        system = replace(system, control=_sparing_pv(system.control))
    net = deepcopy(system.net)  # mosaik-pandapower-2 writes its inputs into the net that it was given
    prices = Series(np.array([0.0, np.inf]), np.array([[own.prices.buy, own.prices.sell]])) if own.prices else None
    settings = {"control": system.control.model_dump(mode="json"), "plan": planning.model_dump(mode="json")}
    notes = () if own.start else (f"The study gave no start, so its times count from {UNDATED:%Y-%m-%d %H:%M}.",)
    system = replace(system, name=own.name, start=own.start or UNDATED, net=net, model_net=net, planning=planning)
    system = replace(system, prices=prices, settings=settings, notes=notes)
    return Study(**vars(system), metering=controller.metering, plan=plan)


def _planning(given: PlanSettings, plan: Plan) -> PlanSettings:
    """Unless the user chose, there is a rolling plan if a microgrid has no market plan."""
    if "replan" in given.model_fields_set:
        return given
    lacks_plan = not len(plan.market_kwh) or bool(np.isnan(plan.market_kwh[0]).any())
    return given.model_copy(update={"replan": lacks_plan})


def _sparing_pv(control: ControlSettings) -> ControlSettings:
    """A plan that is only our own guess is no reason to waste PV, unless the user says so."""
    if "curtailment_weight" in control.model_fields_set or "curtailment_weight" not in policy_class(control).HONOURS:
        return control
    return control.model_copy(update={"curtailment_weight": SPARING_WEIGHT})


def _problems(controller: ControllerSetup, fleets: FleetSetup | None, planning: PlanSettings) -> list[str]:
    names = controller.system.microgrids.name
    owners = set(fleets.system.devices.owner.tolist()) if fleets else set()
    problems = [
        f"microgrids.{names[owner]}.storage is False, but a device is in it. Remove one of the two."
        for owner in sorted(owners)
        if not controller.metering[owner].storage
    ]
    causes = dict.fromkeys(("pv_margin_percent", "loss_allowance_percent"), "no day-ahead plan is made")
    if not planning.replan:
        causes |= dict.fromkeys(ROLLING_KEYS, "no rolling plan is made")
    if not len(controller.market_kwh):
        causes["intraday_fee_per_kwh"] = "no microgrid has a market_kwh to change"
    idle = [key for key in causes if key in planning.model_fields_set]
    return problems + [f"plan.{key} has no effect, since {causes[key]}. Remove it." for key in idle]
