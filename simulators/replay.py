"""A scenario's series, one slice at a time."""

from mosaik_rtc.arrays import Matrix, Vector
from mosaik_rtc.errors import InputError
from mosaik_rtc.model.scenario import Scenario
from mosaik_rtc.model.series import Series


class Replay:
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
