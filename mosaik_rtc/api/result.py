"""A result as users get it."""

from __future__ import annotations

from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from ..results.result import RecordedRun

if TYPE_CHECKING:
    from plotly.graph_objects import Figure


def open_result(path: str | Path) -> Result:
    """Read the result of a finished or a partial run.

    Args:
        path: The result's file.

    Returns:
        The result.

    Raises:
        InputError: The file is missing, damaged, not a result, or of a newer format.
    """
    return Result(path)


class Result(RecordedRun):
    """One run's result, which displays as its summary. It holds no file open, and reads large data only on request."""

    def chart(
        self,
        name: str,
        file: str | Path | None = None,
        *,
        at: datetime | str | None = None,
        microgrid: str | None = None,
    ) -> Figure:
        """Draw one of the report's charts, and save it if a file is given.

        Args:
            name: The chart's name, such as `"map"`, `"drivers"`, `"power"`, `"bills"`, `"causes"` or `"stays"`.
            file: Where to save the chart as a figure for a paper. The name must end in `.pdf`, `.svg` or `.png`,
                or in `.html` for the interactive chart.
            at: For `map` and `drivers`, the moment to show: a `datetime`, or text such as `"10:15"`.
            microgrid: For `power` and `microgrids`, the name of the microgrid to show.

        Returns:
            The plotly figure, which a notebook displays.

        Raises:
            InputError: An argument is wrong, or the run lacks what the chart shows, such as a grid or prices.
            RunError: Saving needs the extra `figures`, and Chrome or Chromium, and one of them is missing.
        """
        from ..report.catalogue import chart

        return chart(self, name, file, at=at, microgrid=microgrid)

    def charts(self) -> dict[str, Figure]:
        """Draw every chart that this run has.

        Returns:
            The plotly figures, by name.
        """
        from ..report.report import draw_charts

        return draw_charts(self)
