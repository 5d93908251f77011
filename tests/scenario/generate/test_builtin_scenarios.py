import re
from pathlib import Path

import numpy as np
import pytest

from mosaik_rtc import run
from mosaik_rtc.scenario.generate.settings import GenerateSettings
from mosaik_rtc.scenario.load import load_inputs, load_scenario
from mosaik_rtc.scenario.source import builtin_scenarios

PAGE = (Path(__file__).parents[3] / "docs/built-in.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", builtin_scenarios())
@pytest.mark.slow
def test_each_scenario_has_the_size_that_the_manual_gives(name, request):
    download = {"grid.file": request.getfixturevalue("shared") / "data/cineldi"} if name == "caseNW" else {}
    inputs = load_inputs(name, {"slots": 1, **download})
    microgrids, households, devices = re.search(
        rf"^\| `{name}` \|.*?\| (.*?) \| (.*?) \| (.*?) \|", PAGE, re.M
    ).groups()
    assert (f"{len(inputs.microgrids.name)}", f"{len(inputs.devices.name):,}") == (microgrids, devices)
    assert any(f"with {households} households" in note for note in inputs.notes)


def test_the_manual_lists_every_setting():
    assert [key for key in GenerateSettings.model_fields if f"`{key}`" not in PAGE] == []


def test_the_day_has_repeated_stays_that_end_in_mid_slot_and_evs_that_only_charge():
    day = load_inputs("day")
    departures_s = day.stays.departure_s[day.stays.departure_s < 86400]
    assert (departures_s % 900 > 0).mean() > 0.8
    assert np.bincount(day.stays.device).max() >= 3
    assert 0 < (day.devices.discharge_kw == 0).sum() < day.devices.kind.count("ev")


def test_the_benchmark_gives_step_2_work_in_some_slices_but_not_all(tmp_path):
    figures = run(load_scenario("benchmark", {"slice_s": 15, "control.controller": "paper"}), tmp_path / "r.h5").figures
    assert 0.1 < figures["slices_repaired"] / figures["slices"] < 0.9
