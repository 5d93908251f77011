"""Who drove the worst element, against a feeder worked out on paper and against pandapower."""

import copy

import h5py
import numpy as np
import pandapower as pp
import pytest
from pytest import approx
from recordings import NAN, inputs_of, record, small_net, small_scenario, started

from mosaik_rtc import InputError, open_result
from mosaik_rtc.model.background import Background
from mosaik_rtc.model.grid import Limits
from mosaik_rtc.model.microgrids import Microgrids
from mosaik_rtc.model.series import Series
from mosaik_rtc.report.answers import grid_answer
from mosaik_rtc.report.style import shown_runs

BUSES = [10, 20, 30]
STEP = 1e-3


def flow(net, kw, kvar=(0, 0, 0)):
    net = copy.deepcopy(net)
    pp.create_loads(net, BUSES, np.divide(kw, 1e3), np.divide(kvar, 1e3))
    pp.runpp(net, numba=False, tolerance_mva=1e-9)
    return net


def recorded(path, net, solved, state=(), scenario=(), **powers):
    """One slice with these powers, whose state is pandapower's."""
    scenario = small_scenario(slots=1, slice_s=3600, net=net, **dict(scenario))
    loading = [*solved.res_line.loading_percent, *solved.res_trafo.loading_percent]
    inputs = inputs_of(scenario, vm_pu=list(solved.res_bus.vm_pu), loading_percent=loading, **powers)
    inputs["recorder"]["state"]["source"] |= dict(state)
    started(scenario, path).advance(0, inputs)
    return open_result(path)


def drivers_of(result):
    return shown_runs(result)[0].drivers


def radial_net():
    """Three lines in a row at 10 kV, of 1 kVA per point of loading in the middle one, and next to no impedance."""
    net = copy.deepcopy(small_net())
    net.trafo, net.line = net.trafo.iloc[:0], net.line.iloc[:0]
    net.bus["vn_kv"] = 10.0
    for start, end, kva in zip([3, 10, 20], BUSES, [1000, 100, 1000], strict=True):
        pp.create_line_from_parameters(net, start, end, 1, 1e-3, 1e-3, 0, kva / 3**0.5 / 1e4)
    return net


def test_on_a_radial_feeder_each_kw_behind_the_line_counts_once_also_against_the_background(tmp_path):
    net = radial_net()
    pp.create_sgen(net, 30, 0.030)  # alone, it would send 30 kW the other way
    powers = {"load": [500, 60, 40], "used": [0, 0, 15], "storage": [0, 10, 55]}
    result = recorded(tmp_path / "r.h5", net, flow(net, [500, 70, 80]), **powers)
    shares = drivers_of(result)
    assert (shares.of.label, shares.value, shares.background) == (
        "line 1",
        approx(120, abs=0.01),
        approx(-30, abs=0.01),
    )
    expected = [[0, 60, 40], [0, 0, -15], [0, 10, 55]]
    assert np.array([shares.load, shares.pv, shares.storage]) == approx(np.array(expected), abs=0.01)
    chart = result.chart("drivers")
    assert chart.layout.yaxis.ticktext == ("c", "b", "a", "background")
    assert chart.data[-1].x == approx([80, 70, 0], abs=0.01)


def test_a_background_that_outweighs_the_microgrids_is_named_first(tmp_path):
    net = radial_net()
    pp.create_sgen(net, 30, 0.090)
    result = recorded(tmp_path / "r.h5", net, flow(net, [0, 0, -20]), load=[0, 0, 0], used=[0, 0, 20])
    answer = grid_answer(runs := shown_runs(result))
    assert answer.more.startswith("It was driven most by the background (+90.0 points). All microgrids together gave")
    assert answer.columns["Driven most by"](runs[0]) == "the background, c"


@pytest.mark.parametrize("sign", [1, -1])
def test_shares_of_a_voltage_in_a_ring_with_a_generator_are_pandapowers(tmp_path, sign):
    net = copy.deepcopy(small_net())
    net.line["length_km"] = 12.0
    pp.create_line(net, 10, 30, 30.0, "NA2XS2Y 1x95 RM/25 12/20 kV")
    net.line["max_i_ka"] = 5.0
    pp.create_gen(net, 10, 2.0, 1.01)
    kw = sign * np.array([1500.0, 3000, 2500])
    kvar = np.maximum(kw, 0) * 0.75
    microgrids = Microgrids(("a", "b", "c"), np.array(BUSES), np.full(3, 0.8))
    powers = {"load": np.maximum(kw, 0), "used": np.maximum(-kw, 0)}
    setting = {"microgrids": microgrids, "limits": Limits(min_vm_pu=0.98, max_vm_pu=1.02)}
    shares = drivers_of(recorded(tmp_path / "r.h5", net, flow(net, kw, kvar), scenario=setting, **powers))

    def vm_pu(parts):
        return flow(net, kw * parts, kvar * parts).res_bus.vm_pu[30]

    # Two Gauss points, and forward differences.
    slopes = [
        [vm_pu(part + STEP * own) for own in np.eye(3)] - vm_pu(part) for part in 0.5 + np.array([-1, 1]) / 12**0.5
    ]
    assert (shares.of.label, shares.of.limit.sign) == ("bus 30", -sign)
    assert shares.by_microgrid == approx(np.mean(slopes, axis=0) / STEP, abs=2e-5)
    assert shares.background == approx(vm_pu(0) - 1, abs=1e-6)


def test_taps_inverters_and_a_moving_background_are_taken_as_they_were(tmp_path):
    net = copy.deepcopy(small_net())
    pp.create_sgen(net, 30, 0.0)
    then = copy.deepcopy(net)
    then.trafo["tap_pos"], then.sgen["p_mw"], then.sgen["q_mvar"] = -3, 1.0, 0.2
    moving = Background((("sgen", 0),), Series(np.array([0, 1800, 3600.0]), np.array([[500, 100], [1500, 300.0]])))
    kvar = [0, 0, 400]
    state = {"tap_position": [-3], "inverter_kvar": kvar}
    powers = {"load": [0, 0, 0], "used": [0, 0, 900]}
    solved = flow(then, [0, 0, -900], kvar)
    shares = drivers_of(
        recorded(
            tmp_path / "r.h5", net, solved, state, {"background": moving, "limits": Limits(max_vm_pu=1.02)}, **powers
        )
    )
    idle_pu = flow(then, [0, 0, 0]).res_bus.vm_pu[30]
    assert (shares.of.label, shares.background) == ("bus 30", approx(idle_pu - 1, abs=1e-6))
    assert shares.pv == approx([0, 0, solved.res_bus.vm_pu[30] - idle_pu], abs=1e-6)


def test_where_the_drivers_cannot_be_told_the_reason_is(tmp_path):
    dark = {"vm_pu": [NAN] * 4, "loading_percent": [NAN] * 3, "converged": False}
    result = record(small_scenario(), tmp_path / "r.h5", {2: dark})
    with pytest.raises(InputError, match=r"give 0.\d %, where 40.0 % was recorded"):
        result.chart("drivers")
    with pytest.raises(InputError, match="unknown at 10:30:00"):
        result.chart("drivers", at="10:30")
    with h5py.File(result.path, "r+") as file:
        file["inputs/net"][:20] = 0
    assert "cannot be read" in drivers_of(result)
    with h5py.File(result.path, "r+") as file:
        del file["inputs/net"]
    assert "does not hold the grid's electrical data" in drivers_of(result)
