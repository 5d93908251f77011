"""The tables `background` and `background_forecast`, and a warning of generators that follow neither.

A value stands for pandapower's `p_mw` or `q_mvar` times `scaling`. Without a column of reactive power an element keeps
its power factor, and a `gen` holds its voltage. The plant and `offline` know the table. A controller's models and the
safety layer know the present slice, as if each element had a meter. The planner knows the forecast; without one it
takes each slot's true mean, or under re-planning the last reading. A grid simulator with a `file` of its own does not
follow the table.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Index, Matrix
from ..findings import Findings, quoted, refusal, shortlist
from ..grid.background import Placement
from ..grid.names import named
from ..model.background import Background, Element
from ..model.series import Series
from ..model.timeline import Timeline
from ..tables.intervals import step_function
from ..tables.meters import refuse_readings
from ..tables.quantities import quantity_unit
from ..tables.settings import QuantityFile
from ..tables.timed import TimedTable
from ..tables.units import ENERGY_KWH, POWER_KW
from .generate.calendar import sun_height

if TYPE_CHECKING:
    from pandapower import pandapowerNet

LABEL = re.compile(r"(load|sgen|gen|storage)[ _.-]*(\d{1,18})(?!\d)(.*)", re.IGNORECASE)
KVAR = {"var": 1e-3, "kvar": 1.0, "mvar": 1e3}
REACTIVE = re.compile(r"\W*(?:q\W*)?([km]?var)\W*", re.IGNORECASE)
ACTIVE = re.compile(r"\W*(?:p\W*)?(?:[km]?wh?)?\W*", re.IGNORECASE)
NAMING = 'Name a column after a load, sgen, gen or storage and its index, as in "sgen 3 [kW]" or "load 7 [kvar]".'
LATITUDE_DEG = 52.0  # at which night is judged

Quantity = tuple[Element, bool]  # and whether it is the reactive power


def read_background(
    entry: QuantityFile,
    folder: Path,
    key: str,
    nets: Sequence[pandapowerNet],
    replaced: Index,
    timeline: Timeline,
    findings: Findings,
) -> Background | None:
    """The elements that a table names, with their power; None if it has none that counts.

    `nets` are the plant's and the controller's, and `replaced` the buses whose loads are switched off.
    """
    table = TimedTable(folder, entry, key, [], timeline, findings)
    columns = _without_idle(table, _columns(table, nets), nets[0], replaced)
    if not columns:
        return None
    series = _values(table, columns, entry, timeline)
    elements = tuple(dict.fromkeys(element for element, _ in columns))
    given = dict(zip(columns, series.values.T, strict=True))
    for ((kind, index), reactive), values in given.items():
        if kind == "gen" and reactive and values.any():
            findings.problems.append(
                f"{table.name}: gen {index} holds its voltage, so its reactive power follows from the flow. "
                "Remove that column."
            )
    return Background(elements, Series(series.edges_s, _completed(given, elements, nets[0], len(series.values))))


def with_forecast(actual: Background, forecast: Background, findings: Findings) -> Background:
    """The background with that forecast, which must be of the same elements."""
    if odd := set(actual.elements) ^ set(forecast.elements):
        findings.problems.append(
            "tables.background_forecast needs the same elements as tables.background, but only one has "
            f"{shortlist(f'{kind} {index}' for kind, index in sorted(odd))}."
        )
        return actual
    place = {label: column for column, label in enumerate(forecast.labels)}
    values = forecast.power.values[:, [place[label] for label in actual.labels]]
    return Background(actual.elements, actual.power, Series(forecast.power.edges_s, values))


def night_warnings(net: pandapowerNet, background: Background | None, timeline: Timeline) -> list[str]:
    """A warning if the run has hours of darkness, and generators that keep the power which the grid file gives them."""
    moving = set(background.elements if background else ())
    parts, total_kw = [], 0.0
    for kind in ("sgen", "gen"):
        table = net[kind]
        kw = 1e3 * table["p_mw"] * table["scaling"]
        running = table["in_service"].astype(bool) & (kw > 0)
        if kind == "gen":
            running &= ~table["slack"].astype(bool)
        if constant := [index for index in table.index[running] if (kind, index) not in moving]:
            parts.append(named(kind, constant, 8))
            total_kw += kw[constant].sum()
    if not parts or sun_height(timeline.start, np.arange(0.0, timeline.span_s, 300), LATITUDE_DEG).all():
        return []
    return [
        f"Generators feed in a constant {total_kw:,.0f} kW through the night: {'; '.join(parts)}. "
        "Give them a profile in tables.background, or take them out of service."
    ]


def _columns(table: TimedTable, nets: Sequence[pandapowerNet]) -> dict[Quantity, int]:
    """The position of each quantity in the table."""
    columns: dict[Quantity, int] = {}
    faults = []
    for column, label in enumerate(table.labels):
        if not label or column in table.time_columns or column in table.filters:
            continue
        quantity = _quantity(label)
        if quantity is None:
            faults.append(f"the column {quoted(label)} is not understood. {NAMING}")
        elif quantity in columns:
            faults.append(f"{quoted(label)} repeats {quoted(table.labels[columns[quantity]])}. Remove one of them.")
        elif fault := _fault(quantity[0], nets):
            faults.append(f"{quoted(label)}: {fault}")
        else:
            columns[quantity] = column
    table.findings.each(faults, lambda fault: f"{table.at(table.header_line)}: {fault}")
    if not columns and not faults:
        raise refusal(table.name, f"it has no column of power. {NAMING}")
    return columns


def _quantity(label: str) -> Quantity | None:
    if not (found := LABEL.fullmatch(label)):
        return None
    rest = found[3].replace("_", " ")
    reactive = bool(REACTIVE.fullmatch(rest))
    return ((found[1].lower(), int(found[2])), reactive) if reactive or ACTIVE.fullmatch(rest) else None


def _fault(element: Element, nets: Sequence[pandapowerNet]) -> str | None:
    kind, index = element
    for net, setting in zip(nets, ("grid.file", "control.grid_file"), strict=True):
        if index not in net[kind].index:
            return f"{setting} has no {kind} {index}. Use the index in pandapower's table {kind}."
    if kind == "gen" and nets[0].gen.at[index, "slack"]:
        return "that generator is a slack, so its power follows from the flow. Remove the column."
    return None


def _without_idle(
    table: TimedTable, columns: dict[Quantity, int], net: pandapowerNet, replaced: Index
) -> dict[Quantity, int]:
    """Less the elements that are switched off, with a warning."""
    idle = {
        (kind, index): f"{kind} {index}"
        for (kind, index), _ in columns
        if not net[kind].at[index, "in_service"] or (kind == "load" and net.load.at[index, "bus"] in replaced)
    }
    if idle:
        table.findings.warnings.append(
            f"{table.name}: the columns of {shortlist(idle.values())} have no effect, since those elements are out of "
            "service or replaced by a microgrid."
        )
    return {quantity: column for quantity, column in columns.items() if quantity[0] not in idle}


def _values(table: TimedTable, columns: dict[Quantity, int], entry: QuantityFile, timeline: Timeline) -> Series:
    """Those columns in kW and kvar."""
    rows = table.rows(list(columns.values()))
    labels = [table.labels[column] for column in columns.values()]
    units = []
    for (_, reactive), column, label in zip(columns, columns.values(), labels, strict=True):
        if reactive:
            units.append(re.findall("[km]?var", label.lower())[-1])
        else:
            element = label.removesuffix(LABEL.sub(r"\3", label))  # the label without its unit
            units.append(quantity_unit(table, column, element, entry.unit, "kW", entry.scale))
    energy = np.array([unit in ENERGY_KWH for unit in units])
    refuse_readings(table, rows, energy, labels)
    series = step_function(table, rows, timeline, energy, meter=False)
    factors = POWER_KW | ENERGY_KWH | KVAR
    return Series(series.edges_s, series.values * [factors[unit] * entry.scale for unit in units])


def _completed(given: dict[Quantity, Matrix], elements: Sequence[Element], net: pandapowerNet, rows: int) -> Matrix:
    """Every element's kW, then its kvar. A missing kW is the net's, and a missing kvar keeps the net's power factor."""
    active, reactive = [], []
    for element, own_kw, own_kvar in zip(elements, *Placement(net, elements).own.reshape(2, -1), strict=True):
        kw = given.get((element, False), np.full(rows, own_kw))
        following_kvar = kw * own_kvar / own_kw if own_kw else np.full(rows, own_kvar)
        active.append(kw)
        reactive.append(given.get((element, True), following_kvar))
    return np.column_stack([*active, *reactive])
