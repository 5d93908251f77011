"""The HTML report on one run or several."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import plotly.graph_objects as go

from ..results.comparison import HEADLINE, Results, cost_note, failed_targets, faults, generated_note, standing, verdict
from ..results.summary import extent, figure_text
from . import charts, maps, stays
from .page import Html, chart, table, tag, write_page
from .style import Shown, shown_runs


class Chart(NamedTuple):
    """A section of the report."""

    title: str
    caption: str
    draw: Callable[[list[Shown]], go.Figure]
    applies: Callable[[Shown], bool] | None = None  # if given, the section is there only when it holds for some run


def _has_grid(shown: Shown) -> bool:
    return bool(shown.run.buses)


CHARTS = {
    "exchange": Chart(
        "Market exchange",
        "What all microgrids together import from the market, against the plan. Below, the difference.",
        charts.exchange,
    ),
    "microgrids": Chart(
        "Each microgrid", "The chosen microgrid's market import against its own plan.", charts.microgrids
    ),
    "trades": Chart("Who traded with whom", "Energy bought from peers over the whole run.", maps.trades),
    "storage": Chart(
        "Stored energy",
        "All connected batteries and EVs against the sum of their targets. Below, the device furthest from its target "
        "at each slot's end (dots) and departure (crosses).",
        charts.storage,
    ),
    "stays": Chart(
        "EV stays",
        "Each stay at its departure: the energy that the EV still lacked and, below, how often it began to charge.",
        stays.stays,
        stays.has_something_to_show,
    ),
    "comfort": Chart(
        "Comfort",
        "The coldest and the warmest house. Below, the power of all heat pumps, and the kelvin-hours that the houses "
        "have spent outside their comfort bands so far.",
        charts.comfort,
        charts.has_heat_pumps,
    ),
    "curtailment": Chart("Curtailment", "PV used, within what was available. Below, the rest.", charts.curtailment),
    "loading": Chart(
        "Loading", "The most loaded line or transformer in each slice, by AC power flow.", charts.loading, _has_grid
    ),
    "voltage": Chart("Voltage", "The highest and the lowest bus voltage in each slice.", charts.voltage, _has_grid),
    "safety": Chart(
        "Safety layer",
        "Storage and PV power that the layer moved. Below, what departures needed and the grid could not carry.",
        charts.safety,
        charts.has_safety_layer,
    ),
    "map": Chart(
        "Grid map",
        "Each element at its worst moment. A ring marks a broken limit, a square an external grid, and a dotted line "
        "an open one. Point at an element for its name, value and time.",
        maps.grid_map,
        _has_grid,
    ),
    "timing": Chart(
        "Decision times", "The controller's computing time per slice, and its distribution.", charts.timing
    ),
}


def write_report(results: Results, file: str | Path) -> Path:
    """One HTML file that works offline."""
    runs = shown_runs(results)
    title = ", ".join(dict.fromkeys(shown.run.scenario for shown in runs))
    return write_page(file, f"{title}: mosaik-rtc report", _parts(title, runs))


def draw_charts(results: Results) -> dict[str, go.Figure]:
    """The report's charts by name."""
    runs = shown_runs(results)
    return {name: each.draw(runs) for name, each in _charts_for(runs).items()}


def _charts_for(runs: list[Shown]) -> dict[str, Chart]:
    return {name: each for name, each in CHARTS.items() if each.applies is None or any(map(each.applies, runs))}


def _parts(title: str, runs: list[Shown]) -> Iterator[Html]:
    results = {shown.label: shown.result for shown in runs}
    yield tag("h1", title)
    yield from (tag("p", text, class_="note") for text in dict.fromkeys(extent(shown.run) for shown in runs))
    yield tag(
        "section",
        tag("p", verdict(results), class_="verdict"),
        tag("ul", *map(_standing, runs)) if len(runs) > 1 else "",
        table(["Run", *(Html(name + tag("small", unit)) for name, unit in HEADLINE.values())], map(_headline, runs)),
        *(tag("p", text, class_="note") for text in [*cost_note(results), *generated_note(results)]),
        id="verdict",
    )
    links = [tag("a", each.title, href=f"#{name}") for name, each in _charts_for(runs).items()]
    yield tag("nav", *links, tag("a", "Details", href="#details"))
    for name, each in _charts_for(runs).items():
        heading = tag("h2", each.title), tag("p", each.caption, class_="note")
        yield tag("section", *heading, chart(name, each.draw(runs)), id=name)
    yield tag("section", tag("h2", "Details"), *_details(runs), id="details")


def _name(shown: Shown) -> Html:
    return tag("b", tag("span", class_="swatch", style=f"background: {shown.colour}"), shown.label)


def _standing(shown: Shown) -> Html:
    figures = shown.digest.figures
    return tag(
        "li", _name(shown), " ", tag("span", f"{standing(figures)}.", class_="bad" if faults(figures) else "good")
    )


def _headline(shown: Shown) -> list[str | tuple[str, str]]:
    figures = shown.digest.figures
    broken = {name: extreme.outside.any() for name, extreme in shown.digest.extremes.items()} | {
        "slices_outside_limits": figures["slices_outside_limits"] != 0 and _has_grid(shown),
        "target_miss_kwh": failed_targets(figures),
    }
    return [_name(shown), *((figure_text(name, figures[name]), "bad" if broken.get(name) else "") for name in HEADLINE)]


def _details(runs: list[Shown]) -> Iterator[Html]:
    how = "Drag to zoom, double-click to zoom out, and click a run or a limit in a legend to hide it."
    thinning = "Long runs are thinned to the lowest and highest value of each short stretch, so no peak is lost."
    yield tag("p", f"{how} {thinning}", class_="note")
    for shown in runs:
        notes = (tag("p", note, class_="note") for note in [*shown.run.notes, f"From {shown.result.path.name}."])
        yield tag("details", tag("summary", f"Summary of {shown.label}"), tag("pre", shown.result.summary()), *notes)
    rows = (
        [name, *(figure_text(name, shown.digest.figures[name]) for shown in runs)] for name in runs[0].digest.figures
    )
    yield tag("details", tag("summary", "All figures"), table(["Figure", *map(_name, runs)], rows))
