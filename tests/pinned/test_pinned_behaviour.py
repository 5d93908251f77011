"""Behaviour that users rely on, through public names alone. Additions pass; a change or a removal does not.

`pinned.json` holds the product's own output on generated data. After correcting a wrong result, renew it by running
this file, and explain the difference in the commit.
"""

import json
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import h5py
import mosaik_components.rtc
import pytest

import mosaik_rtc

PINNED = Path(__file__).with_name("pinned.json")
SMALL = {"slots": 2, "slice_s": 30, "generate.households": 20}
SCENARIOS = {
    "stored": (Path(__file__).parents[1] / "results/format1/scenario.toml", {}),
    "evening": ("demo", SMALL | {"start": "2025-06-16T17:00:00", "generate.ev_share": 0.6}),
    "congested": ("demo", SMALL | {"generate.households": 400, "generate.pv_kwp": 6.0, "slice_s": 60, "slots": 1}),
}
OPTIONS = {
    "band": {"control.target_band_percent": 5, "control.curtailment_weight": 1, "control.distance_cost": 1},
    "paper-ac": {"control.controller": "paper", "control.grid_check": "ac", "control.allocation": "minimax"},
}
CONTROLLERS = {name: {"control.controller": name} for name in ("lookahead", "paper", "naive", "offline")} | OPTIONS
RUNS = [f"{scenario} {controller}" for scenario in SCENARIOS for controller in CONTROLLERS]
RUNS.remove("stored paper-ac")  # whose microgrids have one device each, and so nothing to share
QUICK = {"stored offline", "stored naive", "evening band", "congested lookahead", "congested paper"}


def figures(run, folder):
    scenario, controller = run.split()
    source, settings = SCENARIOS[scenario]
    settings = settings | {"control.controller": "lookahead"} | CONTROLLERS[controller]
    found = mosaik_rtc.run(source, Path(folder, "result.h5"), settings).figures
    return {key: value for key, value in found.items() if not key.endswith("_ms")}


def file_keys(folder):
    """Each group and dataset with its attributes' names, and each dataset's type, dimensions and unit."""
    keys = {}

    def visit(name, item):
        keys.update({f"{name}@{attribute}": None for attribute in item.attrs})
        if isinstance(item, h5py.Dataset):
            keys[name] = f"{item.dtype} {item.ndim} {item.attrs.get('unit', '')}"

    with h5py.File(mosaik_rtc.run(SCENARIOS["stored"][0], Path(folder, "keys.h5")).path) as file:
        visit("", file)
        file.visititems(visit)
    return keys


def simulator_models(name):
    models = getattr(mosaik_components.rtc, name)().meta["models"]
    return {model: {key: sorted(spec[key]) for key in ("params", "attrs")} for model, spec in models.items()}


@cache
def pinned():
    return json.loads(PINNED.read_text())


@pytest.mark.parametrize("run", [run if run in QUICK else pytest.param(run, marks=pytest.mark.slow) for run in RUNS])
def test_every_controller_gives_its_pinned_figures(run, tmp_path):
    expected, found = pinned()["figures"][run], figures(run, tmp_path)
    for key, value in expected.items():
        assert found[key] == (pytest.approx(value, rel=1e-4, abs=1e-3) if isinstance(value, float) else value), key


def test_the_result_file_keeps_its_keys(tmp_path):
    expected, found = pinned()["file"], file_keys(tmp_path)
    assert {key: found.get(key, "missing") for key in expected} == expected


def test_every_simulator_keeps_its_models_parameters_and_attributes():
    for name, models in pinned()["simulators"].items():
        found = simulator_models(name)
        for model, expected in models.items():
            for key, names in expected.items():
                assert set(names) <= set(found[model][key]), (name, model, key)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        content = {
            "figures": {run: figures(run, scratch) for run in RUNS},
            "file": file_keys(scratch),
            "simulators": {name: simulator_models(name) for name in mosaik_components.rtc.__all__},
        }
    PINNED.write_text(json.dumps(content, indent=1) + "\n")
