"""A sweep's comparison page."""

from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator
from itertools import cycle, product
from pathlib import Path
from statistics import fmean
from typing import Any

import plotly.graph_objects as go

from ..report.page import Cell, Html, chart, note, table, tag, write_page
from ..report.style import PALETTE, hover, panels, plain
from ..results.comparison import HEADLINE, cost_caveats, faults, least
from ..results.words import counted, figure_text, generated_text
from ..scenario.controllers import CONTROLLERS
from .jobs import Row, describe, value_text
from .table import tally

TITLE = "mosaik-rtc sweep"
_DRAWN = {  # with prices, the cost takes the place of the peak
    "deviation_rms_kw": "Deviation, RMS [kW]",
    "deviation_peak_kw": "Deviation, peak [kW]",
    "cost": "Cost",
    "curtailed_kwh": "Curtailed [kWh]",
    "max_loading_percent": "Highest loading [%]",
}
_MOST_CHARTS, _MOST_LINES = 24, 500


def write_sweep_page(file: Path, name: str, rows: list[Row], generated: list[str]) -> Path:
    """Draw the rows' figures over each varied setting as one HTML page."""
    return write_page(file, f"{TITLE}: {name}", _parts(name, rows, generated))


def _parts(name: str, rows: list[Row], generated: list[str]) -> Iterator[Html]:
    finished = [row for row in rows if row.job.figures]
    names = dict.fromkeys([*CONTROLLERS, *(row.controller for row in rows)])
    colours = dict(zip(names, cycle(PALETTE)))
    varied = [key for key in rows[0].settings if len({repr(row.settings[key]) for row in rows}) > 1]
    fixed = {key: value for key, value in rows[0].settings.items() if key not in varied}
    ignored = dict.fromkeys(f"{row.controller} ran without {key}." for row in rows for key in row.ignored)
    notes = [*ignored, *cost_caveats(row.job.figures for row in finished)]
    if generated:
        notes.append(generated_text(generated))
    yield tag("h1", name)
    extent = describe(", ".join(dict.fromkeys(row.scenario for row in rows)), fixed)
    yield note(f"{extent}. {tally(row.job.status for row in rows)}")
    yield tag(
        "section",
        tag("p", _verdict(rows), class_="verdict"),
        _means(finished, [], colours, "Means over all finished runs of each scenario."),
        note(" ".join(notes)),
        id="verdict",
    )
    if failed := list(dict.fromkeys(row.job for row in rows if row.job.status == "failed")):
        items = (tag("li", tag("b", job.label, class_="bad"), f": {job.error}") for job in failed[:_MOST_LINES])
        yield tag("section", tag("h2", "Failed runs"), tag("ul", *items), id="failed")

    seeded = len({row.seed for row in rows}) > 1
    axes = [*varied, "seed"] if seeded else varied or ["controller"]
    views = [(own, axis) for own in _groups(finished, lambda row: row.scenario) for axis in axes]
    caption = "A line is a controller's mean, and a dot one run. A cross marks a run that broke a limit or a target."
    for place, (own, axis) in enumerate(views[:_MOST_CHARTS]):
        heading = tag("h2", f"{own[0].scenario}, by {axis}"), note(caption)
        yield tag("section", *heading, chart(str(place), _figure(own, axis, varied, colours)))
    if len(views) > _MOST_CHARTS:
        yield note(f"{counted(len(views) - _MOST_CHARTS, 'further chart')} left out.")
    if varied:
        caption = "Means over the seeds. Every run and every figure is in sweep.csv."
        yield tag(
            "section", tag("h2", "Each combination"), _means(finished, varied, colours, caption), id="combinations"
        )


def _verdict(rows: list[Row]) -> str:
    """Limits and targets come before deviation, and foresight is no rival."""
    rivals = [row for row in rows if row.controller != "offline"]
    cases = _groups(rivals, lambda row: (row.scenario, repr(row.settings), row.seed))
    cases = [case for case in cases if len(case) > 1 and all(row.job.figures for row in case)]
    if not cases:
        clean = sum(not faults(row.job.figures) for row in rows if row.job.figures)
        return f"{clean:,} of {counted(len(rows), 'run')} finished within the grid's limits and on target."
    wins: Counter[str] = Counter()
    for case in cases:
        rms_kw = {row.controller: row.job.figures["deviation_rms_kw"] for row in case if not faults(row.job.figures)}
        best = least(rms_kw)
        wins[f"{best[0]} does best" if len(best) == 1 else "there is a tie" if best else "none keeps them"] += 1
    counts = ", ".join(f"{outcome} in {count:,}" for outcome, count in wins.most_common())
    rule = "By RMS deviation among the real-time runs that keep limits and targets"
    return f"{rule}, {counts} of {counted(len(cases), 'case')}."


def _means(rows: list[Row], keys: list[str], colours: dict[str, str], caption: str) -> Html:
    groups = _groups(rows, lambda row: (row.scenario, *(repr(row.settings[key]) for key in keys), row.controller))
    columns = ({"cost": ("Cost", "")} if _priced(rows) else {}) | HEADLINE
    names = [name for name in columns if name != "slices_outside_limits"]

    def line(group: list[Row]) -> list[Cell]:
        first, broken = group[0], sum(bool(faults(row.job.figures)) for row in group)
        swatch = tag("span", class_="swatch", style=f"background: {colours[first.controller]}")
        return [
            tag("span", swatch, f"{first.scenario}, {first.controller}"),
            *(value_text(first.settings[key]) for key in keys),
            (f"{broken:,} of {len(group):,}", "bad" if broken else ""),
            *(figure_text(name, _mean(group, name)) for name in names),
        ]

    titles = [(key.rpartition(".")[2], key.rpartition(".")[0]) for key in keys]
    titles += [("Faulty", "runs"), *(columns[name] for name in names)]
    header = ["", *(tag("span", title, tag("small", detail)) for title, detail in titles)]
    caption += " A faulty run broke a limit, missed a target or lacks measurements."
    if len(groups) > _MOST_LINES:
        caption += f" Only the first {_MOST_LINES} of {len(groups):,} lines are shown."
    return tag("div", table(header, map(line, groups[:_MOST_LINES])), note(caption))


def _figure(rows: list[Row], axis: str, varied: list[str], colours: dict[str, str]) -> go.Figure:
    def value(row: Row) -> Any:
        return row.settings[axis] if axis in row.settings else getattr(row, axis)

    numeric = axis != "seed" and all(type(value(row)) in (int, float) for row in rows)

    def x(row: Row) -> Any:
        return value(row) if numeric else plain(value_text(value(row)))

    def name(row: Row) -> str:
        seed = {} if row.seed is None else {"seed": row.seed}
        return plain(describe(row.controller, {key: row.settings[key] for key in varied} | seed))

    drawn = dict(_DRAWN)
    del drawn["deviation_peak_kw" if _priced(rows) else "cost"]
    figure = panels(500, rows=2, cols=2, horizontal_spacing=0.2, vertical_spacing=0.14)
    for cell, (figure_name, title) in zip(product((1, 2), repeat=2), drawn.items(), strict=True):
        form = hover(title.partition("[")[2][:-1])
        for own in _groups(rows, lambda row: row.controller):
            controller = own[0].controller
            style = {"name": plain(controller), "legendgroup": controller}
            steps = _groups(sorted(own, key=x) if numeric else own, x)
            means = go.Scatter(
                x=[x(step[0]) for step in steps],
                y=[_mean(step, figure_name) for step in steps],
                mode="lines",
                line={"color": colours[controller], "width": 2, "dash": "solid" if numeric else "dot"},
                hovertemplate=f"mean {form}",
                showlegend=cell == (1, 1),
                **style,
            )
            symbols = ["x" if faults(row.job.figures) else "circle" for row in own]
            dots = go.Scatter(
                x=[x(row) for row in own],
                y=[row.job.figures[figure_name] for row in own],
                text=[name(row) for row in own],
                mode="markers",
                marker={"color": colours[controller], "size": 7, "opacity": 0.55, "symbol": symbols},
                hovertemplate=f"{form}<br>%{{text}}<extra></extra>",
                showlegend=False,
                **style,
            )
            figure.add_traces([means, dots], *cell)
        figure.update_yaxes(title_text=title, rangemode="tozero", row=cell[0], col=cell[1])
    figure.add_annotation(text=plain(axis), x=0.5, y=0, xref="paper", yref="paper", yshift=-56, showarrow=False)
    return figure.update_layout(margin_b=70).update_xaxes(type="linear" if numeric else "category")


def _priced(rows: list[Row]) -> bool:
    return any(row.job.figures["cost"] is not None for row in rows)


def _mean(rows: list[Row], name: str) -> float | None:
    """Unknown if any run's figure is, since the runs that lack one may be the worst."""
    values = [row.job.figures[name] for row in rows]
    return None if None in values else fmean(values)


def _groups(rows: Iterable[Row], key: Callable[[Row], Hashable]) -> list[list[Row]]:
    groups: dict[Hashable, list[Row]] = {}
    for row in rows:
        groups.setdefault(key(row), []).append(row)
    return list(groups.values())
