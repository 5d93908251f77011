"""A result as users get it."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from ..results.result import RecordedRun

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def open_result(path: str | Path) -> Result:
    """Read a finished or partial result. A missing, foreign, damaged or newer file is an InputError."""
    return Result(path)


class Result(RecordedRun):
    """One run's result. It holds no file open, and reads large datasets only when asked for them."""

    def charts(self) -> dict[str, Figure]:
        """The report's charts, as plotly figures."""
        from ..report.report import draw_charts

        return draw_charts([self])
