"""The chart of what drivers notice: energy that they lack when they leave, and how often their charger switched."""

import numpy as np
import plotly.graph_objects as go

from .style import Shown, back_to_front, plain, time_panels
from .thinning import thinned


def has_something_to_show(shown: Shown) -> bool:
    """Whether a stay ended in a run with chargers that switch, or a departure was missed."""
    targets = shown.digest.targets
    return bool(targets.departures.missed.any() or (targets.any_switches and len(targets.departures.device)))


def stays(runs: list[Shown]) -> go.Figure:
    """A point per stay that ended, for the energy not delivered and for the starts."""
    figure = time_panels(runs, "Not delivered [kWh]", "Starts")
    for shown in back_to_front(runs):
        targets = shown.digest.targets
        figure.add_trace(_points(shown, targets.undelivered_kwh.round(3), "kWh", legend=True), 1, 1)
        if targets.starts is not None:
            figure.add_trace(_points(shown, targets.starts, "starts", legend=False), 2, 1)
    return figure.update_yaxes(rangemode="tozero", autorangeoptions_include=[0, 1])


def _points(shown: Shown, values: np.ndarray, unit: str, legend: bool) -> go.Scatter:
    departures = shown.digest.targets.departures
    kept = thinned(values.astype(float), shown.points // 4)
    return go.Scatter(
        x=shown.times(departures.slice[kept] + 1),
        y=values[kept].astype(np.float32),
        text=[plain(shown.run.devices[device]) for device in departures.device[kept]],
        hovertemplate=f"%{{y:.3~f}} {unit}, %{{text}}",
        mode="markers",
        marker={"color": shown.colour, "size": 6, "opacity": 0.7},
        **shown.style(legend=legend),
    )
