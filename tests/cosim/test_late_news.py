"""Inputs that arrive a slice later than the state they describe, or only after the first step."""

import pytest
from mosaik_components.rtc import DispatcherSimulator, InverterSimulator, StorageSimulator

DEVICE = {"microgrid": "a", "capacity_kwh": 60, "charge_kw": 11, "discharge_kw": 11, "efficiency": 1, "initial_kwh": 30}


def started(simulator, model, **device):
    simulator.init("sim", slice_s=60)
    (parent,) = simulator.create(1, model, devices={"d": DEVICE | device})
    return simulator, parent["children"][0]["extra_info"]["sums"]


def step(simulator, index, sums, device_inputs, output):
    inputs = {"a": {"P_set[MW]": {"controller": sums["steady_kw"] / 1e3}}, "a:d": device_inputs}
    simulator.step(index * 60, inputs, 0)
    data = simulator.get_data({"a": ["sums"], "a:d": [output]})
    return data["a"]["sums"], data["a:d"][output]


@pytest.mark.parametrize("reading_kwh", [55.0, None])
def test_the_reading_before_an_arrival_is_not_taken_for_the_arrivals(reading_kwh, caplog):
    stays = [(0, 300, 55, 55), (300, 900, 30, 31.5)]
    keys = ("arrival_s", "departure_s", "arrival_kwh", "departure_kwh")
    simulator, sums = started(
        DispatcherSimulator(), "Dispatcher", stays=[dict(zip(keys, stay, strict=True)) for stay in stays]
    )
    powers_kw = []
    for index in range(15):
        measured_kwh = 55.0 if index < 5 else reading_kwh if index == 5 else 30 + sum(powers_kw) / 60
        sums, power_kw = step(simulator, index, sums, {"E[kWh]": {"ev": measured_kwh}}, "P_set[kW]")
        powers_kw.append(power_kw)
    simulator.finalize()
    assert powers_kw == pytest.approx([0] * 5 + [9] * 10)
    assert not caplog.records


@pytest.mark.parametrize(("target_kwh", "warnings"), [(32.75, 0), (33.0, 1)])
def test_storage_meets_a_live_target_or_reports_the_miss(target_kwh, warnings, caplog):
    simulator, sums = started(StorageSimulator(), "Storage")
    for index in range(15):
        sums, energy_kwh = step(simulator, index, sums, {"target[kWh]": {"ems": target_kwh}}, "E_device[kWh]")
    simulator.finalize()
    assert energy_kwh == pytest.approx(32.75)
    assert len(caplog.records) == warnings


def test_a_limit_that_first_arrives_after_the_first_step_is_obeyed():
    simulator, available = InverterSimulator(), {"P_available[kW]": {"pv": 100.0}}
    simulator.init("sim")
    simulator.create(1, "Inverters", microgrids=["a"])
    simulator.step(0, {"a": available}, 0)
    simulator.step(1, {"a": available | {"P_limit[MW]": {"controller": 0.01}}}, 0)
    assert simulator.get_data({"a": ["P[MW]"]}) == {"a": {"P[MW]": pytest.approx(0.01)}}
