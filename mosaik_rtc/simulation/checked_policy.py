"""A user's policy behind checks, so that its mistakes are told with their place and harm nothing else."""

import logging
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np

from ..control.observation import Observation
from ..control.policy import Policy, SetPoints
from ..errors import InputError, RunError
from ..fleet.flexibility import Flexibility
from ..model.settings import ControlSettings
from ..model.system import System
from ..scenario.blame import FAILURES, raised_at, returned_at
from ..scenario.controllers import honoured, is_built_in, perhaps_unread, policy_class
from .set_point_checks import SetPointChecks, Unusable


def new_policy(control: ControlSettings) -> Policy:
    """The chosen controller, built with its options. A user's comes behind checks."""
    chosen = policy_class(control)
    try:
        policy = chosen if isinstance(chosen, Policy) else chosen(**deepcopy(control.options))
    except FAILURES as error:
        problem = f"it cannot be built: {raised_at(error, chosen.__init__)}."  # type: ignore[misc]
        hint = "Its constructor's arguments are set as control.options.NAME."
        raise InputError(f"The controller {control.controller}", [f"{problem} {hint}"]) from error
    if is_built_in(control):
        return policy
    if keys := perhaps_unread(control):
        logging.getLogger("mosaik_rtc").warning(
            "%s has no effect on the controller %s, unless that wraps one of ours or reads it from system.control.",
            *(", ".join(f"control.{key}" for key in keys), control.controller),
        )
    return CheckedPolicy(policy, control)


class CheckedPolicy(Policy):
    """Gives a policy copies of all that it is told, and turns what it returns into sound set-points."""

    def __init__(self, policy: Policy, control: ControlSettings) -> None:
        self._policy, self._label = policy, str(control.controller)
        self.ALLOCATION, self.GRID_CHECK, self.FORESEES = policy.ALLOCATION, policy.GRID_CHECK, policy.FORESEES
        self.HONOURS = honoured(control)

    def start(self, system: System) -> None:
        """Prepare for a run."""
        self._checks = SetPointChecks(system)
        self._system = replace(deepcopy(replace(system, grid_models=None)), grid_models=system.grid_models)
        try:
            self._policy.start(self._system)
        except FAILURES as error:
            raise self._failure("before slice 0", f"{raised_at(error, self._policy.start)}.") from error

    def decide(self, observation: Observation) -> SetPoints:
        """The policy's set-points as arrays. Raises `RunError` if it fails, or gives any that cannot be used."""
        try:
            given = self._policy.decide(self._copy(observation))
        except FAILURES as error:
            raise self._failure(_when(observation), f"{raised_at(error, self._policy.decide)}.") from error
        try:
            return self._checks.sound(given)
        except Unusable as error:
            raise self._failure(_when(observation), f"{returned_at(self._policy.decide)}: {error}") from None

    def _copy(self, observation: Observation) -> Observation:
        fields = vars(observation).items()
        copies: dict[str, Any] = {name: value.copy() for name, value in fields if isinstance(value, np.ndarray)}
        copies.pop("size_kw", None)  # cached, and no field
        flexibility = Flexibility._make(np.array(observation.flexibility))
        return replace(observation, system=self._system, flexibility=flexibility, **copies)

    def _failure(self, when: str, cause: str) -> RunError:
        return RunError(f"The controller {self._label} failed {when}: {cause}")


def _when(observation: Observation) -> str:
    return f"in slice {observation.index} (at {observation.time_s:g} s)"
