"""The charts that tell what a run cost, and whom: bills, curtailment and trades."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import plotly.graph_objects as go

from ..arrays import Vector
from ..results.curtailment import CAUSES
from ..results.words import SHOWN_KWH
from .style import (
    INK,
    LOAD,
    OTHER,
    PALETTE,
    PV,
    STORAGE,
    NothingToShow,
    Shown,
    back_to_front,
    distinct,
    heading,
    plain,
    run_panels,
    time_panels,
)

NO_PRICES = "The scenario has no prices, so there are no bills."
BILL_PARTS = {"schedule_cost": "schedule", "imbalance_cost": "imbalance", "peer_cost": "peers", "fee_cost": "fees"}
_NAMED = 60  # more microgrids' names than this cannot be read along an axis


def bills(runs: list[Shown]) -> go.Figure:
    """A panel for each run with every microgrid's bill, in its parts."""
    priced = {shown: found._asdict() for shown in runs if (found := shown.digest.settlement.bills)}
    if not priced:
        raise NothingToShow(NO_PRICES if any(shown.run.slices for shown in runs) else "No slice was recorded.")
    parts = {shown: {word: found[name] for name, word in BILL_PARTS.items()} for shown, found in priced.items()}
    figure = _stacked(parts, (PALETTE[0], PALETTE[1], STORAGE, OTHER), "Bill", "%{y:,.2f}")
    for row, (shown, own) in enumerate(parts.items(), 1):
        total = np.sum(list(own.values()), axis=0)
        marker = {"color": INK, "symbol": "diamond", "size": 8 if len(total) <= _NAMED else 3}
        look = {"mode": "markers", "marker": marker, "hovertemplate": "%{y:,.2f}", "showlegend": row == 1}
        names = [plain(name) for name in shown.run.microgrids]
        figure.add_scatter(x=names, y=total, name="total", legendgroup="total", row=row, col=1, **look)
    return figure


def causes(runs: list[Shown]) -> go.Figure:
    """A panel for each run that curtailed, with every microgrid's lost PV by cause."""
    parts = {
        shown: {words: getattr(shown.digest.curtailment, name) for name, words in CAUSES.items()}
        for shown in runs
        if np.nansum(shown.digest.curtailment.curtailed_kwh) >= SHOWN_KWH
    }
    if not parts:
        unknown = any(shown.digest.figures["curtailed_kwh"] is None for shown in runs)
        raise NothingToShow("How much PV was curtailed is not known." if unknown else "No PV was curtailed.")
    return _stacked(parts, (PV, PALETTE[0], OTHER, LOAD), "Curtailed [kWh]", "%{y:,.3~r} kWh")


def _stacked(parts: Mapping[Shown, dict[str, Vector]], colours: tuple[str, ...], title: str, form: str) -> go.Figure:
    """Bars by microgrid, the highest first, without the parts that are nothing throughout."""
    figure, listed = (
        run_panels([heading(shown) for shown in parts], 230 if len(parts) == 1 else 150, same_scale=True),
        set(),
    )
    for row, (shown, own) in enumerate(parts.items(), 1):
        order = np.argsort(-np.sum(list(own.values()), axis=0), kind="stable")
        names = [plain(shown.run.microgrids[each]) for each in order]
        for (name, amounts), colour in zip(own.items(), colours, strict=True):
            if np.nansum(np.abs(amounts)) >= SHOWN_KWH:
                bars = go.Bar(x=names, y=amounts[order], name=name, legendgroup=name, showlegend=name not in listed)
                figure.add_trace(bars.update(marker={"color": colour, "line_width": 0}, hovertemplate=form), row, 1)
                listed.add(name)
        if len(names) > _NAMED:
            figure.update_xaxes(showticklabels=False, title_text=f"{len(names):,} microgrids, highest first", row=row)
    many = any(len(shown.run.microgrids) > _NAMED for shown in parts)
    figure.update_xaxes(type="category", showgrid=False, autotickangles=[0, 90]).update_yaxes(title_text=title)
    return figure.update_layout(barmode="relative", bargap=0 if many else 0.3, hovermode="x unified", showlegend=True)


def curtailment(runs: list[Shown]) -> go.Figure:
    """PV available, used and curtailed."""
    figure = time_panels(runs, "PV power [kW]", "Curtailed [kW]")
    for shown, name in distinct(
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


def trades(runs: list[Shown]) -> go.Figure:
    """A heat map for each run of the energy that each microgrid bought from each other."""
    traded = [(shown, shown.result.trades()) for shown in runs]
    unknown = any(frame.isna().any(axis=None) for _, frame in traded)
    traded = [(shown, frame) for shown, frame in traded if np.nansum(frame) >= SHOWN_KWH]
    if not traded:
        raise NothingToShow("The trades are unknown." if unknown else "No microgrid traded with another.")
    microgrids, most = max(len(frame) for _, frame in traded), min(_NAMED, int((200_000 / len(traded)) ** 0.5))
    few = microgrids <= 5
    titles = [heading(shown, f"the {most} largest traders" if len(frame) > most else "") for shown, frame in traded]
    figure = run_panels(titles, 180 if few else 400, 90)
    for row, (_, frame) in enumerate(traded, 1):
        volume_kwh = (frame.sum(axis=0) + frame.sum(axis=1)).to_numpy()
        kept = np.sort(np.argsort(-volume_kwh, kind="stable")[:most])
        names = [plain(name) for name in frame.index[kept]]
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
        figure.add_trace(heatmap, row, 1)
    axis = {"type": "category", "showgrid": False, "showline": False, "ticks": ""}
    figure.update_xaxes(title_text="Seller", **axis).update_yaxes(title_text="Buyer", autorange="reversed", **axis)
    bar = {"title": {"text": "Bought [kWh]", "side": "right"}, "thickness": 12, "outlinewidth": 0}
    bar |= {"lenmode": "pixels", "len": 180}
    return figure.update_layout(coloraxis={"colorscale": "Blues", "cmin": 0, "colorbar": bar})
