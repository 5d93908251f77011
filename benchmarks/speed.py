"""Decision and slice times beside their yardsticks, in one run.

python benchmarks/speed.py [SCENARIO ...]

The paper's literal form decides slices of the first scenario: those that need a repair, if there are any.
"""

import argparse
import copy
from collections.abc import Callable
from itertools import cycle
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandapower as pp
from literal import Literal, Warm
from timing import timed

import mosaik_rtc
from mosaik_rtc.scenario.controllers import CONTROLLERS

HEADINGS = ["Scenario", "Controller", "Decision", "Literal ÷ decision", "Warm ÷ decision", "Fleets", "Slice"]
HEADINGS += ["`runpp`", "`runpp` ÷ slice"]
PAIRS = 20  # of successive slices that the literal form decides again and again


def literal_yardsticks(scenario: mosaik_rtc.Scenario) -> dict[str, Callable[[], object]]:
    """Run the literal form once, and give functions that repeat its decisions, cold and warm-started.

    Calls come in pairs of successive slices, so that a warm start begins from the slice before.
    """
    decided = []

    class Remembering(Literal):
        def steps(self, now, level_kw):
            answer = super().steps(now, level_kw)
            decided.append((now, level_kw, answer[0].status.repaired))
            return answer

    CONTROLLERS["literal"] = Remembering
    with TemporaryDirectory() as folder:
        mosaik_rtc.run(scenario, Path(folder, "result.h5"), controller="literal")
    slices = [each[:2] for each in decided if each[2]] or [each[:2] for each in decided]
    firsts = np.linspace(0, len(slices) - 2, PAIRS).astype(int)

    def yardstick(policy: Literal) -> Callable[[], object]:
        policy.start(slices[0][0].system)
        coming = cycle([slices[first + later] for first in firsts for later in (0, 1)])
        return lambda: policy.steps(*next(coming))

    return {"literal": yardstick(Literal()), "warm": yardstick(Warm())}


def spread(ms: np.ndarray) -> str:
    return "{:.2f} / {:.2f} / {:.1f}".format(*np.percentile(ms, [50, 99, 100]))


def row(scenario: mosaik_rtc.Scenario, controller: str, yardsticks: dict[str, Callable[[], object]]) -> str:
    net = copy.deepcopy(scenario.net)
    run = timed(scenario, controller, {"runpp": lambda: pp.runpp(net, numba=False), **yardsticks})
    literal, warm = (run.yardsticks[name] / np.median(run.decision) for name in ("literal", "warm"))
    runpp_ms = run.yardsticks["runpp"]
    return (
        f"| `{scenario.name}` | `{controller}` | {spread(run.decision)} | {literal:.0f} | {warm:.1f} "
        f"| {np.median(run.fleets):.2f} | {run.slice:.2f} | {runpp_ms:.0f} | {runpp_ms / run.slice:.1f} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["benchmark"], metavar="SCENARIO")
    parser.add_argument("--slice", type=float, default=1, metavar="SECONDS", help="at most 15")
    args = parser.parse_args()
    scenarios = [mosaik_rtc.load_scenario(source, {"slice_s": args.slice}) for source in args.scenarios]
    yardsticks = literal_yardsticks(scenarios[0])

    print("Times are in ms. The decision's are the median / 99th percentile / worst.\n")
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    for scenario in scenarios:
        for controller in ("paper", "lookahead"):
            print(row(scenario, controller, yardsticks), flush=True)


if __name__ == "__main__":
    main()
