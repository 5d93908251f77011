"""Sources that do not step with the controller: events, slower simulators, and meters read on the wall clock."""

import time as wall

import numpy as np
import pytest
from cosim_bench import BATTERY, SILENT
from pytest import approx

from mosaik_rtc import Controller, Fleet, InputError, connect_fleet

pytestmark = pytest.mark.filterwarnings(
    "ignore:A connection between the non-persistent",
    "ignore:Simulator .* did not produce output",
    "ignore:Simulation too slow",
)
BARE = {"storage": False, "pv": "none"}  # the market power is then the load as the controller understood it


def home(bench, microgrid=None, **device):
    """A load of 1.2 kW, just what the plan buys, and a lossless battery."""
    microgrid, fleet = bench.controller({"pv": "none"} | (microgrid or {})), bench.fleet(efficiency=1, **device)
    bench.feed(microgrid, "P_load[kW]", 1.2)
    connect_fleet(bench.world, microgrid, fleet)
    bench.watch(fleet, "E[kWh]")
    return microgrid, fleet


def events(bench, entity, attribute, by_time):
    bench.feed(entity, attribute, lambda time: by_time.get(time, SILENT), step=1, kind="event-based")


def shifted(bench, entity, attribute, value, initial, eid=None):
    """From a simulator that steps once a minute."""
    source = bench.world.start("Script", step=60, kind="time-based").Source(value=value, eid=eid)
    bench.world.connect(source, entity, ("out", attribute), time_shifted=True, initial_data={"out": initial})


def test_a_balancing_event_holds_until_the_next(bench):
    microgrid, _ = home(bench)
    events(bench, microgrid, "P_balancing[kW]", {20: 2.0, 75: -1.0, 120: None})
    assert bench.run()["P_market[kW]"][:9] == approx([1.2] * 2 + [3.2] * 3 + [0.2] * 3 + [1.2], abs=1e-3)


def test_a_set_point_and_a_pv_limit_hold_until_the_next_event(bench):
    fleet = bench.fleet(efficiency=1, target_kwh=[])
    (inverter,) = bench.world.start("Inverter", slice_s=15).Inverters(microgrids=["a"]).children
    events(bench, fleet, "P_set[MW]", {0: 0.002, 45: 0.0})
    events(bench, inverter, "P_available[kW]", {0: 5.0})
    events(bench, inverter, "P_limit[MW]", {15: 0.003, 45: None})
    bench.watch(fleet, "E[kWh]")
    bench.watch(inverter, "P[MW]")
    seen = bench.run(75)
    assert np.diff([5, *seen["E[kWh]"]]) * 240 == approx([2, 2, 2, 0, 0])
    assert seen["P[MW]"] == approx([0.005, 0.003, 0.003, 0.005, 0.005])


def test_a_load_event_stays_on_the_grid(bench):
    grid = bench.world.start("Grid", slice_s=15).Grid(file="simple_four_bus_system")
    bus = next(child for child in grid.children if child.eid == "Bus-3")
    events(bench, bus, "P_load[MW]", {15: 0.02})
    bench.watch(bus, "Vm[pu]")
    idle, *loaded = bench.run(60)["Vm[pu]"]
    assert loaded == approx([loaded[0]] * 3) and loaded[0] < idle - 0.005


def test_every_plan_event_between_two_slices_counts(bench, warned):
    microgrid, fleet = home(bench, {"market_kwh": [0.1]}, target_kwh=[5])
    events(bench, microgrid, "market_plan[kWh]", {3: {1: 0.3}, 7: {2: -0.1}})
    events(bench, fleet.children[0], "target[kWh]", {3: {1: 5.2}, 7: {2: 5.0}})
    seen = bench.run(900)
    assert seen["E[kWh]"][19::20] == approx([5.0, 5.2, 5.0])
    assert seen["P_market[kW]"] == approx(np.repeat([1.2, 3.6, -1.2], 20), abs=0.01)
    assert not warned()


def test_a_plan_event_neither_swallows_other_events_nor_wakes_listeners(bench):
    microgrid = bench.controller(BARE, max_age_s=600)
    events(bench, microgrid, "P_load[kW]", {0: 1.0, 2: 4.0})
    events(bench, microgrid, "market_plan[kWh]", {5: {1: 0.3}, 6: {1: 0.2}, 20: {1: 0.1}})
    woken = []
    listener = bench.world.start("Listener").Listener(react=woken.append)
    bench.world.connect(microgrid, listener, ("P_market[kW]", "in"))
    assert bench.run(60)["P_market[kW]"] == approx([1, 4, 4, 4])
    assert woken == [0, 15, 30, 45]


def test_a_slower_time_shifted_source_is_held_and_is_no_fault(bench, warned):
    shifted(bench, bench.controller(BARE), "P_load[kW]", lambda time: 2 + time / 60, initial=1.0)
    assert bench.run(195)["P_market[kW]"] == approx([1, *np.repeat([2, 3, 4], 4)])
    assert (bench.faults, warned()) == (0, [])


def test_a_slower_time_shifted_signal_has_no_holes_and_still_ends(bench):
    microgrid, _ = home(bench)
    shifted(bench, microgrid, "P_balancing[kW]", lambda time: 1.0 if time < 120 else None, initial=1.0)
    assert bench.run()["P_market[kW]"][:10] == approx([2.2] * 9 + [1.2], abs=1e-3)


def test_a_voltage_from_a_slower_grid_does_not_hide_what_happened_since(bench):
    import pandapower as pp
    from pandapower.networks import simple_four_bus_system

    net = simple_four_bus_system()
    net.load["in_service"] = net.sgen["in_service"] = False

    def vm_pu(export_kw):
        net.load.loc[1, ["in_service", "p_mw", "q_mvar"]] = True, -export_kw / 1e3, 0.0
        pp.runpp(net, numba=False)
        return net.res_bus.vm_pu[3]

    keys = {"bus": 3, "storage": False, "pv": "curtailable", "market_kwh": [-10.0], "peak_kw": 100}
    control = {"controller": "paper", "grid_check": "ac"}
    microgrid = bench.controller(keys, grid=net, limits={"max_vm_pu": 1.02}, control=control)
    bench.feed(microgrid, "P_load[kW]", 0.0)
    bench.feed(microgrid, "P_pv[kW]", lambda time: 0.0 if time < 15 else 8.0)
    bench.watch(microgrid, "P_pv_limit[kW]")
    shifted(bench, bench.whole, "Vm[pu]", vm_pu(0.0), initial=1.0, eid="Bus-3")
    limit_kw = bench.run(75)["P_pv_limit[kW]"]
    assert [vm_pu(kw) for kw in limit_kw[1:]] == approx([1.02] * 4, abs=5e-4)
    assert bench.faults == 0


@pytest.mark.slow
@pytest.mark.parametrize("rt_factor", [None, 1])
@pytest.mark.parametrize("resolution", [1.0, 0.5])
def test_in_real_time_a_live_meter_is_read_as_its_slice_begins(benches, rt_factor, resolution):
    bench, read_s, decided_s = benches(resolution), [], []
    bench.step = round(1 / resolution)
    microgrids = {"a": {"pv": "none", "market_kwh": [0.3]}}
    (microgrid,) = bench.world.start("Controller").Controller(microgrids=microgrids, realtime=True).children
    (fleet,) = bench.world.start("Storage").Storage(devices={"b": {"microgrid": "a", **BATTERY}}).children
    connect_fleet(bench.world, microgrid, fleet)
    bench.feed(microgrid, "P_load[kW]", lambda _: read_s.append(wall.perf_counter()) or 1.2)
    bench.world.connect(fleet, bench.device(lambda _: decided_s.append(wall.perf_counter())), ("P[MW]", "in"))
    began_s = wall.perf_counter()
    bench.world.run(until=4 * bench.step, rt_factor=rt_factor, print_progress=False)
    # In whole slices: each reading and each set-point falls into the slice that it is for, and together.
    assert np.floor(np.subtract(read_s, began_s)).tolist() == [0, 1, 2, 3]
    assert np.round(np.subtract(decided_s, read_s)).tolist() == [0, 0, 0, 0]


def test_a_device_without_a_reading_has_an_unknown_miss():
    devices = {name: {"microgrid": "a", "target_kwh": [5.1], **BATTERY} for name in ("read", "mute", "fades")}
    controller = Controller(microgrids={"a": {"market_kwh": [0.3]}}, slice_s=60)
    fleet = Fleet(devices=devices, slice_s=60)

    def report(index):
        read_kwh, _, fades_kwh = fleet.energy_kwh
        return fleet.report([read_kwh, None, fades_kwh if index < 15 else None])

    for index in range(15):
        fleet.share(controller.step([0], [0], report(index)))
    assert fleet.miss_kwh == approx([0, np.nan, 0], nan_ok=True, abs=1e-6)
    report(15)
    assert fleet.miss_kwh == approx([0, np.nan, np.nan], nan_ok=True, abs=1e-6)


@pytest.mark.parametrize(
    ("percent", "measured", "low_kw"), [(None, False, 2.0), (None, True, 5.0), (100, True, 2.0), (98, False, 3.4)]
)
def test_the_trusted_share_of_the_power_limits_is_an_argument(percent, measured, low_kw):
    """72 kW for one minute are due. The 14 later minutes can give 70 at the full 5 kW, and 68.6 at 98 %."""
    devices = {"b": {"microgrid": "a", **BATTERY, "efficiency": 1, "target_kwh": [6.2]}}
    fleet = Fleet(devices=devices, slice_s=60, trusted_power_percent=percent)
    assert fleet.report([5.0] if measured else None)["low_kw"]["a"] == approx(low_kw)


def test_the_dispatcher_takes_the_trusted_share_too(bench):
    devices = {"b": {"microgrid": "a", **BATTERY, "efficiency": 1, "target_kwh": [6.2]}}
    (fleet,) = (
        bench.world.start("Dispatcher", slice_s=60).Dispatcher(devices=devices, trusted_power_percent=98).children
    )
    assert fleet.extra_info["sums"]["low_kw"] == approx(3.4)
    with pytest.raises(InputError, match="trusted_power_percent is 0.9"):
        Fleet(devices=devices, trusted_power_percent=0.9)
