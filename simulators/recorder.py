"""The recorder: stores what the plant did in an HDF5 result file.

`devices` has the lists `power_kw`, `energy_kwh` and `target_kwh` in the scenario's order of devices, and `fleet_s`.
`state` is the grid simulator's. `decision` has any of the lists by microgrid `planned_kw`, `p2p_kw`, `matched_kw`,
`borrowed_kw`, `potential_kw` and `balancing_kw`; `pairs` as `[buyers, sellers, kW]`; `decision_s`, `shortfall_kw`,
`faulty_signals`; and the flags of `/control`. `p2p_kw` without parts is stored as one pool, and parts without it are
summed to give it. Without `planned_kw` or `target_kwh`, or for a None in them, the day-ahead plan holds.
"""

import logging
import sys
import time
from collections.abc import Mapping
from math import ceil
from operator import itemgetter
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from mosaik_rtc.arrays import Matrix
from mosaik_rtc.cosim.bundles import bundle
from mosaik_rtc.cosim.inbox import only
from mosaik_rtc.cosim.stepping import Inputs, Outputs, Requests, SliceSimulator, model
from mosaik_rtc.errors import InputError
from mosaik_rtc.model.study import Study
from mosaik_rtc.results.writer import ResultWriter, check_path

POWERS = ("P_load[MW]", "P_pv_available[MW]", "P_pv[MW]", "P_storage[MW]")
BUNDLED_POWERS = tuple(map(bundle, POWERS))
MESSAGES = ("devices", "state", "decision")
_powers_of = itemgetter(*POWERS)


class RecorderSimulator(SliceSimulator):
    """One `Recorder`, with a `Microgrid` child for each of the scenario's microgrids."""

    MODELS = {
        "Recorder": model(
            params=["file", "realtime", "progress", "controller"], inputs=[*MESSAGES, "news"], bundles=POWERS
        ),
        "Microgrid": model(inputs=POWERS, public=False),
    }
    HELD = frozenset(POWERS)
    _file: Path | None = None
    _writer: ResultWriter | None = None
    _bar: Any = None

    def create(
        self,
        num: int,
        model: str,
        file: str | Path | None = None,
        realtime: bool = False,
        progress: bool = False,
        controller: str | None = None,
    ) -> list[dict[str, Any]]:
        system = self.needed_system()
        if num != 1 or self._file:
            raise InputError(self.sid, ["it holds one Recorder. Start another simulator for another file."])
        if file is None:
            raise InputError(self.sid, ['the Recorder has no file. Pass file="result.h5".'])
        self._names, self._slices, self._file = system.microgrids.name, system.slices, Path(file).absolute()
        self._eid = "recorder"
        while self._eid in self._names:
            self._eid += "_"
        self._realtime, self._progress, self._label = realtime, progress, str(controller or system.control.controller)
        if isinstance(system, Study):  # its file is begun with the first step
            check_path(Path(file))
        else:
            self._writer = ResultWriter(Path(file), system, self._label, bool(realtime))
        children = [{"eid": name, "type": "Microgrid"} for name in self._names]
        return [{"eid": self._eid, "type": model, "children": children}]

    def setup_done(self) -> None:
        super().setup_done()
        if self._writer and self._progress:
            # A log keeps every redraw, so it gets few.
            interval_s = 0.2 if sys.stderr.isatty() else 30
            self._bar = tqdm(
                total=self._slices, desc=self._label, unit=" slices", mininterval=interval_s, maxinterval=2 * interval_s
            )
        self._origin_s = time.perf_counter()

    def step(self, time: int, inputs: Inputs, max_advance: int) -> int:
        if not time and self._file and isinstance(self.system, Study):
            # No input triggers the recorder, so mosaik lets it advance as far as the run goes.
            self._slices = ceil(max_advance / self.step_size)
            self._writer = ResultWriter(
                self._file, self.system.lasting(self._slices), self._label, bool(self._realtime)
            )
        return super().step(time, inputs, max_advance)

    def advance(self, index: int, inputs: Inputs) -> None:
        if self._writer is None or index >= self._slices:
            return
        if index == 0:
            self._check_wiring(inputs)
        if news := only(inputs, self._eid, "news"):
            self._writer.learn(news)
        sent = inputs.get(self._eid, {})
        devices, state, decision = (next(iter(sent.get(name, {}).values()), None) or {} for name in MESSAGES)
        lateness_s = time.perf_counter() - self._origin_s - index * self.slice_s if self._realtime else None
        try:
            self._writer.record(self._power_kw(inputs), devices, state, decision, lateness_s)
        except (TypeError, ValueError) as error:
            raise InputError(self.sid, [f"slice {index}: {error}. Check what is connected to the recorder."]) from None
        if self._bar is not None:
            self._bar.update()
            if index + 1 == self._slices:
                self._bar.close()

    def get_data(self, outputs: Requests) -> Outputs:
        return {}

    def finalize(self) -> None:
        if self._bar is not None:
            self._bar.close()
        if self._writer and self._writer.abandon():
            message = "The run ended after %d of %d slices. They are in %s."
            logging.getLogger("mosaik_rtc").warning(message, self._writer.slices, self._slices, self._writer.partial)

    def _power_kw(self, inputs: Inputs) -> Matrix:
        """Attributes by microgrids; NaN where a source gave no number."""
        if BUNDLED_POWERS[0] in (whole := inputs[self._eid]):
            return np.array([column for name in BUNDLED_POWERS for column in whole[name].values()], float) * 1e3
        try:
            power_mw = [sum(sources.values()) for name in self._names for sources in _powers_of(inputs[name])]
        except (KeyError, TypeError):
            sources = (inputs.get(name, {}).get(attribute) for name in self._names for attribute in POWERS)
            power_mw = [np.array(list(sent.values()), dtype=float).sum() if sent else np.nan for sent in sources]
        return np.array(power_mw, dtype=float).reshape(-1, len(POWERS)).T * 1e3

    def _check_wiring(self, inputs: Inputs) -> None:
        problems = []
        unbundled = [name for name in POWERS if bundle(name) not in inputs.get(self._eid, {})]
        for attribute in unbundled:
            if lacking := [f'"{name}"' for name in self._names if not inputs.get(name, {}).get(attribute)]:
                problems.append(f"{attribute} is not connected for {', '.join(lacking)}. Connect a source to each.")
        needed = ["devices"] if self.needed_system().net is None else ["devices", "state"]
        for attribute in MESSAGES:
            sent = list(inputs.get(self._eid, {}).get(attribute, {}).values())
            if not sent and attribute in needed:
                problems.append(f'"{attribute}" of the Recorder is not connected. Connect a source to it.')
            elif len(sent) > 1:
                problems.append(f'"{attribute}" of the Recorder has {len(sent)} sources. Connect only one.')
            elif sent and not isinstance(sent[0], Mapping | None):
                problems.append(f'"{attribute}" of the Recorder got a {type(sent[0]).__name__}. Send it a dict.')
        if problems:
            raise InputError(self.sid, problems)
