"""Hosting capacities as a table's rows, in words, and as a page with a chart."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import plotly.graph_objects as go

from ...findings import printable
from ...model.scenario import Inputs
from ...report.page import chart, note, table, tag, write_page
from ...report.style import INK, PALETTE, panels, plain
from ...results.words import generated_text
from .bisection import Bisection
from .verdicts import Terms

TITLE = "mosaik-rtc hosting capacity"
HEADER = ("Controller", "Capacity", "PV peak, kW", "Curtailed, %", "Beyond that")


class Row(NamedTuple):
    """The answer for one controller. `cause`, `element` and `detail` are of the smallest amount that fails."""

    controller: str
    capacity: float | None
    unit: str
    outcome: str  # "found", "smallest fails" or "largest passes"
    pv_peak_kw: float | None
    inverter_kva: float | None
    curtailed_percent: float | None
    fails_at: float | None
    cause: str
    element: str
    detail: str
    file: str
    failing_file: str


def hosting_text(rows: Iterable[Any]) -> str:
    """The rows, or those of the frame made of them, as a table of text."""
    rows = list(rows)
    lines = [HEADER, *([printable(cell) for cell in _cells(row)] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    aligned = ([line[0].ljust(widths[0]), *map(str.rjust, line[1:-1], widths[1:]), line[-1]] for line in lines)
    return "\n".join([f"Hosting capacity, in {rows[0].unit}:", *map("  ".join, aligned)])


def write_hosting_page(
    file: Path, inputs: Inputs, rows: Sequence[Row], searches: Sequence[Bisection], terms: Terms
) -> Path:
    """The chart and the table as one HTML page."""
    limits = inputs.limits
    caption = (
        f"The largest amount, in {rows[0].unit}, that keeps {limits.min_vm_pu:g} to {limits.max_vm_pu:g} pu and "
        f"{limits.max_loading_percent:g} % loading, misses no departure and curtails at most "
        f"{terms.max_curtailed_percent:g} % of the PV, in the {inputs.slots * inputs.clock.slot_h:g} h from "
        f"{inputs.start:%Y-%m-%d %H:%M}. Phases are taken as balanced."
    )
    if terms.warm_up_s:
        caption += f" The grid is not judged in the first {terms.warm_up_s:g} s."
    if inputs.generated:
        caption += f" {generated_text(inputs.generated)}"
    section = tag("section", chart("capacity", _figure(rows, searches)), table(HEADER, map(_cells, rows)))
    return write_page(file, f"{TITLE}: {inputs.name}", [tag("h1", inputs.name), note(caption), section])


def _cells(row: Row) -> list[str]:
    if row.outcome == "smallest fails":
        return [row.controller, "none", "", "", f"Even 0 fails, by {row.cause}: {row.detail}"]
    amount, sizes = f"{row.capacity:,.6g}", [f"{row.pv_peak_kw:,.0f}", f"{row.curtailed_percent:.1f}"]
    if row.outcome == "largest passes":
        return [row.controller, f"at least {amount}", *sizes, "The largest amount tried passes. Raise --most."]
    return [
        row.controller,
        f"{row.capacity:,.2f}".removesuffix(".00"),
        *sizes,
        f"{row.cause.capitalize()}: {row.detail}",
    ]


def _binding(row: Row) -> str:
    if row.outcome == "largest passes":
        return "at least this much"
    cause = f"{row.element}, {row.cause}" if row.element else row.cause
    return f"even 0 fails: {cause}" if row.outcome == "smallest fails" else cause


def _figure(rows: Sequence[Row], searches: Sequence[Bisection]) -> go.Figure:
    """A bar per controller, named after what binds, and a mark for each amount that failed."""
    labels = [plain(row.controller) for row in rows]
    figure = panels(130 + 60 * len(rows))
    capacities = [row.capacity or 0 for row in rows]
    figure.add_bar(x=capacities, y=labels, orientation="h", width=0.4, marker_color=PALETTE[0], name="hosted")
    for place, row in enumerate(rows):
        above_bar = {"x": 0, "xanchor": "left", "y": place - 0.2, "yanchor": "bottom"}
        figure.add_annotation(text=plain(_binding(row)), showarrow=False, **above_bar)
    failures = [
        (amount, label, plain(f"{verdict.cause}: {verdict.detail}"))
        for label, search in zip(labels, searches, strict=True)
        for amount, verdict in search.verdicts.items()
        if verdict.cause
    ]
    if failures:
        x, y, text = zip(*failures, strict=True)
        marker = {"symbol": "x-thin", "size": 8, "line": {"color": INK, "width": 1.3}}
        figure.add_scatter(x=x, y=y, hovertext=text, mode="markers", marker=marker, name="tried, and failed")
    figure.update_yaxes(autorange="reversed", type="category", showgrid=False)
    return figure.update_xaxes(title_text=f"Hosting capacity [{rows[0].unit}]", rangemode="tozero")
