"""From a sweep file to its rows, and the distinct runs behind them."""

import hashlib
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, fields, is_dataclass, replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from ..errors import InputError, RunError
from ..findings import Findings, printable
from ..model.plan import Plan
from ..model.scenario import Inputs
from ..model.settings import ControlSettings
from ..scenario.choices import idle_choices, why_idle_under_all, without_unused
from ..scenario.controllers import missing_pairs
from ..scenario.effects import Use
from ..scenario.keys import split_key
from ..scenario.load import load_unjudged
from ..scenario.loader import Given
from ..scenario.own_choices import Chosen, chosen_controllers, file_stem, own_code_in
from ..scenario.settings import SeriesFiles, Settings
from ..scenario.source import OVERRIDE, Source, read_source
from .shipping import Shipment, shipment
from .spec import Spec, SweepSource, read_spec

log = logging.getLogger("mosaik_rtc")
Loaded = tuple[Inputs, Plan | None]  # without a plan, a worker makes one
_KEPT_BYTES = 2**28  # of inputs held between the check and the run; the rest are read again
_PER_JOB = ("control", "terms", "balancing", "settings")


@dataclass(eq=False)
class Job:
    """One run. Rows that differ only in settings without an effect on them share it."""

    label: str
    file: str  # named after all that the run depends on, so a file that exists is up to date
    changes: dict[str, Any]  # the fields of the scenario that depend on the controller
    status: str = "missing"  # or "done", "reused", "failed"
    error: str = ""
    figures: dict[str, Any] = field(default_factory=dict)


@dataclass(eq=False)
class Batch:
    """Jobs that differ only in `[control]`, and so share their inputs and their plan."""

    path: Path
    overrides: dict[str, Any]
    fingerprint: str
    generated: tuple[str, ...]
    kept: Loaded | None
    jobs: list[Job] = field(default_factory=list)

    def loaded(self) -> Loaded:
        """The batch's inputs, read again if they were too large to keep."""
        if self.kept:
            return self.kept
        given = load_unjudged(self.path, self.overrides)
        loaded = given.inputs, given.plan
        if fingerprint(loaded)[0] != self.fingerprint:
            raise RunError("its inputs changed during the sweep.")
        return loaded


@dataclass(frozen=True)
class Row:
    """One line of the sweep's table, and the run that gives its figures."""

    scenario: str
    settings: dict[str, Any]
    seed: int | None
    controller: str
    ignored: list[str]
    job: Job


def expand(source: SweepSource, progress: bool, controllers: Any = None) -> tuple[list[Row], list[Batch]]:
    """Check every combination, also under `controllers`. Raises `InputError` with all problems."""
    findings = Findings()
    spec = read_spec(source, findings)
    if controllers is not None:
        spec = replace(spec, controllers=chosen_controllers(controllers, beside=spec.controllers))
    expansion = _Expansion(spec)
    cases = [(name, values) for name in spec.scenarios for values in spec.combinations()]
    problems: dict[tuple[str, str], list[dict[str, Any]]] = {}
    for name, values in tqdm(cases, "Checking", unit="case", leave=False, disable=None if progress else True):
        own = Findings()
        with own.gathering():
            expansion.add(name, values, own)
        for problem in dict.fromkeys(own.problems):
            problems.setdefault((name, problem), []).append(values)
    findings.problems += [_placed(spec, name, problem, met) for (name, problem), met in problems.items()]
    if not problems:  # else a combination that could not be read might have a use for it
        findings.problems += expansion.idle_settings()
    if spec.seeds and expansion.rows and not expansion.seeded:
        findings.problems.append(
            f"{spec.path.name}: seeds would change nothing, as no run uses generated data that is random, or a series "
            "with variation = true. Remove seeds, or add one of those."
        )
    findings.raise_any(str(spec.path))
    for text in expansion.warnings:
        log.warning("%s", text)
    return expansion.rows, [batch for batch in expansion.batches.values() if batch.jobs]


class Jobs:
    """Makes jobs, each distinct run once."""

    def __init__(self) -> None:
        self._version = version("mosaik-rtc")
        self._by_file: dict[str, Job] = {}
        self._shipments: dict[tuple[str, Chosen], Shipment] = {}

    def add(
        self, batch: Batch, outline: Inputs, control: ControlSettings, label: str, findings: Findings
    ) -> tuple[Job, list[str]]:
        """The job of a batch under these settings, and those of them that its controller does not read."""
        chosen, unused = without_unused(replace(outline, control=control), control.controller)
        findings.problems += missing_pairs(chosen.control, chosen.terms)
        shipments = self._shipped(chosen.control)
        digests = [each.digest for each in shipments.values()]
        digest = fingerprint((self._version, batch.fingerprint, chosen.settings, *digests))[0]
        copies = {key: each.fresh_copy() for key, each in shipments.items()}
        chosen = replace(chosen, control=chosen.control.model_copy(update=copies))
        file = f"{re.sub(r'[^A-Za-z0-9]+', '_', outline.name)[:40]}-{file_stem(control.controller)}-{digest[:16]}.h5"
        if file not in self._by_file:
            self._by_file[file] = Job(label, file, {name: getattr(chosen, name) for name in _PER_JOB})
            batch.jobs.append(self._by_file[file])
        return self._by_file[file], unused

    def _shipped(self, control: ControlSettings) -> dict[str, Shipment]:
        """The user's code among these settings, by key."""
        found = {}
        for key, own in own_code_in(control).items():
            choice = key, getattr(control, key)
            if choice not in self._shipments:
                self._shipments[choice] = shipment(own)
            found[key] = self._shipments[choice]
        return found


class _Expansion:
    def __init__(self, spec: Spec) -> None:
        self.spec, self.kept_bytes = spec, 0
        self.rows: list[Row] = []
        self.jobs = Jobs()
        self.batches: dict[str, Batch] = {}
        self.outlines: dict[str, Given | InputError] = {}
        self.idle: dict[str, str] = {}  # the sweep's keys that change a value to no effect in some run, and why
        self.effective: set[str] = set()  # those that have an effect in some run
        self.seeded = False
        self.warnings: dict[str, None] = {}

    def add(self, name: str, values: dict[str, Any], findings: Findings) -> None:
        """The rows of one scenario with one value of each setting."""
        path = self.spec.scenarios[name]
        overrides = {key: self.spec.located(key, value, path) for key, value in values.items()}
        source = read_source(path, overrides, findings)
        settings = source.settings
        controllers = self.spec.controllers or [settings.control.controller]
        # [control] is left out, so that the inputs are read once for all its values.
        shared = {key: value for key, value in overrides.items() if key.partition(".")[0] != "control"}
        without_control = {"control": None, "control.grid_file": settings.control.grid_file}
        seedings = [dict.fromkeys(_seed_keys(settings), seed) for seed in self.spec.seeds] or [{}]
        use = replace(self.batch(path, shared | seedings[0] | without_control)[1].use, settings=settings)

        def is_idle(key: str, controllers: list[Chosen] = controllers) -> bool:
            return why_idle_under_all(split_key(key), use, controllers) is not None

        changed = self.judge(source, use, controllers)
        seeded = not all(map(is_idle, seedings[0]))
        self.seeded |= seeded
        seeds: list[int | None] = [*self.spec.seeds] or [None]
        for seed, seeding in zip(seeds, seedings, strict=True):
            # Without their idle keys, rows that differ in nothing else come to the same batch.
            effective = {key: value for key, value in (shared | seeding).items() if not is_idle(key)}
            batch, outline = self.batch(path, effective | without_control)
            for controller in controllers:
                label = describe(name, values | ({} if seed is None else {"seed": seed})) + f", {controller}"
                ignored = [key.removeprefix("control.") for key in changed if is_idle(key, [controller])]
                if seed is not None and not seeded:
                    ignored.append("seed")
                control = {key: value for key, value in settings.control if key not in ignored or key == "grid_file"}
                control["controller"] = controller
                job, unused = self.jobs.add(batch, outline.inputs, ControlSettings(**control), label, findings)
                named = {key.partition(".")[0] for key in ignored}  # "tuning" is named by any of its keys
                ignored = list(dict.fromkeys([*ignored, *(key for key in unused if key not in named)]))
                if ignored:
                    self.warnings[f"{name}, {controller} ignores {', '.join(ignored)}."] = None
                self.rows.append(Row(name, values, seed, str(controller), ignored, job))

    def judge(self, source: Source, use: Use, controllers: list[Chosen]) -> list[str]:
        """Note which keys have an effect in one combination. Gives the sweep's keys that change a value in it."""
        in_file = [choice for choice in source.choices if choice.source != OVERRIDE]
        self.warnings |= dict.fromkeys(idle_choices(in_file, use, controllers))
        changed = []
        for key in self.spec.settings:
            parts = split_key(key)
            if any(choice.key[: len(parts)] == parts for choice in source.choices if choice not in in_file):
                changed.append(key)
            if (reason := why_idle_under_all(parts, use, controllers)) is None:
                self.effective.add(key)
            elif key in changed or len(self.spec.settings[key]) > 1:
                self.idle.setdefault(key, reason)
        return changed

    def idle_settings(self) -> list[str]:
        """One problem for each of the sweep's keys that has an effect in no run."""
        return [
            f"{self.spec.path.name}: settings.{key} means nothing to any controller or scenario of the sweep: {reason}"
            for key, reason in self.idle.items()
            if key not in self.effective
        ]

    def batch(self, path: Path, overrides: dict[str, Any]) -> tuple[Batch, Given]:
        """With its inputs less the bulky ones."""
        key = repr((path, overrides))
        if key not in self.outlines:
            try:
                given = load_unjudged(path, overrides)
            except InputError as error:
                self.outlines[key] = error
            else:
                inputs, loaded = given.inputs, (given.inputs, given.plan)
                digest, size = fingerprint(loaded)
                self.kept_bytes += size
                kept = loaded if self.kept_bytes < _KEPT_BYTES else None
                self.batches[key] = Batch(path, overrides, digest, inputs.generated, kept)
                bulky: dict[str, Any] = dict.fromkeys(vars(inputs).keys() - {"name", *_PER_JOB})
                self.outlines[key] = Given(replace(inputs, **bulky), None, given.use)
        if isinstance(outline := self.outlines[key], InputError):
            raise outline.with_traceback(None)
        return self.batches[key], outline


def describe(scenario: str, values: dict[str, Any]) -> str:
    """A scenario and its settings in one line."""
    return printable(", ".join([scenario, *(f"{key} = {value_text(value)}" for key, value in values.items())]))


def value_text(value: Any) -> str:
    """A setting's value as it is written in TOML."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def _placed(spec: Spec, name: str, problem: str, met: list[dict[str, Any]]) -> str:
    """A problem once, with the values common to all combinations that have it."""
    if problem.startswith("override: "):
        return f"{spec.path.name}: settings.{problem.removeprefix('override: ')}"
    varied = (key for key, values in spec.settings.items() if len(values) > 1)
    common = {key: met[0][key] for key in varied if all(values[key] == met[0][key] for values in met)}
    return f"{describe(name, common)}: {problem}"


def _seed_keys(settings: Settings) -> Iterator[str]:
    if settings.generate is not None:
        yield "generate.seed"
    for table, entry in settings.tables:
        if isinstance(entry, SeriesFiles) and any(each.variation for each in (entry, *entry.microgrids.values())):
            yield f"tables.{table}.seed"


def fingerprint(value: Any) -> tuple[str, int]:
    """A hash of the content, and its size in bytes."""
    digest, size = hashlib.sha256(), 0
    for part in _content(value):
        digest.update(part)
        size += len(part)
    return digest.hexdigest(), size


def _content(value: Any) -> Iterator[bytes]:
    from pandapower import pandapowerNet, to_json

    if isinstance(value, pandapowerNet):
        yield to_json(value).encode()
    elif isinstance(value, np.ndarray) and value.dtype != object:
        yield f"{value.dtype}{value.shape}".encode()
        yield value.tobytes()
    elif is_dataclass(value):
        for each in fields(value):  # and not what it has cached
            if each.name != "notes":  # which may name folders
                yield from _content(getattr(value, each.name))
    elif isinstance(value, dict):  # whose text would abridge a long array
        yield from _content(tuple(value.items()))
    elif isinstance(value, tuple | np.ndarray):
        yield f"({len(value)})".encode()
        for inner in value:
            yield from _content(inner)
    else:
        yield f"{value!a},".encode()
