"""Names of a net's parts. Importing this does not import pandapower."""

from collections.abc import Iterable

BRANCHES = ("line", "trafo", "trafo3w")
WINDINGS = ("hv", "mv", "lv")
LISTED = 30  # runs of elements named in one message


def named(kind: str, indices: Iterable[object]) -> str:
    """Such as "line 3, 7 and 10 to 25"."""
    runs: list[list[str]] = []
    for word in map(str, indices):
        if runs and word.isdecimal() and runs[-1][-1] == str(int(word) - 1):
            runs[-1].append(word)
        else:
            runs.append([word])
    words = [word for run in runs[:LISTED] for word in ([f"{run[0]} to {run[-1]}"] if len(run) > 3 else run)]
    if len(runs) > LISTED:
        words.append(f"{sum(map(len, runs[LISTED:]))} more")
    return f"{kind} {', '.join(words[:-1])}{' and ' * (len(words) > 1)}{words[-1]}"
