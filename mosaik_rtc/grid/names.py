"""Names of a net's parts. Importing this does not import pandapower."""

from collections.abc import Iterable

BRANCHES = ("line", "trafo", "trafo3w")
WINDINGS = ("hv", "mv", "lv")


def named(kind: str, indices: Iterable[object], most: int = 30) -> str:
    """Such as "line 3, 7 and 10 to 25". After `most` numbers or ranges, the rest are counted."""
    runs: list[list[str]] = []
    for word in map(str, indices):
        if runs and word.isdecimal() and runs[-1][-1] == str(int(word) - 1):
            runs[-1].append(word)
        else:
            runs.append([word])
    parts = [part for run in runs for part in ([run] if len(run) > 3 else [[word] for word in run])]
    words = [f"{part[0]} to {part[-1]}" if len(part) > 1 else part[0] for part in parts[:most]]
    if len(parts) > most:
        words.append(f"{sum(map(len, parts[most:])):,} more")
    *first, last = words
    return f"{kind} {', '.join(first)} and {last}" if first else f"{kind} {last}"
