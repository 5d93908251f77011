"""A key takes effect or is refused. The walk finds the keys in the settings classes, so a new one fails until it is
given a changed value here. All data is made up."""

import hashlib
import re
from dataclasses import fields, is_dataclass
from typing import get_args, get_origin

import h5py
import numpy as np
import openpyxl
import pandapower as pp
import pytest
from pydantic import BaseModel
from scenario_folder import load_inputs

import mosaik_rtc
from mosaik_rtc import InputError, load_scenario, new_scenario
from mosaik_rtc.api import comparing
from mosaik_rtc.cli import main
from mosaik_rtc.findings import Findings
from mosaik_rtc.model.tuning import Tuning
from mosaik_rtc.scenario import load, loader
from mosaik_rtc.scenario.controllers import CONTROLLERS
from mosaik_rtc.scenario.settings import Settings
from mosaik_rtc.scenario.source import read_source
from mosaik_rtc.sweeps.jobs import expand

HEAD = """format = 1
start = 2025-06-07T12:00:00
timezone = "Europe/Berlin"
slots = 2
slot_s = 300
slice_s = 60
grid.file = "grid.json"
"""


def timed(header, *rows, minutes=5):
    lines = [f"06/07/2025 12:{minutes * place:02},{row}" for place, row in enumerate(rows)]
    return "\n".join([f"time,{header}", *lines]) + "\n"


# Each has a number {x} for its other version. The series have a gap and a negative value, for the keys that mend them.
POWER = timed("mg1,mg2,mg3", "6{x}.5,10,20", ",30,25", "-1,20,50", "70,10,5", "20,5,5", minutes=2)
TABLES = {
    "microgrids": "microgrid,bus,power_factor,inverter_kva\nmg1,1,0.9{x},9\nmg2,2,1,50\nmg3,3,1,160\n",
    "storage": "device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh\n"
    "b1,mg1,battery,4{x},30,30,0.9,20\nev,mg1,ev,50,11,4,0.9,20\nb3,mg3,battery,6,40,40,0.9,3\n",
    "stays": "device,arrival,departure,arrival_kwh,departure_kwh\nev,06/07/2025 12:01,06/07/2025 15:00,20.5,2{x}\n",
    "load": POWER,
    "pv": timed("mg1,mg2,mg3", "{x}.5,0,90", ",40,10", "-1,0,150", "0,9,140", "0,9,10", minutes=2),
    "load_forecast": POWER,
    "pv_forecast": POWER,
    "background": timed("sgen 0", "1.{x}", "", "-1", "2", "3", minutes=2),
    "background_forecast": timed("sgen 0", "2.{x}", "", "-1", "2", "3", minutes=2),
    "prices": timed("buy", "0.{x}", "", "-0.3", "0.4", "0.2", minutes=2),
    "imbalance_prices": timed("short", "0.{x}", "", "-0.3", "0.4", "0.2", minutes=2),
    "heat_pumps": "device,microgrid,rated_kw,resistance_k_per_kw,capacity_kwh_per_k,min_c,max_c,initial_c\n"
    "hp,mg1,3.{x},6,10,19,23,21\n",
    "weather": timed("outdoor_c", "2.{x}", "", "-1", "2", "3", minutes=2),
    "trading": "microgrid,partner,preference_cost\nmg1,mg2,0.9{x}\nmg2,mg3,0.0\n",
    "balancing": "start,end,offset_kw\n06/07/2025 12:01,06/07/2025 12:02,{x}.5\n",
    "market_plan": timed("mg1,mg2,mg3", "{x}.5,1,-2", "2,1,-3"),
    "storage_plan": timed("b1,ev,b3", "20.{x},20.6,3", "20.5,20.7,3.5"),
}
PLAN = ("market_plan", "storage_plan")


def scenario_file(tables):
    text = HEAD + 'reading = { day_first = false, gaps = "hold" }\n'
    text += "".join(f'tables.{table}.file = "{table}.csv"\n' for table in tables)
    return text + "".join(f"tables.{table}.clip_negative = true\n" for table in tables if table.startswith("pv"))


SCENARIOS = {
    "generated": HEAD + "[generate]\n",
    "files": scenario_file([table for table in TABLES if table not in PLAN]),
    "planned": scenario_file(TABLES),
    "mixed": scenario_file(["storage", "pv"]) + "[generate]\n",
}
LABELS = {"format", "name", "generated"}
CHANGED = {
    "start": "2025-06-07T12:01:00",
    "timezone": "UTC",
    "slots": 1,
    "slot_s": 600,
    "slice_s": 30,
    "grid.file": "other.json",
    "grid.min_vm_pu": 0.9999,
    "grid.max_vm_pu": 0.9999,
    "grid.max_loading_percent": 300,
    "grid.solver": "runpp",
    "grid.tap_changers": True,
    "grid.tap_vm_pu": 1.02,
    "grid.tap_deadband_pu": 0.02,
    "grid.tap_delay_s": 0,
    "output.device_slices": "slot_ends",
    "control.controller": "paper",
    "control.options.gain": 2,
    "control.grid_file": "other.json",
    "control.target_band_percent": 5,
    "control.plan_error_percent": 1,
    "control.curtailment_weight": 5,
    "control.allocation": "minimax",
    "control.grid_check": "dc",
    "control.cover_losses": True,
    "control.trading_graph": "listed",
    "control.distance_cost": 5,
    "control.market_weight": 0.1,
    "control.repair_solver": "osqp",
    "control.safety_layer": True,
    "control.fair_curtailment": True,
    "control.reactive": "cos_phi",
    "control.min_power_factor": 0.95,
    "control.volt_var_pu": [0.92, 0.98, 1.02, 1.08],
    "control.volt_var_lag_s": 60,
    "plan.pv_margin_percent": 50,
    "plan.loss_allowance_percent": 5,
    "plan.device_reserve_percent": 45,
    "plan.grid_headroom_percent": 50,
    "plan.replan": True,
    "plan.gate_closure_s": 0,
    "plan.intraday_fee_per_kwh": 0.5,
    "generate.seed": 2,
    "generate.households": 5,
    "generate.household_kw": 2,
    "generate.max_load_kw": 10,
    "generate.pv_kwp": 3,
    "generate.battery_kwh": 9,
    "generate.battery_kw": 3,
    "generate.ev_share": 0.5,
    "generate.ev_feed_back_share": 0,
    "generate.ev_trips": False,
    "generate.heat_pump_share": 0.5,
    "generate.seasonal_load": True,
    "generate.weather": "clear",
    "generate.latitude_deg": 30,
    "generate.forecast": "exact",
    "generate.pv_factor": 2,
    "generate.shape": "pv_late",
    "generate.prices": True,
}
# A hint on reading contradicts the file here, so that a reader that takes it gives other numbers, or an error.
CHANGED_READING = {
    "encoding": "utf-16",
    "decimal": ",",
    "day_first": True,
    "timezone": "UTC",
    "gaps": "zero",
    "sheet": "other",
    "time": "other",
    "stamp": "end",
    "scale": 2,
    "battery_scale": 2,
    "unit": "Wh",
    "column": "mg2",
    "cumulative": True,
    "variation": True,
    "seed": 3,
    "where": {"other": "x"},
    "columns": {"microgrid": "other"},
    "constants": {"microgrid": "other"},
    "sell_column": "other",
}


def leaves(section=Settings, within=()):
    """Every dotted key, with mg1 for a microgrid's name."""
    for name, field in section.model_fields.items():
        kinds = (field.annotation, *get_args(field.annotation))
        inner = [kind for kind in kinds if get_origin(kind) is None and isinstance(kind, type)]
        inner = [kind for kind in inner if issubclass(kind, BaseModel)]
        if name == "options":  # whose keys the controller names
            yield ".".join((*within, name, "gain"))
        elif not inner:
            yield ".".join((*within, name))
        else:
            yield from leaves(inner[0], (*within, name, *(["mg1"] if get_origin(field.annotation) is dict else [])))


def changed(key, scenario):
    section, *within, name = key.split(".") if "." in key else (None, key)
    if within == ["tuning"]:
        return Tuning.model_fields[name].default / 2
    if section not in ("tables", "reading"):
        return CHANGED[key]
    if name == "file":
        return f"other_{within[0]}.csv"
    if key.endswith("prices.unit"):
        return "EUR/MWh"
    if name == "clip_negative":
        return f"tables.{within[0]}.clip_negative" not in SCENARIOS[scenario]
    return CHANGED_READING[name]


@pytest.fixture(scope="module")
def nets():
    """A feeder of three microgrids that PV overloads, and one with longer and weaker lines."""
    made = {}
    for name, length_km, amperes in ("grid.json", 1, 2.8), ("other.json", 3, 2.5):
        made[name] = net = pp.create_empty_network()
        pp.create_buses(net, 4, 20.0)
        pp.create_ext_grid(net, 0)
        pp.create_lines_from_parameters(net, [0, 1, 2], [1, 2, 3], length_km, 0.3, 0.1, 0, amperes / 1000)
        pp.create_loads(net, [1, 2, 3], [0.004, 0.009, 0.012])
        pp.create_sgen(net, 1, 0.0)
    return made


@pytest.fixture
def study(tmp_path, nets, monkeypatch):
    """A folder with the scenarios. Their grids are neither read nor checked, which would take most of the time."""
    for table, text in TABLES.items():
        (tmp_path / f"{table}.csv").write_text(text.format(x=1))
        (tmp_path / f"other_{table}.csv").write_text(text.format(x=2))
    for name, text in SCENARIOS.items():
        (tmp_path / f"{name}.toml").write_text(text)
    monkeypatch.setattr(loader, "open_grid", lambda source, *_: nets[source])
    monkeypatch.setattr(loader, "check_grid", lambda *_: None)
    monkeypatch.setattr("mosaik_rtc.grid.checks.net_problems", lambda _: [])
    monkeypatch.chdir(tmp_path)
    return tmp_path


def content(value):
    if is_dataclass(value):
        return [content(getattr(value, each.name)) for each in fields(value)]
    if isinstance(value, pp.pandapowerNet):
        return id(value)
    return value.tobytes() if isinstance(value, np.ndarray) else repr(value)


def what_is_used(path, settings, command):
    """What the planner reads if it runs, and what the simulators read if they do."""
    given = load.load_as_given(path, settings, command)
    inputs, background = given.inputs, given.inputs.background
    used = [inputs.start, inputs.slots, inputs.clock, inputs.limits, inputs.microgrids, inputs.devices, inputs.stays]
    if given.plan is None:
        used += [inputs.load_forecast or inputs.load, inputs.pv_forecast or inputs.pv, inputs.prices]
        used += [inputs.control.reactive]
        used += [inputs.planning, inputs.model_net, background and (background.forecast or background.power)]
    if command == "run":
        used += [given.plan, inputs.load, inputs.pv, inputs.net, inputs.grid_solver, inputs.all_device_slices]
        used += [
            background and background.power,
            inputs.control,
            inputs.prices,
            inputs.imbalance_prices,
            inputs.terms,
            inputs.balancing,
            inputs.planning.replan,
        ]
    return [content(part) for part in used]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "command"),
    [
        *((name, "run") for name in ("planned", "generated", "files", "mixed")),
        *((name, "plan") for name in ("generated", "planned")),
    ],
)
def test_every_key_changes_what_is_used_or_is_refused(study, name, command):
    path, silent, outcomes = study / f"{name}.toml", [], set()
    before = what_is_used(path, {}, command)
    for key in sorted(set(leaves()) - LABELS):
        settings = {key: changed(key, name)}
        try:
            after = what_is_used(path, settings, command)
        except InputError as error:
            read_source(path, settings, findings := Findings())
            assert not findings.problems, "the changed value must be a valid one"
            outcomes.add("refused" if "has no effect" in str(error) else "contradicts the file")
        else:
            outcomes.add("accepted")
            silent += [key] if after == before else []
    assert silent == []
    assert outcomes >= {"accepted", "refused"}


def recorded(settings, name):
    """A hash of each dataset of a run, but for its inputs and timings."""
    found = {}

    def keep(key, item):
        if isinstance(item, h5py.Dataset) and item.dtype != object and not re.search("^inputs|time|_s$|_ms$", key):
            found[key] = hashlib.sha256(item[()].tobytes()).hexdigest()

    result = mosaik_rtc.run(f"{name}.toml", "result.h5", settings)
    with h5py.File(result.path) as file:
        file.visititems(keep)
    return found, result.figures["slices_outside_limits"]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("controller", "name", "sections"),
    [
        *((controller, "planned", ("control",)) for controller in CONTROLLERS),
        ("lookahead", "planned", ("grid", "output")),
        ("naive", "files", ("plan",)),
    ],
)
def test_every_accepted_key_of_the_method_changes_a_run(study, controller, name, sections):
    base = {"control.controller": controller}
    if name == "planned":
        base["grid.max_loading_percent"] = 50  # so that the repair has work
    before, silent = recorded(base, name), []
    assert recorded(base, name) == before
    keys = [key for key in leaves() if ".tuning." not in key]  # test_tuning.py walks those
    for key in (key for key in keys if key.startswith(sections) and key not in base):
        value = "ac" if (key, controller) == ("control.grid_check", "paper") else changed(key, name)
        try:
            silent += [key] if recorded(base | {key: value}, name) == before else []
        except InputError as error:
            assert re.search(rf"{key}(\S* has no effect|: the grid has no)", str(error))
    assert silent == []


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("files", {"generate.pv_factor": 2}, "nothing is generated"),
        ("files", {"generate.weather": "broken"}, "nothing is generated"),
        ("mixed", {"generate.weather": "clear"}, "[tables] replaces that"),
        ("generated", {"generate.pv_kwp": 0, "generate.weather": "clear"}, "pv_kwp is 0"),
        ("generated", {"generate.battery_kwh": 0, "generate.battery_kw": 3}, "battery_kwh is 0"),
        ("generated", {"generate.ev_share": 0, "generate.ev_trips": False}, "no EV"),
        ("generated", {"generate.ev_share": 0, "generate.battery_kwh": 0, "control.allocation": "equal"}, "no battery"),
        ("generated", {"generate.ev_share": 0, "control.allocation": "equal"}, "two devices"),
        ("generated", {"generate.max_load_kw": 5, "control.distance_cost": 1}, "nobody to trade with"),
        ("generated", {"tables.load.scale": 2}, "names none"),
        ("generated", {"reading.decimal": ","}, "no table is read"),
        ("files", {"control.controller": "naive", "tables.balancing": "other_balancing.csv"}, "use lookahead or paper"),
        ("planned", {"plan.pv_margin_percent": 5}, "has a plan"),
        ("files", {"tables.load.sheet": "A"}, "no sheets"),
        ("files", {"tables.load.seed": 2}, "nothing in it is random"),
        ("files", {"tables.pv.microgrids.mg1": {"scale": 0, "unit": "W"}}, "scale is 0"),
    ],
)
def test_a_refusal_names_the_key_and_the_reason(study, name, settings, reason):
    with pytest.raises(InputError) as raised:
        load_scenario(f"{name}.toml", settings)
    (problem,) = raised.value.problems
    assert problem.startswith(f"override: {list(settings)[-1]}") and reason in problem


def test_a_workbook_takes_a_sheet_and_no_encoding(study):
    book = openpyxl.Workbook()
    for line in TABLES["microgrids"].format(x=1).splitlines():
        book.active.append(line.split(","))
    book.save("microgrids.xlsx")
    settings = {"tables.microgrids.file": "microgrids.xlsx", "tables.microgrids.sheet": book.active.title}
    assert load_scenario("planned.toml", settings).microgrids.name == ("mg1", "mg2", "mg3")
    with pytest.raises(InputError, match="encoding has no effect"):
        load_scenario("planned.toml", settings | {"tables.microgrids.encoding": "cp1252"})


def test_harmless_overrides_are_accepted(study):
    settings = {"name": "mine", "plan.pv_margin_percent": 0, "tables.prices": "prices.csv", "generate.seed": None}
    settings |= {"control.cover_losses": False, "reading.encoding": "utf-8", "tables.load.unit": "kW"}
    scenario = load_scenario("planned.toml", settings)
    assert scenario.name == "mine" and "generate" not in scenario.settings


def test_a_file_with_idle_keys_opens_with_warnings_and_runs_without_them(study, capsys):
    extra = 'control = { controller = "naive", target_band_percent = 5 }\n[generate]\npv_factor = 2\n'
    (study / "stored.toml").write_text(SCENARIOS["planned"] + extra)
    scenario = load_scenario("stored.toml")
    assert (scenario.control.target_band_percent, scenario.terms, scenario.balancing) == (0, None, None)
    notes = "\n".join(scenario.notes)
    assert all(key in notes for key in ("tables.pv_forecast", "control.target_band_percent", "tables.balancing"))
    assert "Generated" not in notes and not scenario.generated
    assert main(["check", "stored.toml"]) == 0
    line = len((study / "stored.toml").read_text().splitlines())
    (told,) = [text for text in capsys.readouterr().err.splitlines() if "pv_factor" in text]
    assert told.startswith(f"Warning: stored.toml, line {line}: generate.pv_factor has no effect")


def test_the_note_names_only_what_is_generated(study):
    (note,) = [note for note in load_inputs("mixed.toml").notes if note.startswith("Generated")]
    assert note.endswith("3 microgrids with 27 households.")


def test_compare_gives_a_key_to_the_controllers_that_read_it(study, monkeypatch):
    monkeypatch.setattr(comparing, "run", lambda scenario, *_, **__: scenario.control.cover_losses)
    monkeypatch.setattr(comparing, "write_report", lambda *_: None)
    covered = mosaik_rtc.compare("planned.toml", "out", {"control.cover_losses": True})
    assert [name for name in covered if covered[name]] == ["paper"]
    with pytest.raises(InputError, match="has a plan"):
        mosaik_rtc.compare("planned.toml", "out", {"plan.pv_margin_percent": 5})


@pytest.mark.parametrize(
    "command",
    [
        "run planned.toml --set generate.seed=2",
        "check planned.toml --slice 30 --set slice_s=20",
        "plan files.toml -o out --set control.target_band_percent=5",
        "new out --grid case9 --set grid.file=case14",
    ],
)
def test_each_command_refuses_an_idle_key(study, command, capsys):
    assert main(command.split()) == 2
    assert "has no effect" in capsys.readouterr().err and not (study / "out").exists()


@pytest.mark.slow
def test_a_new_scenario_gives_no_warning_and_refuses_the_generators_keys(tmp_path, caplog):
    settings = {"slots": 1, "generate.households": 4, "name": "mine", "plan.pv_margin_percent": 5}
    path, _ = new_scenario(tmp_path, "case9", settings)
    assert load_scenario(path).name == "mine" and not caplog.records
    with pytest.raises(InputError, match="nothing is generated"):
        load_scenario(path, {"generate.pv_kwp": 9})


def swept(study, text):
    (study / "sweep.toml").write_text(text)
    return expand(study / "sweep.toml", False)[0]


@pytest.mark.parametrize(
    "text",
    [
        "[settings]\ngenerate.pv_factor = [1, 2]",
        "[settings]\nplan.pv_margin_percent = [0, 10]",
        "seeds = [1, 2]\n[settings]\ntables.load.variation = false",
        'controllers = ["naive", "offline"]\n[settings]\ncontrol.market_weight = [1, 2]',
    ],
)
def test_a_sweep_refuses_what_no_run_uses(study, text):
    with pytest.raises(InputError, match=r"means nothing|would change nothing"):
        swept(study, f'scenario = "planned.toml"\n{text}')


def test_a_sweep_runs_a_scenario_once_for_all_values_that_only_another_uses(study):
    text = 'scenarios = ["generated.toml", "planned.toml"]\nseeds = [1, 2]\n[settings]\ngenerate.pv_factor = [1, 2]'
    rows = swept(study, text)
    assert [len({row.job for row in part}) for part in (rows[:4], rows[4:])] == [4, 1]
    assert [row.ignored for row in rows] == [[]] * 4 + [["generate.pv_factor", "seed"]] * 4


def test_a_sweep_between_the_default_and_the_files_idle_value_is_refused(study):
    (study / "stored.toml").write_text(SCENARIOS["planned"] + "plan.pv_margin_percent = 5\n")
    with pytest.raises(InputError, match="has a plan"):
        swept(study, 'scenario = "stored.toml"\n[settings]\nplan.pv_margin_percent = [0, 5]')
