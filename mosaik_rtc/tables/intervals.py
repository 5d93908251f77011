"""From stamped rows to a step function over the scenario's span, with its gaps found.

A gap is an empty cell, a word such as `unavailable`, or a step between rows of more than 1.5 times the usual one or the
stated period. Missing rows can be told only where more than half of the steps are alike, or where those of an energy
series are all multiples of the shortest. Otherwise each row holds until the next, and a note gives the longest hold.
However gaps are filled, what a cumulative meter counted across one is spread evenly.
"""

import numpy as np

from ..arrays import Index, Mask, Matrix, Vector
from ..findings import quoted, refusal
from ..model.series import Series
from ..model.timeline import Timeline
from . import sizes
from .meters import meter_steps
from .numbers import WORD
from .timed import TimedRows, TimedTable

SLACK_S = 1e-5  # stamps are kept to the microsecond


def crop(series: Series, span_s: float) -> Series:
    """The part of a series that lies in the span, which it must cover."""
    rows = _overlapping(series.edges_s, span_s)
    return Series(np.r_[0.0, series.edges_s[rows][1:], span_s], series.values[rows])


def step_function(table: TimedTable, rows: TimedRows, timeline: Timeline, per_interval: Mask, meter: bool) -> Series:
    """Columns marked `per_interval` hold amounts, which become rates per hour. So do a `meter`'s readings."""
    fill, amounts = table.entry.gaps, bool(per_interval.any())
    if fill != "refuse" and (is_word := rows.values == WORD).any():
        rows.values[is_word] = np.nan
        table.note("has words in place of numbers, which count as empty cells.")
    steps_s = np.diff(rows.seconds)
    skips = _skips(steps_s, amounts) if rows.length_s is None else steps_s > 1.5 * rows.length_s[:-1]
    edges_s, source, gap = _lay_out(rows, skips, timeline, fill, amounts, meter)
    _check_cover(table, edges_s, timeline, may_mark_ends=rows.stamp == "start" and rows.length_s is None and not meter)

    inside = _overlapping(edges_s, timeline.span_s)
    used = np.arange(inside.start, inside.stop + 1) if meter else source[inside][source[inside] >= 0]
    table.refuse_unreadable(rows, used)
    _report_gaps(table, rows, timeline, used, edges_s[:-1][inside][gap[inside]], edges_s[1:][inside][gap[inside]])
    if not skips.any() and fill == "refuse":
        _note_uneven(table, np.diff(edges_s)[inside])

    values = rows.values
    values[np.isinf(values)] = np.nan
    if meter:
        values = meter_steps(table, rows, inside)
    elif len(source) > len(values):
        values = np.where((source < 0)[:, None], np.nan, values[source])
    if amounts:
        values[:, per_interval] *= 3600 / np.diff(edges_s)[:, None]
    if fill != "refuse":
        _fill(table, rows, values, edges_s, inside, meter)
    cropped = crop(Series(edges_s, values), timeline.span_s)
    return cropped if 2 * len(cropped.values) > len(values) else Series(cropped.edges_s, cropped.values.copy())


def _lay_out(
    rows: TimedRows, skips: Mask, timeline: Timeline, fill: str, amounts: bool, meter: bool
) -> tuple[Vector, Index, Mask]:
    """The intervals' edges, the row that holds in each or -1, and which of them have a gap."""
    ends = rows.stamp == "end" and not meter
    if meter or (fill == "hold" and not ends and not amounts):  # each row reaches to the next, across any gap
        edges_s, source = _intervals(rows, np.zeros_like(skips), timeline, False, 0)
        if meter:
            edges_s, source = edges_s[:-1], source[:-1]
        return edges_s, source, np.append(skips, False)[source]
    edges_s, source = _intervals(rows, skips, timeline, ends, rows.values.shape[1] if fill == "linear" else 0)
    return edges_s, source, source < 0


def _note_uneven(table: TimedTable, lengths_s: Vector) -> None:
    if np.ptp(lengths_s) > 0.5 * lengths_s.min():
        longest_s = lengths_s.max()
        table.findings.notes.append(f"The rows of {table.name} are unevenly spaced: one holds for {longest_s:g} s.")


def _overlapping(edges_s: Vector, span_s: float) -> slice:
    return slice(max(int(np.searchsorted(edges_s, SLACK_S)) - 1, 0), int(np.searchsorted(edges_s, span_s - SLACK_S)))


def _skips(steps_s: Vector, amounts: bool) -> Mask:
    """The steps between rows that leave rows out.

    Rows may be spaced at will, so only a table with a usual step can have any. Three equal steps in a row are a
    change of resolution.
    """
    if len(steps_s) < 2:
        return np.zeros(len(steps_s), bool)
    usual_s = np.quantile(steps_s, 0.5, method="lower")
    if np.mean(np.abs(steps_s - usual_s) < usual_s / 4) <= 0.5:
        usual_s = steps_s.min()
        if not amounts or not np.allclose(steps_s / usual_s, np.round(steps_s / usual_s)):
            return np.zeros(len(steps_s), bool)
    run = np.cumsum(np.abs(np.diff(steps_s, prepend=0)) > steps_s / 100)
    return (steps_s > 1.5 * usual_s) & (np.bincount(run)[run] < 3)


def _intervals(
    rows: TimedRows, skips: Mask, timeline: Timeline, ends: bool, split_columns: int
) -> tuple[Vector, Index]:
    """Edges, and the row that holds between each two, or -1 in a gap. To be interpolated, gaps are split in steps."""
    stamps_s = rows.seconds
    steps_s = np.diff(stamps_s) if len(stamps_s) > 1 else np.array([timeline.clock.slot_s])
    regular = np.flatnonzero(~skips) if not skips.all() else np.array([0])
    # A row beside a gap, or at the table's end, lasts as long as the nearest regular step before it.
    nearest = regular[np.maximum(np.searchsorted(regular, np.arange(len(stamps_s)), side="right") - 1, 0)]
    before, step_s = np.flatnonzero(skips), steps_s[nearest] if rows.length_s is None else rows.length_s
    low_s, high_s = stamps_s[before], stamps_s[before + 1]
    gap_step_s = np.minimum(step_s[before], (high_s - low_s) / 1.5)
    cuts = [high_s - gap_step_s if ends else low_s + gap_step_s]
    if split_columns:
        needed = (high_s > 0) & (low_s < timeline.span_s)
        count = np.round((high_s - low_s) / gap_step_s)[needed]
        sizes.check_size("gaps", count.sum() * split_columns, sizes.CELLS, "cells to interpolate", 'Use "hold".')
        first_s, last_s = (low_s, cuts[0]) if ends else (cuts[0], high_s)
        cuts += [
            np.linspace(*gap)[1:-1] for gap in zip(first_s[needed], last_s[needed], count.astype(int), strict=True)
        ]
    outer_s = stamps_s[0] - step_s[0] if ends else stamps_s[-1] + step_s[-1]
    edges_s = np.unique(np.concatenate([stamps_s, [outer_s], *cuts]))
    source = np.full(len(edges_s) - 1, -1)
    source[np.searchsorted(edges_s, stamps_s) - ends] = np.arange(len(stamps_s))
    return edges_s, source


def _check_cover(table: TimedTable, edges_s: Vector, timeline: Timeline, may_mark_ends: bool) -> None:
    late, early = edges_s[0] > SLACK_S, edges_s[-1] < timeline.span_s - SLACK_S
    if late or early:
        fault = " and ".join(text for text, holds in (("starts late", late), ("ends early", early)) if holds)
        has, needs = (" to ".join(map(timeline.text, span)) for span in (edges_s[[0, -1]], (0, timeline.span_s)))
        one_step_late = late and may_mark_ends and 2 * edges_s[0] <= edges_s[1]
        hint = f' If its times mark the intervals\' ends, set {table.key}.stamp = "end".' if one_step_late else ""
        cause = f"the series {fault}: it covers {has}, and the run needs {needs}."
        raise refusal(table.name, f"{cause} Add rows, or change start or slots.{hint}")


def _report_gaps(
    table: TimedTable, rows: TimedRows, timeline: Timeline, used: Index, from_s: Vector, to_s: Vector
) -> None:
    joined = from_s[1:] == to_s[:-1]
    gaps = np.column_stack([from_s[np.r_[True, ~joined][: len(from_s)]], to_s[np.r_[~joined, True][: len(to_s)]]])
    empty = np.isnan(rows.values)[used]
    if table.entry.gaps != "refuse":
        if len(gaps) or empty.any():
            first_s = min([*gaps[:1, 0], *rows.seconds[used[empty.any(1)]][:1]])
            table.findings.notes.append(
                f"{table.name}: {len(gaps):,} gaps between rows and {empty.sum():,} empty cells were filled by "
                f'"{table.entry.gaps}", the first at {timeline.text(first_s)}.'
            )
        return
    fix = f'To fill gaps, set {table.key}.gaps to "hold", "linear" or "zero".'

    def between_rows(gap: Vector) -> str:
        line = rows.line[min(np.searchsorted(rows.seconds, gap[1]), len(rows.line) - 1)]
        like_clock_change = timeline.start.tzinfo is None and np.ptp(gap) == 3600
        hint = " If the clocks change then, set timezone." if like_clock_change else ""
        return f"{table.at(line)}: a gap, with no data from {' to '.join(map(timeline.text, gap))}. {fix}{hint}"

    def in_cell(cell: int) -> str:
        row, label = used[cell // empty.shape[1]], table.labels[rows.columns[cell % empty.shape[1]]]
        place = f"{table.at(rows.line[row])}, {quoted(label)}"
        return f"{place}: a gap, with no value at {timeline.text(rows.seconds[row])}. {fix}"

    table.findings.each(gaps, between_rows)
    table.findings.each(np.flatnonzero(empty), in_cell)


def _fill(table: TimedTable, rows: TimedRows, values: Matrix, edges_s: Vector, inside: slice, meter: bool) -> None:
    middle_s = (edges_s[:-1] + edges_s[1:]) / 2
    for place in np.flatnonzero(np.isnan(values[inside]).any(0)).tolist():
        column = values[:, place]
        known = ~np.isnan(column)
        if table.entry.gaps == "zero":
            column[~known] = 0
        elif not known.any() or meter:
            cause = f'{quoted(table.labels[rows.columns[place]])} has no values to fill its gap from. Use "zero".'
            table.findings.problems.append(f"{table.name}: {cause}")
        elif table.entry.gaps == "linear":
            column[~known] = np.interp(middle_s[~known], middle_s[known], column[known])
        else:
            column[:] = column[known][np.maximum(np.cumsum(known) - 1, 0)]
