"""The charts that tell whether the grid held, and who drove its worst element. The map has a file of its own."""

from datetime import datetime

import numpy as np
import plotly.graph_objects as go

from ..results.drivers import Drivers
from .style import (
    INK,
    LOAD,
    OTHER,
    PV,
    STORAGE,
    NothingToShow,
    Shown,
    back_to_front,
    heading,
    limit_line,
    plain,
    run_panels,
    time_panels,
)

_NAMED_DRIVERS = 8


def with_grid(runs: list[Shown]) -> list[Shown]:
    """Those of the runs that have a grid, of which there must be one."""
    if not (found := [shown for shown in runs if shown.run.buses]):
        raise NothingToShow("The study has no grid.")
    return found


def loading(runs: list[Shown]) -> go.Figure:
    """The highest loading in each slice."""
    runs = with_grid(runs)
    if all(shown.run.grid_measured and shown.digest.figures["max_loading_percent"] is None for shown in runs):
        raise NothingToShow("The study's grid simulator gave no loading.")
    figure = time_panels(runs, "Highest loading [%]")
    for shown in back_to_front(runs):
        figure.add_trace(shown.grid_line(shown.digest.extremes["max_loading_percent"].per_slice, "%"))
        figure.add_traces(_diverged(shown, shown.run.max_loading_percent))
    for limit in {shown.run.max_loading_percent for shown in runs}:
        figure.add_trace(limit_line(runs, f"limit {limit:g} %", limit))
    return figure.update_yaxes(rangemode="tozero")


def voltage(runs: list[Shown]) -> go.Figure:
    """The highest and the lowest voltage in each slice."""
    runs = with_grid(runs)
    if all(shown.run.grid_measured and shown.digest.figures["max_vm_pu"] is None for shown in runs):
        raise NothingToShow("The study's grid simulator gave no voltage.")
    figure = time_panels(runs, "Highest voltage [pu]", "Lowest voltage [pu]", even=True)
    for row, name in enumerate(("max_vm_pu", "min_vm_pu"), 1):
        for shown in back_to_front(runs):
            figure.add_trace(
                shown.grid_line(shown.digest.extremes[name].per_slice, "pu", **shown.style(row == 1)), row, 1
            )
        for limit in {getattr(shown.run, name) for shown in runs}:
            figure.add_trace(limit_line(runs, f"limit {limit:g} pu", limit), row, 1)
    for shown in runs:
        for marks in _diverged(shown, shown.run.min_vm_pu):
            figure.add_trace(marks, 2, 1)
    return figure


def drivers(runs: list[Shown], at: datetime | str | None = None) -> go.Figure:
    """A panel for each run: the shares of the microgrids and of the background in its worst element's value."""
    runs = with_grid(runs)
    found = [shown.drivers if at is None else shown.drivers_in(shown.result._slice_at(at)) for shown in runs]
    told = [(shown, shares) for shown, shares in zip(runs, found, strict=True) if isinstance(shares, Drivers)]
    if not told:
        raise NothingToShow(f"Who drove the worst element cannot be told: {found[0]}.")
    titles = [
        heading(shown, f"{shares.of.label}, {shares.of.limit.text(shares.value)}")
        + f"<br>at {shown.run.when(shares.slice)}"
        for shown, shares in told
    ]
    bars = max(min(len(shown.run.microgrids), _NAMED_DRIVERS + 1) for shown, _ in told) + 1
    figure = run_panels(titles, 26 * bars)
    for row, (shown, shares) in enumerate(told, 1):
        names, traces = _driver_bars(shown, shares)
        figure.add_traces([trace.update(legendgroup=trace.name, showlegend=row == 1) for trace in traces], row, 1)
        figure.update_yaxes(tickvals=list(range(len(names))), ticktext=names, range=[len(names) - 0.5, -0.5], row=row)
        title = "Share of the voltage [pu]" if shares.of.limit.of_buses else "Share of the loading [points]"
        figure.update_xaxes(title_text=title, zerolinecolor=INK, row=row)
    return figure.update_yaxes(showgrid=False, zeroline=False).update_layout(barmode="relative")


def _driver_bars(shown: Shown, shares: Drivers) -> tuple[list[str], list[go.Bar | go.Scatter]]:
    """The rows' names, and their bars: the microgrids with the largest shares, all others, and the background."""
    largest = np.argsort(-np.abs(shares.by_microgrid), kind="stable")[:_NAMED_DRIVERS]
    ranked = shares.ranked()
    named, others = ranked[np.isin(ranked, largest)], ranked[~np.isin(ranked, largest)]
    groups = [*named[:, None], *([others] if len(others) else [])]
    names = [plain(shown.run.microgrids[group[0]]) if len(group) == 1 else f"{len(group):,} others" for group in groups]
    form = f"%{{x:+.{shares.of.limit.decimals}f}} {shares.of.limit.unit}"

    def summed(values: np.ndarray) -> list[float]:
        return [values[group].sum() for group in groups]

    def bar(name: str, colour: str, values: list[float], first: int = 0) -> go.Bar:
        return go.Bar(x=values, y0=first, dy=1, orientation="h", name=name, marker_color=colour, hovertemplate=form)

    net = {"mode": "markers", "marker": {"color": INK, "symbol": "diamond", "size": 8}, "hovertemplate": form}
    return [*names, "background"], [
        bar("load", LOAD, summed(shares.load)),
        bar("PV", PV, summed(shares.pv)),
        bar(shown.storage_name, STORAGE, summed(shares.storage)),
        bar("background", OTHER, [shares.background], len(groups)),
        go.Scatter(x=summed(shares.by_microgrid), y0=0, dy=1, name="net", **net),
    ]


def safety(runs: list[Shown]) -> go.Figure:
    """The power that the safety layer moved, and what it withheld from departures."""
    if not (guarded := [shown for shown in runs if shown.digest.figures["slices_safety_acted"] is not None]):
        raise NothingToShow("The safety layer was off.")
    figure = time_panels(runs, "Moved [kW]", "Withheld [kW]")
    for shown in back_to_front(guarded):
        timeline = shown.digest.timeline
        figure.add_trace(shown.line(timeline["safety/moved_kw"], "kW"), 1, 1)
        figure.add_trace(shown.line(timeline["safety/withheld_kw"], "kW", **shown.style(legend=False)), 2, 1)
    return figure.update_yaxes(rangemode="tozero")


def _diverged(shown: Shown, level: float) -> list[go.Scatter]:
    diverged = np.flatnonzero(~shown.digest.timeline["grid/converged"])
    if not len(diverged):
        return []
    marked = diverged[np.unique(diverged * 300 // shown.run.slices, return_index=True)[1]]
    look = {"mode": "markers", "marker": {"color": shown.colour, "symbol": "x", "size": 8}}
    name = plain(f"{shown.label}, diverged")
    return [go.Scatter(x=shown.times(marked), y=[level] * len(marked), name=name, hovertemplate="no solution", **look)]
