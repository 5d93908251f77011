"""What the charts share: colours, layout, safe labels and thinned lines."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from html import escape
from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import hex_to_rgb
from plotly.subplots import make_subplots

from ..results.comparison import Results, labelled
from ..results.digest import Digest
from ..results.drivers import Drivers, Unexplained, read_drivers
from ..results.reading import Run
from ..results.result import RecordedRun
from ..results.worst import Worst, read_worst
from .thinning import thinned

# Okabe and Ito's palette for colour-blind readers, with grey for black and without yellow.
PALETTE = ("#0072B2", "#D55E00", "#999999", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
_USUAL = dict(zip(("lookahead", "paper", "naive", "offline", "uncontrolled"), PALETTE, strict=False))
INK, MUTED, RULE = "#1c2430", "#5b6675", "#e6e9ee"
BAD = "#b2182b"
LOAD, PV, STORAGE, OTHER = "#7a8696", "#E69F00", "#009E73", "#CC79A7"  # the same in every chart
REFERENCE = {"color": INK, "width": 1.3, "dash": "dash"}
MENU = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top", "pad": {"t": 64}, "direction": "up", "bgcolor": "white"}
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
        "margin": {"l": 56, "r": 20, "t": 36, "b": 48},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
        "hoverlabel": {"namelength": -1, "bgcolor": "white", "font": {"color": INK}},
        "xaxis": _AXIS | {"showline": True},
        "yaxis": _AXIS,
    }
)


class NothingToShow(Exception):
    """Raised in place of a chart, with the sentence that says why there is none."""


@dataclass(frozen=True, eq=False)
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

    @property
    def storage_name(self) -> str:
        """What a legend calls the devices together."""
        return "storage" if self.digest.comfort is None else "storage, heating"

    @cached_property
    def worst(self) -> Worst | None:
        """The bus or branch that came nearest to its limit, or went furthest beyond it."""
        with self.result._opened() as file:
            return read_worst(file, self.digest)

    @cached_property
    def drivers(self) -> Drivers | str:
        """Who drove the worst element at its worst moment, or why that cannot be told."""
        return self.drivers_in(self.worst.slice if self.worst else 0)

    def drivers_in(self, index: int) -> Drivers | str:
        """As `drivers`, in any slice."""
        if self.worst is None:
            return "no loading or voltage is known"
        with self.result._opened() as file:
            try:
                return read_drivers(file, self.run, self.worst, index)
            except Unexplained as reason:
                return str(reason)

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


def tint(colour: str, opacity: float = 0.25) -> str:
    """A colour that lets what lies beneath show through."""
    return "rgba({}, {}, {}, {})".format(*hex_to_rgb(colour), opacity)


def hover(unit: str) -> str:
    """A plotly template that shows a point's value with its unit."""
    return f"%{{y:{'.4f' if unit == 'pu' else ',.3~f' if unit == 'ms' else ',.2~f'}}} {unit}"


def panels(height: int, **grid: Any) -> go.Figure:
    """An empty figure in the report's style; `grid` goes to plotly's `make_subplots`."""
    figure = make_subplots(figure=go.Figure(layout={"template": _TEMPLATE, "height": height}), **grid)
    return figure.update_annotations(font_size=12)


def run_panels(titles: list[str], height: int, gap: int = 64, same_scale: bool = False, **grid: Any) -> go.Figure:
    """A panel of `height` pixels for each of several runs, each under its title, with `gap` pixels for an axis."""
    above = 12 + 16 * max(title.count("<br>") + 1 for title in titles)
    whole = len(titles) * (above + height + gap) - gap
    figure = panels(whole + 100, rows=len(titles), **grid)
    for row, title in enumerate(titles):
        top = 1 - (above + row * (above + height + gap)) / whole  # within the plot, so a tall legend cannot cover it
        axis = figure.layout[f"yaxis{row + 1}"]
        axis.update(domain=[max(top - height / whole, 0), top], matches="y" if same_scale and row else None)
        place = {"x": 0, "xref": "paper", "xanchor": "left", "y": top, "yref": "paper", "yanchor": "bottom"}
        figure.add_annotation(text=title, showarrow=False, align="left", **place)
    return figure


def heading(shown: Shown, detail: str = "") -> str:
    """The title of a run's panel."""
    return f"<b>{plain(shown.label)}</b>{': ' if detail else ''}{plain(detail)}"


def time_panels(runs: list[Shown], *titles: str, even: bool = False) -> go.Figure:
    """Panels above each other that zoom together; the first is the tallest unless they are `even`."""
    heights = [180 if even else 250] + [180] * (len(titles) - 1)
    figure = panels(sum(heights) + 110, rows=len(titles), shared_xaxes=True, vertical_spacing=0.06, row_heights=heights)
    for row, title in enumerate(titles, 1):
        figure.update_yaxes(title_text=title, row=row)
    return time_axes(figure, runs, len(titles))


def time_axes(figure: go.Figure, runs: list[Shown], rows: int) -> go.Figure:
    """Make a figure's horizontal axes show the time, with a title under the last of its `rows`."""
    figure.update_xaxes(type="date", tickangle=0, hoverformat="%d %b %H:%M:%S")
    figure.update_xaxes(title_text=time_title(runs), row=rows)
    return figure.update_layout(hovermode="x unified", showlegend=True)


def time_title(runs: list[Shown]) -> str:
    """The title of a time axis, with the UTC offset if there is one."""
    offset = runs[0].run.start.strftime("%z")
    return f"Time [UTC{offset[:3]}:{offset[3:5]}]" if offset else "Time"


def distinct(runs: list[Shown], name: str, values: Callable[[Shown], Any]) -> Iterator[tuple[Shown, str]]:
    """The first run with each different version of a reference, and that version's name in the legend."""
    versions: dict[Any, Shown] = {}
    for shown in runs:
        versions.setdefault((shown.run.start, values(shown).tobytes()), shown)
    for shown in versions.values():
        yield shown, name if len(versions) == 1 else plain(f"{name}, {shown.label}")


def limit_line(runs: list[Shown], name: str, *levels: float) -> go.Scatter:
    """Levels across the runs' span. A trace rather than a shape, so that the legend can hide it."""
    ends = np.concatenate([shown.times(np.array([0, shown.run.slices])) for shown in runs]).tolist()
    x, y = [min(ends), max(ends), None] * len(levels), [y for level in levels for y in (level, level, None)]
    return go.Scatter(x=x[:-1], y=y[:-1], name=name, mode="lines", line=REFERENCE, hoverinfo="skip")
