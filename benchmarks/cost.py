"""Every controller's cost with and without re-planning: python benchmarks/cost.py SCENARIO [SCENARIO ...]

A file imbalance_prices.csv beside a scenario is used. The energies are summed over the scenarios.
"""

import argparse
import tempfile
from itertools import product
from pathlib import Path

import mosaik_rtc

CONTROLLERS = ("uncontrolled", "naive", "paper", "lookahead", "offline")
ENERGIES = {"imbalance_kwh": "Imbalance [kWh]", "intraday_kwh": "Intraday [kWh]", "curtailed_kwh": "Curtailed [kWh]"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("scenarios", nargs="+", type=Path, help="scenario files with prices")
parser.add_argument("--controller", action="append", help="may be repeated (default: all)")
parser.add_argument("--slice", type=float, default=30, help="in seconds (default: 30)")
parser.add_argument("--fee", type=float, default=0, help="per kWh traded intraday (default: 0)")
arguments = parser.parse_args()


def figures_of(scenario: Path, controller: str, replan: bool) -> dict:
    """The figures of one run."""
    settings = {"slice_s": arguments.slice, "plan.replan": replan}
    if replan:
        settings["plan.intraday_fee_per_kwh"] = arguments.fee
    if scenario.with_name("imbalance_prices.csv").exists():
        settings["tables.imbalance_prices"] = "imbalance_prices.csv"
    with tempfile.TemporaryDirectory() as folder:
        figures = mosaik_rtc.run(scenario, Path(folder, "result.h5"), settings, controller=controller).figures
    if figures["cost"] is None:
        parser.error(f"{scenario} has no cost. Name a table of prices in its [tables].")
    if figures["replans_failed"]:
        parser.exit(1, f"Re-planning failed in {scenario} under {controller}, so its cost would mislead.\n")
    return figures


names = [path.resolve().parent.name if path.stem == "scenario" else path.stem for path in arguments.scenarios]
headings = ["Controller", "Re-planning", *(f"`{name}`" for name in names), "Total cost", *ENERGIES.values()]
print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
for controller, replan in product(arguments.controller or CONTROLLERS, (False, True)):
    runs = [figures_of(scenario, controller, replan) for scenario in arguments.scenarios]
    costs = [figures["cost"] for figures in runs]
    cells = [f"{cost:,.2f}" for cost in (*costs, sum(costs))]
    cells += [f"{sum(figures[key] for figures in runs):,.0f}" for key in ENERGIES]
    print(f"| `{controller}` | {'on' if replan else 'off'} | {' | '.join(cells)} |", flush=True)
