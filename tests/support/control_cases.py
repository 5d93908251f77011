"""Small made-up microgrids for the method's tests."""

from types import SimpleNamespace

import numpy as np
import pandapower as pp
from closed_loop import close_loop

from mosaik_rtc.control.trading import TradingGraph
from mosaik_rtc.grid.ac import ac_model
from mosaik_rtc.grid.dc import dc_model
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Devices, Stays, grid_side_kw
from mosaik_rtc.model.grid import Limits
from mosaik_rtc.model.microgrids import Microgrids, TradingTerms
from mosaik_rtc.model.settings import ControlSettings
from mosaik_rtc.model.system import System

CLOCK = Clock(900, 15)


def devices_of(owner, capacity=60.0, charge=11.0, discharge=11.0, efficiency=0.95, initial=30.0):
    count = len(owner)
    columns = (np.broadcast_to(x, count).astype(float) for x in (capacity, charge, discharge, efficiency, initial))
    return Devices(tuple(f"d{i}" for i in range(count)), np.array(owner, np.intp), ("battery",) * count, *columns)


def random_devices(rng, count, microgrids):
    capacity = rng.uniform(1, 60, count)
    return devices_of(
        rng.integers(microgrids, size=count),
        capacity,
        rng.uniform(1, 20, count),
        rng.uniform(1, 20, count) * (rng.random(count) < 0.7),
        rng.uniform(0.8, 1, count),
        capacity * rng.choice([0, 0.01, 0.5, 0.99, 1], count),
    )


def reachable_targets(rng, devices, slots, hours=0.25):
    energy, rows = devices.initial_kwh, []
    for _ in range(slots):
        effort = rng.choice([-1, -0.3, 0, 0.3, 1], len(energy))
        step = np.where(effort > 0, devices.charge_kw, devices.discharge_kw) * effort * hours
        rows.append(energy := np.clip(energy + step, 0, devices.capacity_kwh))
    return np.array(rows)


def terms_of(count, pairs=(), preference=(), weight=(), lending=None):
    def matrix(entries, default):
        filled = np.full((count, count), default)
        for i, j, value in entries:
            filled[i, j] = filled[j, i] = value
        return filled

    listed = matrix([(i, j, True) for i, j in pairs], False)
    return TradingTerms(listed, matrix(preference, 0.0), matrix(weight, 1.0), np.array(lending or [0.0] * count, float))


def watched(net, bus=(1, 2, 3), **limits):
    """The models of a net, for `system_of`."""
    bus, limits = np.array(bus), Limits(**limits)
    return SimpleNamespace(
        ac=lambda: ac_model(net, bus), dc=lambda: dc_model(net, bus, limits), limits=limits, buses=len(net.bus)
    )


def system_of(count, grid=None, terms=None, clock=CLOCK, **settings):
    microgrids = Microgrids(tuple(f"m{i}" for i in range(count)), np.arange(count), np.ones(count))
    limits = grid.limits if grid else Limits()
    control = ControlSettings(**settings)
    return System(clock=clock, microgrids=microgrids, control=control, terms=terms, grid_models=grid, limits=limits)


def graph_of(system, distance=None):
    return TradingGraph.build(system.island, system.control, system.terms, distance)


def follow(system, load_kw, pv_kw, expected_kw, devices=None, target_kwh=None, stays=None, **options):
    """Run a plan that expects `expected_kw` of load minus PV, by default with 20 EVs charging in each microgrid."""
    count, clock = load_kw.shape[1], system.clock
    slots = len(load_kw) // clock.per_slot
    devices = devices or devices_of(np.repeat(np.arange(count), 20))
    if target_kwh is None:
        target_kwh = devices.initial_kwh + 0.5 * np.arange(1, slots + 1)[:, None]
    stored_kwh = grid_side_kw(np.diff(target_kwh, axis=0, prepend=[devices.initial_kwh]), devices.efficiency)
    market_kwh = expected_kw * clock.slot_h + np.array([np.bincount(devices.owner, row, count) for row in stored_kwh])
    return close_loop(system, devices, stays or Stays.none(), load_kw, pv_kw, market_kwh, target_kwh, **options)


def feeder(max_i_ka=(1.0, 1.0, 1.0), length_km=1.0):
    """A 10 kV chain from the slack at bus 0."""
    net = pp.create_empty_network()
    pp.create_buses(net, len(max_i_ka) + 1, 10.0)
    pp.create_ext_grid(net, 0)
    for bus, rating in enumerate(max_i_ka):
        pp.create_line_from_parameters(net, bus, bus + 1, length_km, 0.4, 0.3, 0.0, rating)
    return net


def amps(kw):
    """The `max_i_ka` that rates a line of `feeder` at this power."""
    return kw / (np.sqrt(3) * 10 * 1000)
