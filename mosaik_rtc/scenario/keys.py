"""TOML files and their dotted keys, for scenarios and sweeps alike."""

import re
import tomllib
from pathlib import Path
from typing import Any

from ..findings import quoted, refusal
from ..tables import sizes
from ..tables.files import as_utf8, read_bytes

Key = tuple[Any, ...]


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """What a file in any encoding holds, and its text."""
    text = as_utf8(read_bytes(path, path.name, sizes.TOML_BYTES), None, path.name)[0].decode()
    text = re.sub(r"\r\n?", "\n", text)
    try:
        return tomllib.loads(text), text
    except (ValueError, RecursionError) as error:
        found = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(found[1]) - 1].strip() if found else ""
        hint = " Write paths with / or in 'single quotes'." if "\\" in line else ""
        place = f", in {quoted(line)}" if line else ""
        raise refusal(path.name, f"not valid TOML: {error}{place}.{hint}") from None


def split_key(dotted: str) -> Key:
    """The parts of a dotted key; a part in quotes may hold dots."""
    return tuple(part.strip().strip("\"'") for part in re.findall(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""", dotted)) or ("",)


def join_key(key: Key) -> str:
    """A key as it is written in TOML."""
    return ".".join(part if re.fullmatch(r"[\w-]+", part) else quoted(part) for part in map(str, key))


def names_file(key: Key) -> bool:
    """Whether a text under this key is a path."""
    return str(key[-1]).endswith("file") or (key[0] == "tables" and len(key) == 2)
