"""Telling a meter's readings from energy per row, and what a meter counts between its readings."""

from collections.abc import Sequence
from datetime import UTC, timedelta

import numpy as np

from ..arrays import Index, Mask, Matrix, Vector
from ..findings import quoted
from ..model.timeline import Timeline
from . import words
from .remarks import stated_unit
from .timed import TimedRows, TimedTable

FEW_ROWS = 4  # so many values rise in a row by chance
BARELY = 0.1  # of the first value: a rise this small is a meter's, however few the rows
RISES_PER_RESET = 10
DAY_S = (20 * 3600, 28 * 3600)  # between two restarts, which an inverter makes at sunrise


def refuse_readings(table: TimedTable, rows: TimedRows, energy: Mask, names: Sequence[str]) -> None:
    """Report the first column that behaves like a meter's reading: one of `energy`, or one that is labelled so.

    `names` says whose each column is, since a name says nothing of the values.
    """
    for place, (column, name) in enumerate(zip(rows.columns, names, strict=True)):
        label = table.labels[column]
        labelled = label != name and words.says(label, words.METER_READING)
        if not energy[place] and (not labelled or stated_unit(table, column, name)):
            continue
        known = np.isfinite(rows.values[:, place])
        values = rows.values[known, place]
        fix = f"Set {table.key}.cumulative to true, or to false if it is energy per interval."
        if sign := _sign_of_meter(labelled, rows.seconds[known], values, table.timeline):
            table.findings.problems.append(f"{table.name}: {quoted(label)} {sign}, like a meter's reading. {fix}")
            return
        if len(values) > 1 and values[-1] > 0 and (np.diff(values) >= 0).all() and label != name:
            table.note(
                f"never falls, but was not taken for a meter's reading. If it is one, set {table.key}.cumulative."
            )


def meter_steps(table: TimedTable, rows: TimedRows, inside: slice) -> Matrix:
    """What a meter counts between each two rows. Across a missing reading, that is spread evenly."""
    readings = rows.values.copy()
    for column in readings.T:
        if not (known := ~np.isnan(column)).any():
            continue
        seconds, values = rows.seconds[known], column[known]
        restarts = _daily_restarts(seconds, values, table.timeline)
        carried = np.zeros(len(values))
        carried[restarts] = values[restarts - 1]
        column[:] = np.interp(rows.seconds, seconds, values + np.cumsum(carried), np.nan, np.nan)
        if len(restarts):
            table.note("has a meter that restarts each day. What it counted after a day's last reading is taken as 0.")
    steps = np.diff(readings, axis=0)
    table.findings.each(
        np.flatnonzero((steps[inside] < 0).any(1)) + inside.start + 1,
        lambda row: f"{table.at(rows.line[row])}: the meter's reading falls. Mend it, or unset {table.key}.cumulative.",
    )
    return steps


def _sign_of_meter(labelled: bool, seconds: Vector, values: Vector, timeline: Timeline) -> str:
    """What makes the values look like readings, or nothing."""
    steps = np.diff(values)
    rises, falls = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
    if not falls:
        barely = rises > 0 and values[-1] - values[0] < BARELY * values[0]
        # A few large steps are those of a made-up load.
        steadily = rises >= FEW_ROWS or rises > 0 and len(values) > FEW_ROWS and not 0 < 2 * values[0] <= values[-1]
        return "never falls" if barely or steadily or labelled and len(values) > 1 and values[-1] > 0 else ""
    if len(values) <= FEW_ROWS or falls > len(values) / 4:
        return ""
    resets = _resets(values)
    if rises >= RISES_PER_RESET * falls and (len(resets) == falls or np.ptp(values) < BARELY * values.min()):
        return "hardly ever falls"
    from_zero = rises > 0 and not values[resets].any()
    if len(resets) == falls and (rises > falls or from_zero) and len(_daily_restarts(seconds, values, timeline)):
        return "falls only once a day"
    return ""


def _resets(values: Vector) -> Index:
    """The rows at which the values drop by more than half."""
    return np.flatnonzero((values[1:] < values[:-1] / 2) & (values[1:] >= 0)) + 1


def _daily_restarts(seconds: Vector, values: Vector, timeline: Timeline) -> Index:
    """The rows at which the values start again: all resets if they are a day apart, else those at midnight."""
    resets = _resets(values)
    apart_s = np.diff(seconds[resets])
    if len(apart_s) and apart_s.min() > DAY_S[0] and np.median(apart_s) < DAY_S[1]:
        return resets
    return resets[np.array([_spans_midnight(timeline, *seconds[row - 1 : row + 1]) for row in resets], bool)]


def _spans_midnight(timeline: Timeline, from_s: float, to_s: float) -> bool:
    before, after = timeline.instant(from_s) - timedelta(seconds=1), timeline.instant(to_s)
    in_utc = before.tzinfo is not None and before.astimezone(UTC).date() != after.astimezone(UTC).date()
    return before.date() != after.date() or in_utc
