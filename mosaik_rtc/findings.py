"""Problems and notes, gathered so that the user hears of all of them at once."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .errors import InputError

SHOWN = 5  # of one kind of problem in one table, or of the things that a note lists


class Findings:
    """What was found while reading: problems, which refuse the input, and notes, which do not."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        self.notes: list[str] = []
        self.warnings: list[str] = []  # notes of a likely mistake
        self.guesses: list[str] = []  # notes that may also explain a problem
        self._alike: dict[str, tuple[int, str, list[str]]] = {}  # a note's position, its first wording, and its files

    def on_file(self, file: str, key: str, text: str, guess: bool = False) -> None:
        """Note `text` after a file's name. Files of which the same is said, apart from their `key`, share one note."""
        notes = self.guesses if guess else self.notes
        place, first, files = self._alike.setdefault(text.replace(key, ""), (len(notes), f"{file} {text}", []))
        if file not in files:
            files.append(file)
        notes[place : place + 1] = [f"{first} The same goes for {shortlist(files[1:])}." if files[1:] else first]

    def each(self, offenders: Sequence[Any] | np.ndarray, describe: Callable[[Any], str]) -> None:
        """One problem for each of the first few offenders, and a count of the rest."""
        self.problems += map(describe, offenders[:SHOWN])
        if len(offenders) > SHOWN:
            self.problems[-1] += f" And {len(offenders) - SHOWN:,} more like this."

    @contextmanager
    def gathering(self) -> Iterator[None]:
        """Keep the problems that end a block, and go on after it."""
        try:
            yield
        except InputError as error:
            self.problems += error.problems

    def raise_any(self, source: str) -> None:
        """Raise an `InputError` with all problems so far, if there are any."""
        if self.problems:
            *first, last = dict.fromkeys(self.problems)
            raise InputError(source, [*first, " ".join([last, *dict.fromkeys(self.guesses)])])


def refusal(place: str, cause: str) -> InputError:
    """A problem after which a file cannot be read further."""
    return InputError(place, [f"{place}: {cause}"])


def printable(text: str) -> str:
    """Names are the user's: none may move a terminal's cursor."""
    return "".join(letter if letter.isprintable() else ascii(letter)[1:-1] for letter in text)


def quoted(text: str) -> str:
    """A user's text, short and safe to print."""
    return f'"{printable(text[:60])}..."' if len(text) > 60 else f'"{printable(text)}"'


def shortlist(items: Iterable[object], most: int = SHOWN) -> str:
    """The first few, and a count of the rest."""
    items = list(items)
    shown = ", ".join(map(str, items[:most]))
    return f"{shown} and {len(items) - most:,} more" if len(items) > most else shown


def listing(names: Iterable[str], most: int = 8) -> str:
    """The first few names in quotes, and a count of the rest."""
    return shortlist(map(quoted, names), most)
