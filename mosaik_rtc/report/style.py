"""What the charts share: colours, layout, safe labels and thinned lines."""

from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.subplots import make_subplots

from ..results.comparison import Results, labelled
from ..results.figures import Digest
from ..results.reading import Run
from ..results.result import RecordedRun
from .thinning import thinned

# Okabe and Ito's palette for colour-blind readers, with grey for black and without yellow.
PALETTE = ("#0072B2", "#D55E00", "#999999", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_USUAL = dict(zip(("lookahead", "paper", "naive", "offline", "uncontrolled"), PALETTE, strict=False))
INK, MUTED, RULE = "#1c2430", "#5b6675", "#e6e9ee"
REFERENCE = {"color": INK, "width": 1.3, "dash": "dash"}
_POINTS, _POINTS_IN_ALL = 3000, 12_000  # of one line, and of the lines of all runs

_AXIS = {
    "gridcolor": RULE,
    "linecolor": "#c4cad3",
    "zerolinecolor": "#c4cad3",
    "zerolinewidth": 1,
    "automargin": True,
    "ticklabelstandoff": 5,
    "exponentformat": "none",
    "separatethousands": True,
    "title": {"font": {"size": 12, "color": MUTED}, "standoff": 10},
}
_TEMPLATE = go.layout.Template(
    layout={
        "font": {"family": "system-ui, 'Segoe UI', Helvetica, Arial, sans-serif", "size": 12, "color": INK},
        "paper_bgcolor": "white",
        "plot_bgcolor": "white",
        "margin": {"l": 72, "r": 24, "t": 44, "b": 48},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1, "bgcolor": "white", "font": {"color": INK}},
        "xaxis": _AXIS | {"showline": True},
        "yaxis": _AXIS,
    }
)


@dataclass(frozen=True)
class Shown:
    """A run as the charts show it."""

    label: str  # as the user reads it; pass it through `plain` for plotly
    colour: str
    dash: str
    rank: int  # in the legend
    points: int
    result: RecordedRun

    @property
    def digest(self) -> Digest:
        """The run's figures and its values over time."""
        return self.result._digest

    @property
    def run(self) -> Run:
        """The run's description."""
        return self.digest.run

    def times(self, slices: np.ndarray) -> np.ndarray:
        """Clock times at the start's UTC offset: plotly knows no zones, and a repeated hour would fold back."""
        slice_s = self.run.clock.slice_s
        elapsed = np.round(slices * slice_s * 1e3).astype("timedelta64[ms]")
        times = np.datetime64(self.run.start.tz_localize(None), "ms") + elapsed
        return np.datetime_as_string(times, "s" if slice_s % 1 == 0 else "ms")

    def style(self, legend: bool = True) -> dict[str, Any]:
        """A trace's name, legend entry and line."""
        return {
            "name": plain(self.label),
            "legendgroup": f"run {self.label}",
            "showlegend": legend,
            "legendrank": self.rank,
            "line": {"color": self.colour, "width": 1.4, "dash": self.dash},
        }

    def line(self, values: np.ndarray, unit: str, shift: int = 0, **style: Any) -> go.Scatter:
        """One value per slice, drawn `shift` slices after its start."""
        rows = thinned(values, self.points)
        return go.Scatter(
            x=self.times(rows + shift),
            y=values[rows].astype(np.float32),
            **{"mode": "lines", "hovertemplate": hover(unit)} | (style or self.style()),
        )

    def grid_line(self, values: np.ndarray, unit: str, **style: Any) -> go.Scatter:
        """As `line`. Values with gaps between them, as from a slow grid simulator, become dots."""
        line = self.line(values, unit, **style)
        if self.run.grid_measured and np.isnan(values).any():
            line.update(mode="lines+markers", marker={"color": self.colour, "size": 5})
        return line


def shown_runs(results: Results) -> list[Shown]:
    """The runs with their labels, colours and dashes."""
    runs = labelled(results)
    free = [colour for colour in PALETTE if colour not in map(_USUAL.get, runs)]
    looks = [(colour, "solid") for colour in free] + [(c, d) for d in ("dot", "dashdot") for c in PALETTE] * len(runs)
    points = max(100, min(_POINTS, _POINTS_IN_ALL // len(runs)))
    return [
        Shown(label, *((_USUAL[label], "solid") if label in _USUAL else looks.pop(0)), rank, points, result)
        for rank, (label, result) in enumerate(runs.items(), 1)
    ]


def back_to_front(runs: list[Shown]) -> list[Shown]:
    """The order of drawing: the first run lies on top, and those without control beneath all."""
    return sorted(runs, key=lambda shown: (shown.run.controller not in ("naive", "uncontrolled"), -shown.rank))


def plain(text: str) -> str:
    """Text that plotly shows as it is, rather than as markup, a formula or a template."""
    return escape(text, quote=False).replace("$", "&#36;").replace("%{", "&#37;{")


def hover(unit: str) -> str:
    """A plotly template that shows a point's value with its unit."""
    return f"%{{y:{'.4f' if unit == 'pu' else ',.3~f' if unit == 'ms' else ',.2~f'}}} {unit}"


def panels(height: int, **grid: Any) -> go.Figure:
    """An empty figure in the report's style; `grid` goes to plotly's `make_subplots`."""
    figure = make_subplots(**grid).update_layout(template=_TEMPLATE, height=height)
    return figure.update_annotations(font_size=13)


def time_panels(runs: list[Shown], *titles: str, even: bool = False) -> go.Figure:
    """Panels above each other that zoom together; the first is the tallest unless they are `even`."""
    heights = [180 if even else 250] + [180] * (len(titles) - 1)
    figure = panels(sum(heights) + 110, rows=len(titles), shared_xaxes=True, vertical_spacing=0.06, row_heights=heights)
    for row, title in enumerate(titles, 1):
        figure.update_yaxes(title_text=title, row=row)
    figure.update_xaxes(type="date", hoverformat="%d %b %H:%M:%S")
    figure.update_xaxes(title_text=time_title(runs), row=len(titles))
    return figure.update_layout(hovermode="x unified", showlegend=True)


def time_title(runs: list[Shown]) -> str:
    """The title of a time axis, with the UTC offset if there is one."""
    offset = runs[0].run.start.strftime("%z")
    return f"Time [UTC{offset[:3]}:{offset[3:5]}]" if offset else "Time"
