"""The microgrids' side, for devices whose state is measured."""

import logging
from collections.abc import Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Matrix, Vector
from ..cosim.stepping import agreed, as_scenario
from ..errors import InputError
from ..fleet.fleets import ROUNDING_KW, Fleets
from ..fleet.flexibility import Flexibility
from ..model.groups import clip
from ..model.plan import PlanBook
from ..model.scenario import Scenario
from ..scenario.arguments import FleetArguments, checked, per_entry, slot_number
from .signals import Faults

if TYPE_CHECKING:
    from .live import Decision

log = logging.getLogger("mosaik_rtc")

SOURCE = "The fleet's set-up"
MISS_KWH = 0.01
TRUSTED_PERCENT = 85.0  # of a measured device's power limits; leaves room for losses and ratings off the model's


class Dispatch:
    """`Fleets` with their plan, and with measured energy in place of the model's wherever there is some."""

    def __init__(self, scenario: Scenario | None, arguments: Mapping[str, Any], trusted_percent: float) -> None:
        if isinstance(trusted_percent, bool) or not (isinstance(trusted_percent, Real) and 1 < trusted_percent <= 100):
            problem = f"trusted_power_percent is {trusted_percent!r}. Give a percentage above 1 and up to 100."
            raise InputError(SOURCE, [problem])
        if scenario is None:
            given = checked(FleetArguments, SOURCE, arguments)
            names, clock, control = tuple(given.names), given.clock, given.control
            devices, stays, target_kwh = given.arrays()
        elif extra := [key for key, value in arguments.items() if value is not None]:
            raise InputError(SOURCE, [f"{key} cannot be given beside a scenario. Remove one of them." for key in extra])
        else:
            names, clock, control = scenario.microgrids.name, scenario.clock, scenario.control
            devices, stays, target_kwh = scenario.devices, scenario.stays, scenario.plan.target_kwh
        allocation = control.allocation or control.strategy.ALLOCATION
        trust = trusted_percent / 100
        self.fleets = Fleets(devices, stays, len(names), clock, allocation, control.target_band_percent, trust)
        self.microgrids, self.plan, self.faults = names, PlanBook(target_kwh), Faults()
        self.agreed = agreed(clock, control)
        self._measured = False
        self._unknown = np.zeros(len(devices.name), bool)  # the last reading was missing or faulty
        self.miss_kwh = np.zeros(len(devices.name))
        self._due: tuple[np.ndarray, Vector, Vector] | None = None  # of the legs that ended with the last slice

    @property
    def slot(self) -> int:
        return self.fleets.index // self.fleets.clock.per_slot

    def report(self) -> Matrix:
        return self.fleets.report(self.plan[self.slot])

    def measure(self, energy_kwh: Vector, knows_arrivals: bool) -> None:
        """Take the energy after the last slice. Where it is faulty, the model's stands.

        A reading that was taken during the last slice says nothing of what an EV arrives with now.
        """
        fleets, devices = self.fleets, self.fleets.devices
        fleets.course.move_to(fleets.index, self.plan[self.slot], fleets.energy_kwh)  # a measurement outranks a stay
        good = np.abs(energy_kwh / devices.capacity_kwh - 0.5) <= 0.52
        arrives = np.zeros(len(good), bool)
        arrives[fleets.course.arriving(fleets.index)] = True
        unread = arrives & (not knows_arrivals)
        self._unknown = bad = ~good & ~unread & fleets.course.connected
        if self._due is not None:
            ended, least_kwh, most_kwh = self._due
            # An EV that has left has no reading, and keeps the estimate from its last one.
            self._judge(ended & (good | bad) & ~(arrives & knows_arrivals), least_kwh, most_kwh, energy_kwh)
        self.settle()
        good &= ~unread
        if bad.any():
            first = int(bad.argmax())
            message = f'The energy of "{devices.name[first]}" is {energy_kwh[first]:.6g} kWh: missing, or outside its'
            remedy = "The model's estimate stands in, and a target that falls due meanwhile has an unknown miss."
            self.faults.add(bad.sum(), "energy", f"{message} capacity. Check the unit. {remedy}")
        if not self._measured:
            self._measured = True
            if (faint := (energy_kwh > 0) & (energy_kwh * 50 < fleets.energy_kwh - 0.05 * devices.capacity_kwh)).any():
                first = int(faint.argmax())
                message = (
                    f'"{devices.name[first]}" holds {energy_kwh[first]:.3g} kWh, not {fleets.energy_kwh[first]:.3g}.'
                )
                self.faults.add(
                    0, "faint", f"{message} Is the unit off, such as a fraction for percent, or MWh for kWh?"
                )
        fleets.energy_kwh = np.where(good, clip(energy_kwh, 0.0, devices.capacity_kwh), fleets.energy_kwh)

    def share(self, set_kw: Vector, response_kw: Vector | None, promised: Flexibility | None = None) -> Vector:
        """Run a slice. A set-point that kept the targets by the sums `promised` is held to what keeps them now."""
        fleets, course = self.fleets, self.fleets.course
        self.settle()
        if promised is not None:
            keeps = (set_kw >= promised.low_kw - ROUNDING_KW) & (set_kw <= promised.high_kw + ROUNDING_KW)
            keeps &= response_kw is None or np.isnan(response_kw)
            set_kw = np.where(keeps, clip(set_kw, fleets.sums.low_kw, fleets.sums.high_kw), set_kw)
        power_kw = fleets.apply(fleets.share(set_kw, response_kw))
        if (ended := course.connected & (course.end == fleets.index)).any():
            self._due = ended, *course.accepted_kwh()
            self._judge(*self._due, fleets.energy_kwh)
        return power_kw

    def _judge(self, ended: np.ndarray, least_kwh: Vector, most_kwh: Vector, energy_kwh: Vector) -> None:
        energy_kwh = np.where(self._unknown, np.nan, energy_kwh)
        self.miss_kwh = np.where(ended, energy_kwh - clip(energy_kwh, least_kwh, most_kwh), self.miss_kwh)

    def settle(self) -> None:
        """Report the misses of the legs that ended with the last slice, by the best knowledge of the energy."""
        if self._due is None:
            return
        fleets, missed_kwh = self.fleets, np.nan_to_num(np.abs(self.miss_kwh)) * self._due[0]
        self._due = None
        if count := (missed_kwh > MISS_KWH).sum():
            worst = int(missed_kwh.argmax())
            log.warning(
                'At %g s, %d of the devices missed their targets; the worst is "%s", by %+.3f kWh.',
                *(fleets.index * fleets.clock.slice_s, count, fleets.devices.name[worst], self.miss_kwh[worst]),
            )


class Fleet:
    """The batteries and EVs of all microgrids, from a scenario or from plain arguments.

    In every slice call `report`, give its sums to `Controller.step`, and give that decision to `share`.

    `trusted_power_percent` is how much of each power limit is counted on for later slices, so that a device which
    falls short of its data sheet still reaches its target. Left out, it is 100 until `report` is first given a
    measurement, and 85 from then on.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path | None = None,
        *,
        devices: Mapping[str, Mapping[str, Any]] | None = None,
        microgrids: Sequence[str] | None = None,
        slot_s: float | None = None,
        slice_s: float | None = None,
        control: Mapping[str, Any] | None = None,
        trusted_power_percent: float | None = None,
    ) -> None:
        given = {"devices": devices, "microgrids": microgrids, "slot_s": slot_s, "slice_s": slice_s, "control": control}
        self._trust_given = trusted_power_percent is not None
        trusted_percent = 100.0 if trusted_power_percent is None else trusted_power_percent
        self._dispatch = Dispatch(as_scenario(scenario), given, trusted_percent)
        self.devices: tuple[str, ...] = self._dispatch.fleets.devices.name
        self._reported = False

    @property
    def energy_kwh(self) -> Vector:
        """Each device's energy now, as last measured and carried forward by the model."""
        return self._dispatch.fleets.energy_kwh.copy()

    @property
    def miss_kwh(self) -> Vector:
        """How far each device's measured energy lay above its last target or band; negative below, NaN if unknown."""
        return self._dispatch.miss_kwh.copy()

    def set_plan(self, slot: int, target_kwh: Any) -> None:
        """Give or revise the energy that each device must hold at the end of a slot, counted from 0."""
        source, capacity_kwh = "Fleet.set_plan", self._dispatch.fleets.devices.capacity_kwh
        kwh = per_entry(source, "target_kwh", target_kwh, self.devices)
        if len(outside := np.flatnonzero((kwh < -1e-6) | (kwh > capacity_kwh + 1e-6))):
            problem = 'the target of "{}" is {:g} kWh. It must lie between 0 and {:g}.'
            raise InputError(source, [problem.format(self.devices[i], kwh[i], capacity_kwh[i]) for i in outside])
        self._dispatch.plan.revise(slot_number(source, slot), kwh)
        if self._reported:
            self._dispatch.report()

    def report(self, energy_kwh: Any = None) -> dict[str, dict[str, float]]:
        """The sums for the coming slice, by figure and microgrid. Without a measurement the model's energy is used."""
        if energy_kwh is not None:
            if not self._trust_given:
                self._dispatch.fleets.trust = TRUSTED_PERCENT / 100
            self._dispatch.measure(
                per_entry("Fleet.report", "energy_kwh", energy_kwh, self.devices), knows_arrivals=True
            )
        self._reported = True
        names = self._dispatch.microgrids
        rows = zip(Flexibility._fields, self._dispatch.report().tolist(), strict=True)
        sums = {key: dict(zip(names, row, strict=True)) for key, row in rows}
        return sums | {"faulty_signals": {names[0]: self._dispatch.faults.take()}}

    def share(self, decision: "Decision") -> Vector:
        """Each device's set-point in kW, positive when charging."""
        if not self._reported:
            raise InputError("Fleet.share", ["this slice has no report yet. Call report before every share."])
        if strangers := [name for name in self._dispatch.microgrids if name not in decision.microgrids]:
            problem = 'the controller has no microgrid "{}". Give both the same names.'
            raise InputError("Fleet.share", map(problem.format, strangers))
        self._reported = False
        order = [decision.microgrids.index(name) for name in self._dispatch.microgrids]
        return self._dispatch.share(decision.storage_kw[order], decision.response_kw[order])
