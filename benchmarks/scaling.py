"""The cost of a slice at ten times the size: python benchmarks/scaling.py"""

from timing import timed

import mosaik_rtc

small, large = (mosaik_rtc.load_scenario("benchmark", {"grid.file": grid}) for grid in ("feeder124", "feeder124x10"))
for scenario in (small, large):
    print(
        f"{len(scenario.microgrids.name)} microgrids, {len(scenario.net.bus)} buses, {len(scenario.devices.name)} devices"
    )
print("\n| Controller | Slice, ms | At ten times the size | Ratio | Worst decision there, ms |\n|---|---|---|---|---|")
for controller in ("paper", "lookahead"):
    one, ten = timed(small, controller), timed(large, controller)
    one_ms, ten_ms = one.whole.mean(), ten.whole.mean()
    print(f"| `{controller}` | {one_ms:.2f} | {ten_ms:.1f} | {ten_ms / one_ms:.1f} | {ten.decision.max():.0f} |")
