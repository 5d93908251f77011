"""The re-planner: measurements in, a revised plan out. A user's EMS can take its place."""

from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from mosaik_rtc.arrays import Vector
from mosaik_rtc.cosim.inbox import Inbox, only, power_attributes, unconnected
from mosaik_rtc.cosim.revisions import revision_message
from mosaik_rtc.cosim.stepping import Inputs, TableSimulator, model
from mosaik_rtc.errors import InputError
from mosaik_rtc.planning.replanning.replanner import Replanner
from mosaik_rtc.simulation.values import floats

LOAD, PV = power_attributes("P_load"), power_attributes("P_pv")


class ReplannerSimulator(TableSimulator):
    """A `Replanner`, with a `Microgrid` child for the meters of each microgrid."""

    MODELS = {
        "Replanner": model(
            params=["realtime"], inputs=["devices", "news"], outputs=["plan"], bundles=["P_load[MW]", "P_pv[MW]"]
        ),
        "Microgrid": model(inputs=[*LOAD, *PV], public=False),
    }
    HELD = frozenset({*LOAD, *PV, "devices"})
    _worker: ThreadPoolExecutor | None = None

    def build(self, realtime: bool = False) -> list[dict[str, Any]]:
        """In real time, plans are made beside the slices."""
        system = self.needed_system()
        self._worker = ThreadPoolExecutor(1, "replanner") if realtime else None
        submit = self._worker.submit if self._worker else None
        if self.scenario:
            self._replanner = Replanner.of(self.scenario, submit)
        else:
            self._replanner = Replanner(system, system.plan, submit=submit)
        names = system.microgrids.name
        self._load, self._pv = Inbox(names, LOAD), Inbox(names, PV)
        return self.children("Microgrid", names)

    def advance(self, index: int, inputs: Inputs) -> None:
        load_kw, pv_kw = self._load.total(index, inputs), self._pv.total(index, inputs, default=0.0)
        if not index:
            self._check_wiring(inputs)
        if news := only(inputs, self.eid, "news"):
            self._replanner.learn(news)
        revision = self._replanner.step(load_kw, pv_kw, lambda: self._energy_kwh(index, inputs))
        self.whole = {"plan": None if revision is None else revision_message(revision)}

    def finalize(self) -> None:
        if self._worker:
            self._worker.shutdown(wait=False, cancel_futures=True)

    def _energy_kwh(self, index: int, inputs: Inputs) -> Vector:
        """Before slice `index`; NaN for all if no sound report came."""
        if not index:  # the time-shifted input holds only a placeholder
            return self._replanner.system.devices.initial_kwh
        count = len(self._replanner.system.devices.name)
        sent = (only(inputs, self.eid, "devices") or {}).get("energy_kwh")
        return floats(sent) if sent is not None and len(sent) == count else np.full(count, np.nan)

    def _check_wiring(self, inputs: Inputs) -> None:
        problems = unconnected(self._load.unfed(), "P_load[MW]", "Connect its load.")
        if self._replanner.system.devices.name and "devices" not in inputs.get(self.eid, {}):
            fix = 'Connect it from the Storage entity, with time_shifted=True and initial_data={"devices": {}}.'
            problems += unconnected([self.eid], "devices", fix)
        if problems:
            raise InputError(f"The wiring of {self.sid}", problems)
