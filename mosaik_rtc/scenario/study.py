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
from ..model.settings import PlanSettings
from ..model.study import Study
from .arguments import ControllerArguments, checked
from .systems import ControllerSetup, FleetSetup, controller_setup, fleet_setup

SOURCE = "The call of attach"
UNDATED = datetime(2000, 1, 1)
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
            fleets = fleet_setup(None, given("devices", *TIMING) | {"microgrids": names})
    except InputError as error:
        problems += error.problems
    try:
        own = checked(StudyArguments, SOURCE, given(*StudyArguments.model_fields))
    except InputError as error:
        problems += error.problems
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


def _problems(controller: ControllerSetup, fleets: FleetSetup | None, planning: PlanSettings) -> list[str]:
    names = controller.system.microgrids.name
    owners = set(fleets.system.devices.owner.tolist()) if fleets else set()
    problems = [
        f"microgrids.{names[owner]}.storage is False, but a device is in it. Remove one of the two."
        for owner in sorted(owners)
        if not controller.metering[owner].storage
    ]
    idle = planning.model_fields_set - {"replan"}
    if planning.replan:
        idle &= {"pv_margin_percent", "loss_allowance_percent"}
    cause = "only a day-ahead plan uses it" if planning.replan else "no rolling plan is made"
    return problems + [f"plan.{key} has no effect, since {cause}. Remove it." for key in sorted(idle)]
