"""The chart of how long the controller computed."""

import numpy as np
import plotly.graph_objects as go

from .style import NothingToShow, Shown, back_to_front, hover, panels, plain, time_title
from .thinning import bucket_size, extreme_rows


def timing(runs: list[Shown]) -> go.Figure:
    """Decision times and lateness over the run, and the distribution of the decision times."""
    figure = panels(360, cols=2, column_widths=[0.64, 0.36], shared_yaxes=True, horizontal_spacing=0.1)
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
        raise NothingToShow("The controller reported no decision times.")
    figure.update_yaxes(type="log", dtick="D2", tickformat=",~g")
    figure.update_yaxes(title_text="Decision time and lateness [ms]" if realtime else "Decision time [ms]", col=1)
    figure.update_xaxes(type="date", tickangle=0, nticks=4, tickformat="%H:%M", title_text=time_title(runs), col=1)
    return figure.update_xaxes(title_text="Percentile", col=2).update_layout(showlegend=True)
