import importlib.util
import sys
from pathlib import Path

import numpy as np
import pandapower as pp
import pytest
from scenario_folder import load_inputs

from mosaik_rtc.errors import InputError
from mosaik_rtc.scenario.load import load_scenario

NO_PLAN = {"tables.market_plan": None, "tables.storage_plan": None}


def test_a_scenario_becomes_arrays(whole_folder):
    scenario = whole_folder.load()
    assert (scenario.name, scenario.slices) == (whole_folder.path.name, 360)
    assert scenario.microgrids.name == ("mg1", "Süd")
    assert scenario.devices.owner.tolist() == [0, 1]
    assert (scenario.stays.arrival_s, scenario.stays.departure_s) == (300, 1200)
    assert scenario.load.means(900, 0, 2)[:, 0] == pytest.approx([40.5, 14])
    np.testing.assert_array_equal(scenario.plan.target_kwh, [[22, 21.5], [23, np.nan]])
    assert scenario.terms is None and scenario.model_net is scenario.net
    assert "replace 2 of the grid's 3 loads (27 kW), at bus 1, 2" in scenario.notes[0]


@pytest.mark.parametrize("case", ["feeder-accurate", "cineldi-congested"])
def test_reference_cases_read_as_the_audit_reads_them(shared, case, monkeypatch):
    spec = importlib.util.spec_from_file_location("audit", shared / "audit.py")
    audit = importlib.util.module_from_spec(spec)
    monkeypatch.setitem(sys.modules, "audit", audit)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    spec.loader.exec_module(audit)
    path = shared / "cases" / case / "scenario.toml"
    ours, theirs = load_scenario(path, {"slice_s": 5}), audit.read_case(path, 5)
    np.testing.assert_allclose(ours.load.means(5, 0, ours.slices), theirs.load, atol=1e-6)
    np.testing.assert_allclose(ours.pv.means(5, 0, ours.slices), theirs.pv, atol=1e-6)
    np.testing.assert_allclose(ours.plan.target_kwh, theirs.targets, atol=1e-12)
    np.testing.assert_array_equal(ours.devices.owner, theirs.owner)


def test_overrides_may_be_values_or_strings(folder):
    scenario = folder.load(
        {"slice_s": "15", "control.controller": "paper", "grid": {"min_vm_pu": 0.95}, "tables.load.unit": "w"}
        | {"grid.solver": "runpp", "output.device_slices": "slot_ends", 'tables.load.microgrids."Süd".scale': 2}
    )
    assert (scenario.clock.slice_s, scenario.control.controller, scenario.limits.min_vm_pu) == (15, "paper", 0.95)
    assert (scenario.grid_solver, scenario.all_device_slices) == ("runpp", False)
    assert scenario.load.values[0] == pytest.approx([0.04025, 2.555])
    assert scenario.settings["tables"]["load"]["unit"] == "W"


def test_an_overridden_path_may_be_relative_to_the_working_folder(folder, tmp_path_factory, monkeypatch):
    monkeypatch.chdir(tmp_path_factory.mktemp("elsewhere"))
    Path("mine.csv").write_text("time,mg1,Süd\n2021-06-15 09:00,1,2\n2021-06-15 09:15,3,4\n", "utf-8")
    assert folder.load({"tables.pv": "mine.csv"}).pv.values.tolist() == [[1, 2], [3, 4]]


def test_an_unknown_name_lists_the_built_in_scenarios():
    with pytest.raises(InputError, match='"case9".*Did you mean "demo"'):
        load_inputs("dmeo")


def test_a_newer_format_is_the_only_problem_reported(folder):
    folder.edit("scenario.toml", "format = 1", "format = 2\nnovelty = 1")
    (problem,) = folder.problems()
    assert "format 2" in problem and "Upgrade" in problem


def test_every_problem_is_listed_at_once(folder):
    folder.edit("scenario.toml", "slice_s = 5", "slice_s = 7")
    folder.edit("scenario.toml", "[grid]", "[grid]\nmax_vm = 1.05")
    folder.edit("microgrids.csv", "mg1,1,", "mg1,9,")
    folder.edit("storage.csv", "0.95,21.25", "95,21.25\nb1,mg2,ev,1,1,1,1,1")
    folder.edit("load.csv", "2021-06-15T09:20:00,0.5,82\n", "")
    folder.edit("pv.csv", "mg1", "mg_1")
    folder.edit("storage_plan.csv", "22,21.5", "26,21.5")
    expected = [
        'scenario.toml, line 8: grid.max_vm is not a known key. Did you mean "max_vm_pu"?',
        "scenario.toml, line 5: slice_s is 7, which does not divide the slot",
        'microgrids.csv, line 2: "mg1" is at bus 9',
        'storage.csv, line 3: duplicate device "b1", first on line 2',
        'storage.csv, line 3: for "b1", microgrid "mg2" is not in the microgrids table. Did you mean "mg1"?',
        'storage.csv, line 2: for "b1", efficiency is 95',
        "load.csv: the series ends early: it covers 2021-06-15 09:00:00 to 2021-06-15 09:20:00",
        'pv.csv, line 1: the column "mg1" is missing. Did you mean "mg_1"?',
        "4.75 kWh above the 21.25 kWh before it, but 16 kW adds at most 4 kWh",
        "3 kWh below the 26 kWh before it, but 8 kW takes at most 2 kWh",
    ]
    problems = folder.problems()
    assert len(problems) == len(expected)
    for part, problem in zip(expected, problems, strict=True):
        assert part in problem


@pytest.mark.parametrize(
    "key, value, message",
    [
        ("slice_s", 0.5, "greater than or equal to 1"),
        ("slice_s", 90, "less than or equal to 60"),
        ("slot_s", 120, "greater than or equal to 300"),
        ("slots", True, "not true or false"),
        ("slots", 10**9, "limit of 10,000,000 slices"),
        ("slots", None, "slots is missing"),
        ("slots", 3, "no row for the slot at 2021-06-15 09:30:00"),
        ("slot_s", 1800, "09:15:00 is not the start of a slot"),
        ("start", 5, "should be a date and time"),
        ("timezone", "Europe/Olso", 'Did you mean "Europe/Oslo"'),
        ("controller", "paper", 'Did you mean "control.controller"'),
        ("control.controller", "papr", 'Did you mean "paper"'),
        ("control", 3, "should be a table of keys"),
        ("grid.min_vm_pu", 1.2, "below grid.max_vm_pu"),
        ("grid.max_vm_pu", float("nan"), "finite"),
        ("tables.laod", "load.csv", 'Did you mean "load"'),
        ("tables.load", "laod.csv", 'Did you mean "load.csv"'),
        ("tables.load", ".", "not an ordinary file"),
        ("tables.load.encoding", "hex", "should be an encoding"),
        ("tables.load.microgrids.mg1.colum", "x", 'Did you mean "column"'),
        ("tables.load.microgrids.mg2.scale", 2, 'no such microgrid. Did you mean "mg1"'),
        ("tables.storage_plan", None, "both tables of the plan"),
        ("generated", ["lod"], 'Did you mean "load"'),
    ],
)
def test_a_bad_setting_is_named_with_its_cause(folder, key, value, message):
    assert message in "\n".join(folder.problems({key: value}))


def test_long_repeats_are_counted(folder):
    folder.write("storage.csv", folder.text("storage.csv") + "".join(f"x{n},mg1,ev,9,1,1,95,1\n" for n in range(40)))
    problems = folder.problems(NO_PLAN)
    assert len(problems) == 5 and problems[-1].endswith("And 35 more like this.")


def test_the_controllers_conflicts_are_listed(folder):
    pairs, idle = folder.problems({"control.trading_graph": "listed", "control.cover_losses": True})
    assert "no pairs are" in pairs and "use paper" in idle


def test_names_that_look_like_numbers_or_gaps_stay_text(folder):
    for name in ("microgrids", "storage", "stays", "load", "pv", "market_plan", "storage_plan"):
        text = folder.text(f"{name}.csv").replace("mg1", "007").replace("Süd", "NA")
        folder.write(f"{name}.csv", text.replace("b1", "1").replace("ev1", "1.0"))
    scenario = folder.load()
    assert (scenario.microgrids.name, scenario.devices.name) == (("007", "NA"), ("1", "1.0"))
    assert scenario.load.values[0].tolist() == [40.25, 1277.5]


def test_storage_and_pv_may_be_left_out_and_the_plan_is_then_made(whole_folder):
    scenario = whole_folder.load(dict.fromkeys(["tables.storage", "tables.stays", "tables.pv"]) | NO_PLAN)
    assert scenario.plan.target_kwh.shape == (2, 0) and not scenario.pv.values.any()
    assert scenario.plan.market_kwh[:, 0] == pytest.approx([40.5 / 4, 14 / 4], abs=1e-4)
    assert "no forecast of load or pv, it used the slot means" in scenario.notes[-1]


def test_inputs_ignore_a_broken_plan(folder):
    folder.write("market_plan.csv", "")
    assert not hasattr(folder.inputs(), "plan")


def test_the_model_grid_needs_the_plants_indices(whole_folder):
    model = pp.from_json_string(whole_folder.text("grid.json"))
    model.line.index = [0, 7]
    whole_folder.write("model.json", pp.to_json(model))
    (problem,) = whole_folder.problems({"control.grid_file": "model.json"})
    assert "same line indices" in problem and "1, 7" in problem


def test_a_named_table_wins_over_the_generated_one(folder):
    settings = dict.fromkeys(["tables.microgrids", "tables.storage", "tables.stays", "tables.pv"])
    folder.edit("load.csv", "Süd", "mg2")
    inputs = folder.inputs(settings | {"generate.ev_trips": False})
    assert set(inputs.generated) == {"microgrids", "storage", "pv", "pv_forecast"} | {"stays"} & set(inputs.generated)
    assert inputs.load.values[0].tolist() == [40.25, 1277.5] and inputs.load_forecast is None
    assert inputs.pv.values.max() > 0 and inputs.devices.kind.count("battery") == 2


def test_trading_terms_prices_and_balancing_are_read(folder):
    folder.write("microgrids.csv", "microgrid,bus,power_factor,lending_cost\nmg1,1,1,\nSüd,2,1,3\n")
    folder.write("trading.csv", "microgrid,partner,repair_weight\nsüd,mg1,4\n")
    folder.write("prices.csv", "time,buy\n2021-06-15 09:00,-20\n2021-06-15 09:15,300\n")
    folder.write("balancing.csv", "start,end,microgrid,offset_kw\n2021-06-15 09:01,2021-06-15 09:02,,-5\n")
    tables = {f"tables.{name}": f"{name}.csv" for name in ("trading", "prices", "balancing")} | NO_PLAN
    scenario = folder.load(tables | {"tables.prices.scale": 1e-3})
    assert scenario.terms.listed.tolist() == [[False, True], [True, False]]
    assert scenario.terms.repair_weight.tolist() == [[1, 4], [4, 1]]
    assert scenario.terms.lending_cost.tolist() == [0, 3]
    assert scenario.prices.values.tolist() == [[-0.02, -0.02], [0.3, 0.3]]
    assert [column.item() for column in vars(scenario.balancing).values()] == [60, 120, -1, -5]
    folder.write("trading.csv", "microgrid,partner,repair_weight\nSüd,mg1,4\nmg1,Süd,5\nmg1,mg1,1\n")
    assert [problem.split(": ")[0][-1] for problem in folder.problems(tables)] == ["4", "3"]


@pytest.mark.parametrize(("factor", "names"), [(0, ("ev1",)), (0.5, ("b1", "ev1"))])
def test_a_scale_resizes_the_batteries_and_no_ev(folder, factor, names):
    devices = folder.inputs({"tables.storage.battery_scale": factor}).devices
    rows = np.column_stack([devices.capacity_kwh, devices.charge_kw, devices.discharge_kw, devices.initial_kwh])
    assert devices.name == names and devices.efficiency.tolist() == [0.95, 0.9][-len(names) :]
    assert rows.tolist() == [[21, 8, 4, 10.625], [58, 12, 0, 12.5]][-len(names) :]


def test_a_scale_is_refused_beside_a_plan_or_without_a_battery(folder):
    (problem,) = folder.problems({"tables.storage.battery_scale": 2})
    assert "for which the plan was made" in problem
    folder.edit("storage.csv", "battery", "ev")
    (problem,) = folder.problems({"tables.storage.battery_scale": 2, **NO_PLAN})
    assert "storage.csv has no battery" in problem


def test_what_holds_for_several_exports_is_noted_once(folder):
    for name in "ab":
        folder.write(f"{name}.csv", "time,Zähler (kWh)\n2021-06-15 09:00,2\n2021-06-15 09:15,1\n".encode("cp1252"))
    meters = {"mg1": {"file": "a.csv"}, "Süd": {"file": "b.csv"}}
    folder.edit("scenario.toml", 'load = "load.csv"\npv = "pv.csv"\n', "")
    notes = folder.inputs({f"tables.{kind}.microgrids": meters for kind in ("load", "pv")}).notes
    unit, encoding = (note for note in notes if ".csv" in note)
    assert unit == "a.csv was read in kWh, as its header says. The same goes for b.csv."
    assert encoding.startswith("a.csv is not UTF-8") and encoding.endswith("The same goes for b.csv.")
