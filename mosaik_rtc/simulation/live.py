"""The controller, stepped from plain Python."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Vector
from ..cosim.stepping import as_scenario
from ..errors import InputError
from ..model.groups import Groups
from ..model.scenario import Scenario
from ..scenario.arguments import floats, per_entry, slot_number
from ..scenario.systems import premises_of
from .coordinator import Coordinator
from .signals import Readings, complete_sums

SOURCE = "Controller.step"


@dataclass(frozen=True, kw_only=True)
class Decision:
    """What to do in one slice. Arrays follow `microgrids`."""

    microgrids: tuple[str, ...]
    storage_kw: Vector  # positive charges; NaN leaves the devices to head for their targets
    pv_limit_kw: Vector  # NaN for no limit
    market_kw: Vector  # expected import from the market
    p2p_kw: Vector  # import from peers
    response_kw: Vector  # the part of `storage_kw` that answers a balancing signal; NaN without one
    limits_unmet: bool
    solver_failed: bool
    shortfall_kw: float
    faulty_signals: int


class Controller:
    """Built from a scenario or from plain arguments. Call `step` once for every slice."""

    def __init__(
        self,
        scenario: Scenario | str | Path | None = None,
        *,
        microgrids: Mapping[str, Mapping[str, Any]] | None = None,
        slot_s: float | None = None,
        slice_s: float | None = None,
        grid: Any = None,
        limits: Mapping[str, float] | None = None,
        control: Mapping[str, Any] | None = None,
    ) -> None:
        given = {"microgrids": microgrids, "slot_s": slot_s, "slice_s": slice_s, "limits": limits, "control": control}
        self._desk = Coordinator(premises_of(as_scenario(scenario), grid, given))
        self.microgrids: tuple[str, ...] = self._desk.premises.microgrids.name
        self._each = Groups(np.arange(len(self.microgrids)), len(self.microgrids))
        self._labels = [f'"{name}"' for name in self.microgrids]
        self._has_load = np.array([metering.load for metering in self._desk.premises.metering])
        self._has_pv = np.array([metering.pv != "none" for metering in self._desk.premises.metering])

    def set_plan(self, slot: int, market_kwh: Any) -> None:
        """Give or revise the energy that each microgrid buys in a slot, counted from 0."""
        source = "Controller.set_plan"
        self._desk.plan.revise(slot_number(source, slot), per_entry(source, "market_kwh", market_kwh, self.microgrids))

    def step(
        self,
        load_kw: Any,
        pv_kw: Any,
        sums: Mapping[str, Any] | None,
        *,
        vm_pu: Mapping[int, float] | None = None,
        line_loading_percent: Mapping[int, float] | None = None,
        trafo_loading_percent: Mapping[int, float] | None = None,
        offset_kw: Any = None,
    ) -> Decision:
        """Decide the next slice from its load and available PV, and `Fleet.report`'s sums.

        Values per microgrid come in order or by name, with None or NaN for a missing one. The grid's state, if given,
        is that of the last slice, by pandapower index.
        """
        desk, names = self._desk, self.microgrids
        load = Readings(
            np.where(self._has_load, per_entry(SOURCE, "load_kw", load_kw, names), 0.0), self._each, self._labels
        )
        pv = Readings(np.where(self._has_pv, per_entry(SOURCE, "pv_kw", pv_kw, names), 0.0), self._each, self._labels)
        required = ("low_kw", "steady_kw", "high_kw")
        sums = dict.fromkeys(required) if sums is None else sums
        if lacking := [key for key in required if not isinstance(sums, Mapping) or key not in sums]:
            raise InputError(SOURCE, [f"sums lacks {key}. Pass what Fleet.report returns." for key in lacking])
        has_storage = [metering.storage for metering in desk.premises.metering]
        by_figure = {key: np.where(has_storage, per_entry(SOURCE, key, kw, names), 0.0) for key, kw in sums.items()}
        summed = complete_sums(by_figure, desk.hours_left)

        measured = {"bus": vm_pu, "line": line_loading_percent, "trafo": trafo_loading_percent}
        given = [(kind, index, value) for kind, by in measured.items() if by is not None for index, value in by.items()]
        state = desk.gauges.state([entry[:2] for entry in given], floats([entry[2] for entry in given]))
        signal = None if offset_kw is None else per_entry(SOURCE, "offset_kw", offset_kw, names)
        now, orders, storage_kw, pv_limit_kw = desk.decide(load, pv, np.array(summed), state, signal)
        return Decision(
            microgrids=names,
            storage_kw=storage_kw,
            pv_limit_kw=pv_limit_kw,
            market_kw=now.load_kw - orders.pv_kw + orders.storage_kw - orders.p2p_kw,
            p2p_kw=orders.p2p_kw,
            response_kw=np.full(len(names), np.nan) if orders.response_kw is None else orders.response_kw,
            limits_unmet=bool(orders.grid.limits_unmet),
            solver_failed=bool(orders.grid.solver_failed),
            shortfall_kw=float(orders.shortfall_kw),
            faulty_signals=desk.faults.take() + int(np.nansum(by_figure.get("faulty_signals", 0))),
        )
