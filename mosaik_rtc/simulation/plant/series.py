"""A scenario's series, one slice at a time."""

from ...arrays import Matrix, Vector
from ...errors import InputError
from ...model.scenario import Scenario
from ...model.series import Series


class Replay:
    """One series of a scenario. `replay[index]` gives each column's mean over that slice."""

    def __init__(self, scenario: Scenario, series: Series) -> None:
        self._scenario, self._series = scenario, series
        self._slot = -1
        self._means: Matrix

    def __getitem__(self, index: int) -> Vector:
        scenario, clock = self._scenario, self._scenario.clock
        slot, into_slot = divmod(index, clock.per_slot)
        if slot >= scenario.slots:
            raise InputError(
                scenario.name, [f"it ends after {scenario.slots * clock.slot_s:g} s. Run no longer than that."]
            )
        if slot != self._slot:
            self._slot, self._means = slot, self._series.means(clock.slice_s, slot * clock.per_slot, clock.per_slot)
        return self._means[into_slot]


class Households:
    """The summed load of each microgrid's households."""

    def __init__(self, scenario: Scenario) -> None:
        self._load_kw, self._kvar_per_kw = Replay(scenario, scenario.load), scenario.microgrids.kvar_per_kw

    def demand(self, index: int) -> tuple[Vector, Vector]:
        """The kW and kvar of that slice, by microgrid."""
        load_kw = self._load_kw[index]
        return load_kw, load_kw * self._kvar_per_kw
