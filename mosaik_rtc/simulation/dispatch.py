"""The microgrids' side, for devices whose state is measured."""

import logging

import numpy as np

from ..arrays import Matrix, Vector
from ..errors import InputError
from ..fleet.allocation import RULES
from ..fleet.fleets import ROUNDING_KW, Fleets
from ..fleet.flexibility import Flexibility
from ..model.groups import clip
from ..model.plan import PlanBook
from ..scenario.controllers import policy_class
from ..scenario.systems import FLEET_SOURCE, FleetSetup, agreed
from .signals import Faults
from .values import floats

log = logging.getLogger("mosaik_rtc")

MISS_KWH = 0.01
TRUSTED_PERCENT = 85.0  # of a measured device's power limits; leaves room for losses and ratings off the model's


class Dispatch:
    """`Fleets` with their plan, and with measured energy in place of the model's wherever there is some."""

    def __init__(self, setup: FleetSetup, trusted_percent: float) -> None:
        if not 1 < floats([trusted_percent])[0] <= 100:
            problem = f"trusted_power_percent is {trusted_percent!r}. Give a percentage above 1 and up to 100."
            raise InputError(FLEET_SOURCE, [problem])
        system, target_kwh = setup
        names, devices, control = system.microgrids.name, system.devices, system.control
        allocation = control.allocation or policy_class(control).ALLOCATION
        band, trust = control.target_band_percent, float(trusted_percent) / 100
        self.fleets = Fleets(devices, system.stays, len(names), system.clock, RULES[allocation], band, trust)
        self.microgrids, self.plan, self.faults = names, PlanBook(target_kwh), Faults()
        self.agreed = agreed(system)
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
        fleets.trajectory.move_to(
            fleets.index, self.plan[self.slot], fleets.energy_kwh
        )  # a measurement outranks a stay
        good = np.abs(energy_kwh / devices.capacity_kwh - 0.5) <= 0.52
        arrives = np.zeros(len(good), bool)
        arrives[fleets.trajectory.arriving(fleets.index)] = True
        unread = arrives & (not knows_arrivals)
        self._unknown = bad = ~good & ~unread & fleets.trajectory.connected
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
        fleets, trajectory = self.fleets, self.fleets.trajectory
        self.settle()
        if promised is not None:
            keeps = (set_kw >= promised.low_kw - ROUNDING_KW) & (set_kw <= promised.high_kw + ROUNDING_KW)
            keeps &= response_kw is None or np.isnan(response_kw)
            set_kw = np.where(keeps, clip(set_kw, fleets.flexibility.low_kw, fleets.flexibility.high_kw), set_kw)
        power_kw = fleets.apply(fleets.share(set_kw, response_kw))
        if (ended := trajectory.connected & (trajectory.end == fleets.index)).any():
            self._due = ended, *trajectory.accepted_kwh()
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
