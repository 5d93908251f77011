"""Decision and slice times beside their yardsticks, in one run.

python benchmarks/speed.py [SCENARIO ...]

The paper's literal form is timed on the first scenario, in the slices that need a repair if there are any.
"""

import argparse

import numpy as np
from timing import runpp_ms, timed

import mosaik_rtc
from mosaik_rtc.control.settings import CONTROLLERS

CONTROLLERS["literal"] = "literal:Literal"


def spread(ms: np.ndarray) -> str:
    return "{:.2f} / {:.2f} / {:.1f}".format(*np.percentile(ms, [50, 99, 100]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["benchmark"], metavar="SCENARIO")
    parser.add_argument("--slice", type=float, default=1, metavar="SECONDS")
    args = parser.parse_args()
    scenarios = [mosaik_rtc.load_scenario(source, {"slice_s": args.slice}) for source in args.scenarios]

    literal = timed(scenarios[0], "literal")
    literal_ms = np.median(literal.decision[literal.repaired] if literal.repaired.any() else literal.decision)
    print(
        f"Literal form: {literal_ms:.1f} ms. Times are in ms, as median / 99th percentile / worst; slices as a mean.\n"
    )
    print(
        "| Scenario | Controller | Decision | Literal ÷ decision | Fleets | Slice | `runpp` ÷ slice | Slice ÷ empty |"
    )
    print("|---|---|---|---|---|---|---|---|")
    yardsticks = []
    for scenario in scenarios:
        for controller in ("paper", "lookahead"):
            # A machine's speed drifts, so the yardsticks are taken afresh beside each run.
            empty_ms, run = timed(scenario, controller, empty=True).whole.mean(), timed(scenario, controller)
            flow_ms, slice_ms = runpp_ms(scenario), run.whole.mean()
            yardsticks.append((flow_ms, empty_ms))
            print(
                f"| `{scenario.name}` | `{controller}` | {spread(run.decision)} "
                f"| {literal_ms / np.median(run.decision):.0f} | {spread(run.fleets)} "
                f"| {slice_ms:.2f} | {flow_ms / slice_ms:.1f} | {slice_ms / empty_ms:.2f} |"
            )
    print("\nMedian yardsticks: `runpp` {:.1f} ms, empty simulators {:.2f} ms.".format(*np.median(yardsticks, axis=0)))


if __name__ == "__main__":
    main()
