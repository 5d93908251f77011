"""How many steps the Gymnasium environment makes in the time of one `runpp`: `environment.py [SCENARIO]`.

Steps and flows take turns, since a machine's speed drifts. The actions are random, over their whole range.
"""

import copy
import sys
from time import perf_counter

import numpy as np
import pandapower as pp
from threadpoolctl import threadpool_limits

import mosaik_rtc

STEPS, TURNS = 50, 36  # two slots of 1 s slices, so that slot ends and the solver's self-check are counted

threadpool_limits(1)
env = mosaik_rtc.make_env(sys.argv[1] if len(sys.argv) > 1 else "benchmark")
net = copy.deepcopy(env.scenario.net)
env.action_space.seed(0)
env.reset()
env.step(env.action_space.sample())  # the solver's first flow is checked against runpp

step_s, reset_s, runpp_s = [], [], []
for _ in range(TURNS):
    for action in [env.action_space.sample() for _ in range(STEPS)]:
        began_s = perf_counter()
        ended = env.step(action)[2]
        step_s.append(perf_counter() - began_s)
        if ended:
            began_s = perf_counter()
            env.reset()
            reset_s.append(perf_counter() - began_s)
    pp.runpp(net, numba=False)  # warms the caches
    began_s = perf_counter()
    pp.runpp(net, numba=False)
    runpp_s.append(perf_counter() - began_s)

print(f"step   {np.mean(step_s) * 1e3:.3f} ms mean, {np.median(step_s) * 1e3:.3f} ms median")
if reset_s:
    print(f"reset  {np.mean(reset_s) * 1e3:.1f} ms")
print(f"runpp  {np.mean(runpp_s) * 1e3:.1f} ms mean, {np.median(runpp_s) * 1e3:.1f} ms median, without numba")
by_means, by_medians = np.mean(runpp_s) / np.mean(step_s), np.median(runpp_s) / np.median(step_s)
print(f"steps per runpp: {by_means:.1f} by the means, {by_medians:.1f} by the medians")
