import numpy as np
import pytest
from pytest import approx
from scipy.optimize import minimize

from mosaik_rtc.grid.dc import dc_model
from mosaik_rtc.model.plan import Plan
from mosaik_rtc.model.scenario import Scenario
from mosaik_rtc.model.settings import ControlSettings
from mosaik_rtc.planning.offline import search as offline
from mosaik_rtc.planning.program import Program, SolverError
from mosaik_rtc.scenario.load import load_scenario


def solved(inputs, planned_kw, target_kwh):
    """The schedule of a one-slot case, and its summed deviation."""
    count = len(inputs.microgrids.name)
    plan = Plan(np.full((1, count), planned_kw / 4 / count), np.array([target_kwh], float))
    dc = dc_model(inputs.net, inputs.microgrids.bus, inputs.limits)
    schedule = offline.solve_slot(Scenario(**vars(inputs), plan=plan), 0, dc, inputs.devices.initial_kwh)
    load_kw = inputs.load.means(inputs.clock.slice_s, 0, inputs.slices)
    return schedule, (load_kw - schedule.pv_kw).sum(axis=1) + schedule.device_kw.sum(axis=1) - planned_kw


def plain_optimum(inputs, planned_kw, target_kwh, rating_kw):
    """The least mean squared deviation, device by device, on SciPy. The last line carries microgrid 1 alone."""
    devices, slices, count = inputs.devices, inputs.slices, len(target_kwh)
    load_kw, pv_kw = inputs.load.values, inputs.pv.values
    parts = np.eye(slices * (2 * count + 2)).reshape(2 * count + 2, slices, -1)
    charge, discharge, pv = parts[:count], parts[count:-2], parts[-2:]
    grid = charge / devices.efficiency[:, None, None] - discharge * devices.efficiency[:, None, None]
    total, far = grid.sum(0) - pv.sum(0), grid[devices.owner == 1].sum(0) - pv[1]
    stored = np.cumsum(charge - discharge, axis=1) * inputs.clock.slice_h
    inner = stored[:, :-1].reshape(-1, parts.shape[2])
    matrix = np.vstack([inner, -inner, -far, far])
    room_kwh = np.repeat(np.r_[devices.initial_kwh, devices.capacity_kwh - devices.initial_kwh], slices - 1)
    room = np.r_[room_kwh, rating_kw - load_kw[:, 1], rating_kw + load_kw[:, 1]]
    change_kwh, offset_kw = target_kwh - devices.initial_kwh, load_kw.sum(1) - planned_kw
    high = np.r_[np.repeat(np.r_[devices.charge_kw, devices.discharge_kw], slices), pv_kw.T.ravel()]
    answer = minimize(
        lambda x: (np.mean((total @ x + offset_kw) ** 2), 2 * (total @ x + offset_kw) @ total / slices),
        np.zeros(len(high)),
        jac=True,
        method="SLSQP",
        bounds=[(0, limit) for limit in high],
        constraints=[
            {"type": "eq", "fun": lambda x: stored[:, -1] @ x - change_kwh, "jac": lambda x: stored[:, -1]},
            {"type": "ineq", "fun": lambda x: matrix @ x + room, "jac": lambda x: matrix},
        ],
        options={"maxiter": 500, "ftol": 1e-8},
    )
    assert answer.success
    return answer.fun


@pytest.mark.parametrize("seed", range(9))
def test_pooling_matches_a_device_by_device_model(chain_inputs, monkeypatch, seed):
    monkeypatch.setattr(offline, "SMALL_MODEL", 0)
    rng = np.random.default_rng(seed)
    size, capacity_kwh = rng.choice([1, 2], 8), rng.choice([0.8, 30] if seed % 3 == 1 else [30], 8)
    rating_kw = 45 if seed % 3 == 2 else 1e3
    devices = [(i % 2, capacity_kwh[i], 4 * size[i], 4 * size[i], 0.9, capacity_kwh[i] / 2) for i in range(8)]
    target_kwh = capacity_kwh / 2 + np.minimum(rng.uniform(-0.2, 0.9, 8) * size, capacity_kwh / 2)
    load_kw, pv_kw = rng.uniform(0, 55, (6, 2)), rng.uniform(0, 40, (6, 2))
    inputs = chain_inputs(load_kw, devices, pv_kw=pv_kw, rating_kw=[1e3, rating_kw], slots=1, slice_s=150)
    schedule, deviation_kw = solved(inputs, 25, target_kwh)
    assert np.mean(deviation_kw**2) == approx(plain_optimum(inputs, 25, target_kwh, rating_kw), rel=3e-4, abs=1e-5)
    assert not (schedule.bound_only or schedule.solver_failed or schedule.limits_unmet.any())
    cell_kw = np.minimum(schedule.device_kw * 0.9, schedule.device_kw / 0.9)
    energy_kwh = capacity_kwh / 2 + np.cumsum(cell_kw, axis=0) / 24
    assert energy_kwh[-1] == approx(target_kwh, abs=1e-9)
    assert (np.abs(cell_kw) <= 4 * size + 1e-9).all()
    assert (np.abs(energy_kwh - capacity_kwh / 2) <= capacity_kwh / 2 + 1e-9).all()


def test_a_perfect_plan_moves_no_more_power_than_it_must(chain_inputs):
    inputs = chain_inputs([10, 20], [(0, 40, 20, 20, 1, 20)], slots=1, slice_s=450)
    schedule, deviation_kw = solved(inputs, 15, [20])
    assert deviation_kw == approx(0, abs=1e-4)
    assert schedule.device_kw[:, 0] == approx([5, -5], abs=1e-4)


def test_each_stay_of_a_slot_ends_with_its_departure_energy(chain_inputs):
    stays = [(0, -60, 300, 0, 10.5), (0, 600, 2000, 5, 9)]
    schedule, _ = solved(chain_inputs([10], [(0, 40, 11, 0, 1, 10)], stays, slice_s=300), 10, [5.25])
    assert schedule.device_kw[:, 0] == approx([6, 0, 3])


def test_an_optimum_that_wastes_energy_is_only_a_bound(chain_inputs):
    schedule, deviation_kw = solved(chain_inputs([10], [(0, 40, 20, 20, 0.9, 20)]), 15, [20])
    assert schedule.bound_only
    assert deviation_kw == approx(-5, abs=1e-3)


def test_an_unavoidable_overload_is_spread_and_the_target_kept(chain_inputs):
    inputs = chain_inputs([20, 26, 0], [(0, 40, 12, 12, 1, 20)], rating_kw=20, slots=1, slice_s=300)
    schedule, _ = solved(inputs, 0, [22])
    assert schedule.device_kw[:, 0] == approx([9, 3, 12], abs=1e-2)
    assert schedule.limits_unmet.tolist() == [True, True, False]


def test_the_curtailment_weight_splits_a_surplus(chain_inputs):
    _, deviation_kw = solved(chain_inputs([0], pv_kw=20, control=ControlSettings(curtailment_weight=3)), 0, [])
    assert deviation_kw == approx(-15, abs=1e-4)


def test_a_failed_solver_leaves_constant_power(chain_inputs, monkeypatch):
    def fail(*_):
        raise SolverError("NumericalError")

    monkeypatch.setattr(Program, "solve", fail)
    schedule, _ = solved(chain_inputs([10], [(0, 40, 20, 20, 0.8, 20)]), 15, [21])
    assert schedule.solver_failed
    assert schedule.device_kw == approx(5)


@pytest.mark.parametrize(
    ("case", "rms_kw"),
    [("feeder-day", 57.1), ("feeder-accurate", 8.6), ("cineldi-voltage", 430), ("cineldi-cloud", 0)],
)
@pytest.mark.slow
def test_the_reference_cases_give_their_known_optima(shared, case, rms_kw):
    scenario = load_scenario(shared / "cases" / case / "scenario.toml", {"slice_s": 5})
    dc, plan = dc_model(scenario.net, scenario.microgrids.bus, scenario.limits), scenario.plan
    carried_kwh = [scenario.devices.initial_kwh, *plan.target_kwh[:-1]]
    schedules = [offline.solve_slot(scenario, slot, dc, energy_kwh) for slot, energy_kwh in enumerate(carried_kwh)]
    moved_kw = np.concatenate([each.device_kw.sum(axis=1) - each.pv_kw.sum(axis=1) for each in schedules])
    market_kw = scenario.load.means(5, 0, scenario.slices).sum(axis=1) + moved_kw
    deviation_kw = market_kw - np.repeat(plan.market_kwh.sum(axis=1) * 4, 180)
    assert np.sqrt(np.mean(deviation_kw**2)) == approx(rms_kw, rel=0.005, abs=1e-4)
