"""Matching the names that people type, and keeping them from running as spreadsheet formulas."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence

from .units import without_units

BRACKETED = re.compile(r"(.*?)[(\[（［]([^()\[\]]*)[)\]）］]", re.DOTALL)


def escape(name: str) -> str:
    """A leading apostrophe keeps a cell as text. `clean` takes it off again."""
    return "'" + name if re.match(r"'*[-=+@]", name) else name


def clean(cell: str) -> str:
    """A cell's text without outer spaces, invisible marks and the apostrophe of `escape`."""
    name = cell.strip().strip("\ufeff\u200b").strip()
    return name[1:] if re.match(r"'+[-=+@]", name) else name


def folded(name: str) -> str:
    """A name in a form that ignores letter case and spacing, for comparing."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def split_unit(label: str) -> tuple[str, str]:
    """A label such as "Energy (Wh)" as its name and what is in its brackets."""
    found = BRACKETED.fullmatch(label) if len(label) < 200 else None
    return (found[1].strip(), found[2].strip()) if found else (label, "")


def keyword(label: str) -> str:
    """A label such as "Capacity (kWh)" as one of our column names."""
    return re.sub(r"[\W_]+", "_", folded(label)).strip("_")


def match(wanted: Sequence[str], labels: Sequence[str], keywords: bool = False) -> dict[str, list[int]]:
    """Where each wanted name is among the labels: as it is, else in any letter case, else before a unit."""
    loose = keyword if keywords else folded
    forms: list[tuple[Callable[[str], str], Callable[[str], str]]] = [
        (str, str),
        (loose, loose),
        (loose, lambda label: loose(split_unit(label)[0])),
        (loose, lambda label: loose(without_units(label))),
    ]
    found: dict[str, list[int]] = {}
    free = dict(enumerate(labels))
    for of_name, of_label in forms[: 3 if keywords else 4]:
        places = defaultdict(list)
        for place, label in free.items():
            places[of_label(label)].append(place)
        for name in wanted:
            if name not in found and of_name(name) in places:
                found[name] = places.pop(of_name(name))
                for place in found[name]:
                    del free[place]
        if len(found) == len(wanted):
            break
    return found


def positions(names: Sequence[str], known: Sequence[str]) -> list[int]:
    """Each name's place among the known ones, in any letter case if that leaves no doubt; -1 if it has none."""
    loose: dict[str, int] = {}
    for place, name in enumerate(known):
        loose[folded(name)] = -1 if folded(name) in loose else place
    exact = {name: place for place, name in enumerate(known)}
    return [exact[name] if name in exact else loose.get(folded(name), -1) for name in names]
