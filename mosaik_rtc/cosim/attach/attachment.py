"""`attach`, and the object with one call per thing to connect."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import partial
from math import inf, nan
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from mosaik import World
from mosaik.scenario import Entity

from ...errors import InputError
from ...fleet.kinds.heat_pump import HeatPump
from ...fleet.stores import by_kind, needs_weather
from ...model.scenario import Scenario
from ...model.study import Study
from ...scenario.controllers import may_use_reactive
from ...scenario.study import SOURCE, study_from
from ...scenario.systems import as_scenario
from ..layout import SIMULATORS, Layout, Output
from ..scheduler import connections_into, register
from ..stepping import step_size_of
from .links import MW_PER_UNIT, Call, Links, scaled
from .meters import Meters
from .missing import missing_parts, unmetered
from .news import BySlot, Charger
from .outcome import Battery, Inverter, Outcome
from .own_grid import OwnGrid
from .relay import Signal, Stage

RELAY = "mosaik_rtc.cosim.attach.relay:Relay"
KW_PER_UNIT = {unit: mw * 1e3 for unit, mw in MW_PER_UNIT.items()}
MVAR_PER_UNIT = {"var": 1e-6, "kvar": 1e-3, "MVar": 1.0}
PRICE_PER_UNIT = {"kWh": 1.0, "MWh": 1e-3}
S = TypeVar("S", bound=Stage)


def attach(
    world: World,
    scenario: Scenario | str | Path | None = None,
    *,
    microgrids: Mapping[str, Mapping[str, Any]] | None = None,
    devices: Mapping[str, Mapping[str, Any]] | None = None,
    grid: Any = None,
    limits: Mapping[str, float] | None = None,
    control: Mapping[str, Any] | None = None,
    plan: Mapping[str, Any] | None = None,
    prices: Mapping[str, float] | None = None,
    outdoor_c: float | Sequence[float] | None = None,
    slot_s: float | None = None,
    slice_s: float | None = None,
    start: datetime | str | None = None,
    name: str | None = None,
    output: str | Path = "result.h5",
    realtime: bool = False,
) -> "Attachment":
    """Start and wire the controller, the fleets, the re-planner and the recorder in your mosaik world.

    Then connect what your study has through the returned object. The result file is complete when `world.run` returns.

    Args:
        world: Your world, before it runs.
        scenario: A scenario in place of all other arguments but `output` and `realtime`. It replays its own load and
            PV, and gives the same numbers as `run`.
        microgrids: Each microgrid's name and keys, as for the controller simulator. `{"home": {}}` is enough.
        devices: Each device's name and keys, as for the storage simulator.
        grid: A pandapower net, a grid file or a built-in grid. Each microgrid then needs a `bus`. Without a grid, no
            limits are checked.
        limits: Any of `min_vm_pu`, `max_vm_pu` and `max_loading_percent`, which are 0.9, 1.1 and 100 by default.
        control: The keys of a scenario's `[control]`. Its `controller` may be your own policy.
        plan: The keys of a scenario's `[plan]` for re-planning. `replan` is on if a microgrid has no `market_kwh`, and
            any `target_kwh` then only guides the rolling plan. `lookahead` does not curtail PV to keep such a plan
            unless you set `control["curtailment_weight"]`; set that to 0 if prices can be negative.
        prices: A fixed tariff per kWh, such as `{"buy": 0.3, "sell": 0.08}`.
        outdoor_c: The outdoor temperature to expect, which heat pumps need. Give one value, or one per slot.
        slot_s: The plan's step in seconds, 900 by default.
        slice_s: The controller's step in seconds, 1 by default. It must be a whole number of the world's steps.
        start: The date and time of step 0.
        name: The result's title.
        output: The result file. A run that fails leaves it with `.partial` added to its name.
        realtime: Whether to keep to the wall clock. Every simulator that feeds the controller then steps when its time
            has come, so a live meter is read as its slice begins. mosaik's `rt_factor` is not needed, and would only
            warn of lateness in every step.

    Returns:
        The object whose `connect_*` methods take your entities.

    Raises:
        InputError: An argument is wrong.
    """
    arguments = {"microgrids": microgrids, "devices": devices, "grid": grid, "limits": limits, "control": control}
    arguments |= {"plan": plan, "prices": prices, "slot_s": slot_s, "slice_s": slice_s, "start": start, "name": name}
    arguments["outdoor_c"] = outdoor_c
    loaded = as_scenario(scenario)
    if loaded and (extra := [key for key, value in arguments.items() if value is not None]):
        raise InputError(
            SOURCE, [f"{key} cannot be given beside a scenario. Set it in load_scenario." for key in extra]
        )
    system = loaded or study_from(arguments)
    step_size_of(SOURCE, system.clock.slice_s, world.time_resolution)
    return Attachment(world, system, output, realtime)


class Attachment:
    """What `attach` returns. It connects your study's entities, in any order, and ours stand in for the rest.

    Mistakes in the calls are raised together as an `InputError` when `world.run` begins. These rules hold for all:

    - Power is in `W`, `kW` or `MW`, and a leading minus, as in `-W`, turns the sign. A rolling plan cannot tell that a
      meter sends W where kW was declared.
    - Energy is in `%`, `fraction`, `Wh`, `kWh` or `MWh`.
    - A value holds until its source's next step or event.
    - A value *by slot* is a number for the present slot, a list from slot 0, or a dict such as `{4: 2.5}`. It may be
      revised.
    - A simulator that both feeds the controller and takes its set-points closes a cycle. Give the call that feeds the
      controller `time_shifted=True`. It then takes the value from the slice before, and a power of 0 in the first.

    Attributes:
        microgrids: The controller's `Microgrid` entities by name, for connections of your own. Load and PV must go
            through `connect_load` and `connect_pv`.
        devices: The storage simulator's `Device` entities by name.
    """

    microgrids: dict[str, Entity]
    devices: dict[str, Entity]

    def __init__(self, world: World, system: Scenario | Study, output: str | Path, realtime: bool) -> None:
        self._world, self._system, self._links = world, system, Links(world)
        self._layout = layout = Layout(world, self._start, system, output, realtime, progress=False)
        self.microgrids = {entity.eid: entity for entity in layout.controller.children}
        self.devices = {each.extra_info["name"]: each for fleet in layout.storage.children for each in fleet.children}
        self._own_grid: OwnGrid | None = None
        self._planned: set[str] = set()  # the microgrids whose market plan is connected
        self._meters = self._wire_meters()
        self._outcome = self._wire_outcome()
        if isinstance(system, Scenario):
            self._replay()

    def connect_load(
        self,
        microgrid: str,
        entity: Entity,
        attribute: str,
        *,
        unit: str = "kW",
        reactive: str | None = None,
        time_shifted: bool = False,
    ) -> None:
        """Add a load to a microgrid. Each needs one, unless it has `"load": False`. Every call adds to its power.

        Args:
            microgrid: The microgrid's name.
            entity: Your meter or household.
            attribute: Its output of active power.
            unit: The unit of that power.
            reactive: Its output of reactive power, with the same prefix. Without one, the power factor gives it.
            time_shifted: Whether to take the values from the slice before.
        """
        call = Call("connect_load", (microgrid, entity, attribute), {"unit": unit, "reactive": reactive})
        factor = self._links.factor(call, unit, MW_PER_UNIT)
        signal = self._links.listen(call, self._meters, entity, attribute, factor, time_shifted)
        if reactive is not None:
            self._meters.reactive[signal] = self._links.listen(
                call, self._meters, entity, reactive, factor, time_shifted
            )
        if (place := self._microgrid(call, microgrid)) is not None:
            self._meters.load[place].append(signal)

    def connect_pv(
        self, microgrid: str, entity: Entity, attribute: str, *, unit: str = "kW", time_shifted: bool = False
    ) -> None:
        """Add PV to a microgrid, which otherwise has none. Every call adds to its power.

        Args:
            microgrid: The microgrid's name.
            entity: Your PV plant.
            attribute: Its output of the power that is available, before any curtailment.
            unit: The unit of that power.
            time_shifted: Whether to take the value from the slice before.
        """
        call = Call("connect_pv", (microgrid, entity, attribute), {"unit": unit})
        factor = self._links.factor(call, unit, MW_PER_UNIT)
        signal = self._links.listen(call, self._meters, entity, attribute, factor, time_shifted)
        if (place := self._microgrid(call, microgrid)) is not None:
            self._meters.pv[place].append(signal)

    def connect_inverter(
        self,
        microgrid: str,
        entity: Entity,
        *,
        limit: str,
        power: str,
        unit: str = "kW",
        rated_kw: float = 1.0,
        no_limit: float = inf,
        reactive: str | None = None,
        reactive_unit: str = "kvar",
    ) -> None:
        """Curtail a microgrid's PV through your inverter instead of ours.

        Args:
            microgrid: The microgrid's name.
            entity: Your inverter.
            limit: Its input for the most that it may feed in.
            power: Its output of what it feeds in.
            unit: The unit of both.
            rated_kw: Its rating. Several inverters share their microgrid's set-points in proportion to it.
            no_limit: The value that it gets when there is no limit.
            reactive: Its input for reactive power, which is positive when absorbing.
            reactive_unit: `var`, `kvar` or `MVar`.
        """
        call = Call("connect_inverter", (microgrid, entity), {"limit": limit, "power": power, "unit": unit})
        factor = self._links.factor(call, unit, MW_PER_UNIT)
        if not rated_kw > 0:
            self._links.refuse(call, f"rated_kw is {rated_kw}. Give a power above 0.")
        if (place := self._microgrid(call, microgrid)) is None:
            return
        inverters = self._outcome.inverters[place]

        def share(limit_mw: float | None) -> float:
            return scaled(limit_mw, factor * sum(each.rated_kw for each in inverters) / rated_kw, no_limit)

        self._links.send(call, self.microgrids[microgrid], "P_pv_limit[MW]", entity, limit, transform=share)
        power_mw = self._links.listen(call, self._outcome, entity, power, factor)
        inverters.append(Inverter(power_mw, rated_kw, takes_reactive=reactive is not None))
        if reactive is None:
            return
        if not self._outcome.reactive_mvar:
            self._links.refuse(call, 'nothing sets reactive power. Give control "reactive", and "inverter_kva".')
            return
        mvar_factor = self._links.factor(call, reactive_unit, MVAR_PER_UNIT)

        def reactive_share(mvar: float | None) -> float:
            rated_together_kw = sum(each.rated_kw for each in inverters if each.takes_reactive)
            return scaled(mvar, mvar_factor * rated_together_kw / rated_kw, 0.0)

        self._links.send(call, self.microgrids[microgrid], "Q_pv[MVar]", entity, reactive, transform=reactive_share)

    def connect_battery(
        self,
        device: str,
        entity: Entity,
        *,
        soc: str,
        set_point: str,
        power: str | None = None,
        unit: str = "kW",
        soc_unit: str = "%",
    ) -> None:
        """Run a device on your battery instead of simulating it.

        The battery must step once per slice, and report its state at that step's end. mosaik tells a step size only in
        the first step, so a wrong one is refused there. Only 85 % of its power limits are counted on for later slices,
        so that it reaches its target despite higher losses or a somewhat lower rating.

        Args:
            device: The device's name.
            entity: Your battery.
            soc: Its output of the state of charge.
            set_point: Its input of power, which is positive when charging.
            power: Its output of the power that it really took. Without one, the set-point is recorded.
            unit: The unit of both powers.
            soc_unit: The unit of the state of charge.
        """
        keywords = {"soc": soc, "set_point": set_point, "power": power, "unit": unit}
        call, devices = Call("connect_battery", (device, entity), keywords), self._system.devices
        if (place := self._links.position(call, device, devices.name, "device")) is None:
            return
        if devices.kind[place] == HeatPump.NAME:
            self._links.refuse(call, f'"{device}" is a heat pump. Use connect_heat_pump.')
        energy = self._links.listen(call, self._outcome, entity, soc, self._kwh_per_unit(call, soc_unit, place))
        self._drive(call, place, energy)

    def connect_heat_pump(
        self, device: str, entity: Entity, *, indoor: str, set_point: str, power: str | None = None, unit: str = "kW"
    ) -> None:
        """Run a device of the kind `heat_pump` on your model, which must step once per slice.

        Args:
            device: The device's name.
            entity: Your heat pump with its house.
            indoor: Its output of the indoor temperature in °C.
            set_point: Its input of electric power.
            power: Its output of the electric power that it really took. Without one, the set-point is recorded.
            unit: The unit of both powers.
        """
        keywords = {"indoor": indoor, "set_point": set_point, "power": power, "unit": unit}
        call, devices = Call("connect_heat_pump", (device, entity), keywords), self._system.devices
        if (place := self._links.position(call, device, devices.name, "device")) is None:
            return
        if devices.kind[place] != HeatPump.NAME:
            self._links.refuse(call, f'"{device}" is no heat pump. Give it "kind": "heat_pump" in devices.')
            return
        members, houses = next(each for each in by_kind(devices) if isinstance(each[1], HeatPump))
        zero_kwh, one_kwh = houses.energy_kwh(np.array([[0.0], [1.0]]))[:, members.searchsorted(place)].tolist()
        self._drive(call, place, self._links.listen(call, self._outcome, entity, indoor, one_kwh - zero_kwh), zero_kwh)

    def connect_weather(self, entity: Entity, attribute: str, *, time_shifted: bool = False) -> None:
        """Replace the expected outdoor temperature. The controller learns of a change one slice later.

        Args:
            entity: Your source of weather.
            attribute: Its output in °C: a number, which is expected to hold, or a forecast as a list or dict by slot.
            time_shifted: Whether to take the value from the slice before.
        """
        call, (sources,) = Call("connect_weather", (entity, attribute), {}), self._meters.news.weather
        if not needs_weather(self._system.devices):
            self._links.refuse(call, "only heat pumps use the weather. Add one to devices, or remove this call.")
        elif sources:
            self._links.refuse(call, "the weather is connected already. Remove one of the calls.")
        sources.append(BySlot(self._links.listen(call, self._meters, entity, attribute, 1.0, time_shifted, first=nan)))

    def _drive(self, call: Call, place: int, energy: Signal, zero_kwh: float = 0.0) -> None:
        """Send a device's power to the source of `energy`, by the call's `set_point`, `power` and `unit`."""
        links, device, entity = self._links, self._system.devices.name[place], energy.entity
        set_point, power = call.keywords["set_point"], call.keywords["power"]
        factor = links.factor(call, call.keywords["unit"], MW_PER_UNIT)
        if place in self._outcome.batteries:
            links.refuse(call, f'"{device}" is connected already. Give each entity a device of its own.')
        elif not self._outcome.batteries:
            shift = {"time_shifted": True, "initial_data": {"measured": {}}}
            self._world.connect(self._outcome.entity, self._layout.storage, "measured", **shift)
        in_their_unit = partial(scaled, factor=factor * 1e3, missing=0.0)
        links.send(call, self.devices[device], "P_device[kW]", entity, set_point, transform=in_their_unit)
        measured = None if power is None else links.listen(call, self._outcome, entity, power, factor)
        self._outcome.batteries[place] = Battery(energy, measured, zero_kwh)

    def connect_ev(
        self,
        device: str,
        entity: Entity,
        *,
        departure_s: str,
        energy: str,
        wish: str,
        unit: str = "kWh",
        time_shifted: bool = False,
    ) -> None:
        """Learn an EV's stays as they happen. Arrivals, changes and early departures count from the next slice.

        Args:
            device: The name of a device with `"kind": "ev"` and no `stays`.
            entity: Your charger or car.
            departure_s: Its output of the departure time, in seconds from step 0. The EV is plugged in while that lies
                ahead.
            energy: Its output of the energy with which it arrives.
            wish: Its output of the energy with which it is to leave.
            unit: The unit of both energies.
            time_shifted: Whether to take the values from the slice before.
        """
        keywords = {"departure_s": departure_s, "energy": energy, "wish": wish, "unit": unit}
        call, system, chargers = (
            Call("connect_ev", (device, entity), keywords),
            self._system,
            self._meters.news.chargers,
        )
        if (place := self._links.position(call, device, system.devices.name, "device")) is None:
            return
        if system.devices.kind[place] != "ev":
            self._links.refuse(call, f'"{device}" is no EV. Give it "kind": "ev" in devices.')
        elif place in system.stays.device or any(charger.device == place for charger in chargers):
            self._links.refuse(call, f'"{device}" has its stays already. Give them in one place only.')
        factor = self._kwh_per_unit(call, unit, place)
        leaves, brings, wishes = [
            self._links.listen(call, self._meters, entity, attribute, scale, time_shifted, first=nan)
            for attribute, scale in ((departure_s, 1.0), (energy, factor), (wish, factor))
        ]
        chargers.append(Charger(place, leaves, brings, wishes))

    def connect_grid(self, grid: Entity | list[Entity] | Mapping[str, Entity]) -> None:
        """Feed your grid simulator, and record its results in place of our power flow.

        Leave your own connections to the buses as they are. Each bus is fed only what it lacks: storage, curtailment,
        the inverters' reactive power, and any load or PV that you have not connected there yourself. A power that
        reaches the bus through another simulator is not recognised, and gets a warning. A microgrid replaces the net's
        loads at its bus, so those are switched off, unless you connect one as its load.

        The measured voltages and loadings correct the controller's model. The summary names what is missing, such as
        slices between a slower simulator's steps, and elements without an entity.

        Args:
            grid: Your simulator's `Grid` entity, or that one's children.
        """
        call = Call("connect_grid", (grid if isinstance(grid, Entity) else ...,), {})
        given = grid.children if isinstance(grid, Entity) else grid
        entities = list(given.values() if isinstance(given, Mapping) else given) if hasattr(given, "__len__") else []
        if not entities or not all(isinstance(entity, Entity) for entity in entities):
            self._links.refuse(call, "this has no entities of a grid. Pass the Grid entity, or its children.")
        elif self._layout.grid is None:
            self._links.refuse(call, 'attach was given no grid. Add grid=net there, and a "bus" to each microgrid.')
        elif self._own_grid:
            self._links.refuse(call, "a grid is connected already. Remove one of the calls.")
        else:
            self._own_grid = self._relay("Gauges", OwnGrid(self._system, entities, self._meters, self._outcome))
            self._world.connect(self._own_grid.entity, self._layout.grid, "measured")
            self._own_grid.wire(call, self._links)

    def connect_forecast(
        self,
        microgrid: str,
        entity: Entity,
        *,
        load: str | None = None,
        pv: str | None = None,
        unit: str = "kW",
        time_shifted: bool = False,
    ) -> None:
        """Give the rolling plan a microgrid's forecasts. Without them it expects the recent mean to hold.

        Args:
            microgrid: The microgrid's name.
            entity: Your forecaster.
            load: Its output of mean load, by slot.
            pv: Its output of mean PV power, by slot.
            unit: The unit of both.
            time_shifted: Whether to take the values from the slice before.
        """
        call = Call("connect_forecast", (microgrid, entity), {"load": load, "pv": pv, "unit": unit})
        factor, news = self._links.factor(call, unit, KW_PER_UNIT), self._meters.news
        if self._layout.replanner is None:
            self._links.refuse(call, 'only a rolling plan uses forecasts. Add plan={"replan": True} to attach.')
        if load is None and pv is None:
            self._links.refuse(call, 'no attribute is named. Add load="ATTRIBUTE" or pv="ATTRIBUTE".')
        place = self._microgrid(call, microgrid)
        for attribute, table in ((load, news.load_forecast), (pv, news.pv_forecast)):
            if attribute is not None and place is not None:
                signal = self._links.listen(call, self._meters, entity, attribute, factor, time_shifted, first=nan)
                table[place].append(BySlot(signal))

    def connect_prices(
        self, entity: Entity, *, buy: str, sell: str, per: str = "kWh", time_shifted: bool = False
    ) -> None:
        """Give the market's prices. Without any, the rolling plan flattens the exchange.

        Args:
            entity: Your market.
            buy: Its output of the buying price, by slot.
            sell: Its output of the selling price, by slot.
            per: `kWh` or `MWh`.
            time_shifted: Whether to take the values from the slice before.
        """
        call, table = Call("connect_prices", (entity,), {"buy": buy, "sell": sell}), self._meters.news.prices
        factor = self._links.factor(call, per, PRICE_PER_UNIT)
        if self._system.prices is not None or any(table):
            self._links.refuse(call, "there are prices already. Give them in one place only.")
        for column, attribute in zip(table, (buy, sell), strict=True):
            signal = self._links.listen(call, self._meters, entity, attribute, factor, time_shifted, first=nan)
            column.append(BySlot(signal))

    def connect_plan(self, microgrid: str, entity: Entity, attribute: str, *, time_shifted: bool = False) -> None:
        """Take a microgrid's market plan from your study. This needs `plan={"replan": False}`.

        Args:
            microgrid: The microgrid's name.
            entity: Your energy management system.
            attribute: Its output of the planned purchase in kWh, by slot.
            time_shifted: Whether to take the value from the slice before.
        """
        call = Call("connect_plan", (microgrid, entity, attribute), {})
        if self._microgrid(call, microgrid) is not None:
            self._planned.add(microgrid)
            self._take_plan(call, entity, attribute, self.microgrids[microgrid], "market_plan[kWh]", time_shifted)

    def connect_target(self, device: str, entity: Entity, attribute: str, *, time_shifted: bool = False) -> None:
        """Take a device's targets from your study. This needs `plan={"replan": False}`.

        Args:
            device: The device's name.
            entity: Your energy management system.
            attribute: Its output of the energy in kWh that is due at a slot's end, by slot.
            time_shifted: Whether to take the value from the slice before.
        """
        call = Call("connect_target", (device, entity, attribute), {})
        if self._links.position(call, device, self._system.devices.name, "device") is not None:
            self._take_plan(call, entity, attribute, self.devices[device], "target[kWh]", time_shifted)

    def connect_ems(self, entity: Entity, attribute: str = "plan", *, time_shifted: bool = False) -> None:
        """Take whole plans from your study. This needs `plan={"replan": False}`.

        Args:
            entity: Your energy management system.
            attribute: Its output, a dict in the form of the re-planner's `plan`.
            time_shifted: Whether to take the value from the slice before.
        """
        call = Call("connect_ems", (entity, attribute), {})
        self._planned.update(self.microgrids)
        for reader in (self._layout.controller, self._layout.storage):
            self._take_plan(call, entity, attribute, reader, "plan", time_shifted)

    def connect_balancing(
        self, microgrid: str, entity: Entity, attribute: str, *, unit: str = "kW", time_shifted: bool = False
    ) -> None:
        """Ask a microgrid to buy more or less than planned.

        Args:
            microgrid: The microgrid's name.
            entity: The source of the balancing signal.
            attribute: Its output of how much more to buy. None or NaN is no signal.
            unit: The unit of that power.
            time_shifted: Whether to take the value from the slice before.
        """
        call = Call("connect_balancing", (microgrid, entity, attribute), {"unit": unit})
        factor = self._links.factor(call, unit, KW_PER_UNIT)
        signal = self._links.listen(call, self._meters, entity, attribute, factor, time_shifted, first=nan)
        if (place := self._microgrid(call, microgrid)) is None:
            return
        if not self._meters.balancing[place]:
            self._world.connect(self._meters.entity.children[place], self.microgrids[microgrid], "P_balancing[kW]")
        self._meters.balancing[place].append(signal)

    def _start(self, name: str, simulator: str | None = None) -> Any:
        register(self._world, f"Rtc{name}", simulator or SIMULATORS[name])
        return self._world.start(f"Rtc{name}", scenario=self._system)

    def _relay(self, name: str, stage: S) -> S:
        stage.entity = self._start(name, RELAY).Relay(stage=stage)
        return stage

    def _wire_meters(self) -> Meters:
        meters, layout = self._relay("Meters", Meters(self._system, self._check)), self._layout
        layout.meter(*(Output(meters.entity, name) for name in ("P_load[MW]", "Q_load[MVar]", "P_pv[MW]")))
        for reader in (layout.controller, layout.storage, layout.replanner, layout.recorder):
            if reader is not None:
                self._world.connect(meters.entity, reader, "news")
        return meters

    def _wire_outcome(self) -> Outcome:
        outcome, layout = self._relay("Outcome", Outcome(self._system)), self._layout
        listen = partial(self._links.listen, Call("attach", (), {}), outcome)
        outcome.devices = listen(layout.storage, "devices")
        outcome.fleet_mw = [listen(fleet, "P[MW]") for fleet in layout.storage.children]
        outcome.feed_in_mw = [listen(inverter, "P[MW]") for inverter in layout.inverters.children]
        if may_use_reactive(self._system):
            outcome.reactive_mvar = [listen(microgrid, "Q_pv[MVar]") for microgrid in layout.controller.children]
        layout.record(Output(outcome.entity, "P_storage[MW]"), Output(outcome.entity, "P_pv[MW]"))
        return outcome

    def _replay(self) -> None:
        """Connect a scenario's own series."""
        loads, plants = self._start("Households").Households().children, self._start("Pv").Pv().children
        for load, plant in zip(loads, plants, strict=True):
            self.connect_load(load.eid, load, "P[MW]", unit="MW", reactive="Q[MVar]")
            self.connect_pv(plant.eid, plant, "P[MW]", unit="MW")

    def _microgrid(self, call: Call, name: str) -> int | None:
        return self._links.position(call, name, self._system.microgrids.name, "microgrid")

    def _kwh_per_unit(self, call: Call, unit: str, device: int) -> float:
        capacity_kwh = float(self._system.devices.capacity_kwh[device])
        factors = {"%": capacity_kwh / 100, "fraction": capacity_kwh, "Wh": 1e-3, "kWh": 1.0, "MWh": 1e3}
        return self._links.factor(call, unit, factors)

    def _take_plan(self, call: Call, entity: Entity, attribute: str, ours: Entity, into: str, shifted: bool) -> None:
        if self._layout.replanner:
            self._links.refuse(call, 'our rolling plan would overwrite this. Add plan={"replan": False} to attach.')
            return
        options: dict[str, Any] = {"time_shifted": 1} if shifted else {}
        if shifted and not ours.triggered_by(into):
            options["initial_data"] = {attribute: {"first_slot": 0}}
        self._links.take(call, entity, attribute, ours, into, shifted, **options)

    def _check(self) -> None:
        problems = [*self._links.problems, *self._links.cycle_problems()]
        upstream = self._layout.storage.sid, self._layout.controller.sid
        problems += unmetered(connections_into(self._outcome.relay, *upstream), self._meters)
        if isinstance(self._system, Study):
            problems += missing_parts(self._system, self._meters, self._outcome, self._planned)
        if problems:
            raise InputError("The study", dict.fromkeys(problems))
