"""Our own simulators exchange bundles and take turns. Neither may change a result."""

import json

import h5py
import mosaik
import numpy as np
import pytest
from mosaik_components.rtc import GridSimulator, StorageSimulator

import mosaik_rtc
from mosaik_rtc.arrays import all_of, any_of, largest, smallest
from mosaik_rtc.cosim.stepping import SliceSimulator
from mosaik_rtc.cosim.world import SIMULATORS, new_world, wire

TIMES = ("control/decision_s", "control/fleet_s")


def datasets(path):
    found = {}
    with h5py.File(path) as file:
        file.visititems(lambda key, item: found.update({key: item[()]} if isinstance(item, h5py.Dataset) else {}))
    return {key: values for key, values in found.items() if key not in TIMES}


def wired(scenario, path):
    world = new_world({name: {"python": cls} for name, cls in SIMULATORS.items()}, scenario)
    wire(world, lambda name: world.start(name, scenario=scenario), scenario, path)
    return world


def test_the_connections_do_not_grow_with_the_microgrids(tmp_path, monkeypatch):
    counts = {}
    for name in ("case9", "case14"):
        scenario, made, connect = mosaik_rtc.load_scenario(name, {"slice_s": 60}), [], mosaik.World.connect
        with monkeypatch.context() as patch:
            patch.setattr(mosaik.World, "connect", lambda *a, m=made, c=connect, **k: m.append(a) or c(*a, **k))
            mosaik_rtc.run(scenario, tmp_path / "result.h5")
        counts[len(scenario.microgrids.name)] = len(made)
    assert counts[3] == counts[11] > 0


def test_taking_turns_gives_what_mosaiks_own_waiting_gives(small, tmp_path):
    with wired(small, tmp_path / "waiting.h5") as world:
        world.run(until=small.slices, print_progress=False)
    turns = mosaik_rtc.run(small, tmp_path / "turns.h5")
    np.testing.assert_equal(datasets(turns.path), datasets(tmp_path / "waiting.h5"))


def test_nobody_steps_after_the_simulator_before_it_has_failed(small, tmp_path, monkeypatch):
    stepped, step = [], SliceSimulator.step

    def watched(self, time, inputs, max_advance):
        stepped.append((self.sid, time))
        if stepped[-1] == ("Grid", 3):
            raise ArithmeticError("broken")
        return step(self, time, inputs, max_advance)

    monkeypatch.setattr(SliceSimulator, "step", watched)
    with pytest.raises(mosaik_rtc.RunError, match="broken"):
        mosaik_rtc.run(small, tmp_path / "result.h5")
    assert stepped[-1] == ("Grid", 3)
    assert len(mosaik_rtc.open_result(tmp_path / "result.h5.partial").frame("grid/vm_pu")) == 3


def test_public_outputs_stay_json_beside_their_bundles(small, tmp_path, monkeypatch):
    asked = {StorageSimulator: {"#all": ["devices"], small.microgrids.name[0]: ["sums", "E[kWh]"]}}
    asked[GridSimulator] = {"Grid": ["state"], f"Bus-{small.microgrids.bus[0]}": ["Vm[pu]"]}
    answers, step = [], SliceSimulator.step

    def asking(self, time, inputs, max_advance):
        coming = step(self, time, inputs, max_advance)
        if type(self) in asked and not time:
            answers.append(self.get_data(asked[type(self)]))
        return coming

    monkeypatch.setattr(SliceSimulator, "step", asking)
    mosaik_rtc.run(small, tmp_path / "result.h5")
    assert len(answers) == 2
    np.testing.assert_equal(json.loads(json.dumps(answers)), answers)


@pytest.mark.parametrize("seed", range(5))
def test_the_quick_reductions_are_numpys(seed):
    values = np.random.default_rng(seed).choice([0.0, 1.5, -2.0, np.inf, np.nan][: seed + 1], (3, 4))
    found = largest(values), smallest(values), any_of(values), all_of(values)
    np.testing.assert_equal(found, (values.max(), values.min(), values.any(), values.all()))
