"""A sweep's table, and its outcome in words."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from ..results.words import counted
from .jobs import Row, value_text

RUNS = "runs"  # the folder of result files
_STATUSES = {"done": "done", "reused": "reused from before", "failed": "failed", "missing": "not run"}


def records(rows: list[Row]) -> list[dict[str, Any]]:
    """One per row, all with the same keys: what was run, how it ended, and its figures."""
    names = dict.fromkeys(name for row in rows for name in row.job.figures if name not in ("controller", "complete"))
    return [
        {"scenario": row.scenario, "controller": row.controller, "seed": row.seed}
        | {key: value if isinstance(value, int | float) else value_text(value) for key, value in row.settings.items()}
        | {"status": row.job.status, "error": row.job.error, "ignored": " ".join(row.ignored)}
        | {"file": f"{RUNS}/{row.job.file}" if row.job.figures else ""}
        | {name: row.job.figures.get(name) for name in names}
        for row in rows
    ]


def tally(statuses: Iterable[str]) -> str:
    """A sentence that counts the runs by status."""
    counts = Counter(statuses)
    parts = (f"{counts[status]:,} {text}" for status, text in _STATUSES.items() if counts[status])
    return f"{counted(counts.total(), 'run')}: {', '.join(parts)}."
