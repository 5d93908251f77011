"""Connections to a study's entities. A mistake is noted rather than raised, so that all can be told at once."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import Any

import networkx as nx
from mosaik import World
from mosaik.scenario import Entity

from ...errors import did_you_mean
from ...simulation.values import as_float
from ..scheduler import instant_flows
from .relay import Signal, Stage

MW_PER_UNIT = {"W": 1e-6, "kW": 1e-3, "MW": 1.0}


@dataclass(frozen=True)
class Call:
    """A call of the user's, to name in a message."""

    method: str
    arguments: tuple[Any, ...]
    keywords: Mapping[str, Any]

    def line(self, **changes: Any) -> str:
        """The call as a line of code, in which an entity stands as its id."""
        keywords = [f"{key}={_code(value)}" for key, value in {**self.keywords, **changes}.items() if value is not None]
        return f"rtc.{self.method}({', '.join([*map(_code, self.arguments), *keywords])})"


def _code(value: Any) -> str:
    if isinstance(value, Entity):
        return f"<{value.full_id}>"
    return f'"{value}"' if isinstance(value, str) else repr(value)


class Links:
    """Makes the connections of one world, and keeps the `problems` of those that cannot be made."""

    def __init__(self, world: World) -> None:
        self.problems: list[str] = []
        self._world = world
        self._flows: set[tuple[str, str]] = set()  # pairs of simulators that were joined without a cycle
        self._shiftable: dict[tuple[str, str], list[Call]] = {}  # the calls that could put a time shift between a pair
        self._cycles: list[tuple[Call, list[str]]] = []

    def refuse(self, call: Call, problem: str) -> None:
        """Note a mistake in a call."""
        self.problems.append(f"{call.line()}: {problem}")

    def position(self, call: Call, name: Any, names: tuple[str, ...], what: str) -> int | None:
        """The place of a name among those of the microgrids or devices; None if it is not there."""
        if name in names:
            return names.index(name)
        self.refuse(call, f'attach was given no {what} "{name}".{did_you_mean(str(name), names) or " Add it there."}')
        return None

    def factor(self, call: Call, unit: Any, factors: Mapping[str, float]) -> float:
        """From a unit into ours. A leading minus turns the sign."""
        name = str(unit).removeprefix("-")
        if name in factors:
            return factors[name] if name == unit else -factors[name]
        self.refuse(call, f'the unit "{unit}" is unknown. Use one of {", ".join(map(_code, factors))}.')
        return nan

    def listen(
        self,
        call: Call,
        stage: Stage,
        source: Entity,
        attribute: str,
        factor: float = 1.0,
        time_shifted: bool | None = None,
        first: float = 0.0,
    ) -> Signal:
        """Connect an output to a relay. With `time_shifted`, `first` stands for the value before the run."""
        key = f"in{len(stage.signals)}"
        stage.signals[key] = Signal(source, attribute, factor)
        options = {"time_shifted": True, "initial_data": {attribute: first}} if time_shifted else {}
        self.take(call, source, attribute, stage.entity, key, time_shifted, **options)
        return stage.signals[key]

    def take(
        self, call: Call, source: Entity, output: str, ours: Entity, into: str, shifted: bool | None, **options: Any
    ) -> None:
        """Connect a study's output to an input of ours. `shifted` is None if the call offers no time shift."""
        if not self._has(call, source, output, "output"):
            return
        if shifted is False:
            self._shiftable.setdefault((source.sid, ours.sid), []).append(call)
        if shifted or self._acyclic(call, source.sid, ours.sid):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "A connection between the non-persistent")  # we hold each event
                self._world.connect(source, ours, (output, into), **options)

    def send(self, call: Call, ours: Entity, output: str, target: Entity, into: str, **options: Any) -> None:
        """Connect an output of ours to a study's input."""
        if self._has(call, target, into, "input") and self._acyclic(call, ours.sid, target.sid):
            self._world.connect(ours, target, (output, into), **options)

    def cycle_problems(self) -> list[str]:
        """One problem for each cycle, with the calls in which a time shift breaks it."""
        problems = {}
        for call, path in self._cycles:
            calls = [each for pair in nx.utils.pairwise(path) for each in self._shiftable.get(pair, [])]
            lines = dict.fromkeys(each.line(time_shifted=True) for each in calls)
            fix = "Put a time shift into one of the study's own connections along it."
            if lines:
                fix = f"Use the last slice's values instead: {'; '.join(lines)}"
            problems[fix] = f"{call.line()} closes the cycle {' > '.join(path)}, which needs a time shift. {fix}"
        return list(problems.values())

    def _has(self, call: Call, entity: Any, attribute: str, direction: str) -> bool:
        if not isinstance(entity, Entity):
            self.refuse(call, f"a {type(entity).__name__} is no mosaik entity. Give one entity in each call.")
            return False
        attributes = getattr(entity.model_mock, f"{direction}_attrs")
        if attribute in attributes:
            return True
        names = sorted(attributes) if isinstance(attributes, frozenset | set) else []
        hint = did_you_mean(str(attribute), names) or f" It has {', '.join(map(_code, names)) or 'none'}."
        self.refuse(call, f'{entity.full_id} has no {direction} "{attribute}".{hint}')
        return False

    def _acyclic(self, call: Call, source: str, target: str) -> bool:
        """Whether two simulators can be joined without a time shift. mosaik would name only one cycle, and no fix."""
        if (source, target) in self._flows:
            return True
        graph = nx.DiGraph(list(instant_flows(self._world)))
        graph.add_nodes_from([source, target])
        if nx.has_path(graph, target, source):
            self._cycles.append((call, [source, *nx.shortest_path(graph, target, source)]))
            return False
        self._flows.add((source, target))
        return True


def scaled(value: Any, factor: float, missing: float) -> float:
    """A value of ours in a study's unit, or `missing` if there is none."""
    return missing if value is None else as_float(value) / factor
