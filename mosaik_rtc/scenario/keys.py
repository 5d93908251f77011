"""TOML files and their dotted keys, for scenarios and sweeps alike."""

import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..console import shell_line
from ..findings import quoted, refusal
from ..tables import sizes
from ..tables.files import as_utf8, read_bytes

Key = tuple[Any, ...]
HDF5_START = b"\x89HDF\r\n\x1a\n"


def read_toml(path: Path) -> tuple[dict[str, Any], str]:
    """What a file in any encoding holds, and its text."""
    _refuse_result(path)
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


def _refuse_result(path: Path) -> None:
    start = b""
    with suppress(OSError, ValueError):  # which reading the file reports
        if path.is_file():
            with path.open("rb") as file:
                start = file.read(len(HDF5_START))
    if start == HDF5_START:
        summary, report = (shell_line("mosaik-rtc", command, path) for command in ("summary", "report"))
        fix = f"Did you mean `{summary}`, or `{report} -o report.html`?"
        raise refusal(path.name, f"it is a result file (HDF5), not a scenario or a sweep in TOML. {fix}")


def split_key(dotted: str) -> Key:
    """The parts of a dotted key; a part in quotes may hold dots."""
    return tuple(part.strip().strip("\"'") for part in re.findall(r"""\s*"[^"]*"|\s*'[^']*'|[^.]+""", dotted)) or ("",)


def join_key(key: Key) -> str:
    """A key as it is written in TOML."""
    return ".".join(part if re.fullmatch(r"[\w-]+", part) else quoted(part) for part in map(str, key))


def names_file(key: Key) -> bool:
    """Whether a text under this key is a path."""
    return str(key[-1]).endswith("file") or (key[0] == "tables" and len(key) == 2)
