"""What all of the project's mosaik simulators share: one step per slice."""

from collections.abc import Iterable, Mapping
from typing import Any, ClassVar

import mosaik_api_v3

from .errors import InputError
from .scenario.model import Scenario

Inputs = dict[str, dict[str, dict[str, Any]]]  # entity, attribute, source
Requests = dict[str, list[str]]
Outputs = dict[str, dict[str, Any]]


def model(
    params: Iterable[str] = (), inputs: Iterable[str] = (), outputs: Iterable[str] = (), public: bool = True
) -> dict[str, Any]:
    """A model's entry in a simulator's meta."""
    return {"public": public, "params": list(params), "attrs": list(dict.fromkeys([*inputs, *outputs]))}


class SliceSimulator(mosaik_api_v3.Simulator):
    """A time-based simulator. Subclasses set `MODELS` and write `configure_slices`, `create`, `advance`, `get_data`."""

    MODELS: ClassVar[dict[str, dict[str, Any]]]
    scenario: Scenario | None
    slice_s: float

    def __init__(self) -> None:
        super().__init__({"type": "time-based", "models": {name: dict(spec) for name, spec in self.MODELS.items()}})

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: Scenario | str | None = None,
        settings: Mapping[str, Any] | None = None,
        slice_s: float | None = None,
        **options: Any,
    ) -> dict[str, Any]:
        """`scenario` is a loaded one, or a path or built-in name with `settings` as dotted keys."""
        self.sid = sid
        if scenario is not None and not isinstance(scenario, Scenario):
            from .scenario.load import load_scenario

            scenario = load_scenario(scenario, {**(settings or {}), **({"slice_s": slice_s} if slice_s else {})})
        elif settings or (scenario is not None and slice_s not in (None, scenario.clock.slice_s)):
            raise InputError(sid, ["settings and slice_s cannot change a loaded scenario. Give them to load_scenario."])
        self.scenario = scenario
        self.slice_s = scenario.clock.slice_s if scenario else 1.0 if slice_s is None else slice_s
        self.step_size = round(self.slice_s / time_resolution)
        if self.step_size < 1 or abs(self.step_size * time_resolution - self.slice_s) > 1e-9:
            problem = f"a slice of {self.slice_s:g} s is no whole number of the world's {time_resolution:g} s steps."
            raise InputError(sid, [f"{problem} Change slice_s or the world's time_resolution."])
        self.configure_slices(**options)
        return self.meta

    def configure_slices(self) -> None:
        """Take the simulator's own arguments to `world.start`."""

    def needed_scenario(self) -> Scenario:
        if self.scenario is None:
            raise InputError(self.sid, ["no scenario was given. Pass scenario=... to world.start."])
        return self.scenario

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        self.advance(time // self.step_size, inputs)
        return time + self.step_size

    def advance(self, index: int, inputs: Inputs) -> None:
        """Simulate slice `index`."""
        raise NotImplementedError
