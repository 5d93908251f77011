import os
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import water_heater
from pytest import approx
from water_heater import WaterHeater

import mosaik_rtc
from mosaik_rtc.fleet.allocation import RULES
from mosaik_rtc.fleet.fleets import Fleets
from mosaik_rtc.fleet.flexibility import Flexibility
from mosaik_rtc.fleet.kinds import KINDS
from mosaik_rtc.fleet.kinds.battery import Battery
from mosaik_rtc.fleet.kinds.kind import Column
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.scenario.arguments import FleetArguments, checked

TANK = {"microgrid": "a", "kind": "water_heater", "rated_kw": 3, "kwh_per_k": 0.2, "loss_kw_per_k": 0.01}
TANK |= {"min_c": 50, "max_c": 70, "initial_c": 60}  # 6, 10 and 8 kWh; it loses 0.4 kW at 60 °C
BATTERY = {"microgrid": "a", "capacity_kwh": 10, "charge_kw": 4, "discharge_kw": 4, "efficiency": 1, "initial_kwh": 5}


class Tapering(Battery):
    NAME = "tapering"
    COLUMNS = (*Battery.COLUMNS, Column("kw_per_free_kwh", default=1.0))

    def limits_kw(self, energy_kwh, slice_h):
        free_kwh = self.columns["capacity_kwh"] - energy_kwh
        return self.columns["kw_per_free_kwh"] * free_kwh, self.columns["discharge_kw"]


@pytest.fixture(autouse=True)
def _registered(monkeypatch):
    for kind in (WaterHeater, Tapering):
        monkeypatch.setitem(KINDS, kind.NAME, kind)


def fleets_of(rule="path", **devices):
    devices, stays, _ = checked(FleetArguments, "test", {"devices": devices}).arrays()
    return Fleets(devices, stays, 1, Clock(900, 60), RULES[rule])


def test_a_leaking_store_needs_its_loss_to_hold_its_energy():
    own = Flexibility(*fleets_of(tank=TANK).report(np.array([8.0]))[:, 0])
    assert (own.min_kw, own.steady_kw, own.planned_kw, own.max_kw) == approx((0, 0.4, 0.4, 3))
    assert (own.need_kwh, own.debt_kwh) == approx((0.1, 0))


def test_a_store_at_the_edge_of_its_range_may_only_hold_it():
    cold, hot = (
        Flexibility(*fleets_of(tank=TANK | {"initial_c": celsius}).report(np.array([kwh]))[:, 0])
        for celsius, kwh in ((50, 6.0), (70, 10.0))
    )
    assert (cold.min_kw, cold.firm_low_kw, hot.firm_high_kw, hot.max_kw) == approx((0, 0.3, 0.5, 3))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("rule", RULES)
def test_any_set_points_within_the_bounds_meet_the_targets_of_a_mixed_fleet(rule, seed):
    rng, fleets = np.random.default_rng(seed), fleets_of(rule, b=BATTERY, tank=TANK | {"shower_kw": 2})
    for slot in range(5):
        target_kwh = fleets.energy_kwh + rng.uniform(-0.05, 0.1, 2)
        for _ in range(15):
            own = Flexibility(*fleets.report(target_kwh))
            set_kw = (own.low_kw, own.high_kw)[(seed + slot) % 2 if seed else rng.integers(2)]
            assert fleets.apply(fleets.share(set_kw)).sum() == approx(set_kw[0])
        assert fleets.energy_kwh == approx(target_kwh, abs=1e-9)


def test_the_plant_and_the_report_follow_a_kinds_limits_in_a_slice():
    fleets = fleets_of(b=BATTERY, slow=BATTERY | {"kind": "tapering", "kw_per_free_kwh": 0.5})
    assert Flexibility(*fleets.report(np.array([5.0, 5.0]))).max_kw == approx([4 + 2.5])
    assert fleets.apply(np.array([9.0, 9.0])) == approx([4, 2.5])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"max_c": 40}, "devices.tank.max_c: should be above min_c, not 40."),
        ({"kind": "kettle"}, "kind should be 'battery' or 'ev' or"),
        ({"stays": [{"arrival_s": 0, "departure_s": 9, "arrival_kwh": 1, "departure_kwh": 1}]}, "cannot leave"),
    ],
)
def test_arguments_are_checked_by_their_kind(change, message):
    with pytest.raises(mosaik_rtc.InputError, match=message):
        fleets_of(tank=TANK | change)


def test_a_kind_cannot_both_drain_and_leave(monkeypatch):
    monkeypatch.setattr(WaterHeater, "MAY_LEAVE", True)
    with pytest.raises(TypeError, match="MAY_LEAVE"):
        fleets_of(tank=TANK)


# A kind's table and channels are declared on import, so it is registered first, in a process of its own.
STUDY = """
from mosaik_rtc.fleet.kinds import KINDS
from water_heater import WaterHeater
KINDS[WaterHeater.NAME] = WaterHeater

import mosaik_rtc
written = mosaik_rtc.write_scenario(mosaik_rtc.load_scenario("scenario.toml"), "written")
for controller in ("naive", "paper", "lookahead", "offline"):
    result = mosaik_rtc.run(written, controller=controller, output=controller + ".h5")
    assert result.figures["target_miss_kwh"] < 1e-4, controller
result.frame("water_heaters/water_c").to_csv("water.csv")
try:
    mosaik_rtc.load_scenario("scenario.toml", {"tables.water_heaters": "bad.csv"})
except mosaik_rtc.InputError as error:
    print(error)
"""
SCENARIO = """format = 1
start = 2021-01-15T06:00:00
slots = 4
slice_s = 60
grid.file = "grid.json"
plan.device_reserve_percent = 0
[tables]
microgrids = "microgrids.csv"
storage = "storage.csv"
water_heaters = "tanks.csv"
load = "load.csv"
prices = "prices.csv"
"""
HEADER = "device,microgrid,rated_kw,kwh_per_k,loss_kw_per_k,min_c,max_c,initial_c,shower_kw\n"


@pytest.mark.slow
def test_a_new_kind_runs_from_its_table_to_the_result(tmp_path, three_buses):
    files = {
        "scenario.toml": SCENARIO,
        "grid.json": three_buses[1],
        "microgrids.csv": "microgrid,bus,power_factor\na,1,1\nb,2,1\n",
        "storage.csv": "device,microgrid,kind,capacity_kwh,charge_kw,discharge_kw,efficiency,initial_kwh\n"
        "cell,b,battery,10,4,4,0.9,5\n",
        "tanks.csv": HEADER + "tank,a,12,0.2,0.01,50,70,60,4\n",
        "bad.csv": HEADER + "tank,a,12,0.2,0.01,50,45,60,4\ncell,a,12,0.2,0.01,50,70,60,\n",
        "load.csv": "time,a,b\n" + "".join(f"2021-01-15T06:{m:02}:00,{5 + m % 10 / 5},3\n" for m in range(0, 60, 5)),
        "prices.csv": "time,buy,sell\n"
        + "".join(f"2021-01-15T06:{m:02}:00,{buy},0\n" for m, buy in ((0, 0.5), (15, 0.1), (30, 0.5), (45, 0.5))),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    environment = os.environ | {"PYTHONPATH": str(Path(water_heater.__file__).parent)}
    done = subprocess.run([sys.executable, "-c", STUDY], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "max_c is 45, but should be above min_c" in done.stdout
    assert 'another table has a device "cell" too' in done.stdout

    # All heating falls in the cheap second slot. A slot keeps e^(-0.05 / 4) of the heat, the shower takes 1 kWh
    # in the last, and the tank must end with the 8 kWh that it began with.
    kept = np.exp(-0.05 / 4)
    before_shower_kwh = (8 + 1 * kept**0.5) / kept
    planned_c = 20 + np.array([8 * kept, before_shower_kwh / kept, before_shower_kwh, 8]) / 0.2
    for controller in ("naive", "paper", "lookahead", "offline"):
        with h5py.File(tmp_path / f"{controller}.h5") as file:
            power_kw, water_c = (file[f"water_heaters/{name}"][:, 0] for name in ("power_kw", "water_c"))
            assert file["water_heaters/name"].asstr()[:].tolist() == ["tank"]
            assert file["microgrids/storage_kw"][:, 0] == approx(power_kw)
            assert np.abs(file["microgrids/market_kw"][:] - file["microgrids/planned_kw"][:]).sum(1).mean() < 1.5
        assert water_c[14::15] == approx(planned_c, abs=0.01)
        assert power_kw.min() >= 0 and np.delete(power_kw, np.s_[15:30]).max() < 0.1
        before_c, shower_kw = np.append(60, water_c[:-1]), 4 * (np.arange(60) >= 45)
        assert 0.2 * (water_c - before_c) * 60 == approx(power_kw - 0.01 * (before_c - 20) - shower_kw, abs=1e-9)
    assert pd.read_csv(tmp_path / "water.csv")["tank"].to_numpy() == approx(water_c)
