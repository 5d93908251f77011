"""A self-contained HTML page and its parts. Every function escapes the text it is given; `Html` is what is escaped."""

import os
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape, unescape
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError
from ..results.paths import make_way, refuse_foreign, write_error


class Html(str):
    """Markup, as opposed to text."""


Cell = str | tuple[str, str]  # of a table: its content, or its content and a class

_STYLE = """
:root { color-scheme: light; --ink: #1c2430; --muted: #5b6675; --rule: #e1e5eb; --bad: #b2182b; --good: #00694d }
* { box-sizing: border-box }
body { margin: 0; background: #f4f6f8; color: var(--ink);
  font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif }
main { max-width: 1120px; margin: 0 auto; padding: 28px 20px 48px }
h1 { font-size: 27px; line-height: 1.2; margin: 0 0 4px; overflow-wrap: anywhere }
h2 { font-size: 21px; margin: 0 0 4px; overflow-wrap: anywhere }
h3 { font-size: 15px; margin: 20px 0 0 }
p { margin: 0 0 8px; overflow-wrap: anywhere }
p:empty { display: none }
section { background: white; border: 1px solid var(--rule); border-radius: 8px; padding: 18px 24px; margin-top: 16px }
nav { display: flex; flex-wrap: wrap; gap: 4px 24px; margin: 16px 4px 0; font-size: 14px }
a { color: #005f96; text-decoration: none }
a:hover { text-decoration: underline }
.chart { overflow: hidden }
.note { color: var(--muted); font-size: 14px }
.verdict { font-size: 20px; line-height: 1.4; font-weight: 500 }
.answer { font-size: 17px }
ul { list-style: none; margin: 0 0 14px; padding: 0; overflow-wrap: anywhere }
.bad { color: var(--bad) }
.good { color: var(--good) }
.swatch { display: inline-block; width: 10px; height: 10px; border-radius: 50%; margin-right: 8px }
.scroll { overflow-x: auto; margin: 12px 0 8px }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 6px 9px; border-bottom: 1px solid var(--rule); text-align: right }
th:first-child { text-align: left; padding-left: 0 }
thead th { vertical-align: bottom; border-bottom: 2px solid #c4cad3; line-height: 1.3 }
th small { display: block; font-weight: 400; color: var(--muted) }
tbody tr:hover { background: #f4f6f8 }
td.bad, td.good { font-weight: 600 }
details { border-top: 1px solid var(--rule); padding: 8px 0 }
details:last-child { padding-bottom: 0 }
.scroll + details, .scroll + p:empty + details { border-top: 0 }
details tbody th { font-weight: 400 }
summary { cursor: pointer; font-weight: 600; overflow-wrap: anywhere }
pre { font-size: 13px; white-space: pre-wrap; overflow-wrap: anywhere }
[role=tablist] { display: flex; flex-wrap: wrap; gap: 6px; margin-bottom: 8px }
[role=tab] { font: inherit; font-size: 14px; color: inherit; background: white; padding: 3px 12px; cursor: pointer;
  border: 1px solid #c4cad3; border-radius: 16px; overflow-wrap: anywhere }
[role=tab][aria-selected=true] { border-color: var(--ink); box-shadow: 0 0 0 1px var(--ink); background: #f4f6f8 }
@media (max-width: 700px) {
  main { padding: 16px 6px }
  main > h1, main > p { padding: 0 12px }
  section { padding: 14px 12px }
  nav { margin: 12px 12px 0 }
  .verdict { font-size: 18px }
  h2 { font-size: 18px }
  .answer { font-size: 16px }
  .modebar, thead { display: none !important }
  tbody tr { display: grid; grid-template-columns: repeat(3, auto); gap: 2px 12px; padding: 8px 0;
    border-top: 1px solid var(--rule) }
  th, td { padding: 0; border: 0; text-align: left; overflow-wrap: anywhere }
  tbody th { grid-column: 1 / -1 }
  td::before { content: attr(data-heading); display: block; font-size: 12px; font-weight: 400; color: var(--muted) }
}
@media print { body { background: white } nav { display: none } .chart { break-inside: avoid } }
"""
# A chart is drawn when it first has a width, so those behind tabs and folds cost nothing until they are opened.
_SCRIPT = """
async function draw(chart) {
  const width = chart.clientWidth;
  if (!width || width === chart.drawnWidth) return;
  chart.drawnWidth = width;
  if (chart.data) await Plotly.relayout(chart, { width });
  else {
    const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
    chart.plainHeight = layout.height;
    if (matchMedia("(pointer: coarse)").matches) layout.dragmode = false;
    await Plotly.newPlot(chart, data, { ...layout, width }, { displaylogo: false, showSendToCloud: false,
      modeBarButtonsToRemove: ["select2d", "lasso2d"], toImageButtonOptions: { format: "svg", filename: chart.id } });
  }
  // A legend of several lines takes its room from the page, not from the plot.
  const legend = chart.querySelector(".legend .bg")?.getAttribute("height") ?? 0;
  const height = chart.plainHeight + Math.max(0, legend - 30);
  if (height && height !== chart.layout.height) await Plotly.relayout(chart, { height });
}
const widths = new ResizeObserver(entries => entries.forEach(each => requestAnimationFrame(() => draw(each.target))));
for (const chart of document.querySelectorAll(".chart")) {
  draw(chart);
  widths.observe(chart);
}
for (const list of document.querySelectorAll("[role=tablist]")) {
  const tabs = [...list.children], panels = [...list.parentElement.children].slice(1);
  tabs.forEach(chosen => chosen.onclick = () => tabs.forEach((tab, place) => {
    tab.setAttribute("aria-selected", tab === chosen);
    panels[place].hidden = tab !== chosen;
  }));
}
"""
_DOCTYPE = "<!DOCTYPE html>"
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. In an attribute's name a trailing underscore is dropped, as in `class_`, and others become dashes."""
    opening = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items() if value
    )
    content = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{opening}>{content}</{name}>")


def note(*sentences: str) -> Html:
    """A paragraph in small type."""
    return tag("p", " ".join(filter(None, sentences)), class_="note")


def fold(title: str, *children: str, id: str = "") -> Html:
    """Content that shows when its title is clicked."""
    return tag("details", tag("summary", title), *children, id=id)


def tabs(panels: Sequence[tuple[str, str]], selected: int) -> Html:
    """Titles with their contents, of which one shows at a time."""
    buttons, contents = [], []
    for place, (title, content) in enumerate(panels):
        buttons.append(tag("button", title, role="tab", aria_selected=str(place == selected).lower()))
        contents.append(tag("div", content, role="tabpanel", hidden="" if place == selected else "hidden"))
    return tag("div", tag("div", *buttons, role="tablist"), *contents)


def table(header: Sequence[str], rows: Iterable[Sequence[Cell]]) -> Html:
    """Each row starts with its heading. On a narrow screen, each cell shows its column's heading."""
    headings = [unescape(re.sub("<.*?>", " ", title)) if isinstance(title, Html) else title for title in header]

    def cell(position: int, content: Cell) -> Html:
        text, style = content if isinstance(content, tuple) else (content, "")
        if not position:
            return tag("th", text, scope="row")
        return tag("td", text, class_=style, data_heading=headings[position])

    head = tag("thead", tag("tr", *(tag("th", title, scope="col") for title in header)))
    body = tag("tbody", *(tag("tr", *(cell(*each) for each in enumerate(row))) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def chart(name: str, figure: Any) -> Html:
    """A plotly figure, drawn once its tab or fold is open."""
    data = Html(figure.to_json().replace("<", "\\u003c"))
    place = tag("div", id=f"chart-{name}", class_="chart", style=f"min-height: {figure.layout.height or 450}px")
    return Html(place + tag("script", data, type="application/json"))


def write_page(file: str | Path, title: str, parts: Iterable[str]) -> Path:
    """Write the page whole or not at all."""
    from plotly.offline import get_plotlyjs

    path = Path(file)
    draft = path.parent / f".{path.name}.{os.getpid()}"
    head = (
        '<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        f"{tag('title', title)}<style>{_STYLE}</style>"
    )
    try:
        make_way(path)
        if path.is_file() and h5py.is_hdf5(path):
            raise InputError(str(path), ["is an HDF5 file, which the page would replace. Give a name ending in .html."])
        refuse_foreign(path, "page", ".html", _DOCTYPE.encode())
        with draft.open("w", encoding="utf-8", errors="replace") as out:
            body = f"{tag('main', *parts)}\n<script>{get_plotlyjs()}</script>\n<script>{_SCRIPT}</script>"
            out.write(f'{_DOCTYPE}\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n')
        draft.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path
