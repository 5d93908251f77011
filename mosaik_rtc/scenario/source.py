"""From a scenario's name or path, and any overrides, to checked settings."""

import os
import re
from collections.abc import Iterator, Mapping
from copy import deepcopy
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import reduce
from pathlib import Path
from typing import Any, get_args
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from ..errors import did_you_mean
from ..findings import Findings, listing, quoted, refusal
from ..model.clock import Clock
from ..model.timeline import Timeline
from ..tables import sizes
from .catalogue import builtin_scenarios
from .keys import Key, join_key, names_file, read_toml, split_key
from .settings import FORMAT, Settings, Tables

REQUIRED = {
    ("format",): f"format = {FORMAT}",
    ("start",): "start = 2021-06-15T10:30:00",
    ("slots",): "slots = 4",
    ("grid", "file"): 'file = "grid.json" under [grid]',
}
OVERRIDE = "override"  # where a key is set, if not in the file


@dataclass(frozen=True)
class Choice:
    """A key that is not at its default."""

    key: Key
    source: str  # the file's name, or OVERRIDE if an override changes what the file says
    line: str = ""  # such as ", line 7"


@dataclass(frozen=True)
class Source:
    """A scenario file's checked settings, before any table is read."""

    path: Path
    settings: Settings  # with defaults in place of the rejected keys
    rejected: frozenset[Key]
    timeline: Timeline | None  # None if a key that it needs was rejected
    choices: tuple[Choice, ...]

    @property
    def name(self) -> str:
        """The scenario's own name, or else its file's or folder's."""
        return (
            self.settings.name or (self.path.stem != "scenario" and self.path.stem) or self.path.resolve().parent.name
        )


def find_scenario(source: str | Path) -> Path:
    """The TOML file that a path, a folder or a built-in name stands for."""
    builtin = builtin_scenarios()
    if os.path.isfile(source):
        return Path(source)
    if str(source) in builtin:
        return builtin[str(source)]
    if os.path.isfile(inside := Path(source, "scenario.toml")):
        return inside
    hint = did_you_mean(str(source), [*builtin, *map(str, Path().glob("*.toml"))])
    raise refusal(str(source), f"no such scenario file, nor a built-in one. Those are {listing(builtin, 99)}.{hint}")


def read_source(path: Path, overrides: Mapping[str, Any], findings: Findings) -> Source:
    """A scenario file with the overrides applied. Each bad key is reported, and left at its default."""
    raw, text = read_toml(path)
    stored = _validate(deepcopy(raw), lambda key, cause: None)
    overridden = [_override(raw, key, value, path.parent) for key, value in _flatten(overrides)]
    if re.fullmatch(r"\d{1,99}", str(raw.get("format"))) and int(raw["format"]) > FORMAT:
        cause = f"it has format {raw['format']}, and this version reads format {FORMAT}. Upgrade mosaik-rtc."
        raise refusal(path.name, cause)
    rejected: set[Key] = set()

    def reject(key: Key, cause: str) -> None:
        rejected.add(key)
        line = _line_of(key, text)
        place = OVERRIDE if any(given[: len(key)] == key for given in overridden) else path.name + line
        findings.problems.append(f"{place}: {join_key(key)} {cause}")

    settings = _validate(raw, reject)
    for key, example in REQUIRED.items():
        if reduce(getattr, key, settings) is None and not {key, key[:1]} & rejected:
            reject(key, f"is missing. Add a line such as {example}.")
    if settings.grid.min_vm_pu >= settings.grid.max_vm_pu:
        reject(("grid", "min_vm_pu"), f"should be below grid.max_vm_pu, which is {settings.grid.max_vm_pu:g}.")
    for table in set(settings.generated) - set(known := [*Tables.model_fields, "grid"]):
        reject(("generated",), f"names {quoted(table)}, which is no table.{did_you_mean(table, known)}")
    timeline = _timeline(settings, rejected, reject)
    return Source(path, settings, frozenset(rejected), timeline, tuple(_choices(settings, stored, path.name, text)))


def _choices(settings: Settings, stored: Settings, file: str, text: str) -> Iterator[Choice]:
    """`stored` is what the file says without the overrides."""
    chosen = settings.model_dump(exclude_defaults=True)
    if settings.generate is not None and stored.generate is None:  # then not even its defaults were in force
        chosen["generate"] = settings.generate.model_dump(exclude_unset=True)
    in_file = dict(_flatten(stored.model_dump(exclude_defaults=True)))
    for key, value in _flatten(chosen):
        if value == {}:  # a table with nothing but defaults
            if key == ("generate",):
                yield Choice(key, OVERRIDE) if stored.generate is None else Choice(key, file, _line_of(key, text))
        elif key in in_file and in_file[key] == value:
            yield Choice(key, file, _line_of(key, text))
        else:
            yield Choice(key, OVERRIDE)


def _flatten(overrides: Mapping[str, Any]) -> Iterator[tuple[Key, Any]]:
    def leaves(key: Key, value: Any) -> Iterator[tuple[Key, Any]]:
        if isinstance(value, Mapping) and value:
            for name, inner in value.items():
                yield from leaves((*key, name), inner)
        else:
            yield key, value

    for dotted, value in overrides.items():
        yield from leaves(split_key(dotted), value)


def _override(raw: dict[str, Any], key: Key, value: Any, folder: Path) -> Key:
    """Set one key, or with `None` remove it."""
    value = os.fspath(value) if isinstance(value, os.PathLike) else deepcopy(value)
    if isinstance(value, str) and names_file(key) and not os.path.exists(folder / value) and os.path.exists(value):
        value = os.path.abspath(value)
    place = raw
    for part in key[:-1]:
        if not isinstance(held := place.get(part), dict):
            if value is None and held is None:
                return key
            place[part] = {"file": held} if key[0] == "tables" and isinstance(held, str) else {}
        place = place[part]
    if value is None:
        place.pop(key[-1], None)
    elif value != {} or key[-1] not in place:
        place[key[-1]] = value
    return key


def _validate(raw: dict[str, Any], reject: Any) -> Settings:
    """Validate, leaving out each bad key in turn, so that the tables can be checked as well."""
    while True:
        try:
            settings = Settings.model_validate(raw)
            break
        except ValidationError as failure:
            causes = {_existing(raw, error["loc"]): _cause(error) for error in failure.errors()}
        for key, cause in causes.items():
            reject(key, cause)
        for key in sorted(causes, key=len, reverse=True):
            del reduce(dict.__getitem__, key[:-1], raw)[key[-1]]
    for key in _mistaken_booleans(raw, settings, ()):
        reject(key, "should be a number, not true or false.")
    return settings


def _existing(raw: Any, key: Key) -> Key:
    """As much of an error's place as the file has."""
    if key and isinstance(raw, dict) and key[0] in raw:
        return (key[0], *_existing(raw[key[0]], key[1:]))
    return ()


def _cause(error: Any) -> str:
    if error["type"] == "extra_forbidden":
        *within, name = error["loc"]
        known = dict(_keys(Settings, ()))
        siblings = known.get(tuple("*" if i == 3 else part for i, part in enumerate(within)), [])
        elsewhere = [join_key((*key, name)) for key, names in known.items() if name in names and "*" not in key]
        hint = did_you_mean(str(name).lower(), siblings)
        hint = f' Did you mean "{elsewhere[0]}"?' if elsewhere and (len(elsewhere) == 1 or not hint) else hint
        return "is not a known key." + (hint or f" The keys here are {', '.join(siblings)}.")
    given = error["input"]
    message = re.sub(
        r"^(Value error, |Input |String |Tuple )|, unable to parse.*| after validation.*", "", error["msg"]
    )
    message = re.sub(r"a valid dictionary.*", "a table of keys", message).replace("a valid tuple", "a list")
    if error["type"] == "literal_error" and isinstance(given, str):
        message += "." + did_you_mean(given.lower(), re.findall(r"'([^']*)'", message))
    shown = quoted(given) if isinstance(given, str) else "a table" if isinstance(given, dict) else str(given)[:60]
    if message.startswith(repeated := f'"{given}" is '):
        return f"is {shown}, which is {message.removeprefix(repeated)}"
    sentence = message if message.endswith((".", "?")) else f"{message}."
    return f"is {shown}, but {sentence}" if message.startswith("should") else f"is {shown}: {sentence}"


def _keys(annotation: Any, key: Key) -> Iterator[tuple[Key, list[str]]]:
    """Every table of keys within a type, with "*" for a name of the user's."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield key, list(annotation.model_fields)
        for name, field in annotation.model_fields.items():
            yield from _keys(field.annotation, (*key, name))
    for inner in get_args(annotation):
        yield from _keys(inner, (*key, "*") if getattr(annotation, "__origin__", None) is dict else key)


def _mistaken_booleans(given: Any, read: Any, key: Key) -> Iterator[Key]:
    """pydantic takes `true` for 1."""
    if isinstance(given, bool) and not isinstance(read, bool):
        yield key
    elif isinstance(given, dict):
        for name, inner in given.items():
            yield from _mistaken_booleans(inner, dict(read).get(name), (*key, name))


def _line_of(key: Key, text: str) -> str:
    """Where a key is set, such as ", line 7"; empty if it is not."""
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := re.match(r"\s*\[+([^\]]+)\]", line):
            table = split_key(header[1])
            if table[: len(key)] == key:
                return f", line {number}"
        elif "=" in line:
            here = table + split_key(line.partition("=")[0])
            if here[: len(key)] == key[: len(here)]:
                return f", line {number}"
    return ""


def _timeline(settings: Settings, rejected: set[Key], reject: Any) -> Timeline | None:
    if settings.start is None or settings.slots is None or rejected & {("slot_s",), ("timezone",)}:
        return None
    clock = Clock(settings.slot_s, settings.slice_s)
    if abs(clock.per_slot * clock.slice_s - clock.slot_s) > 1e-9:
        fitting = sorted((s for s in range(1, 61) if clock.slot_s % s == 0), key=lambda s: abs(s - clock.slice_s))
        hint = f" Try {fitting[0]}." if fitting else ""
        reject(("slice_s",), f"is {clock.slice_s:g}, which does not divide the slot of {clock.slot_s:g} s.{hint}")
        clock = Clock(clock.slot_s, clock.slot_s / int(clock.slot_s))
    if settings.slots * clock.per_slot > sizes.SLICES:
        reject(("slots",), f"gives more than the limit of {sizes.SLICES:,} slices. Use fewer slots or longer slices.")
        return None
    start: datetime = settings.start
    if settings.timezone:
        zone = ZoneInfo(settings.timezone)
        early, late = (start.replace(tzinfo=start.tzinfo or zone, fold=fold).astimezone(UTC) for fold in (0, 1))
        if start.tzinfo is None and early != late:
            cause = f"comes twice in {zone}. Add its offset, as in {early.astimezone(zone).isoformat()}."
            reject(("start",), cause if early < late else f"does not exist in {zone}, whose clocks skip it.")
            return None
        start = (start if start.tzinfo else early).astimezone(zone)
    return Timeline(start, settings.slots, clock)
