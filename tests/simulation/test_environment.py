"""The Gymnasium environment, against mosaik runs and against steps worked out on paper."""

import pickle
import re
import sys
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import mosaik_rtc
from mosaik_rtc import InputError
from mosaik_rtc.scenario.redraw import Redraw

gymnasium = pytest.importorskip("gymnasium")

TINY = {"slots": 2, "slot_s": 300, "slice_s": 60, "generate.households": 8}
CHANNELS = {
    "storage_kw": "microgrids/storage_kw",
    "pv_kw": "microgrids/pv_used_kw",
    "market_kw": "microgrids/market_kw",
    "energy_kwh": "storage/energy_kwh",
}


@pytest.fixture(scope="module")
def generated():
    return mosaik_rtc.load_scenario("demo", TINY)


@pytest.fixture(scope="module")
def env(generated):
    return mosaik_rtc.make_env(generated)


def play(env, actions, seed=None):
    """The observations before each step, and the transitions, of a whole episode."""
    observations, steps = [env.reset(seed=seed)[0]], []
    for count, action in enumerate(actions, 1):
        observation, _, ended, truncated, _ = env.step(action)
        assert observation in env.observation_space
        assert (ended, truncated) == (count == env.scenario.slices, False)
        observations.append(observation)
        steps.append(env.transition)
    return np.array(observations[:-1]), steps


def random_actions(env, most=1.0):
    return np.random.default_rng(3).uniform(-most, most, (env.scenario.slices, *env.action_space.shape))


def assert_same_under_mosaik(env, actions, file, seed=None):
    observations, steps = play(env, actions, seed)
    seen = []

    def act(observation):
        seen.append(observation)
        return actions[len(seen) - 1]

    result = mosaik_rtc.run(env.scenario, file, controller=mosaik_rtc.AgentPolicy(act))
    np.testing.assert_allclose(seen, observations, atol=1e-6)
    for name, channel in CHANNELS.items():
        stepped = [getattr(step, name) for step in steps]
        np.testing.assert_allclose(result.frame(channel), stepped, rtol=1e-6, atol=1e-4)
    np.testing.assert_allclose(result.frame("grid/vm_pu"), [step.vm_pu for step in steps], atol=1e-6)
    return result.figures, steps


def test_it_passes_gymnasiums_check_without_a_warning(generated):
    from gymnasium.utils.env_checker import check_env

    env = mosaik_rtc.make_env(generated)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        check_env(env)
    assert [str(warning.message) for warning in caught if "gymnasium" in warning.filename] == []


def test_the_same_actions_give_the_same_results_as_under_mosaik(env, tmp_path):
    figures, steps = assert_same_under_mosaik(env, random_actions(env), tmp_path / "run.h5", seed=4)
    assert figures["objective_kw2"] == pytest.approx(np.mean([step.objective_kw2 for step in steps]), rel=1e-5)
    missed = sum((np.abs(step.missed_kwh) > 1e-3).sum() for step in steps)
    assert figures["targets_missed"] + figures["departures_missed"] == missed > 0


@pytest.mark.slow
def test_so_they_do_with_stays_and_a_balancing_signal(whole_folder):
    whole_folder.write("signal.csv", "start,end,microgrid,offset_kw\n2021-06-15T09:02:00,2021-06-15T09:04:00,mg1,6\n")
    env = mosaik_rtc.make_env(whole_folder.toml, {"slice_s": 60, "tables.balancing": "signal.csv"})
    _, steps = assert_same_under_mosaik(env, random_actions(env), whole_folder.path / "run.h5")
    asked_kw = [(step.market_kw - step.deviation_kw)[0] for step in steps[1:5]]
    assert asked_kw == pytest.approx([-54, -48, -48, -54])


@pytest.mark.slow
def test_so_they_do_with_a_charger_that_switches(whole_folder):
    whole_folder.edit("storage.csv", "initial_kwh\n", "initial_kwh,min_charge_kw,min_on_s\n")
    whole_folder.edit("storage.csv", "21.25\n", "21.25,0,0\n")
    whole_folder.edit("storage.csv", "12.5\n", "12.5,4.1,180\n")
    env = mosaik_rtc.make_env(whole_folder.toml, {"slice_s": 60})
    figures, steps = assert_same_under_mosaik(env, random_actions(env, 0.5), whole_folder.path / "run.h5")
    charging_kw = [step.storage_kw[1] for step in steps if step.storage_kw[1] > 0]
    assert min(charging_kw[:-1]) >= 4.1 / 0.9 - 1e-9 and figures["departures_missed"] == 0


@pytest.mark.slow
def test_the_safety_layer_applies_as_under_mosaik(tmp_path):
    settings = {**TINY, "generate.households": 120, "grid.max_loading_percent": 88}
    reckless = np.ones((10, 22))  # full charge, and no PV
    _, steps = play(mosaik_rtc.make_env("demo", settings), reckless)
    assert max(step.overload_percent for step in steps) > 1
    assert not any(step.safety_moved_kw for step in steps)

    env = mosaik_rtc.make_env("demo", {**settings, "control.safety_layer": True})
    figures, steps = assert_same_under_mosaik(env, reckless, tmp_path / "run.h5")
    assert figures["slices_outside_limits"] == 0
    assert max(step.overload_percent for step in steps) < 0.1 < max(step.safety_moved_kw for step in steps)


def test_a_step_worked_out_on_paper(folder):
    env = mosaik_rtc.make_env(folder.toml, {"slice_s": 60})
    observation, _ = env.reset()
    assert env.base_kw == (16 + 12) / 2
    steady_kw = 0.75 / 0.25 / 0.95
    mg1_kw = [40.25 - 5 + steady_kw + 54, -54, 40.25, 5, -8 * 0.95, -8 * 0.95, steady_kw, 16 / 0.95, 16 / 0.95, 0, 0]
    assert np.sinh(observation[:22:2]) * 14 == pytest.approx(mg1_kw, abs=1e-3)
    assert np.sinh(observation[22:]) == pytest.approx([1, 0.5**0.5, -(0.5**0.5), 0, 0, 0, 0, 0], abs=1e-6)

    _, reward, _, _, info = env.step([1, 1, 0.4, -1])  # the EV of the second microgrid has not arrived
    total_kw = (40.25 - 3 + 16 / 0.95 + 54) + (1277.5 - 40)
    assert info["deviation_kw"] == pytest.approx(total_kw)
    assert reward == pytest.approx(-((total_kw / 2 / 14) ** 2))


def test_actions_up_to_a_half_keep_every_target(env):
    _, steps = play(env, random_actions(env, most=0.5), seed=1)
    assert np.abs([step.missed_kwh for step in steps]).max() < 1e-6


def test_the_reward_penalises_limits_and_targets_and_can_be_replaced(folder):
    settings = {"slice_s": 60, "grid.max_loading_percent": 5, "grid.min_vm_pu": 0.9999}
    env = mosaik_rtc.make_env(folder.toml, settings, reward=lambda step: step.storage_kw[0])
    env.reset()
    assert [env.step([1, 0, 0, 0])[1] for _ in range(15)] == pytest.approx([16 / 0.95] * 15)
    step = env.transition
    assert step.missed_kwh == pytest.approx([21.25 + 4 - 22, 0])
    plain, violation = mosaik_rtc.Reward(0, 0)(step), (0.9999 - step.vm_pu.min()) / 0.01
    assert mosaik_rtc.Reward(0, 2)(step) == pytest.approx(plain - 2 * 3.25 * 60 / 14 / 2)
    assert violation > 0 and plain - mosaik_rtc.Reward(3, 0)(step) == pytest.approx(3 * violation)

    env.reset()
    env.step([0, 0, 0, 0])
    assert env.transition.overload_percent == pytest.approx(env.transition.loading_percent.max() - 5)


def test_a_collapse_costs_the_most_and_the_episode_goes_on(folder):
    folder.edit("load.csv", "1277.5", "1e7")
    env = mosaik_rtc.make_env(folder.toml, {"slice_s": 60})
    _, steps = play(env, np.zeros((30, 4)))
    assert [step.converged for step in steps] == [False] * 10 + [True] * 20
    assert mosaik_rtc.Reward(0, 1)(steps[0]) - mosaik_rtc.Reward()(steps[0]) == pytest.approx(100, abs=0.01)


def test_a_seed_gives_its_own_weather_under_the_same_plan(env, generated):
    actions = random_actions(env)
    first, other, again = (play(env, actions, seed)[0] for seed in (1, 2, 1))
    assert np.array_equal(first, again) and not np.allclose(first, other)
    assert env.scenario.plan is generated.plan and env.scenario.pv_forecast is generated.pv_forecast
    seeded = env.scenario
    assert env.reset()[1] == {"redrawn": ("load", "pv")}
    assert not np.allclose(env.scenario.pv.values, seeded.pv.values)
    assert not np.allclose(env.scenario.load.values, seeded.load.values)


@pytest.mark.slow
def test_new_weather_has_the_forecast_as_its_mean():
    overcast = mosaik_rtc.load_scenario("demo", {**TINY, "generate.weather": "overcast", "generate.seed": 3})
    redraw = Redraw(overcast)
    mean_kw = np.mean([redraw(seed).pv.values.mean() for seed in range(40)])
    assert mean_kw == pytest.approx(overcast.pv_forecast.values.mean(), rel=0.08)


@pytest.mark.slow
def test_an_exact_forecast_and_its_plan_follow_the_weather():
    env = mosaik_rtc.make_env("demo", {**TINY, "generate.forecast": "exact"})
    plan = env.scenario.plan
    env.reset(seed=1)
    np.testing.assert_allclose(env.scenario.pv_forecast.values, env.scenario.pv.means(300, 0, 2), atol=2e-3)
    assert not np.allclose(env.scenario.plan.market_kwh, plan.market_kwh)


def test_a_first_reset_without_a_seed_plays_the_scenario_itself(generated):
    env = mosaik_rtc.make_env(generated)
    assert env.reset()[1] == {"redrawn": ()}
    assert env.scenario.pv is generated.pv


def test_a_measured_scenario_says_once_that_it_replays(folder, warned):
    env = mosaik_rtc.make_env(folder.toml, {"slice_s": 60})
    first, other = (play(env, random_actions(env), seed)[0] for seed in (1, 2))
    assert np.array_equal(first, other)
    (warning,) = warned()
    assert "every episode replays them" in warning


def test_observations_hold_nothing_of_later_slices(generated):
    later = np.where(np.arange(600) < 180, 1.0, 1.7)[:, None]
    changed = {
        kind: replace(getattr(generated, kind), values=getattr(generated, kind).values * later)
        for kind in ("load", "pv")
    }
    envs = mosaik_rtc.make_env(generated), mosaik_rtc.make_env(replace(generated, **changed))
    usual, other = (play(env, random_actions(env))[0] for env in envs)
    assert np.array_equal(usual[:3], other[:3]) and not np.allclose(usual[3], other[3])


@pytest.mark.parametrize(
    ("action", "cause"),
    [
        (np.zeros(3), r"shape \(3,\)\. Give 22 numbers"),
        (None, r"shape \(\)"),
        ({"storage": 1}, "a dict"),
        ([0] * 21 + [np.nan], 'entry 21, the curtailment of "mg14", is nan'),
        ([40] + [0] * 21, 'entry 0, the storage of "mg3", is 40'),
    ],
)
def test_a_bad_action_is_refused_and_costs_no_slice(env, action, cause):
    env.reset(seed=1)
    with pytest.raises(InputError, match=cause):
        env.step(action)
    env.step(np.zeros(22))
    assert env.transition.observation.index == 0


def test_a_step_outside_an_episode_asks_for_a_reset(generated):
    env = mosaik_rtc.make_env(generated)
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(22))
    play(env, random_actions(env))
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(np.zeros(22))


def test_a_pickled_environment_plays_the_same_episodes(env):
    copied, actions = pickle.loads(pickle.dumps(env)), random_actions(env)
    assert np.array_equal(play(copied, actions, seed=5)[0], play(env, actions, seed=5)[0])


def test_arguments_without_an_effect_are_refused(env, generated):
    with pytest.raises(InputError, match="the agent decides"):
        mosaik_rtc.make_env("demo", {"control.controller": "paper"})
    with pytest.raises(InputError, match="cannot change a loaded scenario"):
        mosaik_rtc.make_env(generated, {"slots": 1})
    with pytest.raises(InputError, match=r"such as Reward\(\)"):
        mosaik_rtc.make_env(generated, reward=mosaik_rtc.Reward)
    with pytest.raises(InputError, match="no options"):
        env.reset(options={"slots": 1})


def test_without_gymnasium_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "gymnasium", None)
    with pytest.raises(ImportError, match=r"mosaik-rtc\[gym\]"):
        mosaik_rtc.make_env("demo")


@pytest.mark.slow
def test_the_manuals_example_runs(tmp_path, monkeypatch, capsys):
    page = (Path(__file__).parents[2] / "docs" / "gymnasium.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    exec(re.findall(r"```python\n(.*?)```", page, re.DOTALL)[0], {})
    assert "Deviation" in capsys.readouterr().out


@pytest.mark.slow
def test_re_planning_gives_the_same_as_under_mosaik_and_can_be_copied(tmp_path):
    settings = {"slots": 3, "plan.replan": True, "plan.gate_closure_s": 120, "generate.pv_factor": 0.5}
    env = mosaik_rtc.make_env("demo", TINY | settings)
    _, steps = assert_same_under_mosaik(env, random_actions(env), tmp_path / "run.h5")
    assert steps[-1].observation.planned_kw.sum() > env.scenario.plan.market_kwh[-1].sum() * 12 + 1
    assert pickle.loads(pickle.dumps(env)).reset()[0] in env.observation_space


@pytest.mark.parametrize("reward", [lambda step: step.deviation_kw, lambda step: float("nan"), lambda step: None])
def test_a_reward_that_is_no_number_is_refused_with_its_place(generated, reward):
    env = mosaik_rtc.make_env(generated, reward=reward)
    env.reset()
    with pytest.raises(mosaik_rtc.InputError, match=r"(?s)test_environment.py, line \d+.*slice 0.*one finite number"):
        env.step(0 * env.action_space.low)


def test_a_key_that_only_our_policies_read_is_refused_for_an_agent():
    with pytest.raises(mosaik_rtc.InputError, match="control.curtailment_weight has no effect"):
        mosaik_rtc.make_env("demo", TINY | {"control.curtailment_weight": 1})


def test_a_bad_action_under_mosaik_names_the_users_function(generated, tmp_path):
    with pytest.raises(mosaik_rtc.RunError, match=r"test_environment.py, line \d+") as raised:
        mosaik_rtc.run(generated, tmp_path / "r.h5", controller=mosaik_rtc.AgentPolicy(lambda seen: (seen, None)))
    assert "policy.py" not in str(raised.value)
