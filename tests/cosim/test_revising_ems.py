"""An EMS revises the plan of a whole simulated plant, and the result is judged against the plan in force."""

import h5py
import numpy as np
from pytest import approx

from mosaik_rtc import connect_fleet, open_result

PARTS = {"Household": "Households", "Pv": "Pv", "Controller": "Controller", "Storage": "Storage", "Grid": "Grid"}


def test_the_result_holds_the_revised_plan_and_no_false_deviation_or_miss(bench, small, tmp_path):
    world, path = bench.world, tmp_path / "r.h5"
    households, pv, controller, storage, grid = (
        getattr(world.start(name, scenario=small), model)() for name, model in PARTS.items()
    )
    recorder = world.start("Recorder", scenario=small).Recorder(file=str(path))
    inverters = world.start("Inverter", scenario=small).Inverters()
    for load, plant, microgrid, fleet, inverter, record in zip(
        *(part.children for part in (households, pv, controller, storage, inverters, recorder)), strict=True
    ):
        connect_fleet(world, microgrid, fleet)
        for reader, available in ((microgrid, "P_pv[MW]"), (record, "P_pv_available[MW]")):
            world.connect(load, reader, ("P[MW]", "P_load[MW]"))
            world.connect(plant, reader, ("P[MW]", available))
        world.connect(plant, inverter, ("P[MW]", "P_available[MW]"))
        world.connect(microgrid, inverter, ("P_pv_limit[MW]", "P_limit[MW]"))
        world.connect(inverter, record, ("P[MW]", "P_pv[MW]"))
        world.connect(fleet, record, ("P[MW]", "P_storage[MW]"))
    for sender, message in ((controller, "decision"), (storage, "devices"), (grid, "state")):
        world.connect(sender, recorder, message)

    battery = small.devices.kind.index("battery")
    market_kwh, target_kwh = small.plan.market_kwh.copy(), small.plan.target_kwh.copy()
    market_kwh[0, 0] += 0.5
    target_kwh[0, battery] += 0.2
    devices = {device.extra_info["name"]: device for fleet in storage.children for device in fleet.children}
    bench.feed(controller.children[0], "market_plan[kWh]", lambda time: market_kwh[0, 0] if time >= 300 else None)
    bench.feed(devices[small.devices.name[battery]], "target[kWh]", target_kwh[0, battery])
    bench.run(900)

    result = open_result(path)
    planned_kw = result.frame("microgrids/planned_kw").to_numpy()
    assert planned_kw == approx(4 * np.repeat([small.plan.market_kwh[0], market_kwh[0]], [10, 20], axis=0))
    deviation_kw = (result.frame("microgrids/market_kw").to_numpy() - planned_kw).sum(axis=1)
    assert result.figures["deviation_rms_kw"] == approx(np.sqrt(np.mean(deviation_kw**2)), abs=1e-5)
    assert result.figures["target_miss_kwh"] < 1e-3
    with h5py.File(path) as file:
        assert file["plan/market_kwh"][:] == approx(market_kwh)
        assert file["plan/target_kwh"][:] == approx(target_kwh, nan_ok=True)
        assert file["inputs/plan/market_kwh"][:] == approx(small.plan.market_kwh)
