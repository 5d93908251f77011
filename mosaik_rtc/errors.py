"""The two ways a command fails: bad input (exit status 2) and a run that broke off (exit status 1)."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Bad input. A command that meets it ends with status 2.

    Attributes:
        source (str): The file or the call that was checked.
        problems (tuple[str, ...]): All that was found, each with its place, its cause and its fix.
    """

    def __init__(self, source: str, problems: Iterable[str]) -> None:
        self.source, self.problems = source, tuple(problems)
        super().__init__(source, self.problems)

    def __str__(self) -> str:
        noun = "problem" if len(self.problems) == 1 else "problems"
        return "\n  ".join([f"{self.source} has {len(self.problems)} {noun}:", *self.problems])


class RunError(RuntimeError):
    """A run that started and did not finish. A command that meets it ends with status 1.

    If your own code raised an exception in the same process, that is its `__cause__`.
    """


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """A sentence to append to a problem, with its leading space; empty if nothing is close."""
    close = get_close_matches(word, list(known), n=1)
    return f' Did you mean "{close[0]}"?' if close else ""
