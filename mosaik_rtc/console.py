"""Output on consoles and pipes that lack some characters, as those of Windows do."""

import io
import re
import shlex
import sys


def escape_unprintable() -> None:
    """Let standard output write a character that its encoding lacks as an escape, as standard error does."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")


def shell_line(*words: object) -> str:
    """A command that can be pasted into this system's shell, whatever the names of the user's files hold."""
    if sys.platform != "win32":
        return shlex.join(map(str, words))
    return " ".join(word if re.fullmatch(r"[\w.:/\\-]+", word) else f'"{word}"' for word in map(str, words))
