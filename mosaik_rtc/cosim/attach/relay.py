"""A simulator between a study's attributes, whatever their names and units, and the inputs of ours.

It also keeps two attributes of one entity apart, of which mosaik would deliver only one to the same input.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import isnan, nan
from typing import Any

from mosaik.scenario import Entity

from ...simulation.values import as_float
from ..scheduler import steps_of
from ..stepping import Inputs, TableSimulator, model

Columns = dict[str, list[float | None]]


@dataclass(eq=False)
class Signal:
    """One attribute of an entity, as a relay last got it. An event holds until the next."""

    entity: Entity
    attribute: str
    factor: float = 1.0  # into our unit and sign
    value: Any = None
    in_grid: bool = False  # the study has connected it to its grid itself

    @property
    def number(self) -> float:
        """The value in our unit; NaN if it is no number."""
        return as_float(self.value) * self.factor


def total(signals: Iterable[Signal]) -> float:
    """The sum of some signals; NaN if any is missing."""
    return sum((signal.number for signal in signals), 0.0)


def sendable(numbers: Iterable[float]) -> list[float | None]:
    """A column, with None for NaN."""
    return [None if isnan(number) else number for number in numbers]


def known(number: float) -> float:
    """For a simulator that takes nothing but numbers: 0 in place of NaN."""
    return 0.0 if isnan(number) else number


class Stage:
    """What one relay does. It reads its `signals`, and gives the relay's outputs."""

    entity: Entity  # the relay's, once it is started
    relay: "Relay"

    def __init__(self) -> None:
        self.signals: dict[str, Signal] = {}  # by the relay's input

    def prepare(self) -> Iterator[Any]:
        """Called when all is connected, before the first step. Yields what mosaik is to await."""
        yield from ()

    def advance(self, index: int) -> tuple[dict[str, Any], Columns]:
        """The outputs of the relay's entity in slice `index`, and those of its children by microgrid."""
        raise NotImplementedError


class Relay(TableSimulator):
    """The mosaik shell of a `Stage`. It runs in mosaik's own process."""

    MODELS = {
        "Relay": model(
            params=["stage"],
            outputs=["news", "measured"],
            bundles=["P_load[MW]", "Q_load[MVar]", "P_pv[MW]", "P_storage[MW]", "devices", "P_inverters[kW]"],
        )
        | {"any_inputs": True},
        "Port": model(outputs=["P_balancing[kW]", "P_grid[MW]", "Q_grid[MVar]"], public=False),
    }

    def build(self, stage: Stage) -> list[dict[str, Any]]:
        self._stage, stage.relay = stage, self
        return self.children("Port", self.needed_system().microgrids.name)

    def setup_done(self) -> Iterator[Any]:  # type: ignore[override]
        super().setup_done()
        yield from self._stage.prepare()

    def advance(self, index: int, inputs: Inputs) -> None:
        signals = self._stage.signals
        for key, sources in inputs.get(self.eid, {}).items():
            (signals[key].value,) = sources.values()
        self.whole, self.columns = self._stage.advance(index)

    def steps_s(self, source: Entity) -> tuple[float, float]:
        """When the simulator of a source last stepped, and when it will next; NaN if that is open."""
        last, coming = steps_of(self._runner, source.sid)
        resolution_s = self.slice_s / self.step_size
        return last * resolution_s, nan if coming is None else coming * resolution_s
