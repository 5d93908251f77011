"""The charts that tell whether the plan was kept. Each takes the runs to show and gives a plotly figure."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..results.layout import FINAL_MARKET
from ..results.reading import blocks, channel_data
from .style import (
    INK,
    LOAD,
    MENU,
    OTHER,
    PALETTE,
    PV,
    REFERENCE,
    STORAGE,
    Shown,
    back_to_front,
    distinct,
    heading,
    hover,
    limit_line,
    plain,
    run_panels,
    time_axes,
    time_panels,
    tint,
)
from .thinning import bucket_size, extreme_rows, thinned

_MICROGRID_POINTS, _MICROGRID_LINES = 300_000, 400
_DAY_AHEAD = "inputs/plan/market_kwh"


def power(runs: list[Shown], microgrid: str | None = None) -> go.Figure:
    """A panel for each run: load, PV and storage, the exchange that they add up to, and the schedules."""
    titles = [heading(shown, microgrid or "all microgrids") for shown in runs]
    figure = run_panels(titles, 300 if len(runs) == 1 else 180, 8, same_scale=True, shared_xaxes=True)
    for row, shown in enumerate(runs, 1):
        figure.add_traces(_power_traces(shown, microgrid), row, 1)
    listed = set()
    for trace in figure.data:
        trace.update(legendgroup=trace.name, showlegend=trace.name not in listed)
        listed.add(trace.name)
    figure.update_yaxes(title_text="Power drawn [kW]")
    return time_axes(figure, runs, len(runs))


def _power_traces(shown: Shown, microgrid: str | None) -> list[go.Scatter]:
    columns = slice(None) if microgrid is None else [shown.run.microgrids.index(microgrid)]

    def power_kw(name: str) -> np.ndarray:
        if microgrid is None:
            return shown.digest.timeline[f"microgrids/{name}_kw"]
        with shown.result._opened() as file:
            return channel_data(file, f"microgrids/{name}_kw")[:, columns][:, 0]

    def area(name: str, colour: str, values_kw: np.ndarray) -> go.Scatter:
        look: Any = {"fill": "tozeroy", "fillcolor": tint(colour), "line": {"color": colour, "width": 0.8}}
        return shown.line(values_kw, "kW", name=name, **look)

    traces = [
        area("load", LOAD, power_kw("load")),
        area("PV", PV, -power_kw("pv_used")),
        area(shown.storage_name, STORAGE, power_kw("storage")),
    ]
    if microgrid is not None:
        traces.append(area("sold to peers", OTHER, -power_kw("p2p")))
    traces.append(shown.line(power_kw("market"), "kW", name="exchange", line={"color": PALETTE[0], "width": 2.4}))
    with shown.result._opened() as file:
        day_ahead_kwh = file[_DAY_AHEAD][:][:, columns].sum(axis=1)
    final_kwh = _plan_kwh(shown)[:, columns].sum(axis=1)
    if not shown.run.revised:
        return [*traces, _steps(shown, final_kwh, "schedule")]
    if np.isfinite(day_ahead_kwh).any():  # a study may have had none
        traces.append(_steps(shown, day_ahead_kwh, "day-ahead").update(line={"color": PALETTE[1], "dash": "dot"}))
    return [*traces, _steps(shown, final_kwh, "final schedule")]


def exchange(runs: list[Shown]) -> go.Figure:
    """The summed market import against the plan, and the deviation."""
    figure = time_panels(runs, "Market import [kW]", "Deviation [kW]")
    for shown in back_to_front(runs):
        timeline = shown.digest.timeline
        figure.add_trace(shown.line(timeline["microgrids/market_kw"], "kW"), 1, 1)
        figure.add_trace(shown.line(timeline["deviation_kw"], "kW", **shown.style(legend=False)), 2, 1)
    for shown, name in distinct([shown for shown in runs if not shown.run.revised], "plan", _plan_kwh):
        figure.add_trace(_steps(shown, _plan_kwh(shown).sum(1), name), 1, 1)
    for shown, name in distinct([shown for shown in runs if shown.run.revised], "plan in force", _planned_kw):
        figure.add_trace(shown.line(_planned_kw(shown), "kW", name=name, line=REFERENCE | {"shape": "hv"}), 1, 1)
    for shown, name in distinct(runs, "balancing request", lambda shown: shown.digest.timeline["balancing_kw"]):
        timeline = shown.digest.timeline
        if (in_window := timeline["balancing_microgrids"] > 0).any():
            asked_kw = np.where(in_window, timeline["balancing_kw"], np.nan)
            figure.add_trace(shown.line(asked_kw, "kW", name=name, line=REFERENCE | {"dash": "dot", "width": 2}), 2, 1)
    return figure


def microgrids(runs: list[Shown], microgrid: str | None = None) -> go.Figure:
    """One microgrid at a time, the given one or one from a menu of those that deviate most."""
    runs = back_to_front(runs)
    lines = min(_MICROGRID_LINES, len(runs) * max(len(shown.run.microgrids) for shown in runs))
    thin = [_market_kw(shown, min(shown.points, _MICROGRID_POINTS // lines)) for shown in runs]
    peak_kw: dict[str, float] = {}
    for shown, (_, _, peaks_kw) in zip(runs, thin, strict=True):
        peak_kw |= {
            name: max(kw, peak_kw.get(name, 0)) for name, kw in zip(shown.run.microgrids, peaks_kw, strict=True)
        }
    names = sorted(peak_kw, key=lambda name: -peak_kw[name])[: max(1, _MICROGRID_LINES // len(runs))]
    names = names if microgrid is None else [microgrid]

    traces: list[tuple[str, go.Scatter]] = []
    for shown, (market_kw, step_s, _) in zip(runs, thin, strict=True):
        evenly = {"x0": str(shown.times(np.zeros(1))[0]), "dx": step_s * 1e3, "hovertemplate": hover("kW")}
        traces += [
            (name, go.Scatter(y=np.ascontiguousarray(column_kw), mode="lines", **evenly, **shown.style()))
            for name, column_kw in zip(shown.run.microgrids, market_kw.T, strict=True)
            if name in names
        ]
    for shown, label in distinct(runs, "plan", _plan_kwh):
        planned = zip(shown.run.microgrids, _plan_kwh(shown).T, strict=True)
        traces += [(name, _steps(shown, plan_kwh, label)) for name, plan_kwh in planned if name in names]
    figure = time_panels(runs, _import_title(names[0]))
    figure.add_traces([trace.update(visible=name == names[0]) for name, trace in traces])
    if len(names) == 1:
        return figure
    buttons = [
        {
            "label": plain(name),
            "method": "update",
            "args": [{"visible": [owner == name for owner, _ in traces]}, {"yaxis.title.text": _import_title(name)}],
        }
        for name in names
    ]
    return figure.update_layout(updatemenus=[MENU | {"buttons": buttons}])


def _import_title(microgrid: str) -> str:
    return f"Market import of {plain(microgrid)} [kW]"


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
    for shown, name in distinct(runs, "target", lambda shown: shown.digest.targets.due_kwh):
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
        figure.add_trace(limit_line(runs, f"band ±{band:g} %", band, -band), 2, 1)
    return figure.update_yaxes(autorangeoptions_include=[-0.1, 0.1], row=2)


def _plan_kwh(shown: Shown) -> np.ndarray:
    with shown.result._opened() as file:
        return file[FINAL_MARKET if shown.run.revised else _DAY_AHEAD][:]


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
