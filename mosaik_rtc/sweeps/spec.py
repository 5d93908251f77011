"""The sweep file."""

import os
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice, product
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import did_you_mean
from ..findings import Findings, listing, quoted, refusal
from ..scenario.catalogue import CONTROLLER_GROUP, builtin_scenarios
from ..scenario.controllers import CONTROLLERS, name_fault
from ..scenario.keys import join_key, names_file, read_toml, split_key
from ..scenario.own_choices import Chosen

SweepSource = str | Path | Mapping[str, Any]
FORMAT = 1
MOST_RUNS = 10_000
KEYS = ("format", "scenario", "scenarios", "controllers", "seeds", "settings")


@dataclass(frozen=True)
class Spec:
    """What is left of a sweep file once its bad values are reported."""

    path: Path
    scenarios: dict[str, Path]  # by the name that the file gives
    controllers: list[Chosen]  # empty for each scenario's own
    seeds: list[int]  # likewise
    settings: dict[str, list[Any]]  # by dotted key

    def combinations(self) -> Iterator[dict[str, Any]]:
        """Every choice of one value per setting."""
        for values in product(*self.settings.values()):
            yield dict(zip(self.settings, values, strict=True))

    def located(self, key: str, value: Any, scenario: Path) -> Any:
        """A setting's value. The name of a file beside the sweep file becomes one that the scenario can find."""
        folder = self.path.parent
        if names_file(split_key(key)) and isinstance(value, str) and os.path.exists(folder / value):
            return value if folder.samefile(scenario.parent) else os.path.abspath(folder / value)
        return value


def spec_path(source: SweepSource) -> Path:
    """The sweep's file. A dict goes by a name of its own, in the working folder."""
    return Path("sweep" if isinstance(source, Mapping) else source)


def read_spec(source: SweepSource, findings: Findings) -> Spec:
    """A sweep file or a dict of its keys, with each of its problems reported."""
    path = spec_path(source)
    raw = _as_in_a_file(source) if isinstance(source, Mapping) else read_toml(path)[0]
    if (found := raw.get("format", FORMAT)) != FORMAT:
        raise refusal(path.name, f"it has format {quoted(str(found))}, and this version reads format {FORMAT}.")

    def reject(cause: str) -> None:
        findings.problems.append(f"{path.name}: {cause}")

    def values(key: str, given: Any, fault: Callable[[Any], str] = lambda _: "") -> list[Any]:
        """The good ones among a list of values, or a single one."""
        good: dict[str, Any] = {}
        if given == []:
            reject(f"{key} is an empty list, which gives no run. Add a value, or remove the line.")
        for value in given if isinstance(given, list) else [] if given is None else [given]:
            same = repr(int(value) if isinstance(value, float) and value.is_integer() else value)
            if cause := fault(value) or ("twice. Remove one." if same in good else ""):
                reject(f"{key} has {quoted(value) if isinstance(value, str) else str(value)[:60]} {cause}")
            else:
                good[same] = value
        return list(good.values())

    for key in raw:
        if key not in KEYS:
            usual = f" The keys are {', '.join(KEYS)}. A scenario's own keys go under [settings]."
            reject(f"{quoted(key)} is not a known key.{did_you_mean(key, KEYS) or usual}")
    if ("scenario" in raw) == ("scenarios" in raw):
        reject('needs either scenario or scenarios, above [settings], as in scenarios = ["demo", "my/scenario.toml"].')
    key = "scenario" if "scenario" in raw else "scenarios"
    names = values(key, raw.get(key), lambda name: _scenario_fault(name, path.parent))
    controllers = values("controllers", raw.get("controllers"), _controller_fault)
    seeds = values("seeds", raw.get("seeds"), _seed_fault)

    settings: dict[str, list[Any]] = {}
    if not isinstance(table := raw.get("settings", {}), dict):
        reject("settings should be a table: a line [settings], then lines such as slice_s = [5, 15].")
    for parts, given in _leaves((), table if isinstance(table, dict) else {}):
        if (key := join_key(parts)) in settings:
            reject(f"settings has {key} twice. Put all its values in one list.")
        elif key == "control.controller":
            reject('settings cannot hold control.controller. Write controllers = ["paper", ...] above [settings].')
        elif key in KEYS[1:]:
            reject(f"{key} is under [settings]. Move it above that line.")
        elif seeds and parts[-1] == "seed":
            reject(f"seeds would overrule settings.{key}. Remove one of them.")
        elif good := values(f"settings.{key}", given, _setting_fault):
            settings[key] = good

    if (runs := prod(len(axis) or 1 for axis in (names, controllers, seeds, *settings.values()))) > MOST_RUNS:
        count = f"{runs:,}" if runs < 1e15 else "very many"
        reject(f"it makes {count} runs, and the limit is {MOST_RUNS:,}. Use fewer values, or split the sweep.")
        findings.raise_any(str(path))
    scenarios = {name: file for name in names if (file := _scenario_file(name, path.parent))}
    return Spec(path, scenarios, controllers, seeds, settings)


def _as_in_a_file(value: Any) -> Any:
    """Python's many kinds of lists, numbers and paths as the few that TOML has."""
    if isinstance(value, Mapping):
        return {str(key): _as_in_a_file(inner) for key, inner in value.items()}
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    if isinstance(value, np.generic):
        return value.item()
    if isinstance(value, Collection) and not isinstance(value, str):
        return [_as_in_a_file(inner) for inner in islice(value, MOST_RUNS + 1)]
    return value


def _leaves(within: tuple[str, ...], table: dict[str, Any]) -> Iterator[tuple[tuple[str, ...], Any]]:
    """Dotted keys mean the same quoted or bare. Only a microgrid's name may hold a dot."""
    for name, value in table.items():
        key = (*within, *((name,) if within[2:] == ("microgrids",) else split_key(name)))
        yield from _leaves(key, value) if isinstance(value, dict) and value else [(key, value)]


def _scenario_file(name: str, folder: Path) -> Path | None:
    places = (folder / name, builtin_scenarios().get(name), folder / name / "scenario.toml")
    return next((place for place in places if place and os.path.isfile(place)), None)


def _scenario_fault(name: Any, folder: Path) -> str:
    if not isinstance(name, str):
        return "where a file or a built-in scenario should be named, in quotes."
    if _scenario_file(name, folder):
        return ""
    builtin = builtin_scenarios()
    hint = did_you_mean(name, [*builtin, *(file.name for file in folder.glob("*.toml"))])
    return f"but there is no such file beside it, nor a built-in scenario. Those are {listing(builtin, 99)}.{hint}"


def _controller_fault(name: Any) -> str:
    if not isinstance(name, str) and (callable(name) or hasattr(name, "decide")):
        return "where a name should be. Give your own to the function instead, as controllers=[...]."
    fault = name_fault(name, CONTROLLERS, CONTROLLER_GROUP)
    return f"which is {fault}" if fault else ""


def _seed_fault(seed: Any) -> str:
    return "" if type(seed) is int and seed >= 0 else "but a seed is a whole number, 0 or more."


def _setting_fault(value: Any) -> str:
    return "but a value cannot be a table. List the values of each of its keys." if isinstance(value, dict) else ""
