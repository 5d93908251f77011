"""A self-contained HTML page and its parts. Every function escapes the text it is given; `Html` is what is escaped."""

import os
from collections.abc import Iterable, Sequence
from contextlib import suppress
from html import escape
from pathlib import Path
from typing import Any

import h5py

from ..errors import InputError
from ..results.paths import make_way, refuse_foreign, write_error


class Html(str):
    """Markup, as opposed to text."""


_STYLE = """
:root { color-scheme: light; --ink: #1c2430; --muted: #5b6675; --rule: #e1e5eb; --bad: #a63c00; --good: #00694d }
* { box-sizing: border-box }
body { margin: 0; background: #f4f6f8; color: var(--ink);
  font: 15px/1.5 system-ui, "Segoe UI", Helvetica, Arial, sans-serif }
main { max-width: 1240px; margin: 0 auto; padding: 28px 20px 48px }
h1 { font-size: 27px; line-height: 1.2; margin: 0 0 4px; overflow-wrap: anywhere }
h2 { font-size: 18px; margin: 0 0 2px }
p { margin: 0 0 8px; overflow-wrap: anywhere }
section { background: white; border: 1px solid var(--rule); border-radius: 8px; padding: 18px 22px; margin-top: 16px }
nav { display: flex; flex-wrap: wrap; gap: 4px 20px; margin: 16px 4px 0; font-size: 14px }
a { color: #005f96; text-decoration: none }
a:hover { text-decoration: underline }
.note { color: var(--muted); font-size: 14px }
.verdict { font-size: 19px; line-height: 1.4; margin-bottom: 12px }
ul { list-style: none; margin: 0 0 14px; padding: 0; overflow-wrap: anywhere }
.bad { color: var(--bad) }
.good { color: var(--good) }
.swatch { display: inline-block; width: 10px; height: 10px; border-radius: 50%; margin-right: 8px }
.scroll { overflow-x: auto; margin-bottom: 8px }
table { border-collapse: collapse; width: 100%; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: 7px 9px; border-bottom: 1px solid var(--rule); text-align: right; white-space: nowrap }
th:first-child { text-align: left; padding-left: 0 }
thead th { vertical-align: bottom; border-bottom: 2px solid #c4cad3; line-height: 1.3 }
th small { display: block; font-weight: 400; color: var(--muted) }
tbody tr:hover { background: #f4f6f8 }
td.bad { font-weight: 600; background: #fdf0e7 }
details { border-top: 1px solid var(--rule); padding: 8px 0 }
details tbody th { font-weight: 400 }
summary { cursor: pointer; font-weight: 600 }
pre { font-size: 13px; overflow-x: auto }
@media print { body { background: white } nav { display: none } section { break-inside: avoid } }
"""
_DRAW = """
for (const chart of document.querySelectorAll(".chart")) {
  const { data, layout } = JSON.parse(chart.nextElementSibling.textContent);
  Plotly.newPlot(chart, data, layout, { responsive: true, displaylogo: false, showSendToCloud: false,
    modeBarButtonsToRemove: ["select2d", "lasso2d"], toImageButtonOptions: { format: "svg", filename: chart.id } });
}
"""
_DOCTYPE = "<!DOCTYPE html>"
_POLICY = "default-src 'none'; script-src 'unsafe-inline'; style-src 'unsafe-inline'; img-src data: blob:"


def tag(name: str, *children: str, **attributes: str) -> Html:
    """An element. A trailing underscore is dropped from an attribute's name, as in `class_`."""
    opening = "".join(f' {key.rstrip("_")}="{escape(value)}"' for key, value in attributes.items() if value)
    content = "".join(child if isinstance(child, Html) else escape(child) for child in children)
    return Html(f"<{name}{opening}>{content}</{name}>")


def table(header: Sequence[str], rows: Iterable[Sequence[str | tuple[str, str]]]) -> Html:
    """Each row starts with its heading. A cell is its content, or its content and a class."""

    def cell(position: int, content: str | tuple[str, str]) -> Html:
        text, style = content if isinstance(content, tuple) else (content, "")
        return tag("td", text, class_=style) if position else tag("th", text, scope="row")

    head = tag("thead", tag("tr", *(tag("th", title, scope="col") for title in header)))
    body = tag("tbody", *(tag("tr", *(cell(*each) for each in enumerate(row))) for row in rows))
    return tag("div", tag("table", head, body), class_="scroll")


def chart(name: str, figure: Any) -> Html:
    """A plotly figure, drawn when the page loads."""
    data = Html(figure.to_json().replace("<", "\\u003c"))
    return Html(tag("div", id=f"chart-{name}", class_="chart") + tag("script", data, type="application/json"))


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
            body = f"{tag('main', *parts)}\n<script>{get_plotlyjs()}</script>\n<script>{_DRAW}</script>"
            out.write(f'{_DOCTYPE}\n<html lang="en"><head>{head}</head>\n<body>{body}</body></html>\n')
        draft.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        with suppress(OSError):
            draft.unlink()
    return path
