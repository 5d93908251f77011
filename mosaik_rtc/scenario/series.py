"""Load, PV, their forecasts and prices, from one file or one per microgrid."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..arrays import Matrix
from ..errors import did_you_mean
from ..findings import Findings, listing, quoted
from ..model.series import Series
from ..model.system import PRICE_COLUMNS
from ..model.timeline import Timeline
from ..tables import sizes
from ..tables.intervals import crop, step_function
from ..tables.meters import refuse_readings
from ..tables.names import match, positions
from ..tables.quantities import only_column, other_prices, price_factor, quantity_unit
from ..tables.settings import PriceFile, Reading, SeriesFile, inherit
from ..tables.timed import TimedTable
from ..tables.units import ENERGY_KWH, POWER_KW
from .generate.variation import add_variation
from .settings import SeriesFiles

Part = tuple[list[int], Series]  # some microgrids, and a column for each
Member = tuple[int, str, SeriesFile]  # a microgrid's position, its name and how its series is read


def read_series(
    kind: str,
    entry: SeriesFiles,
    reading: Reading,
    folder: Path,
    names: Sequence[str],
    timeline: Timeline,
    generated: Series | None,
    findings: Findings,
) -> Series:
    """kW for every microgrid. One with no source gets the `generated` series if there is one."""
    key, problems = f"tables.{kind}", len(findings.problems)
    sources = _sources(key, entry, reading, names, findings)
    groups: dict[tuple[str, str], list[Member]] = defaultdict(list)
    for place, (own_key, source) in enumerate(sources):
        if source.file and source.scale:  # each file is read once for all the columns that are read alike
            alike = source.model_dump_json(exclude={"column", "scale"})
            groups[alike, own_key if source.column is None else ""].append((place, names[place], source))
    parts: dict[bool, list[Part]] = {False: [], True: []}
    for members in groups.values():
        with findings.gathering():
            own_key, source = sources[members[0][0]]
            series = _read_file(own_key, own_key != key, members, folder, timeline, findings)
            _check_sign(own_key, members, series, timeline, findings)
            parts[source.variation].append(([place for place, _, _ in members], series))

    if unnamed := [place for place, (_, source) in enumerate(sources) if not source.file and source.scale]:
        whose = f"{key} names no file for {listing(names[place] for place in unnamed)}"
        if generated is not None:
            parts[False].append((unnamed, Series(generated.edges_s, generated.values[:, unnamed])))
        elif kind.startswith("pv") and entry.microgrids:
            findings.notes.append(f"{whose}, which therefore have no PV.")
        else:
            findings.problems.append(f"{whose}. Name one, or set scale = 0 for a microgrid that has none.")
    if len(findings.problems) > problems:
        return no_power(len(names), timeline)
    if parts[True]:
        parts[False].append(_varied(kind, entry.seed, parts[True], timeline, findings))
    return _merge(key, parts[False], len(names), timeline)


def no_power(columns: int, timeline: Timeline) -> Series:
    """A series of zeros over the whole run."""
    return Series(np.array([0.0, timeline.span_s]), np.zeros((1, columns)))


def read_prices(entry: PriceFile, folder: Path, name: str, timeline: Timeline, findings: Findings) -> Series | None:
    """A table of prices per kWh: of buying and selling, or of being short and long."""
    taking, giving = PRICE_COLUMNS[name]
    wanted = [entry.column or taking, entry.sell_column or giving]
    table = TimedTable(folder, entry, f"tables.{name}", wanted, timeline, findings, keywords=True)
    found = table.find([], [taking, giving], table.time_columns)
    if entry.sell_column:
        found[giving] = table.locate(entry.sell_column, "sell_column")
    if entry.column:
        found[taking] = table.locate(entry.column, "column")
    elif not found:
        found[taking] = only_column(table, "the price", price=True)
    elif taking not in found:
        table.find([taking])  # says that it is missing
        return None
    if giving not in found and (unused := other_prices(table, found[taking])):
        table.note(
            f"has no column {quoted(giving)}, so the price of {quoted(taking)} holds both ways. "
            f"If {listing(unused)} is that price, set tables.{name}.sell_column."
        )
    rows = table.rows([found[taking], found.get(giving, found[taking])])
    series = step_function(table, rows, timeline, np.zeros(2, bool), meter=False)
    usual = dict(zip((taking, giving), np.median(np.abs(series.values), axis=0), strict=True))
    factor = {side: price_factor(table, at, side, entry.unit, entry.scale, usual[side]) for side, at in found.items()}
    prices = series.values * [factor[taking], factor.get(giving, factor[taking])] * entry.scale
    return Series(series.edges_s, np.maximum(prices, 0) if entry.clip_negative else prices)


def _sources(
    key: str, entry: SeriesFiles, reading: Reading, names: Sequence[str], findings: Findings
) -> list[tuple[str, SeriesFile]]:
    """Each microgrid's settings, and their key. Those beside a file's name describe that file alone."""
    sources = [(key, inherit(SeriesFile(), entry, reading))] * len(names)
    for (name, own), place in zip(entry.microgrids.items(), positions(list(entry.microgrids), names), strict=True):
        own_key = f"{key}.microgrids.{name if name.isidentifier() else quoted(name)}"
        if place < 0:
            findings.problems.append(f"{own_key}: there is no such microgrid.{did_you_mean(name, names)}")
        else:
            shared = SeriesFile(variation=entry.variation) if own.file and entry.file else entry
            sources[place] = (own_key, inherit(own, shared, reading))
            if not own.file and not own.where and own.column is None and entry.column is None:
                sources[place] = (own_key, sources[place][1].model_copy(update={"column": names[place]}))
    return sources


def _read_file(
    key: str, own: bool, members: list[Member], folder: Path, timeline: Timeline, findings: Findings
) -> Series:
    source = members[0][2]
    wanted = [entry.column or name for _, name, entry in members]
    table = TimedTable(folder, source, key, wanted, timeline, findings)
    found = _value_columns(table, own, members, wanted)
    kept = [member for member, name in zip(members, wanted, strict=True) if name in found]
    if not kept:
        return no_power(len(members), timeline)
    rows = table.rows([found[name] for name in wanted if name in found])
    default = "kWh" if source.cumulative else "kW"
    units = [
        quantity_unit(table, column, name, source.unit, default, entry.scale)
        for column, (_, name, entry) in zip(rows.columns, kept, strict=True)
    ]
    energy = np.array([unit in ENERGY_KWH for unit in units])
    if source.cumulative is None:
        refuse_readings(table, rows, energy, [name for _, name, _ in kept])
    elif source.cumulative and not energy.all():
        findings.problems.append(f"{key}: a cumulative reading needs a unit of energy: Wh, kWh or MWh.")
    if source.cumulative and rows.length_s is not None:
        table.note("has a reading for each period, which was taken to be that at its end.")
        rows = replace(rows, seconds=rows.seconds + rows.length_s, length_s=None)
    series = step_function(table, rows, timeline, energy, meter=bool(source.cumulative))
    values = series.values
    values *= [(POWER_KW | ENERGY_KWH)[unit] * entry.scale for (_, _, entry), unit in zip(kept, units, strict=True)]
    return series if len(kept) == len(members) else no_power(len(members), timeline)


def _value_columns(table: TimedTable, own: bool, members: list[Member], wanted: list[str]) -> dict[str, int]:
    """The position of each wanted column: by its `column` setting, by the microgrid's name, or as the only one."""
    _, name, source = members[0]
    alone = own or len(members) == 1 and bool(table.wide or source.where)
    if alone and source.column is None and not match([name], table.labels):
        return {name: only_column(table, quoted(name))}
    chosen = {entry.column for _, name, entry in members if entry.column and entry.column != name}
    found = {column: table.locate(column, "column") for column in sorted(chosen)}
    return found | table.find([name for name in dict.fromkeys(wanted) if name not in found], skip=table.time_columns)


def _check_sign(key: str, members: list[Member], series: Series, timeline: Timeline, findings: Findings) -> None:
    source, values = members[0][2], series.values
    if not len(columns := np.flatnonzero((negative := values < 0).any(0))):
        return
    row = int(negative[:, columns[0]].argmax())
    found = (
        f"{source.file}: the series of {listing(members[column][1] for column in columns)} is negative, "
        f"as with {values[row, columns[0]]:g} kW at {timeline.text(series.edges_s[row])}."
    )
    fix = f"Set {key}.scale = -1 to turn the sign, or {key}.clip_negative = true to read it as 0."
    if source.clip_negative:
        values[negative] = 0
        findings.notes.append(f"{found} Such values were read as 0.")
    elif key.startswith("tables.pv"):
        findings.problems.append(f"{found} PV is positive. {fix}")
    else:
        findings.notes.append(f"{found} That counts as generation that cannot be curtailed. {fix}")


def _varied(kind: str, seed: int, parts: list[Part], timeline: Timeline, findings: Findings) -> Part:
    """Varied together, so that the microgrids share one sky."""
    key, places = f"tables.{kind}", sorted(place for some, _ in parts for place in some)
    sizes.check_size(f"{key}.variation", timeline.span_s * len(places), sizes.CELLS, "values", "Use fewer slots.")
    packed = [(np.searchsorted(places, some).tolist(), series) for some, series in parts]
    coarse = _merge(key, packed, len(places), timeline)
    findings.notes.append(f"The second-scale variation of {kind} is generated (seed {seed}), not measured.")
    return places, add_variation(coarse, "pv" if kind.startswith("pv") else "load", seed, timeline.span_s)


def _merge(key: str, parts: list[Part], columns: int, timeline: Timeline) -> Series:
    parts = [(places, crop(series, timeline.span_s)) for places, series in parts]
    if len(parts) == 1 and len(parts[0][0]) == columns:
        return parts[0][1]
    edges_s = np.unique(np.concatenate([[0.0, timeline.span_s], *(series.edges_s for _, series in parts)]))
    sizes.check_size(key, len(edges_s) * columns, sizes.CELLS, "cells once its files are joined", "Use fewer slots.")
    values: Matrix = np.zeros((len(edges_s) - 1, columns))
    for places, series in parts:
        values[:, places] = series.values[np.searchsorted(series.edges_s, edges_s[:-1], side="right") - 1]
    return Series(edges_s, values)
