"""The relay before the controller: a study's load, PV, balancing signals and news."""

from collections.abc import Callable, Iterator
from typing import Any

from ...model.system import System
from .news import NewsSources
from .relay import Columns, Signal, Stage, known, sendable, total


class Meters(Stage):
    """Each list has the signals of one microgrid. Powers are in MW and MVar, and balancing in kW."""

    def __init__(self, system: System, check: Callable[[], None]) -> None:
        """`check` is called before the first step."""
        super().__init__()
        count = len(system.microgrids.name)
        self.load: list[list[Signal]] = [[] for _ in range(count)]
        self.pv: list[list[Signal]] = [[] for _ in range(count)]
        self.balancing: list[list[Signal]] = [[] for _ in range(count)]
        self.reactive: dict[Signal, Signal] = {}  # of the loads that measure theirs
        self.feeds_reactive = [True] * count  # False where the study's grid has it already
        self.news = NewsSources(system)
        self._kvar_per_kw, self._check = system.microgrids.kvar_per_kw.tolist(), check

    def prepare(self) -> Iterator[Any]:
        self._check()
        yield from ()

    def advance(self, index: int) -> tuple[dict[str, Any], Columns]:
        reactive_mvar = list(map(self._reactive_mvar, self.load, self._kvar_per_kw))
        columns: Columns = {
            "P_load[MW]": sendable(map(total, self.load)),
            "Q_load[MVar]": sendable(reactive_mvar),
            "P_pv[MW]": sendable(map(total, self.pv)),
            "P_balancing[kW]": list(map(_offset_kw, self.balancing)),
            "P_grid[MW]": list(map(_lacking_mw, self.load, self.pv)),
            "Q_grid[MVar]": [
                known(mvar) if feeds else 0.0 for mvar, feeds in zip(reactive_mvar, self.feeds_reactive, strict=True)
            ],
        }
        return {"news": self.news.take(index)}, columns

    def _reactive_mvar(self, loads: list[Signal], kvar_per_kw: float) -> float:
        return sum(self.reactive[load].number if load in self.reactive else load.number * kvar_per_kw for load in loads)


def _offset_kw(signals: list[Signal]) -> float | None:
    """None unless some source gives a signal."""
    offsets_kw = [kw for kw in sendable(signal.number for signal in signals) if kw is not None]
    return sum(offsets_kw) if offsets_kw else None


def _lacking_mw(loads: list[Signal], pv: list[Signal]) -> float:
    """The load that the study's grid does not get from the study. PV that it does get is taken back out."""
    lacking = [*(signal for signal in loads if not signal.in_grid), *(signal for signal in pv if signal.in_grid)]
    return sum((known(signal.number) for signal in lacking), 0.0)
