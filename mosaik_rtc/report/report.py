"""The HTML report on one run or several: a verdict, four questions with their answers, and the timings."""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import plotly.graph_objects as go

from ..results.comparison import Results, generated_note, verdict
from ..results.words import extent, figure_text
from . import answers
from .catalogue import CHARTS, drawn
from .page import Cell, Html, chart, fold, note, table, tabs, tag, write_page
from .style import NothingToShow, Shown, shown_runs

_MOST_TABS = 8  # runs that get charts of their own


class Question(NamedTuple):
    """A section of the report."""

    text: str
    answer: Callable[[list[Shown]], answers.Answer]
    charts: tuple[str, ...]
    folded: tuple[str, ...]


_QUESTIONS = {
    "grid": Question("Did the grid hold?", answers.grid_answer, ("map", "drivers"), ("loading", "voltage", "safety")),
    "plan": Question("Was the plan kept?", answers.plan_answer, ("power",), ("exchange", "microgrids", "storage")),
    "cost": Question(
        "What did it cost, and whom?", answers.cost_answer, ("bills", "causes"), ("curtailment", "trades")
    ),
    "people": Question("Were people served?", answers.people_answer, ("stays", "comfort"), ()),
}


def write_report(results: Results, file: str | Path) -> Path:
    """Write the report on one run or several, as one HTML page that works offline.

    Args:
        results: A `Result` or a result file's path, a list of those, or a dict of labels to results as from `compare`.
        file: Where the page goes. Its folder is created if it is missing.

    Returns:
        The page's path.
    """
    runs = shown_runs(results)
    title = ", ".join(dict.fromkeys(shown.run.scenario for shown in runs))
    return write_page(file, f"{title}: mosaik-rtc report", _parts(title, runs))


def draw_charts(results: Results) -> dict[str, go.Figure]:
    """By name, every chart that these runs have."""
    runs, figures = shown_runs(results), {}
    for name in CHARTS:
        with suppress(NothingToShow):
            figures[name] = drawn(name, runs)
    return figures


def _parts(title: str, runs: list[Shown]) -> Iterator[Html]:
    results = {shown.label: shown.result for shown in runs}
    lead, remarks = verdict(results)
    yield tag("h1", title)
    yield from map(note, dict.fromkeys(extent(shown.run) for shown in runs))
    scores = _runs_table(runs, answers.SCORES)
    yield tag(
        "section",
        tag("p", _unbroken(lead), class_="verdict"),
        scores,
        note(*remarks, *generated_note(results)),
        id="verdict",
    )
    links = [tag("a", question.text, href=f"#{name}") for name, question in _QUESTIONS.items()]
    yield tag("nav", *links, tag("a", "Details and timings", href="#details"))
    for name, question in _QUESTIONS.items():
        yield tag("section", tag("h2", question.text), *_section(question, runs), id=name)
    yield tag("section", tag("h2", "Details and timings"), *_details(runs), id="details")


def _section(question: Question, runs: list[Shown]) -> Iterator[Html]:
    answer = question.answer(runs)
    yield tag("p", _unbroken(answer.text), class_="answer")
    yield tag("p", _unbroken(answer.more))
    binding = answer.first.worst and ("voltage" if answer.first.worst.limit.of_buses else "loading")
    for name in (*question.charts, *(name for name in question.folded if name == binding)):
        if drawing := _drawing(name, runs, answer.first):
            yield tag("div", tag("h3", CHARTS[name].title), drawing, id=name)
    if answer.columns:
        yield _runs_table(runs, answer.columns)
        yield note(answer.note)
    yield from _folded([name for name in question.folded if name != binding], runs, answer.first)


def _folded(names: list[str], runs: list[Shown], first: Shown) -> Iterator[Html]:
    for name in names:
        if drawing := _drawing(name, runs, first):
            yield fold(CHARTS[name].title, drawing, id=name)


def _drawing(name: str, runs: list[Shown], first: Shown) -> Html | None:
    """A chart under its caption, with a tab for each run if it shows one at a time. None if there is none."""
    each, found, reasons = CHARTS[name], {}, {}
    tabbed = each.by_run and len(runs) > 1
    offered = [shown for shown in runs if shown.rank < _MOST_TABS or len(runs) == _MOST_TABS or shown is first]
    for shown in offered if tabbed else [first]:
        try:
            found[shown] = chart(f"{name}-{shown.rank}" if tabbed else name, each.draw([shown] if tabbed else runs))
        except NothingToShow as reason:
            reasons[shown] = note(str(reason))
    if not found:
        return None
    if not tabbed:
        return Html(note(each.caption) + found[first])
    selected = offered.index(first if first in found else next(iter(found)))
    left_out = f"Only {len(offered)} of the {len(runs)} runs are offered." if len(offered) < len(runs) else ""
    return Html(
        note(each.caption, left_out) + tabs([(_name(shown), (found | reasons)[shown]) for shown in offered], selected)
    )


def _name(shown: Shown) -> Html:
    return tag("span", tag("span", class_="swatch", style=f"background: {shown.colour}"), shown.label)


def _runs_table(runs: list[Shown], columns: Mapping[str, Callable[[Shown], Cell]]) -> Html:
    return table(["Run", *columns], ([_name(shown), *(cell(shown) for cell in columns.values())] for shown in runs))


def _unbroken(text: str) -> str:
    """The text with no line break between a number and its unit."""
    return re.sub(
        r"(?<=\d) (?=%|(?:h|min|s|kW|kWh|pu|K|points)\b)|(?<=\d h) (?=\d)", "\N{NO-BREAK SPACE}", text.strip()
    )


def _details(runs: list[Shown]) -> Iterator[Html]:
    yield note(
        "Drag in a chart to zoom, double-click to zoom out, and click an entry of a legend to hide it.",
        "Long runs are thinned to the lowest and highest value of each short stretch, so no peak is lost.",
    )
    for shown in runs:
        notes = map(note, [*shown.run.notes, f"From {shown.result.path.name}."])
        yield fold(f"Summary of {shown.label}", tag("pre", shown.result.summary()), *notes)
    rows = (
        [name, *(figure_text(name, shown.digest.figures[name]) for shown in runs)] for name in runs[0].digest.figures
    )
    yield fold("All figures", table(["Figure", *map(_name, runs)], rows))
    yield from _folded(["timing"], runs, runs[0])
