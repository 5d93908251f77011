"""Output on consoles and pipes that lack some characters, as those of Windows do."""

import io
import sys


def escape_unprintable() -> None:
    """Let standard output write a character that its encoding lacks as an escape, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
