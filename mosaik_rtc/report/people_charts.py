"""The charts that tell whether people were served: EV stays, and indoor temperatures."""

from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..results.comfort import Comfort
from ..results.stays import Stays, read_stays
from ..results.words import number
from .style import (
    BAD,
    MUTED,
    REFERENCE,
    STORAGE,
    NothingToShow,
    Shown,
    back_to_front,
    distinct,
    hover,
    panels,
    plain,
    time_panels,
    time_title,
    tint,
)
from .thinning import thinned

_NAMED_STAYS = 16


def stays(runs: list[Shown]) -> go.Figure:
    """What each stay gave against its wish, and its starts if chargers switch. For a lone run, also when it was."""
    found = {shown: _read(shown) for shown in back_to_front(runs) if len(shown.digest.targets.stay)}
    if not found:
        raise NothingToShow("No EV left during the run.")
    alone = len(runs) == 1
    count = len(found[runs[0]].device) if alone else 0
    starts = {
        shown: own.starts
        for shown, own in found.items()
        if shown.digest.targets.any_switches and own.starts is not None
    }
    heights = {"times": 38 * count if count <= _NAMED_STAYS else 220, "energy": 200, "starts": 120 if starts else 0}
    row = {name: place for place, name in enumerate(filter(heights.get, heights), 1)}
    height = sum(heights.values()) + 90 * len(row)
    figure = panels(
        height, rows=len(row), row_heights=[heights[name] for name in row], vertical_spacing=90 / (height - 90)
    )
    for shown, own in found.items():
        figure.add_trace(
            _against_wish(shown, own, own.got_kwh, "kWh", alone).update(showlegend=not alone), row["energy"], 1
        )
        if shown in starts:
            figure.add_trace(_against_wish(shown, own, starts[shown], "starts", alone), row["starts"], 1)
    wishes_kwh = np.concatenate([[0], *(own.wished_kwh[own.ended] for own in found.values())])
    ends = [np.nanmin(wishes_kwh), np.nanmax(wishes_kwh)]
    diagonal = go.Scatter(x=ends, y=ends, name="as wished", mode="lines", line=REFERENCE, hoverinfo="skip")
    figure.add_trace(diagonal.update(legendrank=2000), row["energy"], 1)
    for name, title in (("energy", "Received [kWh]"), ("starts", "Starts")):
        if name in row:
            figure.update_xaxes(title_text="Wished for [kWh]", rangemode="tozero", row=row[name])
            figure.update_yaxes(title_text=title, rangemode="tozero", row=row[name])
    if alone:
        _draw_times(figure, runs[0], found[runs[0]])
    return figure.update_layout(showlegend=True, hovermode="closest")


def _read(shown: Shown) -> Stays:
    with shown.result._opened() as file:
        return read_stays(file, shown.run, shown.digest.targets)


def _drawn(shown: Shown, own: Stays, chosen: np.ndarray) -> np.ndarray:
    """Of the chosen stays, as many as a chart can hold: the worst served, and an even sample of the others."""
    rows = np.flatnonzero(chosen)
    if len(rows) <= shown.points:
        return rows
    worst = rows[np.argsort(-np.nan_to_num(own.lacked_kwh[rows]), kind="stable")[: shown.points // 2]]
    return np.union1d(worst[own.short[worst]], rows[np.linspace(0, len(rows) - 1, shown.points // 2).astype(int)])


def _against_wish(shown: Shown, own: Stays, values: np.ndarray, unit: str, alone: bool) -> go.Scatter:
    rows = _drawn(shown, own, own.ended)
    by_outcome = {"color": own.short[rows].astype(np.uint8), "colorscale": [STORAGE, BAD], "cmin": 0, "cmax": 1}
    return go.Scatter(
        x=own.wished_kwh[rows].astype(np.float32),
        y=values[rows].astype(np.float32),
        text=[plain(shown.run.devices[device]) for device in own.device[rows]],
        hovertemplate=f"%{{text}} wished for %{{x:.2~f}} kWh: {hover(unit)}",
        mode="markers",
        marker={"size": 9 if len(rows) < 100 else 5, "opacity": 0.7}
        | (by_outcome if alone else {"color": shown.colour}),
        **shown.style(legend=False),
    )


def _draw_times(figure: go.Figure, shown: Shown, own: Stays) -> None:
    """The first panel: a bar from arrival to departure for each stay, in the order of arrival."""
    count, silent = len(own.device), own.ended & np.isnan(own.lacked_kwh)
    few = count <= _NAMED_STAYS
    outcomes = {
        "not yet left": (~own.ended, "#c4cad3"),
        "got its wish": (own.ended & ~own.short & ~silent, STORAGE),
        "no energy reported": (silent, MUTED),
        "left short": (own.short, BAD),
    }
    for name, (chosen, colour) in outcomes.items():
        if len(rows := _drawn(shown, own, chosen)):
            bars = go.Bar(
                base=shown.times(own.first[rows]),
                x=((own.end - own.first)[rows] * shown.run.clock.slice_s * 1e3),
                y=rows,
                width=0.25 if few else max(1, count / 200),
                orientation="h",
                name=f"{name} ({chosen.sum():,})",
                marker={"color": colour, "line_width": 0},
                hovertext=[_stay_text(shown, own, each) for each in rows],
                hovertemplate="%{hovertext}<extra></extra>",
            )
            figure.add_trace(bars, 1, 1)
    for each in range(count if few else 0):
        place = {"x": 0, "xref": "x domain", "xanchor": "left", "y": each, "yref": "y", "yshift": 14}
        figure.add_annotation(text=_stay_text(shown, own, each), showarrow=False, **place)
    span = shown.times(np.array([0, shown.run.slices]))
    figure.update_xaxes(type="date", tickangle=0, title_text=time_title([shown]), range=span, row=1)
    figure.update_yaxes(range=[count - 0.6, -0.8], showticklabels=False, showgrid=False, zeroline=False, row=1)
    figure.update_yaxes(title_text="Stays" if few else f"{count:,} stays, by arrival", row=1)
    figure.update_layout(barmode="overlay")


def _stay_text(shown: Shown, own: Stays, row: int) -> str:
    outcome = f"got {number(own.got_kwh[row])} of" if own.ended[row] else "wishes for"
    return plain(f"{shown.run.devices[own.device[row]]} {outcome} {number(own.wished_kwh[row])} kWh")


def comfort(runs: list[Shown]) -> go.Figure:
    """From the coldest to the warmest house, against the bands; the heat pumps' power; and any discomfort so far."""
    heated = {shown: houses for shown in back_to_front(runs) if (houses := shown.digest.comfort)}
    if not heated:
        raise NothingToShow("No house has a heat pump.")
    suffered = any(houses.too_cold.any() or houses.too_warm.any() for houses in heated.values())
    figure = time_panels(runs, "Indoors [°C]", "Heat pumps [kW]", *["Outside the band [K·h]"] * suffered)
    for shown, _ in distinct(list(heated), "", lambda shown: np.r_[heated[shown].min_c, heated[shown].max_c]):
        figure.add_traces(_bands(shown, heated[shown]), 1, 1)
    for shown, houses in heated.items():
        unlisted = shown.style(legend=False)
        between: Any = {"fill": "tonexty", "fillcolor": tint(shown.colour, 0.2)} if len(heated) == 1 else {}
        figure.add_trace(shown.line(houses.lowest_c, "°C", shift=1), 1, 1)
        figure.add_trace(shown.line(houses.highest_c, "°C", shift=1, **unlisted, **between), 1, 1)
        if houses.too_cold.any():
            figure.add_trace(_too_cold(shown, houses), 1, 1)
        figure.add_trace(shown.line(houses.power_kw, "kW", **unlisted), 2, 1)
        if suffered:
            outside_kh = np.cumsum(houses.cold_k + houses.warm_k) * shown.run.clock.slice_h
            figure.add_trace(shown.line(outside_kh.round(3), "K·h", shift=1, **unlisted), 3, 1)
    return figure.update_yaxes(rangemode="tozero", row=2).update_yaxes(rangemode="tozero", row=3)


def _bands(shown: Shown, houses: Comfort) -> list[go.Scatter]:
    """The houses' band. Where theirs differ, the widest span, and darker the part that all share."""
    widest, shared = (houses.min_c.min(), houses.max_c.max()), (houses.min_c.max(), houses.max_c.min())
    bands = {"comfort band": widest} if widest == shared else {"in some band": widest, "in every band": shared}
    x = shown.times(np.array([0, 1, 1, 0]) * shown.run.slices)
    look = {"mode": "none", "fill": "toself", "hoverinfo": "skip"}
    return [
        go.Scatter(x=x, y=[low, low, high, high], name=name, fillcolor=tint(STORAGE, 0.12 * depth), **look)
        for depth, (name, (low, high)) in enumerate(bands.items(), 1)
        if low <= high
    ]


def _too_cold(shown: Shown, houses: Comfort) -> go.Scatter:
    """The temperature of the house that is furthest below its own band, while one is."""
    rows = np.flatnonzero(houses.too_cold)
    rows = rows[thinned(houses.worst_cold_k[rows], shown.points // 8)]
    house = houses.worst_house[rows].astype(int)
    return go.Scatter(
        x=shown.times(rows + 1),
        y=houses.min_c[house] - houses.worst_cold_k[rows],
        text=[plain(houses.names[each]) for each in house],
        name=plain(f"{shown.label}, too cold"),
        hovertemplate=f"{hover('°C')}, %{{text}}",
        mode="markers",
        marker={"color": BAD, "size": 4},
    )
