"""Slots of an hour have four slices. The day-ahead plan is 10 kW each, with targets of 20 and 30 kWh."""

import h5py
import numpy as np
import pytest
from recordings import NAN, record, small_scenario

from mosaik_rtc.model.devices import Stays
from mosaik_rtc.results import writer


def stored(result, key):
    with h5py.File(result.path) as file:
        return file[key][:].tolist() if key in file else None


@pytest.mark.parametrize("commit_s", [0, 1e9])
def test_deviation_is_judged_against_the_level_in_force(tmp_path, monkeypatch, commit_s):
    monkeypatch.setattr(writer, "COMMIT_S", commit_s)
    followed = {"planned_kw": [16, 10, None], "load": [16, 10, 10]}
    changes = {2: followed, 3: followed, 4: {"planned_kw": [10, 2, 10]}, 11: {"planned_kw": [10, 10, 11]}}
    result = record(small_scenario(slots=3), tmp_path / "r.h5", changes)
    planned_kw = [30, 30, 36, 36, 22, 30, 30, 30, 30, 30, 30, 31]
    assert result.frame("microgrids/planned_kw").sum(axis=1).tolist() == planned_kw
    assert result.figures["deviation_rms_kw"] == pytest.approx(((8**2 + 1**2) / 12) ** 0.5)
    assert stored(result, "plan/market_kwh") == [[16, 10, 10], [10, 10, 10], [10, 10, 11]]
    assert stored(result, "plan/target_kwh") == [[20, 30]] * 3
    assert stored(result, "inputs/plan/market_kwh") == [[10, 10, 10]] * 3
    assert "revised during the run" in result.summary()
    assert [trace.y.tolist() for trace in result.charts()["exchange"].data if "plan" in trace.name] == [planned_kw]


@pytest.mark.parametrize("stop", [5, None])
def test_a_target_counts_as_it_stood_at_its_slots_end(tmp_path, stop):
    changes = {1: {"target_kwh": [39, 30]}, 3: {"target_kwh": [25, 32], "energy_kwh": [25, 30]}}
    result = record(small_scenario(), tmp_path / "r.h5", changes, stop)
    assert (result.figures["targets_missed"], result.figures["target_miss_kwh"]) == (1, 2)
    assert stored(result, "plan/target_kwh") == [[25, 32], [20, 30]]
    assert stored(result, "inputs/plan/target_kwh") == [[20, 30]] * 2


def test_a_device_that_is_away_has_no_revised_target(tmp_path):
    scenario = small_scenario(slots=1, stays=Stays(np.array([1]), *np.array([[-100], [1800], [NAN], [30]])))
    scenario.plan.target_kwh[0, 1] = NAN
    away = {"target_kwh": [21, None], "energy_kwh": [21, None]}
    result = record(scenario, tmp_path / "r.h5", {1: {"target_kwh": [21, 30]}, 2: away, 3: away})
    np.testing.assert_equal(stored(result, "plan/target_kwh"), [[21, NAN]])
    assert result.figures["target_miss_kwh"] == 0


def test_repeating_the_day_ahead_plan_is_no_revision(tmp_path):
    scenario = small_scenario(slot_s=2700)
    same = {"planned_kw": (scenario.plan.market_kwh[0] / 0.75).tolist(), "target_kwh": [20, NAN]}
    result = record(scenario, tmp_path / "r.h5", dict.fromkeys(range(6), same))
    assert stored(result, "plan/market_kwh") is None and "revised" not in result.summary()
