"""The commands with their flags and help. Nothing here imports a library, so that --help answers at once."""

import argparse
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from ..console import shell_line
from ..scenario.catalogue import builtin_scenarios, controller_lines, scenario_lines
from . import commands
from .values import FLAG, assignment, output_file, toml_value


def parse(argv: Sequence[str] | None) -> argparse.Namespace:
    """The arguments, with the command's function as `command`. Bad usage ends the process with status 2."""
    parser = _parser()
    args, rest = parser.parse_known_args(argv)
    files = [getattr(args, "scenario", ""), *rest]
    if rest and all(file.endswith(".h5") for file in files):
        drawing = shell_line("mosaik-rtc", "report", *files, "-o", "report.html")
        parser.error(f"these are results, not scenarios. To see them side by side: {drawing}")
    if rest:
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    return args


def _names() -> str:
    lines = []
    for title, described in (("built-in scenarios", scenario_lines()), ("controllers", controller_lines())):
        lines += [f"{title}:", *(f"  {name:<13} {line}" for name, line in described.items()), ""]
    return "\n".join([*lines, "Start with: mosaik-rtc run tour"])


def _parser() -> argparse.ArgumentParser:
    names = ", ".join(builtin_scenarios())
    choices = f"{', '.join(controller_lines())}, or your own as FILE.py:CLASS"
    parser = argparse.ArgumentParser(
        prog="mosaik-rtc",
        description="Grid-aware real-time control of microgrids under mosaik.",
        epilog=_names(),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    subparsers = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        sub = subparsers.add_parser(function.__name__, help=text, description=f"{text[0].upper()}{text[1:]}.")
        sub.set_defaults(command=function)
        return sub

    def key(sub: argparse.ArgumentParser, flag: str, name: str, metavar: str, text: str) -> None:
        sub.add_argument(flag, dest=FLAG + name, type=toml_value, metavar=metavar, help=text)

    def settable(sub: argparse.ArgumentParser) -> None:
        text = "override one of the keys that `mosaik-rtc settings` lists; may be repeated"
        sub.add_argument("--set", type=assignment, action="append", default=[], metavar="KEY=VALUE", help=text)

    def on_scenario(function: Callable[[argparse.Namespace], None], text: str) -> argparse.ArgumentParser:
        sub = command(function, text)
        sub.add_argument("scenario", metavar="SCENARIO", help=f"a TOML file, its folder, or one of {names}")
        key(sub, "--slice", "slice_s", "SECONDS", "slice length, 1 to 60")
        settable(sub)
        return sub

    def output(sub: argparse.ArgumentParser, metavar: str, default: str | None = None) -> None:
        text = f"where to write (default: {default})" if default else "where to write"
        kind = Path if metavar == "FOLDER" else output_file
        sub.add_argument("-o", "--output", type=kind, metavar=metavar, default=default, required=not default, help=text)

    def controllers(sub: argparse.ArgumentParser, text: str) -> None:
        text = f"{choices}; may be repeated. {text}"
        sub.add_argument("--controller", dest="controllers", action="append", metavar="NAME", help=text)

    run = on_scenario(commands.run, "run a scenario and save the result")
    output(run, "FILE.h5", "result.h5")
    run.add_argument("--processes", action="store_true", help="give each simulator a process of its own")
    run.add_argument("--realtime", action="store_true", help="follow the wall clock")
    for sub in (run, on_scenario(commands.check, "list a scenario's problems without running it")):
        key(sub, "--controller", "control.controller", "NAME", f"{choices} (default: the scenario's)")

    settings = command(commands.settings, "list a scenario's settings, with defaults and meanings")
    settings.add_argument("prefix", nargs="?", default="", metavar="PREFIX", help="such as control or tables.load")

    summary = command(commands.summary, "summarise a result")
    summary.add_argument("file", metavar="FILE.h5")
    summary.add_argument("--json", action="store_true", help="print the figures as JSON")

    compare = on_scenario(commands.compare, "run several controllers, into one table and one report")
    output(compare, "FOLDER", "comparison")
    controllers(compare, "All the built-in ones run unless some of them are named")

    report = command(commands.report, "draw results as one HTML page")
    report.add_argument("files", nargs="+", metavar="FILE.h5")
    output(report, "FILE.html")

    export = command(commands.export, "write a result as CSV tables")
    export.add_argument("file", metavar="FILE.h5")
    output(export, "FOLDER")

    new = command(commands.new, "write an editable scenario for a grid, with generated microgrids")
    new.add_argument("folder", type=Path, metavar="FOLDER")
    text = "a pandapower JSON or Excel file, a MATPOWER file or CSV folder, a SimBench code or a pandapower network"
    new.add_argument("--grid", help=text)
    key(new, "--households", "generate.households", "N", "households per microgrid (default: from each bus's load)")
    key(new, "--pv-kwp", "generate.pv_kwp", "KWP", "PV per household")
    key(new, "--ev-share", "generate.ev_share", "SHARE", "share of households with an EV, 0 to 1")
    key(new, "--heat-pump-share", "generate.heat_pump_share", "SHARE", "share of households with a heat pump, 0 to 1")
    key(new, "--weather", "generate.weather", "NAME", "clear, overcast, broken or flickering")
    key(new, "--start", "start", "TIME", "such as 2026-06-15T10:00:00")
    key(new, "--slots", "slots", "N", "the span, in slots of 15 minutes")
    key(new, "--timezone", "timezone", "ZONE", "such as Europe/Oslo")
    key(new, "--seed", "generate.seed", "N", "seed of the generated data")
    settable(new)

    output(on_scenario(commands.plan, "make a day-ahead plan and write it as tables"), "FOLDER")

    sweep = command(commands.sweep, "run a grid of settings, controllers and seeds on Dask")
    sweep.add_argument("file", type=Path, metavar="SWEEP.toml")
    output(sweep, "FOLDER")
    controllers(sweep, "They join those that the file lists")

    hosting = on_scenario(
        commands.hosting, "find how much PV, or how many EVs, the grid can take under each controller"
    )
    output(hosting, "FOLDER", "hosting")
    hosting.add_argument("--of", choices=("pv", "ev"), default="pv", help="what to host (default: pv)")
    controllers(hosting, "By default uncontrolled and the scenario's own")
    text = "one more row, with settings of its own; may be repeated"
    hosting.add_argument("--variant", nargs="+", action="append", default=[], metavar=("LABEL", "KEY=VALUE"), help=text)
    text = "the share of the PV that may be curtailed (default: 5 for pv, any for ev)"
    hosting.add_argument("--max-curtailed", type=float, metavar="PERCENT", help=text)
    text = "the largest factor on the PV, or number of EVs, to try (default: 64 times the scenario's)"
    hosting.add_argument("--most", type=float, metavar="AMOUNT", help=text)
    text = "how close the search comes (default: 1)"
    hosting.add_argument("--tolerance", type=float, default=1.0, metavar="PERCENT", help=text)
    text = "for how long the grid is not judged, since EVs that are plugged in at the start begin at once (default: 0)"
    hosting.add_argument("--warm-up", type=float, default=0.0, metavar="SECONDS", help=text)
    for sub in (sweep, hosting):
        sub.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask scheduler (default: a local cluster)")
    return parser


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"mosaik-rtc {version('mosaik-rtc')}")
        parser.exit()
