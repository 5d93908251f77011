"""A function for each command, which `parser.py` describes.

Each imports what it needs, so that --help and summary answer at once.
"""

from __future__ import annotations

import json
import logging
from argparse import Namespace
from collections.abc import Iterable
from typing import TYPE_CHECKING

from ..console import shell_line
from ..errors import RunError
from .values import result_file, settings_of, variants_of

if TYPE_CHECKING:
    from ..model.scenario import Scenario


def run(args: Namespace) -> None:
    from ..api import running

    scenario = _scenario(args)
    result = running.run(scenario, args.output, processes=args.processes, realtime=args.realtime, progress=True)
    saved = args.output.with_name(result.path.name)
    drawing = shell_line("mosaik-rtc", "report", saved, "-o", saved.with_suffix(".html"))
    print(result.summary(), f"Saved as {saved}. To see it in charts:\n  {drawing}", sep="\n\n")


def check(args: Namespace) -> None:
    from ..scenario.overview import series_overview
    from ..simulation.checked_policy import new_policy
    from ..simulation.checked_rule import new_rule

    scenario = _scenario(args)
    new_policy(scenario.control)  # a constructor may refuse its options
    new_rule(scenario)
    print(
        f"{args.scenario} is ready to run: {len(scenario.microgrids.name)} microgrids, "
        f"{len(scenario.devices.name)} devices, {len(scenario.net.bus)} buses, "
        f"{scenario.slices} slices of {scenario.clock.slice_s:g} s, controller {scenario.control.controller}."
    )
    print(f"\n{series_overview(scenario)}")


def summary(args: Namespace) -> None:
    from ..api.result import open_result

    result = open_result(result_file(args.file))
    print(json.dumps(result.figures, indent=1, allow_nan=False) if args.json else result.summary())


def compare(args: Namespace) -> None:
    from ..api import comparing
    from ..results.comparison import comparison_text
    from ..scenario.controllers import CONTROLLERS

    named = args.controllers
    if named and not any(name in CONTROLLERS for name in named):
        named = [*named, *CONTROLLERS]
    scenario, controllers = comparing.load_to_compare(args.scenario, settings_of(args), named)
    _tell(scenario.notes)
    results = comparing.compare(scenario, args.output, controllers=controllers, progress=True)
    print(comparison_text(list(results.values())), f"The report is {args.output / 'report.html'}", sep="\n\n")


def report(args: Namespace) -> None:
    from ..report.report import write_report

    print(f"Saved as {write_report([*map(result_file, args.files)], args.output)}")


def export(args: Namespace) -> None:
    from ..api.result import open_result

    print(f"Saved {len(open_result(result_file(args.file)).export(args.output))} tables in {args.output}")


def new(args: Namespace) -> None:
    from ..scenario.new import new_scenario

    path, notes = new_scenario(args.folder, args.grid, settings_of(args))
    _tell(notes)
    print(f"Saved as {path}. To run it:\n  {shell_line('mosaik-rtc', 'run', args.folder)}")


def plan(args: Namespace) -> None:
    from ..api import planning

    print("Saved as", " and ".join(map(str, planning.plan(args.scenario, args.output, settings_of(args)))))


def sweep(args: Namespace) -> None:
    from ..sweeps import sweeping
    from ..sweeps.table import tally

    options = {"controllers": args.controllers, "scheduler": args.scheduler, "progress": True}
    status = sweeping.sweep(args.file, args.output, **options)["status"]
    print(tally(status), f"Saved as {args.output / sweeping.TABLE} and {args.output / sweeping.PAGE}", sep="\n")
    if failed := (status == "failed").sum():
        raise RunError(f"{failed:,} of {len(status):,} runs. The table says why; the same command tries them again.")


def hosting(args: Namespace) -> None:
    from ..sweeps.hosting.page import hosting_text
    from ..sweeps.hosting.study import PAGE, TABLE, hosting_capacity

    table = hosting_capacity(
        args.scenario,
        args.output,
        settings_of(args),
        of=args.of,
        controllers=args.controllers,
        variants=variants_of(args.variant),
        max_curtailed_percent=args.max_curtailed,
        most=args.most,
        tolerance_percent=args.tolerance,
        warm_up_s=args.warm_up,
        scheduler=args.scheduler,
        progress=True,
    )
    print(hosting_text(table.itertuples()), f"Saved as {args.output / TABLE} and {args.output / PAGE}", sep="\n\n")


def settings(args: Namespace) -> None:
    from ..scenario.described import settings_text

    print(settings_text(args.prefix))


def _scenario(args: Namespace) -> Scenario:
    from ..scenario.load import load_scenario

    scenario = load_scenario(args.scenario, settings_of(args))
    _tell(scenario.notes)
    return scenario


def _tell(notes: Iterable[str]) -> None:
    for note in notes:
        logging.getLogger("mosaik_rtc").info("%s", note)
