"""Every key of a scenario file with its default and meaning, read from the fields that declare them."""

import json
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from ..errors import InputError, did_you_mean
from ..tables.settings import Reading
from .settings import Settings

ANY_TABLE = "tables.NAME"
UNITS = "Names end in their unit: `_s` seconds, `_h` hours, `_pu` per unit, `_share` a fraction."
PLAIN = str.maketrans({"`": "", "≥": ">=", "≤": "<=", "–": " to ", "−": "-"})  # which any console can show
WIDEST_RANGE = 1e9  # a larger bound only guards the arithmetic


@dataclass(frozen=True)
class Described:
    """One key. Its texts mark code with backticks."""

    key: str
    default: str
    meaning: str  # with its range or choices


def described(section: type[BaseModel] = Settings, within: str = "") -> Iterator[Described]:
    """Every key within a table of keys, in the order of declaration."""
    for name, field in section.model_fields.items():
        inner = [kind for kind in _types(field.annotation) if isinstance(kind, type) and issubclass(kind, BaseModel)]
        if field.description or not inner:
            yield Described(within + name, _default(field), _meaning(field))
        if inner and get_origin(field.annotation) is not dict:  # a microgrid's own keys repeat its table's
            yield from described(inner[0], f"{within}{name}.")


def overview() -> list[Described]:
    """As `described`, but the keys that tables share come once, as `tables.NAME.KEY`, and not those of `[reading]`."""
    own, shared = [], []
    for each in described():
        match each.key.split("."):
            case ["tables", _, name] if name not in Reading.model_fields:
                shared.append(replace(each, key=f"{ANY_TABLE}.{name}"))
            case ["tables", _, _]:
                pass
            case _:
                own.append(each)
    return [*own, *dict.fromkeys(shared)]


def settings_text(prefix: str = "") -> str:
    """For a terminal: the keys that begin with `prefix`, or else those that hold it anywhere."""
    every = overview()
    found = (
        [each for each in every if each.key.startswith(prefix) and "." not in prefix]
        or [each for each in [*described(), *every] if each.key.startswith(prefix)]
        or [each for each in every if prefix in each.key]
    )
    if not found:
        hint = did_you_mean(prefix, [part for each in every for part in (each.key, each.key.partition(".")[0])])
        raise InputError("The command", [f'no setting has "{prefix}" in its name.{hint} Leave it out to see all.'])
    lines = []
    for each in dict.fromkeys(found):
        lines.append(f"{each.key}  (default: {each.default})")
        lines += textwrap.wrap(each.meaning, 100, initial_indent="    ", subsequent_indent="    ")
    closing = f"{UNITS}\nGive a key in the scenario file, or as --set KEY=VALUE."
    return "\n".join([*lines, "", closing]).translate(PLAIN)


def _types(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _types(inner)


def _default(field: FieldInfo) -> str:
    if isinstance(field.json_schema_extra, dict) and (unset := field.json_schema_extra.get("unset")):
        return str(unset)
    if field.default in (None, {}, ()):
        return "none"
    if isinstance(field.default, float):
        return f"{field.default:g}"
    if isinstance(field.default, str):
        return f"`{field.default}`"
    return json.dumps(field.default, separators=(",", ":"))


def _meaning(field: FieldInfo) -> str:
    """The description, and then the range, or the choices unless it names them all."""
    text = field.description or ""
    literals = [kind for kind in _types(field.annotation) if get_origin(kind) is Literal]
    choices = [f"`{choice}`" for literal in literals for choice in get_args(literal)]
    allowed = _range(field) if all(choice in text for choice in choices) else ", ".join(choices)
    return f"{text.removesuffix('.')} ({allowed})." if text and allowed else text


def _range(field: FieldInfo) -> str:
    signs = {"ge": "≥", "gt": ">", "le": "≤", "lt": "<"}
    bounds = {name: getattr(limit, name) for name in signs for limit in field.metadata if hasattr(limit, name)}
    bounds = {name: bound for name, bound in bounds.items() if abs(bound) < WIDEST_RANGE}
    if bounds.keys() == {"ge", "le"} and bounds["ge"] >= 0:
        return f"{bounds['ge']:g}–{bounds['le']:g}"
    return ", ".join(f"{signs[name]}{bound:g}" for name, bound in bounds.items())
