"""Random grids, fleets and plans under every controller, checked from the result file alone."""

from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from limit_proofs import Grid, Record

import mosaik_rtc
from mosaik_rtc.model.clock import Clock
from mosaik_rtc.model.devices import Devices, Stays
from mosaik_rtc.model.microgrids import Microgrids
from mosaik_rtc.model.plan import Plan
from mosaik_rtc.model.series import Series
from mosaik_rtc.model.settings import ControlSettings
from mosaik_rtc.scenario.controllers import CONTROLLERS

SLOTS, PER_SLOT, SLICE_S = 2, 10, 30


@pytest.fixture(scope="module")
def template():
    return mosaik_rtc.load_scenario("case9", {"slice_s": 60})


def random_net(rng, meshed, max_i_ka):
    net = pp.create_empty_network()
    high = pp.create_bus(net, 110, index=900)
    buses = [pp.create_bus(net, 20, index=int(index)) for index in rng.permutation(50)[:8]]
    pp.create_ext_grid(net, high)
    pp.create_transformer(net, high, buses[0], "25 MVA 110/20 kV")
    ends = [(buses[rng.integers(i)], buses[i]) for i in range(1, 8)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(3 * meshed)]
    for a, b in ends:
        pp.create_line_from_parameters(net, a, b, rng.uniform(0.2, 3), 0.3, rng.uniform(0.1, 0.4), 0, max_i_ka)
    pp.create_load(net, buses[1], 0.02)
    return net, np.array(buses[2:])


def random_scenario(template, seed, tight):
    rng = np.random.default_rng(seed)
    net, buses = random_net(rng, seed % 2, 0.002 if tight else 0.4)
    count, size, slices = 4, 12, SLOTS * PER_SLOT
    capacity = rng.uniform(1, 40, size)
    charge, discharge = rng.uniform(2, 20, size), rng.uniform(2, 20, size) * (rng.random(size) < 0.7)
    initial = capacity * rng.choice([0, 0.5, 1], size)
    names, owner = tuple(f"d{i}" for i in range(size)), rng.integers(count - 1, size=size)  # one has no device
    devices = Devices(names, owner, ("ev",) * size, capacity, charge, discharge, rng.uniform(0.8, 1, size), initial)

    # Plan and stays are read off one feasible path. Devices 0 to 3 come and go.
    effort = np.repeat(rng.choice([-1, -0.4, 0, 0.4, 1], (SLOTS, size)), PER_SLOT, axis=0)
    path = [initial]
    for row in effort:
        path.append(np.clip(path[-1] + row * np.where(row > 0, charge, discharge) * SLICE_S / 3600, 0, capacity))
    path, visitor = np.array(path), np.repeat(np.arange(4), 2)
    first, end = np.concatenate([np.sort(rng.choice(slices + 1, 4, replace=False)) for _ in range(4)]).reshape(-1, 2).T
    stays = Stays(visitor, first * SLICE_S * 1.0, end * SLICE_S + 7.0, path[first, visitor], path[end, visitor])
    present = np.ones((slices, size), bool)
    present[:, :4] = False
    due = np.full((slices, size), np.nan)
    for device, a, b in zip(visitor, first, end, strict=True):
        present[a:b, device], due[b - 1, device] = True, path[b, device]
    ends = slice(PER_SLOT - 1, None, PER_SLOT)
    due[ends] = np.where(present, path[1:], np.nan)[ends]

    edges_s = np.arange(slices + 1.0) * SLICE_S
    scenario = replace(
        template,
        slots=SLOTS,
        clock=Clock(PER_SLOT * SLICE_S, SLICE_S),
        net=net,
        model_net=net,
        microgrids=Microgrids(tuple("abcd"), rng.choice(buses, count), rng.uniform(0.9, 1, count)),
        devices=devices,
        stays=stays,
        load=Series(edges_s, rng.uniform(0, 60, (slices, count))),
        pv=Series(edges_s, rng.uniform(0, 90, (slices, count)) * (rng.random(count) < 0.8)),
        plan=Plan(rng.normal(0, 2, (SLOTS, count)), due[ends]),
    )
    return scenario, present, due


def check_lookahead(grid, record):
    """An AC limit is broken only if no power keeps it, and targets are missed only after they clashed with one."""
    for index, (net_kw, kvar) in enumerate(zip(record.net_kw, record.kvar, strict=True)):
        if grid.ac_excess(net_kw, kvar).max() > 1e-3:
            assert record.limits_unmet[index]
        if record.limits_unmet[index]:
            assert not grid.can_keep_ac(*record.any_power(index), kvar, net_kw), f"slice {index}"
    if record.missed.any():
        gave_way = np.flatnonzero(record.shortfall[: record.missed.argmax() + 1])
        assert not all(grid.can_keep_ac(*record.keeping_targets(i), record.kvar[i], record.net_kw[i]) for i in gave_way)


def check_paper(grid, record):
    """A DC rating is broken only if no power keeps both it and the targets."""
    for index in dc_overloads(grid, record):
        assert grid.least_dc_excess(*record.keeping_targets(index)) > 0, f"slice {index}"


def check_offline(grid, record):
    """A DC rating is broken only if no schedule for the whole slot keeps both it and the targets."""
    for slot in np.unique(dc_overloads(grid, record) // PER_SLOT):
        assert grid.least_dc_excess_of_slot(record, slice(slot * PER_SLOT, (slot + 1) * PER_SLOT)) > 0, f"slot {slot}"


def dc_overloads(grid, record):
    """The slices over a rating, which must be those that the controller flagged."""
    excess = np.array([grid.dc_excess(net_kw).max() for net_kw in record.net_kw])
    assert record.limits_unmet[excess > 0.01].all()
    assert (excess[record.limits_unmet] > 0).all()
    return np.flatnonzero(record.limits_unmet)


LIMIT_CHECKS = {"lookahead": check_lookahead, "paper": check_paper, "offline": check_offline}
QUICK = [(0, False), (6, True)]  # in the second, every controller breaks a limit and lookahead misses targets
SLOW = [(1, False), *((seed, True) for seed in range(2, 16) if seed != 6)]
GIVES_WAY_EARLY = pytest.mark.xfail(
    raises=AssertionError,
    strict=True,
    reason="lookahead expects a line to stay full and gives up 0.008 kWh, though no slice forced it to",
)
CASES = [
    *QUICK,
    *(pytest.param(*case, marks=pytest.mark.slow) for case in SLOW),
    pytest.param(57, True, marks=[pytest.mark.slow, GIVES_WAY_EARLY]),
]


@pytest.mark.parametrize(("seed", "tight"), CASES)
def test_balance_targets_and_all_limits_hold_wherever_they_can(template, tmp_path, seed, tight):
    scenario, present, due = random_scenario(template, seed, tight)
    devices, grid, objective = scenario.devices, Grid(scenario), {}
    for controller in CONTROLLERS:
        result = mosaik_rtc.run(replace(scenario, control=ControlSettings(controller=controller)), tmp_path / "r.h5")
        load, available, used, storage, market, p2p = (
            result.frame(f"microgrids/{name}_kw").to_numpy()
            for name in ("load", "pv_available", "pv_used", "storage", "market", "p2p")
        )
        power, energy = (result.frame(f"storage/{name}").to_numpy() for name in ("power_kw", "energy_kwh"))
        assert market + p2p == pytest.approx(load - used + storage, abs=1e-3)
        assert p2p.sum(axis=1) == pytest.approx(0, abs=1e-3)
        assert ((used >= 0) & (used <= available)).all()
        assert storage == pytest.approx(power @ np.eye(4)[devices.owner], abs=1e-3)

        cell = np.where(power > 0, power * devices.efficiency, power / devices.efficiency)
        assert ((cell <= devices.charge_kw + 1e-4) & (cell >= -devices.discharge_kw - 1e-4)).all()
        assert not power[~present].any()
        assert ((energy >= 0) & (energy <= devices.capacity_kwh + 1e-5))[present].all()
        goes_on = present[1:] & present[:-1]
        assert np.diff(energy, axis=0)[goes_on] == pytest.approx(cell[1:][goes_on] * SLICE_S / 3600, abs=1e-4)

        if not CONTROLLERS[controller].FOLLOWS_PLAN:
            assert result.figures["departures_missed"] == 0
            continue
        figures, miss_kwh = result.figures, np.abs(energy - due)[~np.isnan(due)].max()
        assert figures["target_miss_kwh"] == pytest.approx(miss_kwh, abs=1e-4)
        assert miss_kwh < 1e-4 or (tight and controller == "lookahead")
        if controller in LIMIT_CHECKS:
            LIMIT_CHECKS[controller](grid, Record(scenario, result, present, due))
        objective[controller] = figures["objective_kw2"]
    assert tight or objective["offline"] <= min(objective.values()) * 1.001


@pytest.mark.slow
def test_the_same_scenario_and_seed_give_the_same_numbers(tmp_path):
    first, again, other = (
        mosaik_rtc.run("case14", tmp_path / f"{i}.h5", {"slice_s": 60, "generate.seed": seed}).frame("storage/power_kw")
        for i, seed in enumerate([4, 4, 5])
    )
    assert first.equals(again)
    assert not first.equals(other)
