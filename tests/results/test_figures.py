import json
from dataclasses import replace
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from recordings import NAN, record, small_scenario

from mosaik_rtc import InputError
from mosaik_rtc.fleet.stores import make_devices
from mosaik_rtc.model.devices import Stays
from mosaik_rtc.model.microgrids import TradingTerms
from mosaik_rtc.model.plan import Plan
from mosaik_rtc.model.settings import ControlSettings
from mosaik_rtc.results import reading


@pytest.fixture(autouse=True, params=[7, 1 << 18], ids=["tiny blocks", "one block"])
def block_size(request, monkeypatch):
    monkeypatch.setattr(reading, "_BLOCK_VALUES", request.param)


def words(result):
    return " ".join(result.summary().split())


def test_figures_match_a_case_worked_out_on_paper(tmp_path):
    changes = {
        1: {"load": [18, 10, 10], "p2p_kw": [2, -2, 0], "decision_s": 0.002, "traded": True},
        2: {"available": [0, 0, 10], "used": [0, 0, 6], "decision_s": 0.004, "shortfall_kw": 8.0},
        3: {"power_kw": [5, 0], "storage": [5, 0, 0], "load": [5, 10, 10], "energy_kwh": [21, 30]},
        4: {"power_kw": [-4, 0], "storage": [-4, 0, 0], "load": [14, 10, 10], "faulty_signals": 3},
    }
    result = record(small_scenario(), tmp_path / "r.h5", changes)
    expected = {
        "deviation_rms_kw": ((8**2 + 6**2) / 8) ** 0.5,
        "deviation_peak_kw": 8,
        "objective_kw2": (6**2 + 2**2 + 6**2) / 8,
        "traded_kwh": 0.5,
        "curtailed_kwh": 1,
        "storage_loss_kwh": 0.5,
        "grid_loss_kwh": 2,
        "shortfall_kwh": 2,
        "target_miss_kwh": 1,
        "target_miss_percent": 2.5,
        "targets_missed": 1,
        "max_loading_percent": 40,
        "min_vm_pu": 0.97,
        "max_vm_pu": 1,
        "slices_outside_limits": 0,
        "decision_median_ms": 3,
        "decision_max_ms": 4,
        "slices_traded": 1,
        "faulty_signals": 3,
    }
    assert {name: result.figures[name] for name in expected} == pytest.approx(expected, abs=1e-6)
    assert "peak 8.00 kW above it at 10:15:00" in words(result)
    assert '1 of 4 NOT met; worst "battery" at 11:00:00, 1.00 kWh (2.50 % of capacity) above' in words(result)


def test_a_broken_limit_is_named_with_place_and_time(tmp_path):
    changes = {
        1: {"loading_percent": [100.4, 20, 5], "vm_pu": [1.1004, 1, 1, 0.8996]},  # within the tolerances
        2: {"loading_percent": [40, NAN, 130]},
        5: {"loading_percent": [101, 20, 5], "vm_pu": [1, 1, 0.85, NAN]},
        6: {"loading_percent": [NAN] * 3, "vm_pu": [NAN] * 4, "losses_kw": NAN, "converged": False},
    }
    result = record(small_scenario(), tmp_path / "r.h5", changes)
    assert (result.figures["slices_outside_limits"], result.figures["slices_diverged"]) == (3, 1)
    assert "130.0 % at trafo 5, 10:30:00; 101.0 % at line 7, 11:15:00" in words(result)
    assert "0.8500 pu at bus 20, 11:15:00" in words(result)
    assert "no solution in 1 slice at 11:30:00" in words(result)
    assert "Overvoltage" not in words(result)


@pytest.mark.parametrize("all_slices", [True, False])
@pytest.mark.parametrize("departure_s", [1900.0, 3600.0])
def test_a_departure_is_exact_while_slot_ends_have_a_band(tmp_path, all_slices, departure_s):
    scenario = small_scenario(
        stays=Stays(np.array([1]), *np.array([[-100], [departure_s], [NAN], [32]])),
        control=ControlSettings(target_band_percent=5),
        all_device_slices=all_slices,
    )
    scenario.plan.target_kwh[:, 1] = [10 if departure_s == 3600 else NAN, NAN]
    last = int(departure_s // 900) - 1
    changes = {index: {"energy_kwh": [21.5, NAN if index > last else 30 + (index == last)]} for index in range(8)}
    result = record(scenario, tmp_path / "r.h5", changes)
    names = ("target_miss_kwh", "targets_missed", "departure_miss_kwh", "departures_missed")
    assert [result.figures[name] for name in names] == [1.5, 0, 1, 1]
    assert "all 2 met within the band of 5 %" in words(result)
    minutes = result.frame("storage/energy_kwh").index.minute
    assert list(minutes) == ([0, 15, 30, 45] if all_slices else [45]) * 2


def test_the_delivered_balancing_response_counts_in_the_requested_direction(tmp_path):
    changes = {2: {"balancing_kw": [8, -4, NAN], "load": [16, 6, 50]}}
    figures = record(small_scenario(), tmp_path / "r.h5", changes).figures
    assert [figures[f"balancing_{name}"] for name in ("requested_kwh", "delivered_kwh", "error_rms_kw")] == [3, 2.5, 2]


@pytest.mark.parametrize("stop", [0, 1, None])
@pytest.mark.parametrize("devices", [(), ("battery", "car")])
def test_a_run_that_measured_nothing_still_gives_json_and_words(tmp_path, stop, devices):
    nothing = {"load": [NAN] * 3, "vm_pu": [NAN] * 4, "loading_percent": [np.inf] * 3, "converged": False}
    nothing["energy_kwh"] = [None] * len(devices)
    result = record(small_scenario(devices=devices), tmp_path / "r.h5", dict.fromkeys(range(8), nothing), stop)
    figures = json.loads(json.dumps(result.figures, allow_nan=False))
    assert figures["deviation_rms_kw"] is figures["min_vm_pu"] is figures["max_loading_percent"] is None
    assert figures["targets_missed"] == (2 * len(devices) if stop is None else 0)
    assert ("INCOMPLETE" in result.summary()) == (stop is not None)
    assert "nan" not in result.summary()


def test_trades_add_up_from_pools_potentials_and_pairs(tmp_path):
    listed = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]], bool)
    scenario = small_scenario(
        terms=TradingTerms(listed, np.zeros((3, 3)), np.full((3, 3), 2.0), np.zeros(3)),
        control=ControlSettings(trading_graph="listed"),
    )
    changes = {
        0: {"matched_kw": [12, -4, -8]},
        1: {"potential_kw": [0, 16, 48]},
        4: {"pairs": [[1, 2], [0, 0], [4, 8]], "borrowed_kw": [2, -2, 0]},
        7: {"p2p_kw": [0, 4, -4]},
    }
    result = record(scenario, tmp_path / "r.h5", changes)
    assert result.trades().to_numpy().tolist() == [[0, 1, 2], [1.5, 0, 1], [2, 2, 0]]
    assert result.trades("11:00", "11:15").loc["c"].tolist() == [2, 0, 0]
    assert result.frame("microgrids/p2p_kw").iloc[1].tolist() == [-4, -4, 8]
    assert result.frame("microgrids/market_kw").iloc[1].tolist() == [14, 14, 2]


def test_frames_carry_labels_and_the_repeated_hour(tmp_path):
    start = datetime(2021, 10, 31, 2, tzinfo=ZoneInfo("Europe/Berlin"))
    result = record(small_scenario(start=start), tmp_path / "r.h5")
    frame = result.frame("grid/line_loading_percent")
    assert list(frame.columns) == [7, 9]
    assert [time.isoformat() for time in frame.index[[0, 4]]] == [f"2021-10-31T02:00:00+0{n}:00" for n in (2, 1)]
    assert len(result.frame("grid/slack_kw", start="2021-10-31T02:30+01:00")) == 2
    with pytest.raises(InputError, match="cannot place"):
        result.frame("grid/slack_kw", start="02:30")
    with pytest.raises(InputError, match='Did you mean "grid/vm_pu"'):
        result.frame("grid/vm")


def test_a_heat_pumps_miss_is_told_in_degrees(tmp_path):
    """At 2 kWh of heat per kelvin and a COP of 4, half a kWh is one kelvin. The store counts from -70 °C."""
    house = {"rated_kw": 2, "cop": 4, "resistance_k_per_kw": 5, "capacity_kwh_per_k": 2}
    house |= {"min_c": 18, "max_c": 23, "initial_c": 21}
    devices = make_devices(
        ["house"], np.array([0]), ["heat_pump"], {key: np.full(1, 1.0 * house[key]) for key in house}
    )
    scenario = replace(small_scenario(slots=1), devices=devices, plan=Plan(np.full((1, 3), 10.0), np.array([[45.5]])))
    result = record(scenario, tmp_path / "r.h5", {3: {"energy_kwh": [44.75]}})
    assert 'worst "house" at 11:00:00, 1.50 °C below the planned 21.0 °C indoors' in " ".join(result.summary().split())
