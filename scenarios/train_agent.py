"""Train a small agent, and judge it under mosaik beside `lookahead` and `naive`, on weather that it has not seen.

It needs `pip install "mosaik-rtc[gym]" stable-baselines3`, and a few minutes on one core. All data is generated.
"""

import pandas as pd
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

import mosaik_rtc

SETTINGS = {"slice_s": 30}
STEPS = 100_000
TEST_SEEDS = range(1000, 1005)  # the weather of training follows from the seeds 0 to 7
FIGURES = ["deviation_rms_kw", "objective_kw2", "curtailed_kwh", "slices_outside_limits", "targets_missed"]

torch.set_num_threads(1)
scenario = mosaik_rtc.load_scenario("demo", SETTINGS)

# Only the reward is normalised, so the trained network takes the environment's observations as they are.
training = VecNormalize(
    make_vec_env(lambda: mosaik_rtc.make_env(scenario), n_envs=8, seed=0), norm_obs=False, gamma=0.8
)
network = {"net_arch": [64, 64], "log_std_init": -2.5}
model = PPO("MlpPolicy", training, n_steps=120, batch_size=240, gamma=0.8, policy_kwargs=network, seed=0)
model.learn(STEPS)

agent = mosaik_rtc.AgentPolicy(lambda observation: model.predict(observation, deterministic=True)[0])

env, rows = mosaik_rtc.make_env(scenario), {}
for seed in TEST_SEEDS:
    env.reset(seed=seed)  # env.scenario has this seed's weather
    for name, controller in {"naive": "naive", "lookahead": "lookahead", "agent": agent}.items():
        result = mosaik_rtc.run(env.scenario, f"{name}.h5", controller=controller)
        rows[name, seed] = {figure: result.figures[figure] for figure in FIGURES}

table = pd.DataFrame.from_dict(rows, orient="index").sort_index()
print(table.round(1).to_string())
print("\nMeans:", table.groupby(level=0).mean().round(1).to_string(), sep="\n")
