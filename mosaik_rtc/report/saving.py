"""A chart as a figure for a paper."""

from pathlib import Path

import plotly.graph_objects as go

from ..errors import InputError, RunError
from ..results.paths import make_way, write_error

_FORMATS = ("pdf", "svg", "png", "html")
_WIDTH = 500  # pixels of 1/96 inch: 13 cm, at which the type has 9 points
_PNG_SCALE = 300 / 96  # for 300 dots per inch
_FONT = "Helvetica, Arial, 'Liberation Sans', sans-serif"


def save_figure(figure: go.Figure, file: str | Path) -> None:
    """Write the chart in the format that the name ends in. Only HTML keeps its menus and sliders."""
    path = Path(file)
    kind = path.suffix.lower().removeprefix(".")
    if kind not in _FORMATS:
        raise InputError(str(path), ["is not the name of a figure. Give one ending in .pdf, .svg, .png or .html."])
    picture = figure.to_html().encode() if kind == "html" else _rendered(still(figure), kind)
    try:
        make_way(path)
        path.write_bytes(picture)
    except OSError as error:
        raise write_error(path, error) from None


def still(figure: go.Figure) -> go.Figure:
    """A copy for print. A chart with controls tells in `layout.meta` how many pixels of its height they take."""
    copy = go.Figure(figure)
    copy.layout.updatemenus = copy.layout.sliders = ()
    height = copy.layout.height - (copy.layout.meta or {}).get("controls", 0)
    return copy.update_layout(width=_WIDTH, height=height, font_family=_FONT)


def _rendered(figure: go.Figure, kind: str) -> bytes:
    try:
        import kaleido
        from kaleido.errors import ChromeNotFoundError
    except ImportError:
        raise RunError('Saving a figure needs the package kaleido: pip install "mosaik-rtc[figures]".') from None
    size = {"width": figure.layout.width, "height": figure.layout.height, "scale": _PNG_SCALE if kind == "png" else 1}
    try:
        # Left to itself, kaleido would fetch MathJax from the internet.
        return kaleido.calc_fig_sync(figure.to_dict(), opts={"format": kind, **size}, kopts={"mathjax": False})
    except ChromeNotFoundError:
        raise RunError("Saving a figure needs Chrome or Chromium. Install one, or run: kaleido_get_chrome") from None
