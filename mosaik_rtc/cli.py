"""The command line. Each command imports what it needs, so that --help and summary answer at once."""

import argparse
import json
import logging
import os
import signal
import sys
import tomllib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from .console import escape_unprintable, shell_line
from .errors import InputError, RunError

Args = argparse.Namespace
_CONTROLLERS = "lookahead, paper, naive, offline, uncontrolled, or your own as FILE.py:CLASS"


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command, and give its exit status."""
    escape_unprintable()
    args = _parser().parse_args(argv)
    log, handler = logging.getLogger("mosaik_rtc"), logging.StreamHandler(sys.stderr)
    handler.setFormatter(_Labelled())
    level = log.level
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    on_terminate = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        args.command(args)
    except InputError as error:
        print(error, file=sys.stderr)
        return 2
    except BrokenPipeError:  # the reader, such as head, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (RunError, OSError, MemoryError) as error:
        print(f"Failed: {str(error) or 'out of memory'}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, on_terminate)
        log.removeHandler(handler)
        log.setLevel(level)
    return 0


def _run(args: Args) -> None:
    from .api.running import run

    scenario = _scenario(args)
    result = run(scenario, args.output, processes=args.processes, realtime=args.realtime, progress=True)
    saved = args.output.with_name(result.path.name)
    report = shell_line("mosaik-rtc", "report", saved, "-o", saved.with_suffix(".html"))
    print(result.summary(), f"Saved as {saved}. To see it in charts:\n  {report}", sep="\n\n")


def _check(args: Args) -> None:
    from .scenario.overview import series_overview
    from .simulation.checked_policy import new_policy
    from .simulation.checked_rule import new_rule

    scenario = _scenario(args)
    new_policy(scenario.control)  # a constructor may refuse its options
    new_rule(scenario)
    print(
        f"{args.scenario} is ready to run: {len(scenario.microgrids.name)} microgrids, "
        f"{len(scenario.devices.name)} devices, {len(scenario.net.bus)} buses, "
        f"{scenario.slices} slices of {scenario.clock.slice_s:g} s, controller {scenario.control.controller}."
    )
    print(f"\n{series_overview(scenario)}")


def _summary(args: Args) -> None:
    from .api.result import open_result

    result = open_result(args.file)
    print(json.dumps(result.figures, indent=1, allow_nan=False) if args.json else result.summary())


def _compare(args: Args) -> None:
    from .api.comparing import compare, load_to_compare
    from .results.comparison import comparison_text
    from .scenario.controllers import CONTROLLERS

    named = args.controllers
    if named and not any(name in CONTROLLERS for name in named):
        named = [*named, *CONTROLLERS]
    scenario, controllers = load_to_compare(args.scenario, _settings(args), named)
    results = compare(_told(scenario), args.output, controllers=controllers, progress=True)
    print(comparison_text(list(results.values())), f"The report is {args.output / 'report.html'}", sep="\n\n")


def _report(args: Args) -> None:
    from .report.report import write_report

    print(f"Saved as {write_report(args.files, args.output)}")


def _export(args: Args) -> None:
    from .api.result import open_result

    print(f"Saved {len(open_result(args.file).export(args.output))} tables in {args.output}")


def _new(args: Args) -> None:
    from .scenario.new import new_scenario

    path, notes = new_scenario(args.folder, args.grid, _settings(args))
    _tell(notes)
    print(f"Saved as {path}")


def _plan(args: Args) -> None:
    from .api.planning import plan

    print("Saved as", " and ".join(map(str, plan(args.scenario, args.output, _settings(args)))))


def _sweep(args: Args) -> None:
    from .sweeps.sweeping import PAGE, TABLE, sweep
    from .sweeps.table import tally

    status = sweep(args.file, args.output, controllers=args.controllers, scheduler=args.scheduler, progress=True)[
        "status"
    ]
    print(tally(status), f"Saved as {args.output / TABLE} and {args.output / PAGE}", sep="\n")
    if failed := (status == "failed").sum():
        raise RunError(f"{failed:,} of {len(status):,} runs. The table says why; the same command tries them again.")


def _hosting(args: Args) -> None:
    from .sweeps.hosting.page import hosting_text
    from .sweeps.hosting.study import PAGE, TABLE, hosting_capacity

    table = hosting_capacity(
        args.scenario,
        args.output,
        _settings(args),
        of=args.of,
        controllers=args.controllers,
        variants=_variants(args.variant),
        max_curtailed_percent=args.max_curtailed,
        most=args.most,
        tolerance_percent=args.tolerance,
        scheduler=args.scheduler,
        progress=True,
    )
    print(hosting_text(table.itertuples()), f"Saved as {args.output / TABLE} and {args.output / PAGE}", sep="\n\n")


def _list_settings(args: Args) -> None:
    from .scenario.described import settings_text

    print(settings_text(args.prefix))


def _variants(given: list[list[str]]) -> dict[str, dict[str, Any]]:
    """The settings of each --variant, by its label."""
    variants = {}
    for label, *pairs in given:
        if label in variants or not pairs or "=" in label:
            raise InputError("The command", [f"--variant {label} needs a label of its own, and then KEY=VALUE."])
        try:
            variants[label] = dict(map(_assignment, pairs))
        except argparse.ArgumentTypeError as error:
            raise InputError("The command", [f"--variant {label}: {error}. Put SCENARIO first."]) from None
    return variants


def _scenario(args: Args) -> Any:
    from .scenario.load import load_scenario

    return _told(load_scenario(args.scenario, _settings(args)))


def _told(scenario: Any) -> Any:
    _tell([note for note in scenario.notes if note not in scenario.warnings])
    return scenario


def _tell(notes: Sequence[str]) -> None:
    for note in notes:
        print(f"Note: {note}", file=sys.stderr)


def _settings(args: Args) -> dict[str, Any]:
    """--set, and then the flags that stand for one key each."""
    flags = {key.removeprefix("key:"): value for key, value in vars(args).items() if key.startswith("key:")}
    flags = {key: value for key, value in flags.items() if value is not None}
    if overruled := [key for key, value in dict(args.set).items() if flags.get(key, value) != value]:
        problems = [f"--set {key} has no effect, as a flag sets it too. Give only one of them." for key in overruled]
        raise InputError("The command", problems)
    return dict(args.set) | flags


def _value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and paths need no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    return parsed["value"] if len(parsed) == 1 else text


def _assignment(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise argparse.ArgumentTypeError(f'"{text}" is not KEY=VALUE, as in control.target_band_percent=5')
    return key.strip(), _value(value.strip())


def _file(text: str) -> Path:
    if text.endswith(("/", os.sep)):  # which Path would drop
        raise argparse.ArgumentTypeError(f'"{text}" is a folder. Add the name of a file')
    return Path(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="mosaik-rtc",
        description="Grid-aware real-time control of microgrids under mosaik.",
        epilog="Start with: mosaik-rtc run tour",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(function: Callable[[Args], None], text: str) -> argparse.ArgumentParser:
        sub = commands.add_parser(
            function.__name__.rpartition("_")[2], help=text, description=f"{text[0].upper()}{text[1:]}."
        )
        sub.set_defaults(command=function)
        return sub

    def key(sub: argparse.ArgumentParser, flag: str, name: str, metavar: str, text: str) -> None:
        sub.add_argument(flag, dest=f"key:{name}", type=_value, metavar=metavar, help=text)

    def settable(sub: argparse.ArgumentParser) -> None:
        text = "override a dotted key of the scenario; may be repeated"
        sub.add_argument("--set", type=_assignment, action="append", default=[], metavar="KEY=VALUE", help=text)

    def on_scenario(function: Callable[[Args], None], text: str) -> argparse.ArgumentParser:
        sub = command(function, text)
        sub.add_argument("scenario", metavar="SCENARIO", help="a TOML file, or a built-in scenario such as tour")
        key(sub, "--slice", "slice_s", "SECONDS", "slice length, 1 to 60")
        settable(sub)
        return sub

    def output(sub: argparse.ArgumentParser, metavar: str, default: str | None = None) -> None:
        text = f"where to write (default: {default})" if default else "where to write"
        kind = Path if metavar == "FOLDER" else _file
        sub.add_argument("-o", "--output", type=kind, metavar=metavar, default=default, required=not default, help=text)

    def controllers(sub: argparse.ArgumentParser, text: str) -> None:
        text = f"{_CONTROLLERS}; may be repeated. {text}"
        sub.add_argument("--controller", dest="controllers", action="append", metavar="NAME", help=text)

    run = on_scenario(_run, "run a scenario and save the result")
    output(run, "FILE.h5", "result.h5")
    run.add_argument("--processes", action="store_true", help="give each simulator a process of its own")
    run.add_argument("--realtime", action="store_true", help="follow the wall clock")
    for sub in (run, on_scenario(_check, "list a scenario's problems without running it")):
        key(sub, "--controller", "control.controller", "NAME", f"{_CONTROLLERS} (default: the scenario's)")

    settings = command(_list_settings, "list a scenario's settings, with defaults and meanings")
    settings.add_argument("prefix", nargs="?", default="", metavar="PREFIX", help="such as control or tables.load")

    summary = command(_summary, "summarise a result")
    summary.add_argument("file", type=Path, metavar="FILE.h5")
    summary.add_argument("--json", action="store_true", help="print the figures as JSON")

    compare = on_scenario(_compare, "run several controllers, into one table and one report")
    output(compare, "FOLDER", "comparison")
    controllers(compare, "All the built-in ones run unless some of them are named")

    report = command(_report, "draw results as one HTML page")
    report.add_argument("files", type=Path, nargs="+", metavar="FILE.h5")
    output(report, "FILE.html")

    export = command(_export, "write a result as CSV tables")
    export.add_argument("file", type=Path, metavar="FILE.h5")
    output(export, "FOLDER")

    new = command(_new, "write an editable scenario for a grid, with generated microgrids")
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

    output(on_scenario(_plan, "make a day-ahead plan and write it as tables"), "FOLDER")

    sweep = command(_sweep, "run a grid of settings, controllers and seeds on Dask")
    sweep.add_argument("file", type=Path, metavar="SWEEP.toml")
    output(sweep, "FOLDER")
    controllers(sweep, "They join those that the file lists")

    hosting = on_scenario(_hosting, "find how much PV, or how many EVs, the grid can take under each controller")
    output(hosting, "FOLDER", "hosting")
    hosting.add_argument("--of", choices=("pv", "ev"), default="pv", help="what to host (default: pv)")
    controllers(hosting, "By default uncontrolled and the scenario's own")
    text = "one more row, with settings of its own; may be repeated"
    hosting.add_argument("--variant", nargs="+", action="append", default=[], metavar=("LABEL", "KEY=VALUE"), help=text)
    text = "the share of the PV that may be curtailed (default: 5)"
    hosting.add_argument("--max-curtailed", type=float, default=5.0, metavar="PERCENT", help=text)
    text = "the largest factor on the PV, or number of EVs, to try (default: 64 times the scenario's)"
    hosting.add_argument("--most", type=float, metavar="AMOUNT", help=text)
    text = "how close the search comes (default: 1)"
    hosting.add_argument("--tolerance", type=float, default=1.0, metavar="PERCENT", help=text)
    for sub in (sweep, hosting):
        sub.add_argument("--scheduler", metavar="ADDRESS", help="an existing Dask scheduler (default: a local cluster)")
    return parser


class _Labelled(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        return f"{'Note' if record.levelno < logging.WARNING else 'Warning'}: {record.getMessage()}"


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        print(f"mosaik-rtc {version('mosaik-rtc')}")
        parser.exit()
