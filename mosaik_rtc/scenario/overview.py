"""The size of each series as it was read, so that a wrong unit or column shows at once."""

import numpy as np

from ..findings import printable
from ..model.scenario import Inputs
from ..model.series import Series
from ..model.timeline import Timeline

LISTED = 10  # microgrids; of more, only those with a source of their own get a line


def series_overview(inputs: Inputs) -> str:
    """A table of each series' peak and energy, for all microgrids together and for single ones."""
    names, hours = inputs.microgrids.name, inputs.slots * inputs.clock.slot_h
    timeline = Timeline(inputs.start, inputs.slots, inputs.clock)
    rows = [("Series", "Peak kW", "at", "kWh in the run", "kWh a day at that rate")]
    for kind in ("load", "pv", "load_forecast", "pv_forecast"):
        series: Series | None = getattr(inputs, kind)
        entry = inputs.settings.get("tables", {}).get(kind)
        if series is None or not entry and not series.values.any():
            continue
        own = {name.casefold() for name in (entry or {}).get("microgrids", {})}
        columns = {f"{kind}, in all": series.values.sum(1)} if len(names) > 1 else {}
        for place, name in enumerate(names):
            if len(names) <= LISTED or name.casefold() in own:
                columns[f"{kind} of {printable(name)}"] = series.values[:, place]
        for label, kw in columns.items():
            peak, kwh = int(np.abs(kw).argmax()), kw @ np.diff(series.edges_s) / 3600
            at = f"{timeline.instant(series.edges_s[peak]):%Y-%m-%d %H:%M}"
            rows.append((label, _figure(kw[peak]), at, _figure(kwh), _figure(kwh * 24 / hours)))
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in rows]
    if inputs.prices is not None:
        for side, prices in zip(("buying", "selling"), inputs.prices.values.T, strict=True):
            lines.append(f"The price of {side} runs from {prices.min():.4g} to {prices.max():.4g} per kWh.")
    return "\n".join(lines)


def _figure(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.4g}"
