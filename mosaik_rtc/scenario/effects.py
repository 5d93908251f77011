"""When a key of a scenario has no effect, and why.

A key is idle if nothing reads it. One that is read counts as effective even where the data make no difference of it,
such as a limit that never binds or a decimal mark that would have been detected anyway.
"""

import gzip
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from ..fleet.kinds import kinds_by_table
from ..model.settings import REACTIVE_KEYS
from ..tables.settings import TableFile
from .controllers import controllers_that_read, honoured, is_built_in, policy_class, why_no_option
from .keys import Key
from .settings import SeriesFiles, Settings, Tables

Command = Literal["run", "plan", "new"]

SERIES = ("load", "pv", "load_forecast", "pv_forecast")
PLAN_TABLES = ("market_plan", "storage_plan")
PLANNER_TABLES = ("load_forecast", "pv_forecast", "background_forecast")
REPLANNING_KEYS = ("replan", "gate_closure_s", "intraday_fee_per_kwh")
RESERVE_KEYS = ("device_reserve_percent", "grid_headroom_percent")  # the re-planner reads these too
CONTROLLER_TABLES = ("trading", "balancing")
TABLES_WITHOUT_TIMES = ("microgrids", "trading", *kinds_by_table())
TABLES_WITH_GAPS = (*SERIES, "background", "background_forecast", "prices", "imbalance_prices", "weather")
HEATING_TABLES = ("heat_pumps", "weather")
GENERATED_TABLES = ("microgrids", "storage", "stays", *SERIES, *HEATING_TABLES, "prices")
SHAPED_BY = {  # the generated tables that each key of [generate] changes
    "seed": ("storage", "stays", "load", "pv", "pv_forecast", *HEATING_TABLES),
    "households": ("storage", *SERIES, "heat_pumps"),
    "household_kw": ("storage", *SERIES, "heat_pumps"),
    "max_load_kw": ("microgrids", "storage", "stays", *SERIES, *HEATING_TABLES),
    "pv_kwp": ("pv", "pv_forecast"),
    "battery_kwh": ("storage",),
    "battery_kw": ("storage",),
    "ev_share": ("storage",),
    "ev_feed_back_share": ("storage",),
    "ev_trips": ("storage",),
    "seasonal_load": ("load", "load_forecast"),
    "weather": ("pv", "pv_forecast", "weather"),
    "latitude_deg": ("pv", "pv_forecast", *HEATING_TABLES),
    "forecast": ("load_forecast", "pv_forecast"),
    "pv_factor": ("pv",),
    "shape": ("load", "pv"),
    "prices": ("prices",),
}

PLAN_IS_GIVEN = "only the planner reads it, and the scenario has a plan. Remove it, or the plan's tables."
NOT_FOR_A_PLAN = "a plan does not depend on it. Give it to the run instead."
NO_PRICES = "there is no cost without tables.prices. Remove it, name that table, or set generate.prices."
NO_DEVICES = "the scenario has no battery or EV. Remove it, or add storage."
NO_HEAT_PUMPS = "the scenario has no heat pump. Remove it, or add some."
ONE_MICROGRID = "the scenario's only microgrid has nobody to trade with. Remove it."


@dataclass(frozen=True)
class Use:
    """A scenario and what is done with it: all that decides whether a key has an effect."""

    settings: Settings
    folder: Path
    command: Command
    plan_given: bool
    microgrids: int
    most_devices: int  # in one microgrid
    evs: int
    needs_weather: bool = False


def why_idle(key: Key, use: Use) -> str | None:
    """Why a key, or a whole table of keys, has no effect, and what to do; None if it has one."""
    match key:
        case ("generate",):
            return _not_generated(GENERATED_TABLES, use)
        case ("generate", name):
            return _generate_key(name, use)
        case ("plan", name):
            return _plan_key(name, use)
        case ("control", "options", name, *_) if use.command != "plan":
            return why_no_option(name, use.settings.control)
        case ("control", "tuning", name):
            return _control_key("tuning", use) or _tuning_key(name, use)
        case ("control", name, *_) if name in REACTIVE_KEYS:
            return _reactive_key(name, use)
        case ("grid", name, *_) if name.startswith("tap_"):
            return _tap_key(name, use)
        case ("control", name, *_):
            return _control_key(name, use)
        case ("reading", name):
            return _reading_key(name, use)
        case ("tables", table, *within) if table in Tables.model_fields:
            return _table(table, use) or _table_key(table, tuple(within), use)
        case ("grid", "solver") | ("output", _) if use.command == "plan":
            return NOT_FOR_A_PLAN
    return None


def generated_tables(settings: Settings, microgrids: float = float("inf")) -> list[str]:
    """The tables that [generate] makes, wholly or for some of that many microgrids."""
    if settings.generate is None:
        return []
    tables = settings.tables
    made = [table for table in GENERATED_TABLES if getattr(tables, table) is None]
    dependents = {"storage": "stays", "load": "load_forecast", "pv": "pv_forecast"}
    dropped = [dependent for table, dependent in dependents.items() if table not in made]
    if not settings.generate.heat_pump_share:
        dropped += HEATING_TABLES if tables.heat_pumps is None else []
    if not settings.generate.prices:
        dropped.append("prices")
    partly = [table for table in SERIES if _leaves_some_open(getattr(tables, table), microgrids)]
    return [table for table in made if table not in dropped] + partly


def _leaves_some_open(entry: SeriesFiles | None, microgrids: float) -> bool:
    if entry is None or entry.file:
        return False
    own = entry.microgrids.values()
    scales = [source.scale if "scale" in source.model_fields_set else entry.scale for source in own if not source.file]
    return any(scales) or (len(own) < microgrids and entry.scale != 0)


def _exists(table: str, use: Use) -> bool:
    return getattr(use.settings.tables, table) is not None or table in generated_tables(use.settings, use.microgrids)


def _generate_key(name: str, use: Use) -> str | None:
    generate = use.settings.generate
    if name == "heat_pump_share" and use.settings.tables.heat_pumps:
        return _not_generated(("heat_pumps",), use)
    if name == "heat_pump_share":
        return None if use.needs_weather else _no_heat_pump_generated(use)
    if name == "prices" and use.settings.tables.prices is None:
        return None
    if generate is None or name not in SHAPED_BY:
        return None
    if name == "household_kw" and generate.households is not None:
        return "generate.households is set. Remove one of the two."
    tables = [table for table in SHAPED_BY[name] if use.needs_weather or table not in HEATING_TABLES]
    if name == "latitude_deg" and generate.seasonal_load:
        tables += SHAPED_BY["seasonal_load"]
    if name == "seed" and generate.forecast == "exact":
        tables.append("load_forecast")
    if (name == "seed" and not use.evs) or (name in ("households", "household_kw") and not generate.ev_share):
        tables = [table for table in tables if table not in ("storage", "stays")]
    if name != "pv_kwp" and not generate.pv_kwp:
        tables = [table for table in tables if table not in ("pv", "pv_forecast")]
    if not tables:
        return "generate.pv_kwp is 0. Remove it, or raise that."
    if reason := _not_generated(tuple(tables), use):
        return reason
    if name == "battery_kw" and not generate.battery_kwh:
        return "generate.battery_kwh is 0. Remove it, or raise that."
    if name in ("ev_feed_back_share", "ev_trips") and not use.evs:
        return "no EV is generated. Remove it, or raise generate.ev_share."
    return None


def _no_heat_pump_generated(use: Use) -> str | None:
    if use.settings.generate and use.settings.generate.heat_pump_share:
        return "it is too small for a single heat pump. Remove it, or raise it."
    return _not_generated(GENERATED_TABLES, use)


def _not_generated(tables: tuple[str, ...], use: Use) -> str | None:
    """Why none of these tables is both generated and read."""
    made = generated_tables(use.settings, use.microgrids)
    if not made:
        return (
            "nothing is generated, as every table comes from a file. Edit the tables, scale one as with "
            "tables.pv.scale or tables.storage.battery_scale, or give this key to `mosaik-rtc new`."
        )
    unread = [_table(table, use) for table in tables if table in made]
    if not unread:
        return f"it changes only generated {' and '.join(tables)}, and [tables] replaces that. Remove one of the two."
    return unread[0] if all(unread) else None


def _plan_key(name: str, use: Use) -> str | None:
    if name in REPLANNING_KEYS:
        return _replanning_key(name, use)
    if use.plan_given and not (use.settings.plan.replan and name in RESERVE_KEYS):
        return PLAN_IS_GIVEN
    if name == "device_reserve_percent" and not use.most_devices:
        return NO_DEVICES
    if name == "pv_margin_percent" and not _has_pv(use):
        return "the scenario has no PV. Remove it, or add some."
    return None


def _replanning_key(name: str, use: Use) -> str | None:
    lacks_forecast = not (_exists("load_forecast", use) and _exists("pv_forecast", use))
    if use.command == "plan" and not (name == "replan" and lacks_forecast):
        return NOT_FOR_A_PLAN
    if name != "replan" and not use.settings.plan.replan:
        return "plan.replan is off. Remove it, or set that."
    return None


def _has_pv(use: Use) -> bool:
    settings = use.settings
    named = settings.tables.pv or settings.tables.pv_forecast
    return bool(named or (settings.generate and settings.generate.pv_kwp))


def _control_key(name: str, use: Use) -> str | None:
    """For a key of [control], and for the tables that only a controller reads."""
    control = use.settings.control
    if name == "grid_file":
        policy = policy_class(control)
        checks_grid = policy.GRID_CHECK or policy.FORESEES or control.safety_layer or control.reactive == "coordinated"
        if use.plan_given and is_built_in(control) and not checks_grid:
            return f'the plan is given, and the controller "{control.controller}" checks no grid. Remove it.'
        return None
    if use.command == "plan":
        return NOT_FOR_A_PLAN
    if name != "controller" and name not in honoured(control):
        able = " or ".join(controllers_that_read(name))
        return f'it means nothing to the controller "{control.controller}". Remove it, or use {able}.'
    if name in ("plan_error_percent", "tuning") and use.settings.plan.replan and is_built_in(control):
        return "with plan.replan, storage holds the schedule and lookahead forecasts nothing. Remove one of the two."
    if name in ("target_band_percent", "allocation") and not use.most_devices:
        return NO_DEVICES
    if name == "allocation" and use.most_devices == 1:
        return "no microgrid has two devices to share its power. Remove it."
    if name in ("distance_cost", "market_weight") and use.microgrids == 1:
        return ONE_MICROGRID
    return None


def _reactive_key(name: str, use: Use) -> str | None:
    control = use.settings.control
    if name.startswith("volt_var") and control.reactive != "volt_var":
        return 'control.reactive is not "volt_var". Remove it, or set that.'
    if name == "min_power_factor" and control.reactive == "none" and (is_built_in(control) or use.command == "plan"):
        return 'control.reactive is "none". Remove it, or choose a rule.'
    return NOT_FOR_A_PLAN if name == "volt_var_lag_s" and use.command == "plan" else None


def _tap_key(name: str, use: Use) -> str | None:
    if name != "tap_changers" and not use.settings.grid.tap_changers:
        return "grid.tap_changers is off. Remove it, or set that."
    return NOT_FOR_A_PLAN if use.command == "plan" else None


def _tuning_key(name: str, use: Use) -> str | None:
    control = use.settings.control
    if name in ("band_share", "repayment_bands", "longest_repayment_h") and not control.target_band_percent:
        return "control.target_band_percent is 0. Remove it, or raise that."
    if name in ("least_plan_error", "stated_error_doubt") and control.plan_error_percent is None:
        return "control.plan_error_percent is not set. Remove it, or set that."
    if name == "plan_doubt" and control.plan_error_percent is not None:
        return "control.plan_error_percent is set. Remove it, or use control.tuning.stated_error_doubt."
    return None


def _table(table: str, use: Use) -> str | None:
    """Why nothing reads a table."""
    if table in CONTROLLER_TABLES:
        return _control_key(table, use)
    if table in PLAN_TABLES and use.command != "run":
        return f"`mosaik-rtc {use.command}` takes no plan. Give it to the run instead."
    if table == "weather" and not use.needs_weather:
        return NO_HEAT_PUMPS
    if table == "storage_plan" and not use.most_devices:
        return NO_DEVICES
    if table == "imbalance_prices" and use.command == "plan":
        return NOT_FOR_A_PLAN
    if table == "imbalance_prices" and not _exists("prices", use):
        return NO_PRICES
    plans = not use.plan_given or use.settings.plan.replan
    if table in PLANNER_TABLES and not plans and not _own_controller_foresees(use):
        return PLAN_IS_GIVEN
    if table in ("load", "pv", "background") and use.command == "plan" and _exists(f"{table}_forecast", use):
        return f"the plan is made from {table}_forecast, not from the actual {table}. Give it to the run instead."
    return None


def _own_controller_foresees(use: Use) -> bool:
    control = use.settings.control
    return not is_built_in(control) and policy_class(control).FORESEES


def _table_key(table: str, within: Key, use: Use) -> str | None:
    entry = getattr(use.settings.tables, table)
    if entry is None or not within:
        return None
    if not isinstance(entry, SeriesFiles):
        return _file_key(table, within[0], entry.file, use)
    match within:
        case ("seed",) if not any(source.variation for source in (entry, *entry.microgrids.values())):
            return f"nothing in it is random. Remove it, or set tables.{table}.variation = true."
        case ("microgrids", microgrid, name, *_) if microgrid in entry.microgrids:
            own = entry.microgrids[microgrid]
            if own.scale == 0:
                return None if name == "scale" else "that microgrid's scale is 0. Remove one of the two."
            return _file_key(table, name, own.file or entry.file, use)
        case (name, *_) if name not in ("seed", "microgrids"):
            return _series_key(table, name, entry, use)
    return None


def _series_key(table: str, name: str, entry: SeriesFiles, use: Use) -> str | None:
    """For a key that a series passes on to its microgrids."""
    if name == "scale" and entry.scale == 0:
        return None
    heirs = [own for own in entry.microgrids.values() if name not in own.model_fields_set]
    if entry.file and name != "variation":  # it describes that file alone
        heirs = [own for own in heirs if not own.file]
    files = [own.file or entry.file for own in heirs]
    if len(entry.microgrids) < use.microgrids:
        files.append(entry.file)
    if not files:
        return f"every microgrid has its own under tables.{table}.microgrids. Set it there."
    reasons = [_file_key(table, name, file, use) for file in files]
    return reasons[0] if all(reasons) else None


def _file_key(table: str, name: str, file: str | None, use: Use) -> str | None:
    """For a key that says how one file is read."""
    if file is None:
        return f"it applies to a file, and tables.{table} names none there. Name one, or use the keys of [generate]."
    if name in ("day_first", "timezone") and table in TABLES_WITHOUT_TIMES:
        return f"the table {table} holds no times. Remove it."
    if name == "gaps" and table not in TABLES_WITH_GAPS:
        return "gaps are filled only in series and prices. Remove it."
    if name == "sheet" and _is_workbook(use.folder / file) is False:
        return f"{file} is text, and has no sheets. Remove it, or name a workbook."
    if name == "encoding" and _is_workbook(use.folder / file):
        return f"{file} is a workbook, which states its own encoding. Remove it."
    return None


def _is_workbook(path: Path) -> bool | None:
    """None for a file that cannot be read, which its reader reports."""
    for opener in (gzip.open, open):
        with suppress(OSError, EOFError, ValueError):
            if path.is_file():
                with opener(path, "rb") as file:
                    return file.read(2) == b"PK"
    return None


def _reading_key(name: str, use: Use) -> str | None:
    files = list(_files_read(use))
    if not files:
        return "no table is read from a file. Remove it."
    for table, entry, parent in files:
        if name not in entry.model_fields_set | parent and not _file_key(table, name, entry.file, use):
            return None
    return "each table that is read sets it for itself, or has no use for it. Remove it, or set it for the table."


def _files_read(use: Use) -> Iterator[tuple[str, TableFile, set[str]]]:
    """Each entry with a file that is read: its table, itself, and the keys that it takes from that table."""
    for table, entry in use.settings.tables:
        if entry is None or _table(table, use):
            continue
        if entry.file:
            yield table, entry, set()
        if isinstance(entry, SeriesFiles):
            passed_on = set() if entry.file else entry.model_fields_set
            yield from ((table, own, passed_on) for own in entry.microgrids.values() if own.file)
