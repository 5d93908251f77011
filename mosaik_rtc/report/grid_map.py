"""The grid as a map: at one moment, or with each element at its worst."""

from datetime import datetime
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..arrays import Matrix
from ..results.moments import State, moments, state_in, worst_moments, worst_state
from ..results.reading import values
from ..results.worst import LIMITS
from .grid_charts import with_grid
from .labels import Room
from .style import BAD, INK, MUTED, Shown, heading, plain, run_panels

_MOMENTS, _VALUES_PER_POINT = 32, 16  # the slider's steps at most, and their values for each point that a line may have
_NAMED_MICROGRIDS = 60  # with more, names would hide the grid
_BLOCKING_BUSES = 150  # with more, labels may cover buses
_CALLOUT_GAPS = (16, 28, 44, 64)  # pixels from an element to its value, in the order of trying
_SHORT = 0.02  # of the map; the colour of a shorter branch is hidden by its buses, so an overload gets a ring
_MARGIN = np.array([0.08, 0.11])  # around the grid, as shares of the map's width and height
# From which share of the limit a branch has a colour and a width. The last is for those that break it.
_SHADES = ((0.25, "#f2d479", 2.5), (0.5, "#f5b041", 3), (0.75, "#ee7b22", 3.5), (np.inf, BAD, 5))
_VOLTAGE_SCALE = [[0, "#053061"], [0.25, "#4393c3"], [0.5, "#eceef1"], [0.75, "#9970ab"], [1, "#40004b"]]
_WIRE = "#c4cad3"
_ENDS = {
    "line": [("from", "to")],
    "trafo": [("hv", "lv")],
    "trafo3w": [("hv", "mv"), ("hv", "lv")],
    "switch": [("from", "to")],
}
_CONTROLS = 110  # pixels for the menu and the slider
_WHOLE_RUN = "each element at its worst"
_AT_ONCE = {"mode": "immediate", "frame": {"duration": 0, "redraw": True}, "transition": {"duration": 0}}

Changes = list[dict[str, Any]]  # for each trace that changes from moment to moment, its properties by plotly's paths


def grid_map(runs: list[Shown], at: datetime | str | None = None) -> go.Figure:
    """A panel for each run. Without `at` each element is at its worst, and a lone run has a slider of moments."""
    runs = with_grid(runs)
    buses = max(len(shown.run.buses) for shown in runs)
    height = 200 if buses <= 8 else 330 if buses <= 200 else 480
    chosen = [None if at is None else shown.result._slice_at(at) for shown in runs]
    figure = run_panels([_title(shown, index) for shown, index in zip(runs, chosen, strict=True)], height, 0)
    for row, (shown, index) in enumerate(zip(runs, chosen, strict=True), 1):
        drawing = _Drawing(shown, height, row)
        changes, callouts = drawing.picture(*_states(shown, [index]))
        traces = drawing.traces()
        for trace, change in zip(traces[-len(changes) :], changes, strict=True):
            trace.update(change)
        figure.add_traces([trace.update(showlegend=row == 1 and bool(trace.name)) for trace in traces], row, 1)
        figure.layout.annotations += tuple(callouts)
        figure.update_xaxes(range=drawing.view[0], row=row).update_yaxes(range=drawing.view[1], row=row)
    low, high = min(shown.run.min_vm_pu for shown in runs), max(shown.run.max_vm_pu for shown in runs)
    bar = {"orientation": "h", "x": 0, "xanchor": "left", "y": 0, "yanchor": "top", "thickness": 8, "outlinewidth": 0}
    bar |= {
        "lenmode": "pixels",
        "len": 280,
        "xpad": 18,
        "tickvals": [low, (low + high) / 2, high],
        "tickformat": ".3~f",
    }
    figure.update_xaxes(visible=False).update_yaxes(visible=False).update_layout(
        hovermode="closest",
        legend_title={"text": "Loading", "font_size": 12},
        height=figure.layout.height + 20,
        margin={"l": 4, "r": 4, "b": 60},
        coloraxis={"colorscale": _VOLTAGE_SCALE, "cmin": low, "cmax": high, "colorbar": bar},
        coloraxis_colorbar_title={"text": "Bus voltage [pu]", "font_size": 12, "side": "top"},
    )
    if at is None and len(runs) == 1 and runs[0].run.slices:
        _add_slider(figure, runs[0], drawing)
    return figure


def _states(shown: Shown, slices: list[int | None]) -> list[State]:
    """The grid in each of these slices. None stands for each element at its worst."""
    digest = shown.digest
    with shown.result._opened() as file:
        return [worst_state(digest) if index is None else state_in(file, digest, index) for index in slices]


def _title(shown: Shown, index: int | None) -> str:
    if index is None:
        return heading(shown, _WHOLE_RUN)
    solved = shown.digest.timeline["grid/converged"][index]
    return heading(shown, f"at {shown.run.when(index)}{'' if solved else ', no solution'}")


def _add_slider(figure: go.Figure, shown: Shown, drawing: "_Drawing") -> None:
    """A slider through the run, and a menu that jumps to its worst moments."""
    run, title = shown.run, figure.layout.annotations[0].to_plotly_json()
    count = int(np.clip(_VALUES_PER_POINT * shown.points // (len(run.buses) + len(run.branches)), 4, _MOMENTS))
    offered = [None, *moments(shown.digest, count)]
    steps = []
    for position, (index, state) in enumerate(zip(offered, _states(shown, offered), strict=True)):
        changes, callouts = drawing.picture(state)
        annotations = [title | {"text": _title(shown, index)}, *callouts]
        frame = {
            "data": changes,
            "traces": list(range(len(figure.data) - len(changes), len(figure.data))),
            "layout": {"annotations": annotations, "sliders[0].active": position, "updatemenus[0].active": 0},
        }
        label = "all" if index is None else run.when(index)[-8:].removesuffix(":00")
        steps.append({"label": label, "value": str(position), "method": "animate", "args": [frame, _AT_ONCE]})
    buttons = [{"label": "Jump to …", "method": "skip"}] + [
        {"label": name, "method": "animate", "args": steps[offered.index(index)]["args"]}
        for name, index in {**worst_moments(shown.digest), _WHOLE_RUN: None}.items()
    ]
    place = {"x": 0, "xanchor": "left", "y": 0, "yanchor": "top"}
    slider = {
        "steps": steps,
        "currentvalue_visible": False,
        "pad": {"t": 108, "l": 12, "r": 22, "b": 6},
        "tickcolor": _WIRE,
    }
    menu = {"buttons": buttons, "pad": {"t": 68, "l": 10}, "direction": "up", "bgcolor": "white"}
    layout = figure.layout  # set directly, since `update_layout` would copy and check every step several times
    layout.height, layout.meta = layout.height + _CONTROLS, {"controls": _CONTROLS}
    layout.updatemenus, layout.sliders = [place | menu], [place | slider]


class _Drawing:
    """One run's grid as traces, in the panel of `row`."""

    def __init__(self, shown: Shown, height: int, row: int) -> None:
        self._shown, self._height, self._axis = shown, height, row if row > 1 else ""
        with shown.result._opened() as file:
            grid = self._grid = {name: values(dataset) for name, dataset in file["inputs/grid"].items()}
            microgrid_bus = file["inputs/microgrids/bus"][:]
        points = np.c_[grid["bus_x"], grid["bus_y"]]
        points -= np.nan_to_num(points).min(axis=0)
        extent = np.nan_to_num(points).max(axis=0)
        span = np.where(extent > 0, extent, 1.0) / (1 - 2 * _MARGIN)
        self._points = points.round(4 - int(np.log10(span.min())))
        self._corner, self._span = (extent - span) / 2, span
        self.view = np.c_[self._corner, self._corner + span].tolist()

        position = {bus: place for place, bus in enumerate(grid["bus"].tolist())}
        ends: list[tuple[int, int]] = []
        branch: list[int] = []
        first = 0
        for kind, sides in _ENDS.items():
            count = len(grid[f"{kind}_{sides[0][0]}_bus"])
            for one, other in sides:
                ends += zip(grid[f"{kind}_{one}_bus"].tolist(), grid[f"{kind}_{other}_bus"].tolist(), strict=True)
                branch += range(first, first + count)
            first += count
        self._segments = self._points[np.array([[position[bus] for bus in pair] for pair in ends], int).reshape(-1, 2)]
        self._branch = np.array(branch, np.intp)  # of each segment; switches follow the last branch
        self._open = np.isin(self._branch, np.flatnonzero(~grid["line_closed"]))
        of_branches = self._segments[np.unique(self._branch, return_index=True)[1][: len(shown.run.branches)]]
        self._middles = of_branches.mean(axis=1)
        self._short = (np.ptp(of_branches, axis=1) < _SHORT * span).all(axis=1)
        self._size = float(np.clip(80 / len(points) ** 0.5, 4, 14))
        self._microgrids: dict[int, list[str]] = {}  # by the position of their bus
        for name, bus in zip(shown.run.microgrids, microgrid_bus.tolist(), strict=True):
            self._microgrids.setdefault(position[bus], []).append(name)

    def traces(self) -> list[go.Scatter]:
        """All traces. The last are those that `picture` fills."""
        run, grid = self._shown.run, self._grid
        square = {"symbol": "square-open", "size": self._size + 7, "color": INK}
        fixed = [
            go.Scatter(**_lines(self._segments[~self._open]), mode="lines", line={"color": _WIRE, "width": 1.5}),
            go.Scatter(**_lines(self._segments[self._open]), mode="lines", line={"color": _WIRE, "dash": "dot"}),
            go.Scatter(**_xy(self._points), mode="markers", marker={"color": _WIRE, "size": 3}),
            go.Scatter(**_xy(self._points[grid["bus_is_slack"]]), mode="markers", marker=square),
        ]
        edges = [f"{share * run.max_loading_percent:g}" for share, _, _ in _SHADES[:-1]] + [
            f"{run.max_loading_percent:g}"
        ]
        names = [f"{low}–{high} %" for low, high in zip(edges, edges[1:], strict=False)] + ["overloaded"]
        shades = [
            go.Scatter(name=name, mode="lines", line={"color": colour, "width": width})
            for name, (_, colour, width) in zip(names, _SHADES, strict=True)
        ]
        rings = go.Scatter(
            mode="markers", marker={"symbol": "circle-open", "size": self._size + 4, "color": BAD, "line_width": 2}
        )
        labels = go.Scatter(
            mode="markers+text", marker={"size": self._size + 4, "opacity": 0}, textfont={"size": 11, "color": MUTED}
        )
        for trace in (*fixed, *shades, rings, labels):
            trace.hoverinfo = "skip"
        bus_names = [
            "<br>".join(
                map(
                    plain,
                    [f"{label} {name}".strip(), *(f"microgrid {each}" for each in self._microgrids.get(place, ()))],
                )
            )
            for place, (label, name) in enumerate(zip(run.buses, grid["bus_name"], strict=True))
        ]
        dots = {"coloraxis": "coloraxis", "size": self._size, "line": {"color": MUTED, "width": 0.5}}
        told = "%{{hovertext}}<br><b>%{{marker.color}} {}</b><extra></extra>"
        branches = go.Scatter(
            **_xy(self._middles), hovertext=run.branches, hovertemplate=told.format("%"), marker_opacity=0
        )
        buses = go.Scatter(**_xy(self._points), hovertext=bus_names, hovertemplate=told.format("pu"), marker=dots)
        return [*fixed, *shades, branches.update(mode="markers"), buses.update(mode="markers"), rings, labels]

    def picture(self, state: State) -> tuple[Changes, list[dict[str, Any]]]:
        """What the last traces show of that state, and the annotations of the worst elements."""
        run = self._shown.run
        used = np.where(state.overloaded, np.inf, np.nan_to_num(state.loading_percent) / run.max_loading_percent)
        shade = np.searchsorted([share for share, _, _ in _SHADES], used, side="right") - 1
        of_segment = np.append(shade, -1)[np.minimum(self._branch, len(shade))]
        callouts, names = self._labels(state)
        changes = [
            *(_lines(self._segments[(of_segment == each) & ~self._open]) for each in range(len(_SHADES))),
            {"marker.color": _rounded(state.loading_percent, 1)},
            {"marker.color": _rounded(state.vm_pu, 4)},
            _xy(np.vstack([self._points[state.out_of_band], self._middles[state.overloaded & self._short]])),
            names,
        ]
        return changes, callouts

    def _labels(self, state: State) -> tuple[list[dict[str, Any]], dict[str, Any]]:
        """The most loaded branch and the outermost voltages first, and then the microgrids' names where they fit."""
        run, callouts = self._shown.run, []
        kept_clear = slice(None if len(self._points) <= _BLOCKING_BUSES else 0)
        starts, ends = self._shares(self._segments[kept_clear]).transpose(1, 0, 2)
        wires = np.linspace(starts, ends, 12).reshape(-1, 2)
        room = Room(self._height, self._shares(self._points[kept_clear]), self._size / 2 + 2, wires)
        for name, element, value, broken in state.extremes():
            limit = LIMITS[name]
            point = (self._points if limit.of_buses else self._middles)[element]
            text = f"{limit.elements(run)[element]}: {limit.text(value)}"
            if spot := room.take(self._shares(point), text, _CALLOUT_GAPS, urgent=True):
                callouts.append(self._callout(point, text, spot.offset, BAD if broken else INK))
        placed, gap = [], (self._size + 4) / 1.6 + 1  # plotly sets text this far from the centre of its marker
        for bus, names in self._microgrids.items() if len(self._microgrids) <= _NAMED_MICROGRIDS else ():
            text = names[0] if len(names) == 1 else f"{names[0]} +{len(names) - 1}"
            if spot := room.take(self._shares(self._points[bus]), text, [gap]):
                placed.append((bus, plain(text), spot.side))
        buses, texts, sides = map(list, zip(*placed, strict=True)) if placed else ([], [], [])
        callouts += [{"visible": False}] * (len(LIMITS) - len(callouts))  # to hide those of the moment before
        return callouts, _xy(self._points[buses]) | {"text": texts, "textposition": sides}

    def _shares(self, points: np.ndarray) -> np.ndarray:
        return (points - self._corner) / self._span

    def _callout(self, point: np.ndarray, text: str, offset: np.ndarray, colour: str) -> dict[str, Any]:
        return {
            "visible": True,
            "x": float(point[0]),
            "y": float(point[1]),
            "xref": f"x{self._axis}",
            "yref": f"y{self._axis}",
            "ax": round(offset[0]),
            "ay": -round(offset[1]),
            "text": text,
            "font": {"size": 11, "color": colour},
            "bgcolor": "white",
            "bordercolor": colour,
            "arrowcolor": colour,
            "arrowwidth": 1,
            "arrowhead": 0,
        }


def _rounded(numbers: np.ndarray, decimals: int) -> list[float]:
    return numbers.astype(float).round(decimals).tolist()


def _xy(points: Matrix) -> dict[str, Any]:
    return {"x": points[:, 0].tolist(), "y": points[:, 1].tolist()}


def _lines(segments: np.ndarray) -> dict[str, Any]:
    """Separate lines in one trace. It ends in a gap even without any, which keeps it in the legend."""
    gapped = np.pad(segments, [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2)
    return _xy(gapped if len(gapped) else np.full((1, 2), np.nan))
