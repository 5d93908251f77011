"""From the words of a command line to the values that they stand for."""

import argparse
import os
import tomllib
from pathlib import Path
from typing import Any

from ..console import shell_line
from ..errors import InputError
from ..scenario.catalogue import builtin_scenarios

FLAG = "key:"  # begins the argparse name of a flag that stands for one key of the scenario


def settings_of(args: argparse.Namespace) -> dict[str, Any]:
    """--set, and then the flags that stand for one key each."""
    flags = {key.removeprefix(FLAG): value for key, value in vars(args).items() if key.startswith(FLAG)}
    flags = {key: value for key, value in flags.items() if value is not None}
    if overruled := [key for key, value in dict(args.set).items() if flags.get(key, value) != value]:
        problems = [f"--set {key} has no effect, as a flag sets it too. Give only one of them." for key in overruled]
        raise InputError("The command", problems)
    return dict(args.set) | flags


def toml_value(text: str) -> Any:
    """A TOML value, or else the text itself, so that words and paths need no quotes."""
    try:
        parsed = tomllib.loads(f"value = {text}")
    except tomllib.TOMLDecodeError:
        return text
    return parsed["value"] if len(parsed) == 1 else text


def assignment(text: str) -> tuple[str, Any]:
    """The key and the value of KEY=VALUE."""
    key, equals, value = text.partition("=")
    if not equals or not key.strip():
        raise argparse.ArgumentTypeError(f'"{text}" is not KEY=VALUE, as in control.target_band_percent=5')
    return key.strip(), toml_value(value.strip())


def output_file(text: str) -> Path:
    """The name of a file to write."""
    if text.endswith(("/", os.sep)):  # which Path would drop
        raise argparse.ArgumentTypeError(f'"{text}" is a folder. Add the name of a file')
    return Path(text)


def variants_of(given: list[list[str]]) -> dict[str, dict[str, Any]]:
    """The settings of each --variant, by its label."""
    variants = {}
    for label, *pairs in given:
        if label in variants or not pairs or "=" in label:
            raise InputError("The command", [f"--variant {label} needs a label of its own, and then KEY=VALUE."])
        try:
            variants[label] = dict(map(assignment, pairs))
        except argparse.ArgumentTypeError as error:
            raise InputError("The command", [f"--variant {label}: {error}. Put SCENARIO first."]) from None
    return variants


def result_file(text: str) -> Path:
    """The name of a result to read. A scenario in its place is called that."""
    is_builtin = text in builtin_scenarios() and not os.path.isfile(text)
    if is_builtin or text.lower().endswith(".toml") or os.path.isfile(Path(text, "scenario.toml")):
        run = shell_line("mosaik-rtc", "run", text)
        raise InputError(
            text, [f"it is a scenario, not a result. Run it with `{run}`, and give the result.h5 of that."]
        )
    return Path(text)
