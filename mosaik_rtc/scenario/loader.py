"""Reads every part of a scenario that can be read, and gathers the problems of all."""

from __future__ import annotations

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from ..findings import Findings, listing
from ..fleet.floors import holding_targets_kwh
from ..fleet.kinds import own_tables
from ..fleet.stores import Stores, needs_weather
from ..grid.taps import assume_ratio_taps, tap_findings
from ..model.background import Background
from ..model.devices import Devices, Stays
from ..model.grid import Limits, TapSettings
from ..model.microgrids import Microgrids, TradingTerms
from ..model.plan import Plan
from ..model.scenario import Inputs
from ..model.series import Series
from ..model.timeline import Timeline
from ..tables import sizes
from ..tables.intervals import crop
from ..tables.settings import inherit
from . import members
from .background import night_warnings, read_background, with_forecast
from .choices import judge
from .devices import read_devices
from .effects import PLAN_TABLES, SERIES, Command, Use, generated_tables
from .grids import check_grid, grid_parts, index_differences, open_grid, replaced_loads
from .inverters import check_inverters
from .own_choices import Chosen
from .plan import check_stays, read_market_plan, read_storage_plan
from .series import no_power, read_prices, read_series
from .source import find_scenario, read_source
from .weather import read_weather

if TYPE_CHECKING:
    from pandapower import pandapowerNet

    from .generate.tables import Generated

T = TypeVar("T")
log = logging.getLogger("mosaik_rtc")


@dataclass(frozen=True)
class Given:
    """A scenario as its file and the overrides give it."""

    inputs: Inputs
    plan: Plan | None  # None if it has none, or if the command takes none
    use: Use


class Loader:
    """Reads each part that can be read. `None` stands for a part whose problem has been reported."""

    def __init__(
        self,
        source: str | Path,
        overrides: Mapping[str, Any] | None,
        command: Command,
        controllers: Sequence[Chosen | None] | None,
    ) -> None:
        self.label, self.findings = str(source), Findings()
        self.source = read_source(find_scenario(source), overrides or {}, self.findings)
        self.settings, self.folder = self.source.settings, self.source.path.parent
        self.command, self.controllers = command, controllers
        self.made: Generated | None = None
        self.generated = list(self.settings.generated)

    def load(self, with_plan: bool) -> Given:
        """Raises `InputError` with every problem found. Without `with_plan`, the plan's tables are left unread."""
        settings, timeline, findings = self.settings, self.source.timeline, self.findings
        net = self.grid(settings.grid.file)
        model_net = self.grid(settings.control.grid_file) if settings.control.grid_file else net
        if generated_tables(settings) and net is not None and timeline:
            self.generate(net, timeline)
        microgrids, lending_cost = self.microgrids(net)
        self.check_grids(net, model_net, microgrids)
        names = microgrids.name if microgrids else None
        devices = self.devices(names, with_plan)
        terms = self.terms(names, lending_cost) if names else None
        use = self.use(len(names), devices, with_plan) if names and devices else None
        warnings: list[str] = []
        if use and self.controllers is not None:
            controllers = [each or settings.control.controller for each in self.controllers]
            warnings = judge(self.source, use, controllers, terms, findings)
        if timeline is None:
            findings.raise_any(self.label)
        assert timeline

        series = {kind: self.series(kind, names or (), timeline) for kind in SERIES if names}
        background = self.background(net, model_net, microgrids, timeline)
        prices = self.prices(timeline)
        imbalance_prices = self.read("imbalance_prices", read_prices, "imbalance_prices", timeline)
        balancing = self.read("balancing", members.read_balancing, names, timeline) if names else None
        if devices and needs_weather(devices):
            devices = replace(devices, weather=self.weather(timeline))
        if microgrids:
            check_inverters(settings.control, microgrids, series["pv"], findings)
        stays, plan = self.stays_and_plan(names, devices, timeline, with_plan)
        findings.raise_any(self.label)
        assert net is not None and model_net is not None and microgrids and devices and use
        if plan:
            plan = self.completed(plan, devices, timeline)
        warnings += dict.fromkeys(findings.warnings)
        if self.command != "new":  # which may yet give the generators a profile
            warnings += night_warnings(net, background, timeline)
        for warning in warnings:
            log.warning("%s", warning)
        notes = [*replaced_loads(net, microgrids), *self.generation_notes(use), *warnings, *findings.notes]
        resolved = settings.model_dump(mode="json", exclude={"tables", "reading"}, exclude_none=True)
        resolved |= settings.model_dump(mode="json", include={"tables", "reading"}, exclude_unset=True)
        island, island_notes = grid_parts(microgrids, net, model_net)
        inputs = Inputs(
            name=self.source.name,
            start=timeline.start,
            slots=timeline.slots,
            clock=timeline.clock,
            net=net,
            model_net=model_net,
            limits=Limits(**{key: getattr(settings.grid, key) for key in Limits.model_fields}),
            taps=TapSettings(**{key: getattr(settings.grid, key) for key in TapSettings.model_fields}),
            microgrids=replace(microgrids, grid_part=island),
            devices=devices,
            stays=stays,
            load=series["load"] or no_power(len(microgrids.name), timeline),
            pv=series["pv"] or no_power(len(microgrids.name), timeline),
            load_forecast=series["load_forecast"],
            pv_forecast=series["pv_forecast"],
            background=background,
            prices=prices,
            imbalance_prices=imbalance_prices,
            control=settings.control,
            planning=settings.plan,
            terms=terms,
            balancing=balancing,
            grid_solver=settings.grid.solver,
            all_device_slices=settings.output.device_slices == "all",
            settings=resolved,
            generated=tuple(dict.fromkeys(self.generated)),
            notes=tuple(dict.fromkeys([*notes, *findings.guesses, *island_notes])),
            warnings=tuple(warnings),
        )
        return Given(inputs, plan, use)

    def use(self, microgrids: int, devices: Devices, with_plan: bool) -> Use:
        plan_given = with_plan and any(map(self.names, PLAN_TABLES))
        most_devices = int(np.bincount(np.maximum(devices.owner, 0), minlength=1).max())
        evs = devices.kind.count("ev")
        heated = needs_weather(devices)
        return Use(self.settings, self.folder, self.command, plan_given, microgrids, most_devices, evs, heated)

    def generation_notes(self, use: Use) -> list[str]:
        tables = generated_tables(self.settings, use.microgrids)
        return [self.made.describe(tables), *self.made.notes] if self.made and tables else []

    def attempt(self, step: Callable[..., T], *arguments: Any) -> T | None:
        with self.findings.gathering():
            return step(*arguments)
        return None

    def read(self, table: str, reader: Callable[..., T], *arguments: Any) -> T | None:
        """A table, if the scenario names it and it can be read."""
        entry = getattr(self.settings.tables, table)
        if entry is None or ("tables", table, "file") in self.source.rejected:
            return None
        return self.attempt(reader, inherit(entry, self.settings.reading), self.folder, *arguments, self.findings)

    def names(self, table: str) -> bool:
        """Whether the scenario names a table, or tries to."""
        return getattr(self.settings.tables, table) is not None or ("tables", table) in self.source.rejected

    def require(self, table: str, fix: str) -> None:
        if not self.names(table) and ("tables",) not in self.source.rejected:
            self.findings.problems.append(f"{self.source.path.name}: tables.{table} is missing. {fix}")

    def grid(self, source: str | None) -> pandapowerNet | None:
        return self.attempt(open_grid, source, self.folder, self.findings) if source else None

    def check_grids(
        self, net: pandapowerNet | None, model: pandapowerNet | None, microgrids: Microgrids | None
    ) -> None:
        if net is None:
            return
        self.findings.notes += assume_ratio_taps(net, self.settings.grid)
        check_grid(net, str(self.settings.grid.file), microgrids, self.findings)
        problems, notes = tap_findings(net, self.settings.grid)
        self.findings.problems += problems
        self.findings.notes += notes
        if model is not None and model is not net:
            source, own = str(self.settings.control.grid_file), Findings()
            own.problems += index_differences(net, model, source)
            assume_ratio_taps(model, self.settings.grid)
            check_grid(model, source, None if own.problems else microgrids, own)
            self.findings.problems += own.problems

    def generate(self, net: pandapowerNet, timeline: Timeline) -> None:
        from ..grid.checks import net_problems
        from .generate.tables import generate_tables

        if not net_problems(net):  # which the grid's own check reports
            arguments = (self.settings.generate, net, timeline.start, timeline.slots, timeline.clock)
            self.made = self.attempt(generate_tables, *arguments)

    def microgrids(self, net: pandapowerNet | None) -> tuple[Microgrids | None, np.ndarray | None]:
        if self.settings.generate is None:
            for table in ("microgrids", "load"):
                self.require(table, "Name its file under [tables], or add a [generate] table.")
        if not self.names("microgrids"):
            self.generated += ["microgrids"]
            return self.made.microgrids if self.made else None, None
        buses = None if net is None or net.bus.index.dtype.kind not in "iu" else list(net.bus.index)
        own, lending_cost = self.read("microgrids", members.read_microgrids, buses) or (None, None)
        if own is None or self.made is None:
            return own, lending_cost
        made = self.made.microgrids.name
        if set(own.name) != set(made):
            self.findings.problems.append(
                f"tables.microgrids: beside [generate], it must list the generated microgrids, {listing(made)}. "
                "To choose your own, remove [generate] and edit the tables that `mosaik-rtc new` writes."
            )
            return None, None
        order = [own.name.index(name) for name in made]
        kva = self.made.microgrids.inverter_kva if own.inverter_kva is None else own.inverter_kva[order]
        ordered = Microgrids(made, own.bus[order], own.power_factor[order], inverter_kva=kva)
        return ordered, None if lending_cost is None else lending_cost[order]

    def devices(self, names: tuple[str, ...] | None, with_plan: bool) -> Devices | None:
        """The storage table's devices, then those of each kind with a table of its own."""
        devices = self.storage(names, with_plan)
        for table in filter(self.names, own_tables()):
            joined = self.read(table, read_devices, table, names, devices or Devices.none())
            devices = joined if devices else None
        if devices and self.made and self.made.heat_pumps.name and not self.names("heat_pumps"):
            self.generated += ["heat_pumps"]
            if taken := sorted(set(devices.name) & set(self.made.heat_pumps.name)):
                self.findings.problems.append(
                    f"tables.storage: generated heat pumps are named {listing(taken)} too. Rename yours."
                )
            devices = devices.joined(self.made.heat_pumps)
        return devices

    def storage(self, names: tuple[str, ...] | None, with_plan: bool) -> Devices | None:
        if self.names("storage"):
            entry = self.settings.tables.storage
            if entry and entry.battery_scale != 1 and with_plan and self.names("storage_plan"):
                self.findings.problems.append(
                    "tables.storage.battery_scale changes the batteries for which the plan was made. "
                    "Remove tables.market_plan and tables.storage_plan, so that a new plan is made."
                )
                return None
            return self.read("storage", read_devices, "storage", names, Devices.none())
        if self.settings.generate is not None:
            self.generated += ["storage"]
            return self.made.devices if self.made else None
        plans_nothing = with_plan and self.names("storage_plan") and not any(map(self.names, own_tables()))
        if self.names("stays") or plans_nothing:
            self.require("storage", "The stays and the storage plan need its devices.")
            return None
        return Devices.none()

    def weather(self, timeline: Timeline) -> Series | None:
        if self.settings.generate is not None and not self.names("weather"):
            self.generated += ["weather"]
            return self.made.weather if self.made else None
        self.require("weather", "The heat pumps need the outdoor temperature: name a table of time and outdoor_c.")
        return self.read("weather", read_weather, timeline)

    def prices(self, timeline: Timeline) -> Series | None:
        if self.made and "prices" in generated_tables(self.settings):
            self.generated += ["prices"]
            return self.made.prices
        return self.read("prices", read_prices, "prices", timeline)

    def completed(self, plan: Plan, devices: Devices, timeline: Timeline) -> Plan:
        """A given plan, with targets for the stores that drain and have none."""
        unplanned = np.isnan(plan.target_kwh).all(axis=0) & Stores(devices).drains
        if not unplanned.any():
            return plan
        whose = listing(devices.name[device] for device in np.flatnonzero(unplanned))
        self.findings.notes.append(
            f"The plan has no targets for {whose}, which therefore hold the state that they start in, within their "
            "band. The market plan should include their power."
        )
        holding_kwh = holding_targets_kwh(devices, timeline.clock, timeline.slots)
        return Plan(plan.market_kwh, np.where(unplanned, holding_kwh, plan.target_kwh))

    def terms(self, names: tuple[str, ...], lending_cost: np.ndarray | None) -> TradingTerms | None:
        if self.names("trading") or lending_cost is None:
            return self.read("trading", members.read_trading, names, lending_cost)
        return members.default_terms(len(names), lending_cost)

    def series(self, kind: str, names: tuple[str, ...], timeline: Timeline) -> Series | None:
        entry, made = getattr(self.settings.tables, kind), getattr(self.made, kind, None)
        if entry is None:
            if made is None or self.names(kind.removesuffix("_forecast")):  # it would forecast another series
                return None
            self.generated += [kind]
            return crop(made, timeline.span_s)
        partly_made = kind in generated_tables(self.settings, len(names))
        if partly_made or any(source.variation for source in (entry, *entry.microgrids.values())):
            self.generated += [kind]
        reader = partial(read_series, kind, entry, self.settings.reading, self.folder, names, timeline, made)
        return None if ("tables", kind, "file") in self.source.rejected else self.attempt(reader, self.findings)

    def background(
        self, net: pandapowerNet | None, model: pandapowerNet | None, microgrids: Microgrids | None, timeline: Timeline
    ) -> Background | None:
        if self.names("background_forecast"):
            self.require("background", "Its forecast is given. Name it, or remove that.")
        if net is None or model is None or microgrids is None or not self.names("background"):
            return None
        from ..grid.checks import net_problems

        if net_problems(net) or net_problems(model):  # which the grids' own checks report
            return None
        actual, forecast = (
            self.read(table, read_background, f"tables.{table}", (net, model), microgrids.bus, timeline)
            for table in ("background", "background_forecast")
        )
        return with_forecast(actual, forecast, self.findings) if actual and forecast else actual

    def stays_and_plan(
        self, names: tuple[str, ...] | None, devices: Devices | None, timeline: Timeline, with_plan: bool
    ) -> tuple[Stays, Plan | None]:
        stays, places, doubtful = Stays.none(), [], np.zeros(len(devices.name) if devices else 0, bool)
        if devices and self.names("stays"):
            stays, doubtful, places = self.read("stays", members.read_stays, devices, timeline) or (
                stays,
                ~doubtful,
                [],
            )
        elif self.made and not self.names("storage") and len(self.made.stays.device):
            stays, self.generated = self.made.stays, [*self.generated, "stays"]
        cells, before = timeline.slots * max(len(doubtful), len(names or ())), len(self.findings.problems)
        self.attempt(sizes.check_size, "slots", cells, sizes.CELLS, "cells in a plan", "Use fewer slots.")
        if len(self.findings.problems) > before:
            return stays, None
        given = with_plan and (self.names("market_plan") or self.names("storage_plan"))
        if devices and places and not (given and self.names("storage_plan")):
            check_stays(devices, stays, places, timeline, self.findings)
        if not given:
            return stays, None
        needs_targets = devices is not None and not Stores(devices).drains.all()
        for table in PLAN_TABLES if needs_targets else ["market_plan"]:
            self.require(table, "Give both tables of the plan, or neither to have one made.")
        market_kwh = self.read("market_plan", read_market_plan, names, timeline) if names else None
        target_kwh: np.ndarray | None = np.full((timeline.slots, len(doubtful)), np.nan)
        if len(doubtful) and self.names("storage_plan"):
            target_kwh = self.read("storage_plan", read_storage_plan, devices, stays, doubtful, timeline)
        return stays, None if market_kwh is None or target_kwh is None else Plan(market_kwh, target_kwh)
