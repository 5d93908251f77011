"""`make_env`, which can be imported without Gymnasium."""

from collections.abc import Callable, Mapping
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...control.observation import Observation
from ...control.policy import Policy, SetPoints
from ...errors import InputError
from ...model.scenario import Scenario
from ...scenario.choices import without_unused
from ...scenario.load import load_scenario
from ...scenario.own_choices import chosen_controller, controller_in
from .reward import Reward, Transition

if TYPE_CHECKING:
    from .environment import Environment

SOURCE = "The call of make_env"


class Agent(Policy):
    """The controller of an environment's scenario. It keeps the settings and tables that act outside a policy."""

    READS_SETTINGS = False

    def decide(self, observation: Observation) -> SetPoints:
        """Refuse, since the decisions come through `step`."""
        raise InputError(
            "The environment's scenario", ['it has no controller. Give run one, as in controller="naive".']
        )


def make_env(
    scenario: Scenario | str | Path,
    settings: Mapping[str, Any] | None = None,
    *,
    reward: Callable[[Transition], float] | None = None,
) -> "Environment":
    """Give a scenario as a Gymnasium environment. This needs the extra `gym`.

    Args:
        scenario: A TOML file, its folder, the name of a built-in scenario, or a loaded scenario.
        settings: Dotted keys that override the scenario's, as for `load_scenario`.
        reward: A function from a step's `Transition` to one number. By default it is `Reward()`.

    Returns:
        The environment, whose page describes actions and observations.
    """
    if find_spec("gymnasium") is None:
        message = 'make_env needs Gymnasium, which is the extra "gym": pip install "mosaik-rtc[gym]".'
        raise ModuleNotFoundError(message, name="gymnasium")
    from .environment import Environment

    if isinstance(reward, type) or not (reward is None or callable(reward)):
        raise InputError(SOURCE, [f"reward is {reward!r}. Give a function of a step, or an object such as Reward()."])
    return Environment(_for_an_agent(scenario, settings), Reward() if reward is None else reward)


def _for_an_agent(scenario: Scenario | str | Path, settings: Mapping[str, Any] | None) -> Scenario:
    if controller_in(settings) is not None:
        raise InputError(SOURCE, ["control.controller has no effect, since the agent decides. Remove it."])
    if not isinstance(scenario, Scenario):
        return load_scenario(scenario, {**(settings or {}), "control.controller": Agent})
    if settings:
        raise InputError(scenario.name, ["settings cannot change a loaded scenario. Give them to load_scenario."])
    return without_unused(scenario, chosen_controller(Agent))[0]
