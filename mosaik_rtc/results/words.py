"""How summaries, comparisons and pages write numbers, counts and lists, and the sentences that they share."""

from collections.abc import Iterable, Sequence

import numpy as np

from .figures import FIGURES
from .reading import Run

INTRADAY_PRICING = "Intraday changes are priced as day-ahead energy, plus the fee."
SHOWN_KWH = 5e-4  # less would be written as 0


def extent(run: Run) -> str:
    """The run's size and span in one line."""
    return (
        f"{counted(len(run.microgrids), 'microgrid')}, {counted(len(run.devices), 'device')}, "
        f"{counted(run.slots, 'slot')} of {run.clock.slot_s / 60:g} min from {run.start:%Y-%m-%d %H:%M}, "
        f"slices of {run.clock.slice_s:g} s"
    )


def generated_text(tables: Iterable[str]) -> str:
    """The sentence that names the generated inputs."""
    return f"These inputs are generated, not measured: {', '.join(tables)}."


def number(value: float | None) -> str:
    """At least three digits, down to a thousandth, and never an exponent."""
    if value is None or not np.isfinite(value):
        return "n/a"
    size = abs(value)
    return "0" if size < 5e-4 else f"{value:,.{sum(size < edge for edge in (99.95, 9.995, 0.9995))}f}"


def counted(count: int, noun: str) -> str:
    """A count with its noun, such as "1 slice" or "1,200 slices"."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def joined(words: Sequence[str], last: str = "and") -> str:
    """Such as "a, b and c"."""
    return f" {last} ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def duration(run: Run, slices: int) -> str:
    """The length of so many slices, such as "45 s" or "2 h 6 min"."""
    minutes, seconds = divmod(round(slices * run.clock.slice_s, 3), 60)
    parts = zip((*divmod(minutes, 60), seconds), ("h", "min", "s"), strict=True)
    return " ".join(f"{amount:g} {unit}" for amount, unit in parts if amount) or "0 s"


def figure_text(name: str, value: object) -> str:
    """A figure's value as tables show it."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    decimals = FIGURES[name].decimals
    if isinstance(value, float) and decimals is not None and np.isfinite(value):
        return f"{value:,.{decimals}f}"
    return number(value) if value is None or isinstance(value, float) else str(value)
