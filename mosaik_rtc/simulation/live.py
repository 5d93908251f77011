"""The controller and the fleets, stepped from plain Python."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Vector
from ..errors import InputError
from ..fleet.flexibility import Flexibility
from ..model.groups import Groups
from ..model.scenario import Scenario
from ..scenario.systems import as_scenario, controller_setup, fleet_setup
from .coordinator import Coordinator
from .decision import Decision
from .dispatch import TRUSTED_PERCENT, Dispatch
from .signals import Readings, complete_sums
from .values import floats, per_entry, slot_number

SOURCE = "Controller.step"


class Controller:
    """The controller without mosaik. Call `step` once for every slice.

    Args:
        scenario: A scenario in place of the other arguments.
        microgrids: Each microgrid's name and keys, as for the controller simulator.
        slot_s: The plan's step in seconds, 900 by default.
        slice_s: The controller's step in seconds, 1 by default.
        grid: A pandapower net or a grid file. Without one, no limits are checked.
        limits: Any of `min_vm_pu`, `max_vm_pu` and `max_loading_percent`.
        control: The keys of a scenario's `[control]`.

    Attributes:
        microgrids (tuple[str, ...]): The microgrids' names, in order.
    """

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
        self._coordinator = Coordinator(controller_setup(as_scenario(scenario), grid, given))
        self.microgrids: tuple[str, ...] = self._coordinator.system.microgrids.name
        self._each = Groups(np.arange(len(self.microgrids)), len(self.microgrids))
        self._labels = [f'"{name}"' for name in self.microgrids]
        self._has_load = np.array([metering.load for metering in self._coordinator.metering])
        self._has_pv = np.array([metering.pv != "none" for metering in self._coordinator.metering])

    def set_plan(self, slot: int, market_kwh: Any) -> None:
        """Give or revise the market plan of one slot.

        Args:
            slot: The slot's number, from 0.
            market_kwh: The energy that each microgrid buys in it, in order or by name.
        """
        source = "Controller.set_plan"
        self._coordinator.plan.revise(
            slot_number(source, slot), per_entry(source, "market_kwh", market_kwh, self.microgrids)
        )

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
        """Decide the next slice. Values per microgrid come in order or by name, with None or NaN for a missing one.

        Args:
            load_kw: Each microgrid's load in this slice.
            pv_kw: Its available PV.
            sums: What `Fleet.report` returned.
            vm_pu: Any voltages measured in the last slice, by pandapower index.
            line_loading_percent: Any lines' loadings, likewise.
            trafo_loading_percent: Any transformers' loadings, likewise.
            offset_kw: A balancing signal: how much more than planned each microgrid is to buy.

        Returns:
            The set-points, to be given to `Fleet.share`.
        """
        coordinator, names = self._coordinator, self.microgrids
        load = Readings(
            np.where(self._has_load, per_entry(SOURCE, "load_kw", load_kw, names), 0.0), self._each, self._labels
        )
        pv = Readings(np.where(self._has_pv, per_entry(SOURCE, "pv_kw", pv_kw, names), 0.0), self._each, self._labels)
        required = ("low_kw", "steady_kw", "high_kw")
        sums = dict.fromkeys(required) if sums is None else sums
        if lacking := [key for key in required if not isinstance(sums, Mapping) or key not in sums]:
            raise InputError(SOURCE, [f"sums lacks {key}. Pass what Fleet.report returns." for key in lacking])
        has_storage = [metering.storage for metering in coordinator.metering]
        by_figure = {key: np.where(has_storage, per_entry(SOURCE, key, kw, names), 0.0) for key, kw in sums.items()}
        summed = complete_sums(by_figure, coordinator.hours_left)

        measured = {"bus": vm_pu, "line": line_loading_percent, "trafo": trafo_loading_percent}
        given = [(kind, index, value) for kind, by in measured.items() if by is not None for index, value in by.items()]
        state = coordinator.measurements.state([entry[:2] for entry in given], floats([entry[2] for entry in given]))
        signal = None if offset_kw is None else per_entry(SOURCE, "offset_kw", offset_kw, names)
        now = coordinator.observe(load, pv, np.array(summed), state, signal)
        decision = coordinator.issue(now, coordinator.policy.decide(now))
        fleet_faults = int(np.nansum(by_figure.get("faulty_signals", 0)))
        return replace(decision, faulty_signals=decision.faulty_signals + fleet_faults)


class Fleet:
    """The devices of all microgrids, without mosaik.

    In every slice call `report`, give its sums to `Controller.step`, and give that decision to `share`.

    Args:
        scenario: A scenario that describes the devices, in place of the next five arguments.
        devices: Each device's name and keys, as for the storage simulator.
        microgrids: The microgrids' names in order. By default they come as they appear in `devices`.
        slot_s: The plan's step in seconds, as for the controller.
        slice_s: The controller's step in seconds.
        control: The keys of a scenario's `[control]`, as for the controller.
        trusted_power_percent: How much of each power limit is counted on for later slices, so that a device which falls
            short of its data sheet still reaches its target. Left out, it is 100 until `report` is first given a
            measurement, and 85 from then on.

    Attributes:
        devices (tuple[str, ...]): The devices' names, in order.
    """

    def __init__(
        self,
        scenario: Scenario | str | Path | None = None,
        *,
        devices: Mapping[str, Mapping[str, Any]] | None = None,
        microgrids: Sequence[str] | None = None,
        slot_s: float | None = None,
        slice_s: float | None = None,
        control: Mapping[str, Any] | None = None,
        trusted_power_percent: float | None = None,
    ) -> None:
        given = {"devices": devices, "microgrids": microgrids, "slot_s": slot_s, "slice_s": slice_s, "control": control}
        self._trust_given = trusted_power_percent is not None
        trusted_percent = 100.0 if trusted_power_percent is None else trusted_power_percent
        self._dispatch = Dispatch(fleet_setup(as_scenario(scenario), given), trusted_percent)
        self.devices: tuple[str, ...] = self._dispatch.fleets.devices.name
        self._reported = False

    @property
    def energy_kwh(self) -> Vector:
        """Each device's energy now, as last measured and carried forward by the model."""
        return self._dispatch.fleets.energy_kwh.copy()

    @property
    def miss_kwh(self) -> Vector:
        """How far each device's measured energy lay above its last target or band; negative below, NaN if unknown."""
        return self._dispatch.miss_kwh.copy()

    def set_plan(self, slot: int, target_kwh: Any) -> None:
        """Give or revise the targets of one slot.

        Args:
            slot: The slot's number, from 0.
            target_kwh: The energy that each device must hold at its end, in order or by name.
        """
        source, capacity_kwh = "Fleet.set_plan", self._dispatch.fleets.devices.capacity_kwh
        kwh = per_entry(source, "target_kwh", target_kwh, self.devices)
        if len(outside := np.flatnonzero((kwh < -1e-6) | (kwh > capacity_kwh + 1e-6))):
            problem = 'the target of "{}" is {:g} kWh. It must lie between 0 and {:g}.'
            raise InputError(source, [problem.format(self.devices[i], kwh[i], capacity_kwh[i]) for i in outside])
        self._dispatch.plan.revise(slot_number(source, slot), kwh)
        if self._reported:
            self._dispatch.report()

    def report(self, energy_kwh: Any = None) -> dict[str, dict[str, float]]:
        """Work out what the devices can do in the coming slice.

        Args:
            energy_kwh: Each device's measured energy, in order or by name. Without it the model's energy is used.

        Returns:
            The fields of `Flexibility`, each summed by microgrid.
        """
        if energy_kwh is not None:
            if not self._trust_given:
                self._dispatch.fleets.trust = TRUSTED_PERCENT / 100
            self._dispatch.measure(
                per_entry("Fleet.report", "energy_kwh", energy_kwh, self.devices), knows_arrivals=True
            )
        self._reported = True
        names = self._dispatch.microgrids
        rows = zip(Flexibility._fields, self._dispatch.report().tolist(), strict=True)
        sums = {key: dict(zip(names, row, strict=True)) for key, row in rows}
        return sums | {"faulty_signals": {names[0]: self._dispatch.faults.take()}}

    def share(self, decision: Decision) -> Vector:
        """Share each microgrid's set-point among its devices, which ends the slice.

        Args:
            decision: What `Controller.step` returned.

        Returns:
            Each device's set-point in kW, positive when charging.
        """
        if not self._reported:
            raise InputError("Fleet.share", ["this slice has no report yet. Call report before every share."])
        if strangers := [name for name in self._dispatch.microgrids if name not in decision.microgrids]:
            problem = 'the controller has no microgrid "{}". Give both the same names.'
            raise InputError("Fleet.share", map(problem.format, strangers))
        if decision.device_kw is not None and len(decision.device_kw) != len(self.devices):
            problem = f"the controller sets {len(decision.device_kw)} devices, and the fleet has {len(self.devices)}."
            raise InputError("Fleet.share", [f"{problem} Give device_kw in the order of Fleet.devices."])
        self._reported = False
        if decision.device_kw is not None:
            return self._dispatch.apply(decision.device_kw)
        order = [decision.microgrids.index(name) for name in self._dispatch.microgrids]
        return self._dispatch.share(decision.storage_kw[order], decision.response_kw[order])
