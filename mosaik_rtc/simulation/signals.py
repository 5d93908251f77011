"""Measurements as they arrive: some missing, some wrong.

A microgrid's size is the largest so far of 20 kW, `peak_kw`, its planned load minus PV, its fleet's charging power and
its accepted values. Load or PV is also faulty if it is negative by more than 1 % of that size. Once a last good value
has expired, unknown PV gets no limit.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Mask, Vector, all_of
from ..fleet.flexibility import Flexibility
from ..model.groups import Groups, clip

log = logging.getLogger("mosaik_rtc")

HOLD_S = 300.0  # after that long, the plan says more about a microgrid than its last good value
TOO_LARGE = 50.0  # times a microgrid's size; halfway, as a ratio, to a unit that is a thousand times off
TOO_SMALL = 300.0
SMALLEST_SIZE_KW = 20.0


class Faults:
    """Counts faulty signals, and warns once about each kind."""

    def __init__(self) -> None:
        self._count = 0
        self._warned: set[str] = set()

    def add(self, count: int, kind: str, message: str) -> None:
        """Count faults of one kind, and log the message if they are the first of it."""
        self._count += int(count)
        if kind not in self._warned:
            self._warned.add(kind)
            log.warning("%s%s", message, " Further cases are only counted." if count else "")

    def take(self) -> int:
        """The count since the last call."""
        count, self._count = self._count, 0
        return count


@dataclass(frozen=True)
class Readings:
    """One value per source, NaN where there is none. Sources keep their places; new ones come last."""

    kw: Vector
    microgrids: Groups
    label: Sequence[str]

    @classmethod
    def one_each(cls, names: Sequence[str]) -> "Readings":
        """One source for each of these microgrids, as yet without a value."""
        count = len(names)
        return cls(np.full(count, np.nan), Groups(np.arange(count), count), [f'"{name}"' for name in names])

    def of(self, kw: Vector) -> "Readings":
        """The same sources with these values."""
        return Readings(kw, self.microgrids, self.label)


class PowerSignal:
    """The load or the PV of every microgrid. A faulty source is replaced by its last good value for a while."""

    def __init__(self, what: str, may_be_negative: Mask, slice_s: float, faults: Faults) -> None:
        self._what, self._slice_s, self._faults = what, slice_s, faults
        # Inverters draw a little at night, and meters have an offset.
        self._least_per_most = np.where(may_be_negative, -1.0, -0.01 / TOO_LARGE)
        self._good_kw = self._good_at_s = np.empty(0)
        self.peak_kw = np.zeros(len(may_be_negative))

    def read(self, readings: Readings, size_kw: Vector, index: int) -> Vector:
        """The sum per microgrid; NaN where a source has no usable value."""
        kw, groups, now_s = readings.kw, readings.microgrids, index * self._slice_s
        most_kw = TOO_LARGE * np.maximum(size_kw, self.peak_kw)
        least_kw, most_kw = groups.spread(self._least_per_most * most_kw), groups.spread(most_kw)
        good = (kw <= most_kw) & (kw >= least_kw)
        if all_of(good):
            self._good_kw, self._good_at_s = kw, np.full(len(kw), now_s)
        else:
            self._report(readings, ~good, np.abs(kw) > most_kw, now_s)
            new = (0, len(kw) - len(self._good_kw))
            self._good_kw = np.where(good, kw, np.pad(self._good_kw, new))
            self._good_at_s = np.where(good, now_s, np.pad(self._good_at_s, new, constant_values=-np.inf))
            kw = np.where(now_s - self._good_at_s <= HOLD_S, self._good_kw, np.nan)
        total_kw = groups.sum(kw)
        self.peak_kw = np.fmax(self.peak_kw, total_kw)
        return total_kw

    def _report(self, readings: Readings, bad: Mask, huge: Mask, now_s: float) -> None:
        absent = ~np.isfinite(readings.kw)
        causes = {
            "is missing, late or not a number.": absent,
            "is {:.6g} kW, far too large. Is the unit a thousand times off, such as W sent as kW or kW as MW? "
            "If the value is right, set the microgrid's peak_kw.": huge & ~absent,
            "is {:.6g} kW, but cannot be negative. Is the sign reversed?": bad & ~huge & ~absent,
        }
        for cause, where in causes.items():
            if where.any():
                first = int(where.argmax())
                self._faults.add(
                    where.sum(),
                    self._what + cause,
                    f"At {now_s:g} s, the {self._what} of {readings.label[first]} {cause.format(readings.kw[first])} "
                    f"The last good value stands in for up to {HOLD_S:g} s, and after that the plan.",
                )


def fall_back_on_plan(load_kw: Vector, pv_kw: Vector, expected_kw: Vector) -> tuple[Vector, Vector]:
    """Fill in unknown load and PV so that load minus PV comes as near as it can to what the plan expects."""
    pv_kw = np.where(np.isnan(pv_kw), np.maximum(np.nan_to_num(load_kw) - expected_kw, 0.0), pv_kw)
    return np.where(np.isnan(load_kw), np.maximum(pv_kw + expected_kw, 0.0), load_kw), pv_kw


def hint_at_large_units(net_kw: Vector, usual_kw: Vector, names: Sequence[str], faults: Faults) -> None:
    """A few houses in W, sent as kW, pass the range check. The values are used, with a warning."""
    if (large := np.abs(net_kw) > 2 * TOO_LARGE * np.maximum(usual_kw, 1.0)).any():
        first = int(large.argmax())
        message = f'Load minus PV of "{names[first]}" is {net_kw[first]:.6g} kW, far beyond its plan.'
        fix = "Is the unit a thousand times off, such as W sent as kW? If not, set the microgrid's peak_kw."
        faults.add(0, "large", f"{message} {fix}")


def hint_at_small_units(load_kw: float, pv_kw: float, expected_kw: float, faults: Faults) -> None:
    """A small value may be true, so it is used, with a warning. Arguments are totals: peaks so far, and the plan's."""
    for what, kw, size_kw in (("load", load_kw, max(abs(expected_kw), pv_kw)), ("PV", pv_kw, -expected_kw)):
        if 0 < kw * TOO_SMALL < size_kw:
            message = f"All {what} together has been at most {kw:.3g} kW, beside some {size_kw:.3g} kW elsewhere."
            faults.add(
                0, f"small {what}", f"{message} Is the unit a thousand times off, such as kW sent as W or MW as kW?"
            )


def complete_sums(given: Mapping[str, Any], hours_left: float) -> Flexibility:
    """`Flexibility` from at least `low_kw`, `steady_kw` and `high_kw`. What is left out claims no further freedom."""
    low, steady, high = (np.asarray(given[key], dtype=float) for key in ("low_kw", "steady_kw", "high_kw"))
    zero, rest = 0 * steady, clip(0 * steady, low, high)
    free = np.minimum(rest, steady), np.maximum(rest, steady)
    defaults = Flexibility(
        low, low, low, free[0], steady, free[1], high, high, high, steady, zero, steady * hours_left, steady, zero, zero
    )
    return Flexibility(*(np.asarray(given.get(key, value), dtype=float) for key, value in defaults._asdict().items()))
