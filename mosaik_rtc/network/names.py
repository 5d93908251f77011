"""Names of a net's parts. Importing this does not import pandapower."""

from collections.abc import Iterable

BRANCHES = ("line", "trafo", "trafo3w")
WINDINGS = ("hv", "mv", "lv")
LISTED = 30  # elements named in one message


def named(kind: str, indices: Iterable[object]) -> str:
    """Such as "line 3, 7 and 9"."""
    words = [str(index) for index in indices]
    if len(words) > LISTED:
        words[LISTED:] = [f"{len(words) - LISTED} more"]
    return f"{kind} {', '.join(words[:-1])}{' and ' * (len(words) > 1)}{words[-1]}"
