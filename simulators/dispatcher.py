"""Runs other simulators' batteries: their state of charge in, sums to the controller, and a set-point to each."""

from typing import Any

import numpy as np

from mosaik_rtc.cosim.inbox import Inbox, unconnected
from mosaik_rtc.cosim.stepping import KW_PER_UNIT, Inputs, model
from mosaik_rtc.errors import InputError
from mosaik_rtc.simulation.dispatch import TRUSTED_PERCENT, Dispatch

from .fleet_side import INDOORS, ORDERS, OUTDOORS, PARAMS, FleetSide


class DispatcherSimulator(FleetSide):
    """The fleets' side of the method, for devices that other simulators run."""

    MODELS = {
        "Dispatcher": model(params=[*PARAMS, "trusted_power_percent"], inputs=["plan", OUTDOORS]),
        "Fleet": model(inputs=ORDERS, outputs=["sums"], public=False),
        "Device": model(
            inputs=["soc[%]", "E[kWh]", INDOORS],
            triggers=["target[kWh]"],
            outputs=[*(f"{sign}P_set[{unit}]" for sign in ("", "-") for unit in KW_PER_UNIT), "miss[kWh]"],
            public=False,
        ),
    }

    def build(self, trusted_power_percent: float = TRUSTED_PERCENT, **given: Any) -> list[dict[str, Any]]:
        fleets = self.build_fleets(Dispatch(self.fleet_setup(given), trusted_power_percent))
        self._percent, self._energy = (Inbox(self.device_eids, {attribute: 1}) for attribute in ("soc[%]", "E[kWh]"))
        self._indoors = Inbox(self.device_eids, {INDOORS: 1})
        return fleets

    def advance(self, index: int, inputs: Inputs) -> None:
        dispatch, fleets = self.dispatch, self.dispatch.fleets
        set_kw, response_kw = self.orders(index, inputs)
        charged_kwh = self._percent.total(index, inputs) / 100 * fleets.devices.capacity_kwh
        energy_kwh = np.where(np.isnan(charged_kwh), self._energy.total(index, inputs), charged_kwh)
        if self.houses:
            members, houses = self.houses
            energy_kwh[members] = houses.energy_kwh(self._indoors.total(index, inputs)[members])
        self.take_targets(index, inputs)
        self.take_weather(inputs)
        if index:
            dispatch.measure(energy_kwh, knows_arrivals=False)
        else:  # the time-shifted inputs hold only placeholders
            self._check_wiring()

        # The controller decided on sums from the model's energy, since the measured one was not yet known.
        promised = fleets.flexibility
        dispatch.report()
        power_kw = dispatch.share(set_kw, response_kw, promised)
        sums = self.sums().by_fleet()
        self.columns = {"P_set": power_kw, "-P_set": -power_kw, "miss[kWh]": dispatch.miss_kwh, "sums": sums}

    def _check_wiring(self) -> None:
        self.check_orders_wired()
        heated = {self.device_eids[member] for member in self.houses[0]} if self.houses else set()
        problems = []
        if blind := sorted(set(self._percent.unfed()) & set(self._energy.unfed()) - heated):
            problems += unconnected(blind, "soc[%]", "Use mosaik_rtc.connect_battery.")
        if blind := sorted(heated.intersection(self._indoors.unfed())):
            problems += unconnected(blind, INDOORS, "Use mosaik_rtc.connect_heat_pump.")
        if problems:
            raise InputError(f"The wiring of {self.sid}", problems)
