"""The charts of a whole run by place: who traded with whom, and the grid."""

from typing import Any

import numpy as np
import plotly.graph_objects as go
from plotly.colors import sample_colorscale

from ..results.reading import values
from ..results.summary import figure_text
from .charts import note_only
from .style import INK, MUTED, Shown, panels, plain

_TRADERS = 60  # more labels than this cannot be read
_SHADES = 16
_LABELLED_BUSES = 20
# From ColorBrewer's colour-blind-safe YlOrRd and PuOr, with grey in place of the shades that vanish on white.
_LOADING_SCALE = [[0, "#c9d0da"], [0.4, "#fecc5c"], [0.7, "#fd8d3c"], [0.88, "#e31a1c"], [1, "#67001f"]]
_VOLTAGE_SCALE = [[0, "#7f3b08"], [0.25, "#f1a340"], [0.5, "#e4e6ea"], [0.75, "#998ec3"], [1, "#2d004b"]]
_HALO = {"size": 11, "shadow": "0 0 2px white, 0 0 2px white, 0 0 3px white"}
_WIRE = "#c4cad3"
_ENDS = {
    "line": [("from", "to")],
    "trafo": [("hv", "lv")],
    "trafo3w": [("hv", "mv"), ("hv", "lv")],
    "switch": [("from", "to")],
}


def trades(runs: list[Shown]) -> go.Figure:
    """A heat map for each run of the energy that each microgrid bought from each other."""
    traded = [(shown, shown.result.trades()) for shown in runs]
    unknown = any(frame.isna().any(axis=None) for _, frame in traded)
    traded = [(shown, frame) for shown, frame in traded if np.nansum(frame) >= 5e-4]
    if not traded:
        return note_only("The trades are unknown." if unknown else "No microgrid traded with another.")
    microgrids = max(len(frame) for _, frame in traded)
    few = microgrids <= 8
    columns = min(len(traded), 3 if few else 2)
    rows, most = -(-len(traded) // columns), min(_TRADERS, int((200_000 / len(traded)) ** 0.5))
    titles = [
        plain(f"{shown.label}, the {most} largest of {len(frame):,} traders" if len(frame) > most else shown.label)
        for shown, frame in traded
    ]
    height = rows * (320 if few else 440 if microgrids <= 25 else 600) + 40
    figure = panels(
        height, rows=rows, cols=columns, subplot_titles=titles, vertical_spacing=120 / height, horizontal_spacing=0.09
    )
    for position, (_, frame) in enumerate(traded):
        volume_kwh = (frame.sum(axis=0) + frame.sum(axis=1)).to_numpy()
        kept = np.sort(np.argsort(-volume_kwh, kind="stable")[:most])
        names, cell = [plain(name) for name in frame.index[kept]], (position // columns + 1, position % columns + 1)
        heatmap = go.Heatmap(
            z=frame.iloc[kept, kept].to_numpy(np.float32),
            x=names,
            y=names,
            coloraxis="coloraxis",
            xgap=2 if few else 0,
            ygap=2 if few else 0,
            texttemplate="%{z:,.3~r}" if few else None,
            hovertemplate="%{y} bought %{z:,.3~r} kWh from %{x}<extra></extra>",
        )
        figure.add_trace(heatmap, *cell)
        figure.update_yaxes(scaleanchor=f"x{position + 1}" if position else "x", row=cell[0], col=cell[1])
    axis = {"type": "category", "showgrid": False, "showline": False, "constrain": "domain"}
    axis |= {"tickfont_size": int(np.clip(400 / microgrids, 8, 12)), "dtick": 1, "ticks": ""}
    figure.update_xaxes(title_text="Seller", **axis).update_yaxes(title_text="Buyer", autorange="reversed", **axis)
    for empty in range(len(traded), rows * columns):
        figure.update_xaxes(visible=False, row=rows, col=empty % columns + 1)
        figure.update_yaxes(visible=False, row=rows, col=empty % columns + 1)
    bar = {"title": {"text": "Bought [kWh]", "side": "right"}, "thickness": 12, "outlinewidth": 0}
    bar |= {"lenmode": "pixels", "len": 230}
    return figure.update_layout(coloraxis={"colorscale": "Blues", "cmin": 0, "colorbar": bar})


def grid_map(runs: list[Shown]) -> go.Figure:
    """One row per run: branches by their highest loading, and buses by the voltage nearest to a limit."""
    runs = [shown for shown in runs if shown.run.buses]
    buses = max(len(shown.run.buses) for shown in runs)
    runs = runs[: max(4, 12_000 // buses)]
    titles = [title for shown in runs for title in _map_titles(shown)]
    height = len(runs) * (170 if buses <= 8 else 340 if buses <= 200 else 520) + 130
    figure = panels(
        height, rows=len(runs), cols=2, subplot_titles=titles, horizontal_spacing=0.04, vertical_spacing=56 / height
    )
    top_percent = max(shown.run.max_loading_percent for shown in runs)
    for row, shown in enumerate(runs, 1):
        with shown.result._opened() as file:
            grid = {name: values(dataset) for name, dataset in file["inputs/grid"].items()}
            grid["microgrid_bus"] = file["inputs/microgrids/bus"][:]
        drawing = _Drawing(shown, grid)
        for column, traces in enumerate((drawing.loading(top_percent), drawing.voltage()), 1):
            figure.add_traces([*drawing.wires(), *traces], rows=row, cols=column)
        figure.update_xaxes(matches=f"x{2 * row - 1}" if row > 1 else "x", row=row, col=2)
        figure.update_yaxes(matches=f"y{2 * row - 1}" if row > 1 else "y", row=row, col=2)

    def bar(title: str, x: float) -> dict[str, Any]:
        place = {"orientation": "h", "x": x, "len": 0.36, "y": 0, "ypad": 24, "yanchor": "top", "thickness": 10}
        return place | {"title": {"text": title, "side": "bottom"}, "outlinewidth": 0}

    low, high = min(shown.run.min_vm_pu for shown in runs), max(shown.run.max_vm_pu for shown in runs)
    figure.update_xaxes(visible=False).update_yaxes(visible=False)
    return figure.update_layout(
        showlegend=False,
        hovermode="closest",
        margin={"l": 16, "r": 16, "b": 104},
        coloraxis={"colorscale": _LOADING_SCALE, "cmin": 0, "cmax": top_percent, "colorbar": bar("Loading [%]", 0.24)},
        coloraxis2={"colorscale": _VOLTAGE_SCALE, "cmin": low, "cmax": high, "colorbar": bar("Voltage [pu]", 0.76)},
    )


def _map_titles(shown: Shown) -> tuple[str, str]:
    most, low, high = (figure_text(name, shown.digest.figures[name]) for name in shown.digest.extremes)
    name = f"<b>{plain(shown.label)}</b>"
    return f"{name}: loading up to {most} %", f"{name}: voltage {low} to {high} pu"


class _Drawing:
    """One run's grid as traces."""

    def __init__(self, shown: Shown, grid: dict[str, np.ndarray]) -> None:
        self._run, self._extremes, self._grid = shown.run, shown.digest.extremes, grid
        points = np.c_[grid["bus_x"], grid["bus_y"]]
        self._points = (points - np.nan_to_num(points).min(axis=0)).astype(np.float32)
        self._row = {bus: row for row, bus in enumerate(grid["bus"].tolist())}
        ends: list[tuple[int, int]] = []
        branch: list[int] = []
        first = 0
        for kind, sides in _ENDS.items():
            count = len(grid[f"{kind}_{sides[0][0]}_bus"])
            for one, other in sides:
                ends += zip(grid[f"{kind}_{one}_bus"].tolist(), grid[f"{kind}_{other}_bus"].tolist(), strict=True)
                branch += range(first, first + count)
            first += count
        self._segments = self._points[
            np.array([[self._row[bus] for bus in pair] for pair in ends], np.intp).reshape(-1, 2)
        ]
        self._branch = np.array(branch, np.intp)  # of each segment; switches follow the last branch
        self._open = np.isin(self._branch, np.flatnonzero(~grid["line_closed"]))
        self._size = float(np.clip(90 / len(points) ** 0.5, 5, 16))

    def wires(self) -> list[go.Scatter]:
        slack = self._points[self._grid["bus_is_slack"]]
        x, y = self._points.T.copy()
        square = {"symbol": "square-open", "size": self._size + 9, "color": INK}
        return [
            self._lines(~self._open, color=_WIRE, width=1.3),
            self._lines(self._open, color=_WIRE, width=1.3, dash="dot"),
            go.Scatter(x=x, y=y, mode="markers", marker={"color": "#8d97a5", "size": self._size / 3}, hoverinfo="skip"),
            go.Scatter(x=slack[:, 0], y=slack[:, 1], mode="markers", marker=square, hoverinfo="skip"),
        ]

    def loading(self, top_percent: float) -> list[go.Scatter]:
        run, extreme = self._run, self._extremes["max_loading_percent"]
        percent = np.append(extreme.per_element, np.nan)[np.minimum(self._branch, len(run.branches))]
        rated = np.isfinite(percent) & ~self._open
        shade = np.where(rated, np.round(np.clip(percent / top_percent, 0, 1) * _SHADES), -1)
        traces = [
            self._lines(shade == each, color=sample_colorscale(_LOADING_SCALE, each / _SHADES)[0], width=2.5 + each / 6)
            for each in np.unique(shade[rated]).tolist()
        ]
        branches = self._branch[rated]
        text = [
            f"{run.branches[each]}: {extreme.per_element[each]:.1f} % at {run.when(extreme.worst_slice[each])}"
            for each in branches
        ]
        marker = {"color": percent[rated].astype(np.float32), "coloraxis": "coloraxis", "size": 3}
        middles = self._segments[rated].mean(axis=1)
        spots = _spots(middles, text, marker, extreme.slices_outside[branches] > 0, self._size + 3)
        return traces + spots + self._labels(middles, [f"{each:.1f} %" for each in percent[rated]], 3)

    def voltage(self) -> list[go.Scatter]:
        run, low, high = self._run, self._extremes["min_vm_pu"], self._extremes["max_vm_pu"]
        nearer_low = low.per_element - run.min_vm_pu <= run.max_vm_pu - high.per_element
        vm_pu = np.where(nearer_low, low.per_element, high.per_element)
        worst_slice, supplied = np.where(nearer_low, low.worst_slice, high.worst_slice), np.isfinite(vm_pu)
        names = [[name] if name else [] for name in self._grid["bus_name"]]
        for name, bus in zip(run.microgrids, self._grid["microgrid_bus"].tolist(), strict=True):
            names[self._row[bus]].append(f"microgrid {name}")
        text = [
            "<br>".join(
                [f"{run.buses[row]}: {vm_pu[row]:.4f} pu at {run.when(worst_slice[row])}", *map(plain, names[row])]
            )
            for row in np.flatnonzero(supplied)
        ]
        marker = {"color": vm_pu[supplied].astype(np.float32), "coloraxis": "coloraxis2", "size": self._size}
        broken = (low.slices_outside + high.slices_outside)[supplied] > 0
        marker |= {"line": {"color": MUTED, "width": 0.5}}
        points, labels = self._points[supplied], [f"{each:.3f}" for each in vm_pu[supplied]]
        return _spots(points, text, marker, broken, self._size + 5) + self._labels(points, labels, self._size + 12)

    def _labels(self, points: np.ndarray, text: list[str], clearance: float) -> list[go.Scatter]:
        """Values written on the map, if it is small enough to have room."""
        if len(self._points) > _LABELLED_BUSES:
            return []
        x, y = points.T.copy()
        look = {"textposition": "bottom center", "textfont": _HALO, "marker": {"size": clearance, "opacity": 0}}
        return [go.Scatter(x=x, y=y, text=text, mode="markers+text", cliponaxis=False, hoverinfo="skip", **look)]

    def _lines(self, chosen: np.ndarray, **line: Any) -> go.Scatter:
        x, y = np.pad(self._segments[chosen], [(0, 0), (0, 1), (0, 0)], constant_values=np.nan).reshape(-1, 2).T.copy()
        return go.Scatter(x=x, y=y, mode="lines", line=line, hoverinfo="skip")


def _spots(points: np.ndarray, text: list[str], marker: Any, broken: np.ndarray, ring: float) -> list[go.Scatter]:
    """Markers that name their element, and a ring around each that broke its limit."""
    x, y = points.T.copy()
    rings = {"symbol": "circle-open", "size": ring, "color": INK}
    return [
        go.Scatter(x=x, y=y, mode="markers", marker=marker, text=text, hovertemplate="%{text}<extra></extra>"),
        go.Scatter(x=x[broken], y=y[broken], mode="markers", marker=rings, hoverinfo="skip"),
    ]
