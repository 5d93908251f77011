"""The microgrids' side: the fleets with their plan, their measured energy and the targets that they miss.

The model's estimate stands in for a state of charge that is missing or over 2 % outside the capacity, and the miss is
then unknown. A target that is no number or outside the capacity is ignored. Targets that arrive before their slot
begins are in the sums from its first slice, and others from the next slice.
"""

import logging
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Mask, Matrix, Vector, any_of
from ..errors import InputError
from ..fleet.fleets import ROUNDING_KW, Fleets
from ..fleet.flexibility import Flexibility
from ..fleet.unplanned import Unplanned
from ..model.groups import clip
from ..model.plan import PlanBook, Revision
from ..model.weather import COLDEST_C, HOTTEST_C
from ..scenario.controllers import policy_class
from ..scenario.systems import FLEET_SOURCE, FleetSetup, agreed
from .checked_rule import new_rule
from .signals import Faults
from .values import floats

log = logging.getLogger("mosaik_rtc")

MISS_KWH = 0.01
TRUSTED_PERCENT = 85.0  # of a measured device's power limits; leaves room for losses and ratings off the model's
FULL_SCALE_ERROR = 0.02  # of capacity: how far a sound reading may lie below empty or above full


class _Due(NamedTuple):
    """The targets that fell due with the last slice, by device."""

    ended: Mask
    least_kwh: Vector
    most_kwh: Vector


class Dispatch:
    """`Fleets` with their plan, and with measured energy in place of the model's wherever there is some.

    Each slice takes `measure` if there is a measurement, then `report`, then `share` or `apply`. The first missed
    targets are logged unless `warns` is false.
    """

    def __init__(self, setup: FleetSetup, trusted_percent: float, warns: bool = True) -> None:
        if not 1 < floats([trusted_percent])[0] <= 100:
            problem = f"trusted_power_percent is {trusted_percent!r}. Give a percentage above 1 and up to 100."
            raise InputError(FLEET_SOURCE, [problem])
        system, target_kwh = setup
        names, devices, control = system.microgrids.name, system.devices, system.control
        band, trust = control.target_band_percent, float(trusted_percent) / 100
        self.microgrids, self.plan, self.faults = names, PlanBook(target_kwh), Faults()
        follows_plan = policy_class(control).FOLLOWS_PLAN
        unplanned = None if follows_plan else Unplanned(devices, self.plan, system.clock.slice_h)
        self.fleets = Fleets(devices, system.stays, len(names), system.clock, new_rule(system), band, trust, unplanned)
        self.agreed = agreed(system)
        self.miss_kwh = np.zeros(len(devices.name))  # above each device's last target or band; NaN if unknown
        self.replans, self._warns = system.planning.replan, warns and follows_plan
        self._follows_plan, self._measured = follows_plan, False
        self._unknown = np.zeros(len(devices.name), bool)  # the last reading was missing or faulty
        self._due: _Due | None = None

    @property
    def slot(self) -> int:
        """The slot of the coming slice."""
        return self.fleets.index // self.fleets.clock.per_slot

    def revise(self, revision: Revision) -> None:
        """Take new targets from the coming slice on. One outside its device's capacity is ignored."""
        if not self._follows_plan:
            return
        target_kwh, devices = revision.target_kwh, self.fleets.devices
        if (wrong := (target_kwh < -1e-6) | (target_kwh > devices.capacity_kwh + 1e-6)).any():
            name = devices.name[int(wrong.any(axis=0).argmax())]
            self.faults.add(wrong.sum(), "plan", f'A target of "{name}" is outside its capacity. It is ignored.')
        self.plan.revise_from(revision.first_slot, np.where(wrong, np.nan, target_kwh), self.slot)

    def target_kwh(self) -> Vector:
        """The targets in the last slice, before the next `report`. Under re-planning, moving one revises it."""
        planned_kwh = self.plan[(self.fleets.index - 1) // self.fleets.clock.per_slot]
        return planned_kwh + self.fleets.trajectory.shift_kwh if self.replans else planned_kwh

    def report(self) -> Matrix:
        """The rows of `Flexibility` for the coming slice, by microgrid."""
        return self.fleets.report(self.plan[self.slot])

    def measure(self, energy_kwh: Vector, knows_arrivals: bool) -> None:
        """Take the energy after the last slice. Where it is faulty, the model's stands.

        A reading that was taken during the last slice says nothing of what an EV arrives with now.
        """
        fleets, capacity_kwh = self.fleets, self.fleets.devices.capacity_kwh
        # Arrivals are written first, since a measurement outranks a stay.
        fleets.trajectory.move_to(fleets.index, self.plan[self.slot], fleets.energy_kwh)
        sound = np.abs(energy_kwh / capacity_kwh - 0.5) <= 0.5 + FULL_SCALE_ERROR
        arrives = np.zeros(len(sound), bool)
        arrives[fleets.trajectory.arriving(fleets.index)] = True
        unread = arrives & (not knows_arrivals)
        self._unknown = ~sound & ~unread & fleets.trajectory.connected

        # An EV that has left has no reading, and keeps the estimate from its last one.
        of_last_slice = (sound | self._unknown) & ~(arrives & knows_arrivals)
        self._judge(energy_kwh, of_last_slice)
        self.settle()

        self._count_faulty(energy_kwh)
        if not self._measured:
            self._measured = True
            self._hint_at_units(energy_kwh)
        fleets.energy_kwh = np.where(sound & ~unread, clip(energy_kwh, 0.0, capacity_kwh), fleets.energy_kwh)

    def measure_some(self, measured_kwh: Mapping[int, float]) -> None:
        """Take the energy of some devices after the last slice, and trust their power limits only in part."""
        devices, energy_kwh = list(measured_kwh), self.fleets.energy_kwh.copy()
        energy_kwh[devices] = list(measured_kwh.values())
        trust = np.ones(len(energy_kwh))
        trust[devices] = TRUSTED_PERCENT / 100
        self.fleets.trust = trust
        self.measure(energy_kwh, knows_arrivals=False)

    def measure_weather(self, outdoor_c: float) -> None:
        """Take the outdoor temperature in the coming slice. If it is faulty, the weather stays as expected."""
        if COLDEST_C <= outdoor_c <= HOTTEST_C:
            self.fleets.measure_weather(outdoor_c)
        else:
            message = f"The outdoor temperature is {outdoor_c:.6g}: missing, or not in °C. The expected one stands in."
            self.faults.add(1, "weather", message)

    def share(self, set_kw: Vector, response_kw: Vector | None, promised: Flexibility | None = None) -> Vector:
        """Run a slice on a set-point per microgrid, and give each device's power.

        A set-point that kept the targets by the sums `promised` is held to what keeps them now.
        """
        if promised is not None:
            sums = self.fleets.flexibility
            keeps = (set_kw >= promised.low_kw - ROUNDING_KW) & (set_kw <= promised.high_kw + ROUNDING_KW)
            if response_kw is not None:
                keeps &= np.isnan(response_kw)
            set_kw = np.where(keeps, clip(set_kw, sums.low_kw, sums.high_kw), set_kw)
        return self.apply(self.fleets.share(set_kw, response_kw))

    def apply(self, device_kw: Vector) -> Vector:
        """Run a slice on a set-point per device, and give what each took."""
        fleets, trajectory = self.fleets, self.fleets.trajectory
        self.settle()
        power_kw = fleets.apply(device_kw)
        if any_of(ended := trajectory.connected & (trajectory.end == fleets.index)):
            self._due = _Due(ended, *trajectory.accepted_kwh())
            self._judge(fleets.energy_kwh, ended)
        return power_kw

    def just_missed_kwh(self) -> Vector:
        """`miss_kwh` of the devices whose target fell due with the last slice and is not settled; 0 for the others."""
        if self._due is None:
            return np.zeros(len(self.miss_kwh))
        return np.where(self._due.ended, self.miss_kwh, 0.0)

    def settle(self) -> None:
        """Warn if the last slice was the first to miss targets, by the best knowledge of the energy."""
        if self._due is None:
            return
        fleets, missed_kwh = self.fleets, np.nan_to_num(np.abs(self.just_missed_kwh()))
        self._due = None
        count = (missed_kwh > MISS_KWH).sum()
        if count and self._warns:
            self._warns, worst = False, int(missed_kwh.argmax())
            log.warning(
                'At %g s, %d of the devices missed their targets; the worst is "%s", by %+.3f kWh. '
                "Later misses get no further warning.",
                *(fleets.index * fleets.clock.slice_s, count, fleets.devices.name[worst], self.miss_kwh[worst]),
            )

    def _judge(self, energy_kwh: Vector, devices: Mask) -> None:
        """Work out the misses of those among `devices` whose target fell due."""
        if (due := self._due) is None:
            return
        energy_kwh = np.where(self._unknown, np.nan, energy_kwh)
        outside_kwh = energy_kwh - clip(energy_kwh, due.least_kwh, due.most_kwh)
        self.miss_kwh = np.where(due.ended & devices, outside_kwh, self.miss_kwh)

    def _count_faulty(self, energy_kwh: Vector) -> None:
        if not self._unknown.any():
            return
        first = int(self._unknown.argmax())
        self.faults.add(
            self._unknown.sum(),
            "energy",
            f'The energy of "{self.fleets.devices.name[first]}" is {energy_kwh[first]:.6g} kWh: missing, or outside '
            "its capacity. Check the unit. The model's estimate stands in, and a target that falls due meanwhile has "
            "an unknown miss.",
        )

    def _hint_at_units(self, energy_kwh: Vector) -> None:
        """A first reading far below the model's energy may be true, so it is used, with a warning."""
        devices, modelled_kwh = self.fleets.devices, self.fleets.energy_kwh
        faint = (energy_kwh > 0) & (energy_kwh * 50 < modelled_kwh - 0.05 * devices.capacity_kwh)
        if faint.any():
            first = int(faint.argmax())
            message = f'"{devices.name[first]}" holds {energy_kwh[first]:.3g} kWh, not {modelled_kwh[first]:.3g}.'
            self.faults.add(0, "faint", f"{message} Is the unit off, such as a fraction for percent, or MWh for kWh?")
