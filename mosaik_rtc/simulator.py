"""The controller as a mosaik simulator."""

import re
from operator import itemgetter
from time import perf_counter, sleep
from typing import Any

import numpy as np

from .arguments import floats
from .arrays import Matrix, Vector
from .control.base import Orders, Slice
from .control.signals import complete_sums
from .control.sums import Sums
from .desk import Desk
from .errors import InputError
from .inbox import Inbox, only, power_attributes, take_plans, unconnected
from .premises import premises_of
from .stepping import KW_PER_UNIT, Inputs, TableSimulator, model

LOAD, PV = power_attributes("P_load"), power_attributes("P_pv")
SET_POINTS = [f"{name}[{unit}]" for name in ("P_storage", "P_pv_limit", "P_market", "P_p2p") for unit in KW_PER_UNIT]
MEASURED = re.compile(r"(bus|line|trafo3w|trafo|transformer)-(\d+)$", re.IGNORECASE)
ALL_SUMS = itemgetter(*Sums._fields)


class ControllerSimulator(TableSimulator):
    MODELS = {
        "Controller": model(
            params=["microgrids", "slot_s", "grid", "limits", "control", "max_age_s", "realtime"],
            inputs=["state", "Vm[pu]", "loading[%]"],
            outputs=["decision", "P_devices[kW]"],
        ),
        "Microgrid": model(
            inputs=[*LOAD, *PV, "sums", "market_plan[kWh]", "P_balancing[kW]"],
            outputs=[*SET_POINTS, "P_response[MW]"],
            public=False,
        ),
    }

    def build(
        self, grid: Any = None, max_age_s: float = 0.0, realtime: bool = False, **given: Any
    ) -> list[dict[str, Any]]:
        timing = {} if self.scenario else {"slice_s": self.slice_s}
        self._desk = Desk(premises_of(self.scenario, grid, {**given, **timing}))
        self._names, self._realtime = self._desk.premises.microgrids.name, realtime
        self._metering = dict(zip(self._names, self._desk.premises.metering, strict=True))
        self._patience = int(np.ceil(max_age_s / self.slice_s))
        self._load, self._pv = Inbox(self._names, LOAD, self._patience), Inbox(self._names, PV, self._patience)
        return self.children("Microgrid", self._names)

    def setup_done(self) -> None:
        self._started_s = perf_counter()

    def advance(self, index: int, inputs: Inputs) -> None:
        if self._realtime:
            # mosaik's own pacing may step up to a whole step early.
            sleep(max(self._started_s + index * self.slice_s - perf_counter(), 0.0))
        began_s, desk = perf_counter(), self._desk
        load, pv = self._load.read(index, inputs), self._pv.read(index, inputs)
        if not index:
            self._check_wiring(inputs)
        entities = [inputs.get(name, {}) for name in self._names]
        attributes = set().union(*entities)
        if "market_plan[kWh]" in attributes:
            take_plans(inputs, self._names, "market_plan[kWh]", desk.plan, desk.slot)
        offset_kw = None
        if "P_balancing[kW]" in attributes:
            offset_kw = floats([only(inputs, name, "P_balancing[kW]") for name in self._names])
        sums, device_faults = self._sums(entities)

        now, orders, storage_kw, pv_limit_kw = desk.decide(load, pv, sums, self._state(index, inputs), offset_kw)

        self.columns = {
            "P_storage": storage_kw,
            "P_pv_limit": pv_limit_kw,
            "P_market": now.load_kw - orders.pv_kw + orders.storage_kw - orders.p2p_kw,
            "P_p2p": orders.p2p_kw,
            "P_response": np.full(len(storage_kw), np.nan) if orders.response_kw is None else orders.response_kw,
        }
        decision = _record(now, orders, desk.faults.take() + device_faults)
        device_kw = None if orders.device_kw is None else orders.device_kw.tolist()
        self.whole = {"decision": decision, "P_devices[kW]": device_kw}
        decision["decision_s"] = perf_counter() - began_s

    def _check_wiring(self, inputs: Inputs) -> None:
        units = "It may also be in W or kW."
        no_pv = [name for name in self._pv.unfed() if self._metering[name].pv != "none"]
        no_sums = [name for name, has in self._metering.items() if has.storage and "sums" not in inputs.get(name, {})]
        problems = [
            *unconnected(self._load.unfed(), "P_load[MW]", f"Connect its load. {units}"),
            *unconnected(no_pv, "P_pv[MW]", f'Connect its available PV, or give the microgrid pv="none". {units}'),
            *unconnected(no_sums, "sums", "Use mosaik_rtc.connect_fleet, or give the microgrid storage=False."),
        ]
        if problems:
            raise InputError(f"The wiring of {self.sid}", problems)

    def _sums(self, entities: list[dict[str, dict[str, Any]]]) -> tuple[Matrix, int]:
        """The rows of `Sums`, added up over each microgrid's fleets, and the faults that those fleets counted."""
        try:
            reports = [report for entity in entities for (report,) in [entity["sums"].values()]]
            faults = sum([report["faulty_signals"] for report in reports if "faulty_signals" in report])
            return np.array([*map(ALL_SUMS, reports)], dtype=float).T.copy(), faults
        except (KeyError, TypeError, ValueError):
            pass
        sums, faults = np.zeros((len(Sums._fields), len(entities))), 0
        for column, (entity, has) in enumerate(zip(entities, self._metering.values(), strict=True)):
            for report in entity.get("sums", {"": None} if has.storage else {}).values():
                try:
                    sums[:, column] += complete_sums(report, self._desk.hours_left)
                    faults += report.get("faulty_signals", 0)
                except (KeyError, TypeError, ValueError, IndexError):
                    sums[:, column] = np.nan
        return sums, faults

    def _state(self, index: int, inputs: Inputs) -> Vector | None:
        """What was measured in the last slice. In the first, these inputs hold only placeholders."""
        sent, gauges = inputs.get(self.eid), self._desk.gauges
        if not index or not sent:
            return None
        if "state" in sent:
            return gauges.whole_state(only(inputs, self.eid, "state"))
        values = {**sent.get("Vm[pu]", {}), **sent.get("loading[%]", {})}
        found = {source: MEASURED.search(source) for source in values}
        if unnamed := [source for source, match in found.items() if not match]:
            fix = "Its entity id must end in Bus-, Line- or Trafo- and a pandapower index."
            raise InputError(
                f"The wiring of {self.sid}", [f"{source} measures an unknown place. {fix}" for source in unnamed]
            )
        elements = [(m[1].lower().replace("transformer", "trafo"), int(m[2])) for m in found.values() if m]
        return gauges.state(elements, floats(list(values.values())))


def _record(now: Slice, orders: Orders, faulty_signals: int) -> dict[str, Any]:
    """The decision as the recorder takes it, in JSON values."""
    trades, grid = orders.trades, orders.grid
    arrays = {
        "p2p_kw": orders.p2p_kw,
        "matched_kw": trades.matched_kw,
        "borrowed_kw": trades.borrowed_kw,
        "potential_kw": trades.potential_kw,
        "balancing_kw": now.offset_kw,
    }
    record: dict[str, Any] = {key: array.tolist() for key, array in arrays.items() if array is not None}
    if trades.pairs is not None:
        record["pairs"] = [array.tolist() for array in trades.pairs]
    return record | {
        "traded": trades.matched_kw is not None or trades.pairs is not None,
        "repaired": grid.repaired,
        "limits_unmet": grid.limits_unmet,
        "solver_failed": grid.solver_failed,
        "bound_only": orders.bound_only,
        "shortfall_kw": orders.shortfall_kw,
        "faulty_signals": faulty_signals,
    }
