"""The charts over time. Each takes the runs to show and gives a plotly figure."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..results.layout import FINAL_MARKET
from ..results.reading import blocks
from .style import INK, MUTED, REFERENCE, Shown, back_to_front, hover, panels, plain, time_panels, time_title
from .thinning import bucket_size, extreme_rows, thinned

_MICROGRID_POINTS, _MICROGRID_LINES = 300_000, 400


def exchange(runs: list[Shown]) -> go.Figure:
    """The summed market import against the plan, and the deviation."""
    figure = time_panels(runs, "Market import [kW]", "Deviation [kW]")
    for shown in back_to_front(runs):
        timeline = shown.digest.timeline
        figure.add_trace(shown.line(timeline["microgrids/market_kw"], "kW"), 1, 1)
        figure.add_trace(shown.line(timeline["deviation_kw"], "kW", **shown.style(legend=False)), 2, 1)
    for shown, name in _distinct([shown for shown in runs if not shown.run.revised], "plan", _plan_kwh):
        figure.add_trace(_steps(shown, _plan_kwh(shown).sum(1), name), 1, 1)
    for shown, name in _distinct([shown for shown in runs if shown.run.revised], "plan in force", _planned_kw):
        figure.add_trace(shown.line(_planned_kw(shown), "kW", name=name, line=REFERENCE | {"shape": "hv"}), 1, 1)
    for shown, name in _distinct(runs, "balancing request", lambda shown: shown.digest.timeline["balancing_kw"]):
        timeline = shown.digest.timeline
        if (in_window := timeline["balancing_microgrids"] > 0).any():
            asked_kw = np.where(in_window, timeline["balancing_kw"], np.nan)
            figure.add_trace(shown.line(asked_kw, "kW", name=name, line=REFERENCE | {"dash": "dot", "width": 2}), 2, 1)
    return figure


def microgrids(runs: list[Shown]) -> go.Figure:
    """One microgrid at a time, chosen from a menu. Where there are too many, those that deviate most."""
    figure = time_panels(runs, "Market import [kW]")
    runs = back_to_front(runs)
    lines = min(_MICROGRID_LINES, len(runs) * max(len(shown.run.microgrids) for shown in runs))
    thin = [_market_kw(shown, min(shown.points, _MICROGRID_POINTS // lines)) for shown in runs]
    peak_kw: dict[str, float] = {}
    for shown, (_, _, peaks_kw) in zip(runs, thin, strict=True):
        peak_kw |= {
            name: max(kw, peak_kw.get(name, 0)) for name, kw in zip(shown.run.microgrids, peaks_kw, strict=True)
        }
    largest = set(sorted(peak_kw, key=lambda name: -peak_kw[name])[: max(1, _MICROGRID_LINES // len(runs))])
    names = [name for name in peak_kw if name in largest]

    traces: list[tuple[str, go.Scatter]] = []
    for shown, (market_kw, step_s, _) in zip(runs, thin, strict=True):
        evenly = {"x0": str(shown.times(np.zeros(1))[0]), "dx": step_s * 1e3, "hovertemplate": hover("kW")}
        traces += [
            (name, go.Scatter(y=np.ascontiguousarray(column_kw), mode="lines", **evenly, **shown.style()))
            for name, column_kw in zip(shown.run.microgrids, market_kw.T, strict=True)
            if name in largest
        ]
    for shown, label in _distinct(runs, "plan", _plan_kwh):
        planned = zip(shown.run.microgrids, _plan_kwh(shown).T, strict=True)
        traces += [(name, _steps(shown, plan_kwh, label)) for name, plan_kwh in planned if name in largest]
    figure.add_traces([trace.update(visible=name == names[0]) for name, trace in traces])
    buttons = [
        {"label": plain(name), "method": "restyle", "args": [{"visible": [owner == name for owner, _ in traces]}]}
        for name in names
    ]
    menu = {"buttons": buttons, "x": 0, "xanchor": "left", "y": 1.03, "yanchor": "bottom", "bgcolor": "white"}
    return figure.update_layout(updatemenus=[menu], legend={"x": 1, "xanchor": "right"}, margin_t=64)


def storage(runs: list[Shown]) -> go.Figure:
    """The stored energy against the summed targets, and the worst miss whenever targets fall due."""
    figure = time_panels(runs, "Stored energy [kWh]", "Worst miss [% of capacity]")
    for shown in back_to_front(runs):
        figure.add_trace(shown.line(shown.digest.timeline["storage/stored_kwh"], "kWh", shift=1), 1, 1)
        targets = shown.digest.targets
        for misses, symbol, what in ((targets.slot_ends, "circle", "slot end"), (targets.departures, "x", "departure")):
            size = np.nan_to_num(np.abs(misses.off_percent))
            order = np.lexsort((-size, misses.slice))
            worst = order[np.unique(misses.slice[order], return_index=True)[1]]
            worst = worst[thinned(size[worst], shown.points // 4)]
            points = go.Scatter(
                x=shown.times(misses.slice[worst] + 1),
                y=np.round(misses.off_percent[worst], 3).astype(np.float32),
                text=[plain(shown.run.devices[device]) for device in misses.device[worst]],
                hovertemplate=f"%{{y:.3~f}} %, %{{text}}, {what}",
                mode="markers",
                marker={"color": shown.colour, "symbol": symbol, "size": 6},
                **shown.style(legend=False),
            )
            figure.add_trace(points, 2, 1)
        for marks in _unreported(shown):
            figure.add_trace(marks, 2, 1)
    for shown, name in _distinct(runs, "target", lambda shown: shown.digest.targets.due_kwh):
        due_kwh = shown.digest.targets.due_kwh
        points = go.Scatter(
            x=shown.times((np.arange(len(due_kwh)) + 1) * shown.run.clock.per_slot),
            y=due_kwh,
            name=name,
            hovertemplate=hover("kWh"),
            mode="markers",
            marker={"color": INK, "symbol": "diamond-open", "size": 7},
        )
        figure.add_trace(points, 1, 1)
    for band in {shown.run.band_percent for shown in runs} - {0}:
        figure.add_trace(_limit(runs, f"band ±{band:g} %", band, -band), 2, 1)
    return figure.update_yaxes(autorangeoptions_include=[-0.1, 0.1], row=2)


def comfort(runs: list[Shown]) -> go.Figure:
    """The coldest and the warmest house, the heat pumps' power, and the kelvin-hours outside the band so far."""
    figure = time_panels(runs, "Indoors [°C]", "Heat pumps [kW]", "Outside the band [K·h]", even=True)
    for shown in back_to_front(runs):
        if (houses := shown.digest.comfort) is None:
            continue
        unlisted = shown.style(legend=False)
        outside_kh = np.cumsum(houses.cold_k + houses.warm_k) * shown.run.clock.slice_h
        figure.add_trace(shown.line(houses.lowest_c, "°C", shift=1), 1, 1)
        figure.add_trace(shown.line(houses.highest_c, "°C", shift=1, **unlisted), 1, 1)
        figure.add_trace(shown.line(houses.power_kw, "kW", **unlisted), 2, 1)
        figure.add_trace(shown.line(outside_kh.round(3), "K·h", shift=1, **unlisted), 3, 1)
    return figure.update_yaxes(rangemode="tozero", row=2).update_yaxes(autorangeoptions_include=[0, 1], row=3)


def has_heat_pumps(shown: Shown) -> bool:
    """Whether the run had any heat pump."""
    return shown.digest.comfort is not None


def curtailment(runs: list[Shown]) -> go.Figure:
    """PV available, used and curtailed."""
    figure = time_panels(runs, "PV power [kW]", "Curtailed [kW]")
    for shown, name in _distinct(
        runs, "available", lambda shown: shown.digest.timeline["microgrids/pv_available_kw"].round(3)
    ):
        area: Any = {"fill": "tozeroy", "fillcolor": "rgba(120,130,145,0.16)", "line": {"color": "#a9b1bd", "width": 1}}
        figure.add_trace(shown.line(shown.digest.timeline["microgrids/pv_available_kw"], "kW", name=name, **area), 1, 1)
    for shown in back_to_front(runs):
        available_kw, curtailed_kw = (
            shown.digest.timeline[name] for name in ("microgrids/pv_available_kw", "curtailed_kw")
        )
        figure.add_trace(shown.line(available_kw - curtailed_kw, "kW"), 1, 1)
        figure.add_trace(shown.line(curtailed_kw.round(3), "kW", **shown.style(legend=False)), 2, 1)
    return figure.update_yaxes(rangemode="tozero")


def loading(runs: list[Shown]) -> go.Figure:
    """The highest loading in each slice."""
    if all(shown.run.grid_measured and shown.digest.figures["max_loading_percent"] is None for shown in runs):
        return note_only("The study's grid simulator gave no loading.")
    figure = time_panels(runs, "Highest loading [%]")
    for shown in back_to_front(runs):
        figure.add_trace(shown.grid_line(shown.digest.extremes["max_loading_percent"].per_slice, "%"))
        figure.add_traces(_diverged(shown, shown.run.max_loading_percent))
    for limit in {shown.run.max_loading_percent for shown in runs}:
        figure.add_trace(_limit(runs, f"limit {limit:g} %", limit))
    return figure.update_yaxes(rangemode="tozero")


def voltage(runs: list[Shown]) -> go.Figure:
    """The highest and the lowest voltage in each slice."""
    if all(shown.run.grid_measured and shown.digest.figures["max_vm_pu"] is None for shown in runs):
        return note_only("The study's grid simulator gave no voltage.")
    figure = time_panels(runs, "Highest voltage [pu]", "Lowest voltage [pu]", even=True)
    for row, name in enumerate(("max_vm_pu", "min_vm_pu"), 1):
        for shown in back_to_front(runs):
            figure.add_trace(
                shown.grid_line(shown.digest.extremes[name].per_slice, "pu", **shown.style(row == 1)), row, 1
            )
        for limit in {getattr(shown.run, name) for shown in runs}:
            figure.add_trace(_limit(runs, f"limit {limit:g} pu", limit), row, 1)
    for shown in runs:
        for marks in _diverged(shown, shown.run.min_vm_pu):
            figure.add_trace(marks, 2, 1)
    return figure


def safety(runs: list[Shown]) -> go.Figure:
    """The power that the safety layer moved, and what it withheld from departures."""
    figure = time_panels(runs, "Moved [kW]", "Withheld [kW]")
    for shown in back_to_front([shown for shown in runs if has_safety_layer(shown)]):
        timeline = shown.digest.timeline
        figure.add_trace(shown.line(timeline["safety/moved_kw"], "kW"), 1, 1)
        figure.add_trace(shown.line(timeline["safety/withheld_kw"], "kW", **shown.style(legend=False)), 2, 1)
    return figure.update_yaxes(rangemode="tozero")


def has_safety_layer(shown: Shown) -> bool:
    """Whether the run had the safety layer on."""
    return shown.digest.figures["slices_safety_acted"] is not None


def timing(runs: list[Shown]) -> go.Figure:
    """Decision times and lateness over the run, and the distribution of the decision times."""
    figure = panels(360, cols=2, column_widths=[0.64, 0.36], shared_yaxes=True, horizontal_spacing=0.04)
    percent = np.r_[np.arange(99), np.linspace(99, 100, 21)]
    realtime = False
    for shown in back_to_front(runs):
        decision_ms, lateness_ms = (
            shown.digest.timeline[name] * 1e3 for name in ("control/decision_s", "control/lateness_s")
        )
        if (known := np.isfinite(decision_ms)).any():
            dots = {"mode": "markers", "marker": {"color": shown.colour, "size": 3, "opacity": 0.55}}
            size = bucket_size(len(decision_ms), shown.points // 3)
            rows = np.unique(extreme_rows(decision_ms, size))
            points = go.Scatter(x=shown.times(rows), y=decision_ms[rows].astype(np.float32), hovertemplate=hover("ms"))
            figure.add_trace(points.update(**dots, **shown.style(legend=False)), 1, 1)
            curve = go.Scatter(x=percent, y=np.percentile(decision_ms[known], percent), mode="lines", **shown.style())
            figure.add_trace(curve.update(hovertemplate=f"%{{x:.2~f}} % within {hover('ms')}"), 1, 2)
        if np.isfinite(lateness_ms).any():
            realtime = True
            figure.add_trace(
                shown.line(lateness_ms, "ms", **shown.style()).update(name=plain(f"{shown.label}, lateness"))
            )
    if not figure.data:
        return note_only("The controller reported no decision times.")
    figure.update_yaxes(type="log", dtick="D2", tickformat=",~g")
    figure.update_yaxes(title_text="Decision time and lateness [ms]" if realtime else "Decision time [ms]", col=1)
    figure.update_xaxes(type="date", title_text=time_title(runs), col=1)
    return figure.update_xaxes(title_text="Share of slices decided faster [%]", col=2).update_layout(showlegend=True)


def note_only(text: str) -> go.Figure:
    """A sentence in place of a chart that has nothing to show."""
    figure = panels(80).update_xaxes(visible=False).update_yaxes(visible=False).update_layout(margin={"t": 0, "b": 0})
    return figure.add_annotation(text=text, showarrow=False, font={"color": MUTED, "size": 14})


def _plan_kwh(shown: Shown) -> np.ndarray:
    with shown.result._opened() as file:
        return file[FINAL_MARKET if shown.run.revised else "inputs/plan/market_kwh"][:]


def _planned_kw(shown: Shown) -> np.ndarray:
    return shown.digest.timeline["microgrids/planned_kw"]


def _steps(shown: Shown, plan_kwh: np.ndarray, name: str) -> go.Scatter:
    return go.Scatter(
        x0=str(shown.times(np.zeros(1))[0]),
        dx=shown.run.clock.slot_s * 1e3,
        y=(np.r_[plan_kwh, plan_kwh[-1:]] / shown.run.clock.slot_h).astype(np.float32),
        name=name,
        mode="lines",
        line=REFERENCE | {"shape": "hv"},
        hovertemplate=hover("kW"),
    )


def _market_kw(shown: Shown, points: int) -> tuple[np.ndarray, float, np.ndarray]:
    """Each stretch's extremes per microgrid at even steps, which need no times; the step; each peak deviation."""
    run = shown.run
    size = max(2, bucket_size(run.slices, points))
    parts, peak_kw = [np.empty((0, len(run.microgrids)))], np.zeros(len(run.microgrids))
    with shown.result._opened() as file:
        for buckets in blocks(0, -(-run.slices // size), size * len(run.microgrids)):
            rows = slice(buckets.start * size, buckets.stop * size)
            market_kw, planned_kw = file["microgrids/market_kw"][rows], file["microgrids/planned_kw"][rows]
            parts.append(market_kw if size == 2 else np.take_along_axis(market_kw, extreme_rows(market_kw, size), 0))
            peak_kw = np.fmax(peak_kw, np.fmax.reduce(np.abs(market_kw - planned_kw)))
    return np.vstack(parts).astype(np.float32), size * run.clock.slice_s / 2, peak_kw


def _distinct(runs: list[Shown], name: str, values: Callable[[Shown], Any]) -> Iterator[tuple[Shown, str]]:
    """The first run with each different version of a reference, and that version's name in the legend."""
    versions: dict[Any, Shown] = {}
    for shown in runs:
        versions.setdefault((shown.run.start, values(shown).tobytes()), shown)
    for shown in versions.values():
        yield shown, name if len(versions) == 1 else plain(f"{name}, {shown.label}")


def _limit(runs: list[Shown], name: str, *levels: float) -> go.Scatter:
    """A trace rather than a shape, so that hiding it in the legend zooms in on the data."""
    ends = np.concatenate([shown.times(np.array([0, shown.run.slices])) for shown in runs]).tolist()
    x, y = [min(ends), max(ends), None] * len(levels), [y for level in levels for y in (level, level, None)]
    return go.Scatter(x=x[:-1], y=y[:-1], name=name, mode="lines", line=REFERENCE, hoverinfo="skip")


def _unreported(shown: Shown) -> list[go.Scatter]:
    """Marks where a target fell due and its device reported no energy."""
    targets = shown.digest.targets
    due = np.concatenate([misses.slice[misses.unknown] for misses in (targets.slot_ends, targets.departures)])
    if not len(due):
        return []
    marked = due[np.unique(due * 300 // shown.run.slices, return_index=True)[1]]
    look = {"mode": "text", "text": "?", "textfont": {"color": shown.colour, "size": 16}}
    name = plain(f"{shown.label}, no energy reported")
    return [go.Scatter(x=shown.times(marked + 1), y=[0] * len(marked), name=name, hovertemplate="unknown", **look)]


def _diverged(shown: Shown, level: float) -> list[go.Scatter]:
    diverged = np.flatnonzero(~shown.digest.timeline["grid/converged"])
    if not len(diverged):
        return []
    marked = diverged[np.unique(diverged * 300 // shown.run.slices, return_index=True)[1]]
    look = {"mode": "markers", "marker": {"color": shown.colour, "symbol": "x", "size": 8}}
    name = plain(f"{shown.label}, diverged")
    return [go.Scatter(x=shown.times(marked), y=[level] * len(marked), name=name, hovertemplate="no solution", **look)]
