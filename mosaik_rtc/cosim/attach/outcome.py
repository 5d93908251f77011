"""The relay after the devices: what ours did, with the measurements of a study's own in their place."""

from dataclasses import dataclass
from math import isnan
from typing import Any

from ...errors import InputError
from ...model.system import System
from .relay import Columns, Signal, Stage, known, sendable, total


@dataclass(frozen=True)
class Battery:
    """A study's own battery, or its heat pump."""

    energy_kwh: Signal
    power_mw: Signal | None  # None if its set-point has to stand in
    zero_kwh: float = 0.0  # what it holds where that signal is 0, as a house does at 0 °C

    @property
    def held_kwh(self) -> float:
        """Its energy as measured."""
        return self.zero_kwh + self.energy_kwh.number


@dataclass(frozen=True)
class Inverter:
    """A study's own inverter."""

    power_mw: Signal
    rated_kw: float  # for its share of the microgrid's limit
    takes_reactive: bool = False


class Outcome(Stage):
    """`devices`, `fleet_mw` and `feed_in_mw` are the outputs of our storage and inverters."""

    devices: Signal
    fleet_mw: list[Signal]
    feed_in_mw: list[Signal]

    def __init__(self, system: System) -> None:
        super().__init__()
        self.batteries: dict[int, Battery] = {}  # by device
        self.inverters: list[list[Inverter]] = [[] for _ in system.microgrids.name]
        self.reactive_mvar: list[Signal] = []  # the controller's, by microgrid; empty without reactive power
        self._system = system

    def advance(self, index: int) -> tuple[dict[str, Any], Columns]:
        if not index:
            self._check_steps()
        devices = self.devices.value
        power_kw, energy_kwh = list(devices["power_kw"]), list(devices["energy_kwh"])
        storage_mw = [signal.number for signal in self.fleet_mw]
        lacking_mw = list(storage_mw)  # what the study's grid does not get from the study
        for device, battery in self.batteries.items():
            if not isnan(energy_kwh[device]):  # it is connected
                energy_kwh[device] = battery.held_kwh
            if measured := battery.power_mw:
                owner, set_mw = self._system.devices.owner[device], power_kw[device] / 1e3
                power_kw[device] = measured.number * 1e3
                storage_mw[owner] += measured.number - set_mw
                lacking_mw[owner] += (0.0 if measured.in_grid else known(measured.number)) - set_mw

        pv_mw = []
        for owner, (ours, inverters) in enumerate(zip(self.feed_in_mw, self.inverters, strict=True)):
            signals = [inverter.power_mw for inverter in inverters] or [ours]
            pv_mw.append(total(signals))
            lacking_mw[owner] -= sum(known(signal.number) for signal in signals if not signal.in_grid)

        whole = {
            "devices": devices | {"power_kw": power_kw, "energy_kwh": energy_kwh},
            "measured": {device: battery.held_kwh for device, battery in self.batteries.items()},
            "P_inverters[kW]": [known(mw) * 1e3 for mw in pv_mw],
        }
        columns = {"P_storage[MW]": storage_mw, "P_pv[MW]": pv_mw, "P_grid[MW]": lacking_mw}
        columns["Q_grid[MVar]"] = [0.0 if signal.in_grid else signal.number for signal in self.reactive_mvar]
        return whole, {name: sendable(column) for name, column in columns.items()}

    def _check_steps(self) -> None:
        """A simulator tells its step size only by making its first step."""
        slice_s, problems = self._system.clock.slice_s, {}
        for battery in self.batteries.values():
            entity = battery.energy_kwh.entity
            _, step_s = self.relay.steps_s(entity)
            if abs(step_s - slice_s) > 1e-9:
                problems[entity.sid] = (
                    f"{entity.sid} steps every {step_s:g} s, but its devices must step once per slice of "
                    f"{slice_s:g} s. Start it with a step size of {self.relay.step_size}, or change slice_s in attach."
                )
        if problems:
            raise InputError("The study", problems.values())
