"""Every chart by its name, for the page and for Python."""

from collections.abc import Callable
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import plotly.graph_objects as go

from ..errors import InputError, did_you_mean
from ..findings import listing, quoted
from ..results.comparison import Results
from ..results.words import joined
from . import cost_charts, grid_charts, people_charts, plan_charts
from .grid_map import grid_map
from .saving import save_figure
from .style import MUTED, NothingToShow, Shown, panels, shown_runs
from .timing_chart import timing


class Chart(NamedTuple):
    """A chart, with what the page says of it."""

    title: str
    caption: str
    draw: Callable[..., go.Figure]  # takes the runs, and its option by name; may raise NothingToShow
    option: str | None = None  # "at" or "microgrid"
    by_run: bool = False  # the page shows one run at a time
    needs: Callable[[Shown], Any] | None = None  # see `drawn`


def _always(shown: Shown) -> bool:
    return True


def _has_grid(shown: Shown) -> bool:
    return bool(shown.run.buses)


CHARTS = {
    "map": Chart(
        "The grid",
        "Branches are coloured by loading, and buses by voltage. A red ring marks a broken limit, a square "
        "an external grid, and a dotted line an open one. Pick a moment below the map.",
        grid_map,
        option="at",
        by_run=True,
    ),
    "drivers": Chart(
        "Who drove the worst element",
        "The shares of each microgrid's load, PV and storage at the worst moment, by AC power flow. The background is "
        "all else in the grid. Together they give the element's value.",
        grid_charts.drivers,
        option="at",
        by_run=True,
    ),
    "loading": Chart(
        "Loading", "The most loaded line or transformer in each slice.", grid_charts.loading, needs=_has_grid
    ),
    "voltage": Chart(
        "Voltage", "The highest and the lowest bus voltage in each slice.", grid_charts.voltage, needs=_has_grid
    ),
    "safety": Chart(
        "Safety layer",
        "Storage and PV power that the layer moved. Below, what departures needed and the grid could not carry.",
        grid_charts.safety,
    ),
    "power": Chart(
        "Power against the schedule",
        "Load, PV and storage add up to the exchange with the market. What is fed in or discharged counts downward.",
        plan_charts.power,
        option="microgrid",
        by_run=True,
    ),
    "exchange": Chart(
        "Exchange and deviation",
        "What all microgrids together import from the market, against the plan. Below, the difference.",
        plan_charts.exchange,
    ),
    "microgrids": Chart(
        "Each microgrid",
        "The chosen microgrid's market import against its own plan. The menu starts with those that deviate most.",
        plan_charts.microgrids,
        option="microgrid",
    ),
    "storage": Chart(
        "Stored energy",
        "All connected batteries and EVs against the sum of their targets. Below, the device furthest from its target "
        "at each slot's end (dots) and departure (crosses).",
        plan_charts.storage,
    ),
    "bills": Chart(
        "Bills", "What each microgrid pays, and for what. Income is negative.", cost_charts.bills, by_run=True
    ),
    "causes": Chart(
        "Whose PV was curtailed, and why",
        "Each microgrid's unused PV, by cause.",
        cost_charts.causes,
        by_run=True,
        needs=_always,
    ),
    "curtailment": Chart(
        "Curtailment over time", "PV used, within what was available. Below, the rest.", cost_charts.curtailment
    ),
    "trades": Chart(
        "Who traded with whom",
        "Energy bought from peers over the whole run.",
        cost_charts.trades,
        by_run=True,
        needs=_always,
    ),
    "stays": Chart(
        "EV stays",
        "Each stay from arrival to departure. Below, what the battery gained in each that ended, against the wish.",
        people_charts.stays,
        by_run=True,
    ),
    "comfort": Chart(
        "Indoor temperatures",
        "From the coldest to the warmest house, against their comfort bands. Below, the power of all heat pumps.",
        people_charts.comfort,
        by_run=True,
    ),
    "timing": Chart(
        "Decision times", "The controller's computing time per slice, and its distribution.", timing, needs=_always
    ),
}


def chart(
    results: Results,
    name: str,
    file: str | Path | None = None,
    *,
    at: datetime | str | None = None,
    microgrid: str | None = None,
) -> go.Figure:
    """Draw one of the report's charts for one run or several, and save it if a file is given.

    Args:
        results: A `Result` or a result file's path, a list of those, or a dict of labels to results as from `compare`.
        name: The chart's name, such as `"map"`, `"drivers"`, `"power"`, `"bills"`, `"causes"` or `"stays"`.
        file: Where to save the chart as a figure that is 13 cm wide and has no menus or sliders. The name must end in
            `.pdf`, `.svg` or `.png`, which need the extra `figures` and Chrome or Chromium. A name that ends in
            `.html` gives the interactive chart as a page instead.
        at: For `map` and `drivers`, the moment to show: a `datetime`, or text such as `"10:15"`.
        microgrid: For `power` and `microgrids`, the name of the microgrid to show.

    Returns:
        The plotly figure, which a notebook displays.

    Raises:
        InputError: An argument is wrong, or the runs lack what the chart shows, such as a grid or prices.
        RunError: Saving needs something that is not installed.
    """
    runs = shown_runs(results)
    options = {key: value for key, value in {"at": at, "microgrid": microgrid}.items() if value is not None}
    if problems := _problems(runs, name, options):
        raise InputError("The call of chart", problems)
    try:
        figure = drawn(name, runs, **options)
    except NothingToShow as reason:
        raise InputError("The call of chart", [f'there is no chart "{name}" of this. {reason}']) from None
    if file is not None:
        save_figure(figure, file)
    return figure


def drawn(name: str, runs: list[Shown], **options: Any) -> go.Figure:
    """The chart. If a run has what it `needs`, having nothing to show is an answer too, and is drawn as a sentence."""
    each = CHARTS[name]
    try:
        return each.draw(runs, **options)
    except NothingToShow as reason:
        if each.needs is None or not any(map(each.needs, runs)):
            raise
        figure = panels(80).add_scatter().update_xaxes(visible=False).update_yaxes(visible=False)
        figure.add_annotation(text=str(reason), showarrow=False, font={"color": MUTED, "size": 14})
        return figure.update_layout(margin={"t": 0, "b": 0})


def _problems(runs: list[Shown], name: str, options: dict[str, Any]) -> list[str]:
    if name not in CHARTS:
        return [
            f"there is no chart {quoted(str(name))}.{did_you_mean(str(name), CHARTS)} There are: {', '.join(CHARTS)}."
        ]
    problems = []
    for key in sorted(options.keys() - {CHARTS[name].option}):
        takers = joined([other for other, each in CHARTS.items() if each.option == key])
        problems.append(f'{key} has no effect on "{name}". It applies to {takers}.')
    for shown in runs if "microgrid" in options else ():
        wanted, known = options["microgrid"], shown.run.microgrids
        if wanted not in known:
            hint = did_you_mean(str(wanted), known)
            problems.append(f"{shown.result.path.name} has no microgrid {wanted!r}.{hint} It has {listing(known)}.")
    return problems
