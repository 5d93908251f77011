"""A user's allocation rule behind checks, so that its mistakes are told with their place and harm nothing else."""

from dataclasses import replace

import numpy as np

from ..arrays import Vector
from ..errors import RunError
from ..fleet.allocation import RULES
from ..fleet.device_state import DeviceState, Rule
from ..fleet.flexibility import Flexibility
from ..model.system import System
from ..scenario.blame import FAILURES, raised_at, returned_at
from ..scenario.controllers import allocation_rule
from .set_point_checks import ROUNDING_KW, Unusable, finite

HELP = "devices.fill and devices.by_priority keep both the total and the bounds."


def new_rule(system: System) -> Rule:
    """The chosen allocation rule. A user's comes behind checks."""
    rule = allocation_rule(system.control)
    return RULES[rule] if isinstance(rule, str) else CheckedRule(rule, system.microgrids.name)


class CheckedRule:
    """Gives a rule copies of its arrays, and holds its answer to the totals and the devices' bounds."""

    def __init__(self, rule: Rule, microgrids: tuple[str, ...]) -> None:
        self._rule, self._microgrids = rule, microgrids

    def __call__(self, total_kw: Vector, devices: DeviceState) -> Vector:
        """Each device's power. Raises `RunError` if the rule fails, or gives any that cannot be used."""
        copy = replace(devices, flexibility=Flexibility._make(np.array(devices.flexibility)))
        try:
            given = self._rule(total_kw.copy(), copy)
        except FAILURES as error:
            raise self._failure(devices, f"{raised_at(error, self._rule)}.") from error
        try:
            if given is None:
                raise Unusable("it returned nothing. Return each device's power.")
            power_kw = finite("its answer", given, devices.name, "device")
            self._check_totals(power_kw, total_kw, devices)
            _check_bounds(power_kw, devices)
        except Unusable as error:
            raise self._failure(devices, f"{returned_at(self._rule)}: {error}") from None
        return power_kw

    def _check_totals(self, power_kw: Vector, total_kw: Vector, devices: DeviceState) -> None:
        shared_kw = np.bincount(devices.owner, power_kw, len(total_kw))
        if (wrong := np.abs(shared_kw - total_kw) > ROUNDING_KW + 1e-6 * np.abs(total_kw)).any():
            first = int(wrong.argmax())
            found = f"{shared_kw[first]:.6g} kW, but its total is {total_kw[first]:.6g} kW"
            raise Unusable(f'the devices of "{self._microgrids[first]}" get {found}. {HELP}')

    def _failure(self, devices: DeviceState, cause: str) -> RunError:
        name = getattr(self._rule, "__name__", type(self._rule).__name__)
        return RunError(f"The allocation rule {name} failed in slice {devices._index}: {cause}")


def _check_bounds(power_kw: Vector, devices: DeviceState) -> None:
    low_kw, high_kw = devices.flexibility.low_kw, devices.flexibility.high_kw
    if (outside := (power_kw < low_kw - ROUNDING_KW) | (power_kw > high_kw + ROUNDING_KW)).any():
        first = int(outside.argmax())
        bounds = f"low_kw and high_kw are {low_kw[first]:.6g} and {high_kw[first]:.6g}"
        raise Unusable(f'"{devices.name[first]}" gets {power_kw[first]:.6g} kW, but its {bounds}. {HELP}')
