"""Decision and slice times beside their yardsticks, in one run.

python benchmarks/speed.py [SCENARIO ...]

The paper's literal form is timed on the first scenario, in the slices that need a repair if there are any.
"""

import argparse

import numpy as np
from literal import Literal, Warm
from timing import timed

import mosaik_rtc
from mosaik_rtc.scenario.controllers import CONTROLLERS

CONTROLLERS.update(literal=Literal, warm=Warm)
HEADINGS = ["Scenario", "Controller", "Decision", "Literal ÷ decision", "Fleets", "Slice"]
HEADINGS += ["`runpp`", "`runpp` ÷ slice", "Empty", "Slice ÷ empty"]


def spread(ms: np.ndarray) -> str:
    return "{:.2f} / {:.2f} / {:.1f}".format(*np.percentile(ms, [50, 99, 100]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("scenarios", nargs="*", default=["benchmark"], metavar="SCENARIO")
    parser.add_argument("--slice", type=float, default=1, metavar="SECONDS", help="at most 30")
    args = parser.parse_args()
    scenarios = [mosaik_rtc.load_scenario(source, {"slice_s": args.slice}) for source in args.scenarios]

    runs = [timed(scenarios[0], name) for name in ("literal", "warm")]
    literal_ms, warm_ms = (np.median(run.decision[run.repaired | ~run.repaired.any()]) for run in runs)
    print(f"Literal form: {literal_ms:.1f} ms, or {warm_ms:.1f} ms if its QP is kept and warm-started.")
    print("Times are in ms; three of them are median / 99th percentile / worst.\n")
    print(f"| {' | '.join(HEADINGS)} |\n{'|---' * len(HEADINGS)}|")
    for scenario in scenarios:
        for controller in ("paper", "lookahead"):
            run = timed(scenario, controller)
            print(
                f"| `{scenario.name}` | `{controller}` | {spread(run.decision)} "
                f"| {literal_ms / np.median(run.decision):.0f} | {spread(run.fleets)} | {run.slice:.2f} "
                f"| {run.runpp:.0f} | {run.runpp / run.slice:.1f} | {run.empty:.2f} | {run.slice / run.empty:.2f} |"
            )


if __name__ == "__main__":
    main()
