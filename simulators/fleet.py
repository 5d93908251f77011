"""The batteries and EVs of each microgrid."""

from time import perf_counter
from typing import Any

import numpy as np

from mosaik_rtc.arrays import Vector
from mosaik_rtc.cosim.bundles import as_json
from mosaik_rtc.cosim.inbox import only
from mosaik_rtc.cosim.stepping import Inputs, model
from mosaik_rtc.cosim.sums import BUNDLED_SUMS, Sums
from mosaik_rtc.errors import InputError
from mosaik_rtc.fleet.kinds import in_storage_table
from mosaik_rtc.simulation.plant.storage import Storage, StorageOutcome
from mosaik_rtc.simulation.values import floats

from .fleet_side import INDOORS, ORDERS, OUTDOORS, PARAMS, FleetSide


class StorageSimulator(FleetSide):
    """The fleets with simulated devices."""

    MODELS = {
        "Storage": model(
            params=PARAMS,
            inputs=["P_devices[kW]", "plan", "news", "measured", OUTDOORS],
            outputs=["devices"],
            bundles=[*ORDERS, "sums", "P[MW]", "devices"],
        ),
        "Fleet": model(inputs=ORDERS, outputs=["sums", "P[MW]", "E[kWh]"], public=False),
        "Device": model(triggers=["target[kWh]"], outputs=["P_device[kW]", "E_device[kWh]", INDOORS], public=False),
    }

    def create(self, num: int, model: str, **params: Any) -> list[dict[str, Any]]:
        (storage,) = super().create(num, model, **params)
        return [storage | {"extra_info": {BUNDLED_SUMS: as_json(self.first_sums._asdict())}}]

    def build(self, **given: Any) -> list[dict[str, Any]]:
        self._storage = Storage(self.fleet_setup(given))
        self._counted = in_storage_table(self._storage.dispatch.fleets.devices.kind)
        return self.build_fleets(self._storage.dispatch)

    def advance(self, index: int, inputs: Inputs) -> None:
        began_s = perf_counter()
        promised = None
        changes = self.take_targets(index, inputs), self._take_news(inputs), self._take_measured(inputs)
        if self.take_weather(inputs) or any(changes):  # the controller decided on the earlier sums
            promised = self.dispatch.fleets.flexibility
            self.dispatch.report()
        set_kw, response_kw = self.orders(index, inputs)
        if not index and "P_devices[kW]" not in inputs.get(self.eid, {}):
            self.check_orders_wired()
            self._check_safety_layer_wired()
        outcome = self._storage.advance(set_kw, response_kw, self._device_kw(inputs), promised)
        self._publish(outcome)
        self.whole["devices"]["fleet_s"] = perf_counter() - began_s

    def sums(self) -> Sums:
        """The fleets' reports for the coming slice, with what the safety layer needs."""
        sums, bounds = super().sums(), self._storage.device_bounds()
        return sums if bounds is None else sums._replace(bounds=np.array(bounds))

    def _take_news(self, inputs: Inputs) -> bool:
        """Learn a study's stays and weather, and tell whether either came."""
        news = only(inputs, self.eid, "news")
        if news and news.stays:
            self.dispatch.fleets.learn_stays(news.stays)
        if news and news.weather:
            self.dispatch.fleets.learn_weather(news.weather)
        return bool(news and (news.stays or news.weather))

    def _take_measured(self, inputs: Inputs) -> bool:
        """Take the energy of the devices that a study runs itself, and tell whether there are any."""
        if measured_kwh := only(inputs, self.eid, "measured"):
            self.dispatch.measure_some(measured_kwh)
        return bool(measured_kwh)

    def _check_safety_layer_wired(self) -> None:
        if self._storage.has_safety_layer and self.scenario and len(self.scenario.stays.device):
            fix = 'Add world.connect(controller, storage, "P_devices[kW]").'
            raise InputError(f"The wiring of {self.sid}", [f"the safety layer must be able to set single EVs. {fix}"])

    def _device_kw(self, inputs: Inputs) -> Vector | None:
        """The set-point of each device, if such were sent."""
        sent, count = only(inputs, self.eid, "P_devices[kW]"), len(self.device_eids)
        if sent is None:
            return None
        if not isinstance(sent, list | tuple | np.ndarray) or len(sent) != count:
            problem = f"it needs a list of {count} powers, in the order of the storage table."
            raise InputError(f'The input "P_devices[kW]" of {self.sid}', [problem])
        return floats(sent)

    def _publish(self, outcome: StorageOutcome) -> None:
        """Set the outputs: what the devices did in this slice, and their sums for the next."""
        plan, fleets = self.dispatch.plan, self.dispatch.fleets
        power_kw, energy_kwh = outcome.power_kw, outcome.energy_kwh
        devices = {"power_kw": power_kw, "energy_kwh": energy_kwh}
        if plan.revised or self.dispatch.replans or self.scenario is None:
            devices["target_kwh"] = self.dispatch.target_kwh().copy()
        sums = self.sums()
        self.whole = {"devices": devices, "sums": sums._asdict()}
        self.columns = {
            "P": outcome.fleet_kw,
            "E[kWh]": lambda: fleets.groups.sum(np.fmax(energy_kwh, 0.0) * self._counted),  # 0 while away
            "P_device[kW]": power_kw,
            "E_device[kWh]": energy_kwh,
            "sums": sums.by_fleet,
            INDOORS: lambda: self._indoor_c(energy_kwh),
        }

    def _indoor_c(self, energy_kwh: Vector) -> Vector:
        """By device; NaN for one that is no heat pump."""
        indoor_c = np.full(len(energy_kwh), np.nan)
        if self.houses:
            members, houses = self.houses
            indoor_c[members] = houses.readings(energy_kwh[members])["indoor_c"]
        return indoor_c
