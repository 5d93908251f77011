"""What all of the project's mosaik simulators share: one step per slice."""

from collections.abc import Iterable, Mapping, Sequence
from copy import deepcopy
from math import inf
from numbers import Real
from typing import Any, ClassVar

import mosaik_api_v3

from ..control.clock import Clock
from ..control.settings import ControlSettings
from ..errors import InputError
from ..scenario.model import Scenario

Inputs = dict[str, dict[str, dict[str, Any]]]  # entity, attribute, source
Requests = dict[str, list[str]]
Outputs = dict[str, dict[str, Any]]

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}


def model(
    params: Iterable[str] = (), inputs: Iterable[str] = (), outputs: Iterable[str] = (), public: bool = True
) -> dict[str, Any]:
    """A model's entry in a simulator's meta."""
    return {"public": public, "params": list(params), "attrs": list(dict.fromkeys([*inputs, *outputs]))}


def as_scenario(given: Any, settings: Mapping[str, Any] | None = None) -> Scenario | None:
    """Load a path or a built-in scenario's name; pass on a loaded scenario, or None."""
    if given is None or isinstance(given, Scenario):
        return given
    from ..scenario.load import load_scenario

    return load_scenario(given, settings)


def agreed(clock: Clock, control: ControlSettings) -> dict[str, Any]:
    """What a controller and its fleets must be told alike."""
    shared = {f"control.{key}": getattr(control, key) for key in ("target_band_percent", "allocation")}
    return {"slice_s": float(clock.slice_s), "slot_s": float(clock.slot_s), **shared}


class SliceSimulator(mosaik_api_v3.Simulator):
    """A time-based simulator. Subclasses set `MODELS` and write `create`, `advance`, `get_data`."""

    MODELS: ClassVar[dict[str, dict[str, Any]]]
    sid: str
    step_size: int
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
        if options:
            fix = "It takes scenario, settings and slice_s; the rest belongs to the model."
            raise InputError(sid, [f"{key} is not an argument of world.start. {fix}" for key in options])
        if slice_s is not None and not (isinstance(slice_s, Real) and 0 < slice_s < inf):
            raise InputError(sid, [f"slice_s is {slice_s!r}. Give a number of seconds."])
        if scenario is not None and not isinstance(scenario, Scenario):
            scenario = as_scenario(scenario, {**(settings or {}), **({"slice_s": slice_s} if slice_s else {})})
        elif settings or (scenario is not None and slice_s not in (None, scenario.clock.slice_s)):
            raise InputError(sid, ["settings and slice_s cannot change a loaded scenario. Give them to load_scenario."])
        self.scenario = scenario
        self.slice_s = scenario.clock.slice_s if scenario else 1.0 if slice_s is None else slice_s
        self.step_size = round(self.slice_s / time_resolution)
        if self.step_size < 1 or abs(self.step_size * time_resolution - self.slice_s) > 1e-9:
            problem = f"a slice of {self.slice_s:g} s is no whole number of the world's {time_resolution:g} s steps."
            raise InputError(sid, [f"{problem} Change slice_s or the world's time_resolution."])
        return self.meta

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


class TableSimulator(SliceSimulator):
    """One entity for the whole, with a child per row of a table. Subclasses write `build` and `advance`.

    `advance` fills `whole`, the parent's outputs, and `columns`, the children's. A column whose name has no unit is
    a power in kW, and is served in whichever unit is asked for, with None for NaN.
    """

    eid = "#all"  # children are named by users, whose names hardly begin like this

    def __init__(self) -> None:
        super().__init__()
        self.whole: dict[str, Any] = {}
        self.columns: dict[str, Any] = {}
        self._rows: dict[str, int] = {}
        self._built = False
        self._requests: Requests = {}
        self._plan: dict[str, list[tuple[str, int]]] = {}  # for each attribute, who is asked for it

    def create(self, num: int, model: str, **params: Any) -> list[dict[str, Any]]:
        if num != 1 or self._built:
            raise InputError(
                self.sid, [f"a simulator holds one {model}. Start another simulator for each further one."]
            )
        self._built = True
        return [{"eid": self.eid, "type": model, "children": self.build(**params)}]

    def build(self, *args: Any, **params: Any) -> list[dict[str, Any]]:
        """Set up from the model's parameters, and return the children."""
        raise NotImplementedError

    def children(self, kind: str, eids: Sequence[str]) -> list[dict[str, Any]]:
        if clash := {self.eid, "time", *self._rows}.intersection(eids):
            raise InputError(
                self.sid, [f'the name "{eid}" is taken within this simulator. Rename it.' for eid in clash]
            )
        self._rows.update({eid: row for row, eid in enumerate(eids)})
        return [{"eid": eid, "type": kind} for eid in eids]

    def get_data(self, outputs: Requests) -> Outputs:
        if outputs != self._requests:
            self._requests, self._plan = deepcopy(outputs), {}
            for eid in outputs.keys() - {self.eid}:
                for attribute in outputs[eid]:
                    self._plan.setdefault(attribute, []).append((eid, self._rows[eid]))
        data: Outputs = {eid: {} for eid in outputs}
        for attribute, entities in self._plan.items():
            values = self._served(attribute)
            for eid, row in entities:
                data[eid][attribute] = values[row]
        if self.eid in outputs:
            data[self.eid] = {attribute: self.whole.get(attribute) for attribute in outputs[self.eid]}
        return data

    def _served(self, attribute: str) -> list[Any]:
        """A column as a list of JSON values."""
        if attribute in self.columns:
            column = self.columns[attribute]
            return column if isinstance(column, list) else column.tolist()
        name, _, unit = attribute.rstrip("]").partition("[")
        if name not in self.columns or unit not in KW_PER_UNIT:
            raise InputError(f"The wiring of {self.sid}", [f'"{attribute}" is an input. Connect an output instead.'])
        return [kw if kw == kw else None for kw in (self.columns[name] / KW_PER_UNIT[unit]).tolist()]
