"""The batteries and EVs of each microgrid."""

from time import perf_counter
from typing import Any

import numpy as np

from mosaik_rtc.arrays import Vector
from mosaik_rtc.cosim.inbox import only
from mosaik_rtc.cosim.stepping import Inputs, model
from mosaik_rtc.errors import InputError
from mosaik_rtc.simulation.values import floats

from .fleet_side import ORDERS, PARAMS, FleetSide


class StorageSimulator(FleetSide):
    MODELS = {
        "Storage": model(params=PARAMS, inputs=["P_devices[kW]"], outputs=["devices"]),
        "Fleet": model(inputs=ORDERS, outputs=["sums", "P[MW]", "E[kWh]"], public=False),
        "Device": model(triggers=["target[kWh]"], outputs=["P_device[kW]", "E_device[kWh]"], public=False),
    }

    def build(self, **given: Any) -> list[dict[str, Any]]:
        return self.build_fleets(100.0, given)

    def advance(self, index: int, inputs: Inputs) -> None:
        began_s, fleets = perf_counter(), self.dispatch.fleets
        promised = None
        if self.take_targets(index, inputs):
            promised = fleets.flexibility
            self.dispatch.report()
        set_kw, response_kw = self.orders(index, inputs)
        if not index and "P_devices[kW]" not in inputs.get(self.eid, {}):
            self.check_orders_wired()
        told = only(inputs, self.eid, "P_devices[kW]")
        if told is None:
            power_kw = self.dispatch.share(set_kw, response_kw, promised)
        else:
            power_kw = fleets.apply(self._per_device(told, set_kw))

        held_kwh = fleets.energy_kwh * fleets.trajectory.connected
        energy_kwh = np.where(fleets.trajectory.connected, held_kwh, np.nan).tolist()
        self.columns = {
            "P": fleets.groups.sum(power_kw),
            "E[kWh]": fleets.groups.sum(held_kwh),
            "P_device[kW]": power_kw.tolist(),
            "E_device[kWh]": energy_kwh,
            "sums": self.sums(),
        }
        devices = {"power_kw": self.columns["P_device[kW]"], "energy_kwh": energy_kwh}
        if self.dispatch.plan.revised or self.scenario is None:
            devices["target_kwh"] = self.dispatch.plan[index // fleets.clock.per_slot].tolist()
        self.whole = {"devices": devices | {"fleet_s": perf_counter() - began_s}}

    def _per_device(self, told: Any, set_kw: Vector) -> Vector:
        """A device without a set-point of its own gets its usual share."""
        fleets = self.dispatch.fleets
        if not isinstance(told, list | tuple | np.ndarray) or len(told) != len(fleets.energy_kwh):
            problem = f"it needs a list of {len(fleets.energy_kwh)} powers, in the order of the storage table."
            raise InputError(f'The input "P_devices[kW]" of {self.sid}', [problem])
        power_kw = floats(told)
        return np.where(np.isnan(power_kw), fleets.share(set_kw), power_kw) if np.isnan(power_kw).any() else power_kw
