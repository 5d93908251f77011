"""What the readers of grid files share."""

import json
from pathlib import Path


class GridFileError(ValueError):
    """Each argument is a problem in a grid file, with its place and fix. `read_grid` adds the file's name."""


def read_text(path: Path) -> str:
    """Text in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else in the Windows code page."""
    content = path.read_bytes()
    try:
        return content.decode(json.detect_encoding(content))
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
