"""`new` on low-voltage grids."""

import pytest

import mosaik_rtc

pytestmark = pytest.mark.slow
GRID = "kerber_landnetz_freileitung_1"  # 13 houses of 8 kW


def test_new_gives_each_house_one_household_and_a_home_battery(tmp_path, warned):
    path, notes = mosaik_rtc.new_scenario(tmp_path / "new", GRID, {"slots": 1, "slice_s": 60})
    scenario = mosaik_rtc.load_scenario(path)
    assert any("13 microgrids with 13 households, 65 kWp" in note for note in notes)
    assert any("balanced" in note for note in notes)
    assert sorted(scenario.devices.capacity_kwh) == [10] * 13 + [58] * 3
    figures = mosaik_rtc.run(scenario, tmp_path / "r.h5").figures
    assert figures["slices_outside_limits"] == figures["faulty_signals"] == figures["targets_missed"] == 0
    assert not warned()


def test_a_stored_generate_table_keeps_its_sizes():
    scenario = mosaik_rtc.load_scenario("demo", {"grid.file": GRID, "slots": 1, "generate.households": None})
    assert any("13 microgrids with 104 households, 208 kWp" in note for note in scenario.notes)
