"""A scenario as a Gymnasium environment: one step is one slice."""

import logging
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils import EzPickle
from numpy.typing import NDArray

from ...control.observation import Observation
from ...control.policy import Policy
from ...errors import InputError
from ...model.scenario import Scenario
from ...planning.replanning.replanner import Replanner
from ...scenario.blame import returned_at
from ...scenario.redraw import Redraw
from ...scenario.systems import controller_setup
from ..coordinator import Coordinator
from ..decision import Decision
from ..plant.whole import Plant, PlantOutcome
from ..signals import Readings
from ..values import floats
from .codec import LARGEST_OBSERVATION, Codec, extremes
from .reward import Transition

log = logging.getLogger("mosaik_rtc")

Scaled = NDArray[np.float32]
WEATHER_SEEDS = 2**63  # so many that no two episodes share one


class Environment(gymnasium.Env, EzPickle):
    """What `make_env` returns: the plant and the coordinator of a mosaik run, with an agent in the policy's place.

    **Actions.** For n microgrids, in the order of `scenario.microgrids.name`, an action has 2n numbers from -1 to 1.
    Any other is an `InputError`, and the episode can go on. The first n set storage, on straight lines through full
    discharge at -1, the least power that keeps the targets at -0.5, the steady power at 0, the most that keeps the
    targets at 0.5, and full charge at 1. The last n are the shares of PV to curtail, and none up to 0. The agent does
    not trade: microgrids that may trade share their deviation equally, whatever their trading costs.

    **Observations.** There are 11 blocks of n powers, each divided by `base_kw`, and then 8 single numbers. Every entry
    goes through `asinh`, which leaves small values as they are, and is held within ±10.

    | Entry | Meaning |
    |---|---|
    | Block 0 | The microgrid's deviation if the action is 0, before trades |
    | Blocks 1 to 3 | The planned market power, the load, and the available PV |
    | Blocks 4 to 8 | The storage power for the actions -1, -0.5, 0, 0.5 and 1 |
    | Block 9 | The energy by which storage is behind its planned path, divided by a slot's length |
    | Block 10 | The balancing signal; 0 without one |
    | 11n | The share of the slot that is left |
    | 11n + 1, + 2 | Sine and cosine of the time of day, counted on from the start |
    | 11n + 3, + 4 | The buying and selling price per kWh; 0 without prices |
    | 11n + 5, + 6 | The room to the lower and upper voltage limit in the last slice, in 0.1 pu; negative beyond it |
    | 11n + 7 | The room to the loading limit, as a share of it |

    The last three are 0 at first, and stay as they were after a flow without a solution. A copy of an environment, also
    a pickled one, starts before its first `reset`.

    Attributes:
        scenario (Scenario): The scenario with the present episode's weather, which `run` can replay.
        transition (Transition | None): The last step in full.
        base_kw (float): The mean rated charging power per microgrid, and at least 10 kW.
    """

    metadata = {"render_modes": []}

    def __init__(self, scenario: Scenario, reward: Callable[[Transition], float]) -> None:
        EzPickle.__init__(self, scenario, reward)  # the compiled solver cannot be copied, so a copy is built anew
        self.scenario = scenario  # with the present episode's weather
        self.transition: Transition | None = None  # the last step
        self.spec = EnvSpec("MosaikRtc-v0", f"{__name__}:Environment", kwargs={"scenario": scenario, "reward": reward})
        self._reward, self._redraw = reward, Redraw(scenario)
        self._codec, self._plant = Codec(scenario.without_series()), Plant(scenario)
        self._readings = Readings.one_each(scenario.microgrids.name)
        self._now: Observation | None = None  # None outside an episode
        self._first_episode, self._told_of_replay = True, False

        self.base_kw = self._codec.base_kw
        most, size = LARGEST_OBSERVATION, self._codec.observation_size
        self.observation_space = gymnasium.spaces.Box(-most, most, (size,), np.float32)
        self.action_space = gymnasium.spaces.Box(-1.0, 1.0, (self._codec.action_size,), np.float32)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Scaled, dict[str, Any]]:
        """Begin an episode. Load and PV that `[generate]` makes are drawn anew, and those from tables are replayed.

        The devices, their stays, the hourly cloud cover that the forecast knows, and the plan stay the same;
        `generate.seed` changes those. Only with `generate.forecast = "exact"` does each reset plan anew.

        Args:
            seed: The same seed gives the same episode. A first call without one plays the scenario's own series.
            options: The environment has none.

        Returns:
            The first observation, and a dict whose `redrawn` names the series that were drawn.
        """
        if options:
            raise InputError("The call of reset", ["the environment has no options. Give settings to make_env."])
        super().reset(seed=seed)
        redrawn = self._redraw.series if seed is not None or not self._first_episode else ()
        if redrawn:
            self.scenario = self._redraw(int(self.np_random.integers(WEATHER_SEEDS)))
        elif seed is not None:
            self._tell_of_replay()
        self._first_episode, self.transition = False, None
        self._plant.restart(self.scenario)
        self._coordinator = Coordinator(controller_setup(self.scenario, None, {}), Policy())
        self._replanner = Replanner.of(self.scenario) if self.scenario.planning.replan else None
        self._now = self._observe(None)
        return self._codec.encode(self._now), {"redrawn": redrawn}

    def step(self, action: Any) -> tuple[Scaled, float, bool, bool, dict[str, Any]]:
        """Run one slice. The episode terminates with the scenario's last, whose observation is given again.

        Args:
            action: Each microgrid's storage, and then each one's curtailment, from -1 to 1.

        Returns:
            Gymnasium's five values. The last, `info`, has `objective_kw2`, `converged`, `overload_percent`,
            `voltage_excess_pu` and `safety_moved_kw` as in `Transition`, the total `deviation_kw`, and the summed sizes
            of the misses as `missed_kwh`.
        """
        if (now := self._now) is None:
            raise gymnasium.error.ResetNeeded("No episode is under way. Call reset first, and after each last step.")
        set_points = self._codec.decode(now, action)
        decision = self._coordinator.issue(now, set_points)
        outcome = self._plant.advance(decision)
        self.transition = self._transition(now, decision, outcome)

        ended = self._plant.index == self.scenario.slices
        self._now = None if ended else self._observe(outcome)
        observation = self._codec.encode(self._now or now)
        return observation, self._reward_of(self.transition), ended, False, _info(self.transition)

    def _reward_of(self, step: Transition) -> float:
        reward = self._reward(step)
        if np.size(reward) != 1 or not np.isfinite(value := floats(np.ravel(reward))[0]):
            problem = f"in slice {step.observation.index} it is {reward!r}. Return one finite number, such as a sum."
            raise InputError(f"The reward from {returned_at(self._reward) or 'your function'}", [problem])
        return float(value)

    def _observe(self, last: PlantOutcome | None) -> Observation:
        """The coming slice, with the grid's state in the last."""
        meters, measurements = self._plant.read(), self._coordinator.measurements
        measurements.take_equipment(None if last is None else vars(last.flow))
        state = None if last is None else measurements.news(measurements.whole_state(vars(last.flow)))
        energy_kwh = self.scenario.devices.initial_kwh if last is None else last.storage.energy_kwh
        if self._replanner and (revision := self._replanner.step(meters.load_kw, meters.pv_kw, lambda: energy_kwh)):
            self._coordinator.revise(revision)
            self._plant.revise(revision)
        load, pv = self._readings.of(meters.load_kw), self._readings.of(meters.pv_kw)
        return self._coordinator.observe(load, pv, meters.sums, state, None, meters.device_bounds)

    def _transition(self, now: Observation, decision: Decision, outcome: PlantOutcome) -> Transition:
        flow, limits = outcome.flow, self.scenario.limits
        lowest_pu, highest_pu, highest_percent = extremes(flow.vm_pu, flow.loading_percent)
        outside_pu = max(limits.min_vm_pu - lowest_pu, highest_pu - limits.max_vm_pu, 0.0)
        market_kw = outcome.net_kw - decision.p2p_kw
        return Transition(
            observation=now,
            base_kw=self.base_kw,
            storage_kw=outcome.storage.fleet_kw,
            pv_kw=outcome.pv_kw,
            market_kw=market_kw,
            deviation_kw=market_kw - self._codec.market_level_kw(now),
            energy_kwh=outcome.storage.energy_kwh,
            missed_kwh=outcome.missed_kwh,
            vm_pu=flow.vm_pu,
            loading_percent=flow.loading_percent,
            converged=flow.converged,
            overload_percent=max(highest_percent - limits.max_loading_percent, 0.0),
            voltage_excess_pu=outside_pu if flow.converged else 0.0,
            safety_moved_kw=0.0 if decision.intervention is None else decision.intervention.moved_kw,
        )

    def _tell_of_replay(self) -> None:
        if not self._told_of_replay:
            self._told_of_replay = True
            log.warning(
                "%s reads its load and PV from tables, so every episode replays them, whatever the seed. "
                "Only series that [generate] makes are drawn anew.",
                self.scenario.name,
            )


def _info(step: Transition) -> dict[str, Any]:
    return {
        "objective_kw2": step.objective_kw2,
        "deviation_kw": float(step.deviation_kw.sum()),
        "missed_kwh": float(np.abs(step.missed_kwh).sum()),
        "overload_percent": step.overload_percent,
        "voltage_excess_pu": step.voltage_excess_pu,
        "safety_moved_kw": step.safety_moved_kw,
        "converged": step.converged,
    }
