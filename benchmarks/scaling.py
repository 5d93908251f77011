"""The cost of a slice at ten times the size: python benchmarks/scaling.py"""

from timing import timed

import mosaik_rtc

small, large = (mosaik_rtc.load_scenario("benchmark", {"grid.file": grid}) for grid in ("feeder124", "feeder124x10"))
for scenario in (small, large):
    sizes = map(len, (scenario.microgrids.name, scenario.net.bus, scenario.devices.name))
    print("{} microgrids, {} buses, {} devices".format(*sizes))
print("\n| Controller | Slice, ms | At ten times the size | Ratio | Worst decision there, ms |\n|---|---|---|---|---|")
for controller in ("paper", "lookahead"):
    one, ten = timed(small, controller), timed(large, controller)
    cells = f"{one.slice:.2f} | {ten.slice:.1f} | {ten.slice / one.slice:.1f} | {ten.decision.max():.0f}"
    print(f"| `{controller}` | {cells} |")
