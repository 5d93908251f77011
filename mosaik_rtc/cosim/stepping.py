"""What all of the project's mosaik simulators share: one step per slice.

Inputs for plans are triggers, because of several events between two steps mosaik would deliver only the last.
"""

from collections.abc import Container, Iterable, Mapping, Sequence
from copy import deepcopy
from math import ceil, inf
from numbers import Real
from typing import Any, ClassVar

import mosaik_api_v3

from ..errors import InputError
from ..model.scenario import Scenario
from ..model.study import Study
from ..scenario.systems import as_scenario
from .bundles import MARK, bundle, served, unbundled
from .scheduler import Inputs as Inputs
from .scheduler import gets_events, restore_dropped, runner_of

Requests = dict[str, list[str]]
Outputs = dict[str, dict[str, Any]]

KW_PER_UNIT = {"W": 1e-3, "kW": 1.0, "MW": 1e3}
WHOLE = "#all"  # the id of a `TableSimulator`'s top entity; children are named by users, hardly like this


def model(
    params: Iterable[str] = (),
    inputs: Iterable[str] = (),
    outputs: Iterable[str] = (),
    public: bool = True,
    triggers: Sequence[str] = (),
    bundles: Iterable[str] = (),
) -> dict[str, Any]:
    """A model's entry in a simulator's meta.

    `triggers` are further inputs, of which no event may be missed, and `bundles` the attributes that get a twin here.
    """
    attributes = dict.fromkeys([*inputs, *triggers, *outputs, *map(bundle, bundles)])
    entry = {"public": public, "params": list(params), "attrs": list(attributes)}
    return entry | {"trigger": list(triggers)} if triggers else entry


def step_size_of(source: str, slice_s: float, time_resolution: float) -> int:
    """A slice's length in a world's steps, which must be whole."""
    step_size = round(slice_s / time_resolution)
    if step_size < 1 or abs(step_size * time_resolution - slice_s) > 1e-9:
        problem = f"a slice of {slice_s:g} s is no whole number of the world's {time_resolution:g} s steps."
        fitting_s = ceil(slice_s / time_resolution) * time_resolution
        raise InputError(source, [f"{problem} Give slice_s={fitting_s:g}, or change the world's time_resolution."])
    return step_size


def carried_over(earlier: Inputs, inputs: Inputs, attributes: Container[str] | None = None) -> Inputs:
    """The inputs, with the earlier value of each source that is silent now: of some attributes, or of all."""
    merged = {eid: dict(sent) for eid, sent in inputs.items()}
    for eid, sent in earlier.items():
        for attribute, sources in sent.items():
            if attributes is None or attribute in attributes:
                entity = merged.setdefault(eid, {})
                entity[attribute] = sources | entity.get(attribute, {})
    return merged


class SliceSimulator(mosaik_api_v3.Simulator):
    """A simulator that advances once per slice. Subclasses set `MODELS` and write `create`, `advance`, `get_data`."""

    MODELS: ClassVar[dict[str, dict[str, Any]]]
    HELD: ClassVar[frozenset[str]] = frozenset()  # inputs whose value, if sent as an event, holds until the next one
    sid: str
    step_size: int
    scenario: Scenario | None
    system: Scenario | Study | None  # the scenario, or what `attach` gave in its place
    slice_s: float

    def __init__(self) -> None:
        kind = "hybrid" if any("trigger" in spec for spec in self.MODELS.values()) else "time-based"
        super().__init__({"type": kind, "models": {name: dict(spec) for name, spec in self.MODELS.items()}})
        self.next_time = 0  # of the next slice, in the world's steps
        self.between_slices = False  # the last step only took an event
        self._runner: Any = None
        self._gets_events = True
        self._last_inputs: Inputs = {}

    def init(
        self,
        sid: str,
        time_resolution: float = 1.0,
        scenario: Scenario | Study | str | None = None,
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
        if scenario is not None and not isinstance(scenario, Scenario | Study):
            scenario = as_scenario(scenario, {**(settings or {}), **({"slice_s": slice_s} if slice_s else {})})
        elif settings or (scenario is not None and slice_s not in (None, scenario.clock.slice_s)):
            raise InputError(sid, ["settings and slice_s cannot change a loaded scenario. Give them to load_scenario."])
        self.system, self.scenario = scenario, scenario if isinstance(scenario, Scenario) else None
        self.slice_s = scenario.clock.slice_s if scenario else 1.0 if slice_s is None else slice_s
        self.step_size = step_size_of(sid, self.slice_s, time_resolution)
        return self.meta

    def needed_scenario(self) -> Scenario:
        """The scenario, for a simulator that cannot do without one."""
        if self.scenario is None:
            raise InputError(self.sid, ["no scenario was given. Pass scenario=... to world.start."])
        return self.scenario

    def needed_system(self) -> Scenario | Study:
        """The scenario or the study, for a simulator that cannot do without either."""
        return self.system or self.needed_scenario()

    @property
    def in_process(self) -> bool:
        """Whether it runs in mosaik's own process, where values need not be JSON. Known from `setup_done` on."""
        return self._runner is not None

    def setup_done(self) -> None:
        self._runner = runner_of(self)
        self._gets_events = gets_events(self._runner)

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        index = time // self.step_size
        if self._runner is not None:
            restore_dropped(self._runner, time, inputs, self._last_inputs)
        triggered = time < self.next_time
        if triggered:
            self.hear(index, inputs)
        if self.between_slices:  # no slice has seen the last inputs yet
            inputs = carried_over(self._last_inputs, inputs)
        elif self._gets_events:
            inputs = carried_over(self._last_inputs, inputs, self.HELD)
        self._last_inputs, self.between_slices = inputs, triggered
        if not triggered:
            self.advance(index, inputs)
            self.next_time = time + self.step_size
        return self.next_time

    def hear(self, index: int, inputs: Inputs) -> None:
        """Take the trigger inputs that arrive while slice `index` is under way."""
        raise NotImplementedError

    def advance(self, index: int, inputs: Inputs) -> None:
        """Simulate slice `index`."""
        raise NotImplementedError


class TableSimulator(SliceSimulator):
    """One entity for the whole, with a child per row of a table. Subclasses write `build` and `advance`.

    `advance` fills `whole`, the parent's outputs, and `columns`, the children's. A column whose name has no unit is
    a power in kW, and is served in whichever unit is asked for, with None for NaN. A column that is seldom asked for
    may be a function that gives it.
    """

    eid = WHOLE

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
        """Entities for `build` to return; each is served the row of its position."""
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
        data: dict[str, Any] = {eid: {} for eid in outputs}
        for attribute, entities in self._plan.items():
            values = self._by_child(attribute)
            for eid, row in entities:
                data[eid][attribute] = values[row]
        if self.eid in outputs:
            data[self.eid] = {attribute: self._of_whole(attribute) for attribute in outputs[self.eid]}
        if self.between_slices:
            data["time"] = self.next_time  # nothing is new, so nobody must be woken before the next slice
        return data

    def _of_whole(self, attribute: str) -> Any:
        name = unbundled(attribute)
        is_column = attribute[0] == MARK and name not in self.whole
        return served(attribute, self._column(name) if is_column else self.whole.get(name), self.in_process)

    def _by_child(self, attribute: str) -> list[Any]:
        """A column as a list of JSON values."""
        column = self._column(attribute)
        if isinstance(column, list):
            return column
        return column.tolist() if attribute in self.columns else [kw if kw == kw else None for kw in column.tolist()]

    def _column(self, attribute: str) -> Any:
        if attribute in self.columns:
            column = self.columns[attribute]
            return column() if callable(column) else column
        name, _, unit = attribute.rstrip("]").partition("[")
        if name not in self.columns or unit not in KW_PER_UNIT:
            raise InputError(f"The wiring of {self.sid}", [f'"{attribute}" is an input. Connect an output instead.'])
        return self.columns[name] / KW_PER_UNIT[unit]
