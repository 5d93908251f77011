"""A run's figures of merit."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import h5py
import numpy as np

from .layout import FLAGS
from .reading import Run, read_run
from .targets import Targets, read_targets
from .timeline import Extreme, Timeline, read_extremes, read_timeline

Figures = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Digest:
    """All that the figures, the summary and the charts over time need of a result file."""

    run: Run
    timeline: Timeline
    extremes: dict[str, Extreme]
    targets: Targets

    @classmethod
    def read(cls, file: h5py.File) -> "Digest":
        run = read_run(file)
        return cls(run, read_timeline(file, run), read_extremes(file, run), read_targets(file, run))

    @cached_property
    def figures(self) -> Figures:
        """Plain JSON values; None where the run gave nothing to measure."""
        run = self.run
        numbers = self._exchange() | self._storage() | self._grid() | self._control() | self._balancing()
        plain = {name: value.item() if isinstance(value, np.generic) else value for name, value in numbers.items()}
        return {"controller": run.controller, "complete": run.complete, "slices": run.slices} | {
            name: round(value, 6) + 0.0 if isinstance(value, float) else value for name, value in plain.items()
        }

    def _kwh(self, name: str) -> float | None:
        return _over(np.sum, self.timeline[name] * self.run.clock.slice_h)

    def _exchange(self) -> Figures:
        deviation_kw = self.timeline["deviation_kw"]
        return {
            "deviation_rms_kw": _over(_rms, deviation_kw),
            "deviation_peak_kw": _over(np.max, np.abs(deviation_kw)),
            "objective_kw2": _over(np.mean, self.timeline["objective_kw2"]),
            "traded_kwh": self._kwh("traded_kw"),
            "pv_available_kwh": self._kwh("pv_available_kw"),
            "curtailed_kwh": self._kwh("curtailed_kw"),
        }

    def _storage(self) -> Figures:
        slot_ends, departures = both = self.targets.slot_ends, self.targets.departures
        miss_kwh = np.abs(np.concatenate([misses.off_kwh for misses in both]))
        miss_percent = np.abs(np.concatenate([misses.off_percent for misses in both]))
        return {
            "target_miss_kwh": _over(np.max, miss_kwh) or 0.0,
            "target_miss_percent": _over(np.max, miss_percent) or 0.0,
            "targets_missed": slot_ends.missed.sum(),
            "departure_miss_kwh": _over(np.max, np.abs(departures.off_kwh)) or 0.0,
            "departures_missed": departures.missed.sum(),
            "shortfall_kwh": self._kwh("shortfall_kw"),
            "storage_loss_kwh": self._kwh("loss_kw"),
        }

    def _grid(self) -> Figures:
        diverged = ~self.timeline["converged"]
        return {
            **{
                name: _over(np.max if extreme.sign > 0 else np.min, extreme.per_element)
                for name, extreme in self.extremes.items()
            },
            "slices_outside_limits": np.any([diverged, *(each.outside for each in self.extremes.values())], 0).sum(),
            "slices_diverged": diverged.sum(),
            "grid_loss_kwh": self._kwh("losses_kw"),
        }

    def _control(self) -> Figures:
        timeline = self.timeline
        statistics: dict[str, Callable[[np.ndarray], Any]] = {"median": np.median, "p99": _p99, "max": np.max}
        return {
            **{
                f"{name}_{key}_ms": _over(statistic, timeline[f"{name}_s"] * 1e3)
                for name in ("decision", "fleet", "lateness")
                for key, statistic in statistics.items()
            },
            "slices_late": _over(lambda late_s: np.sum(late_s > self.run.clock.slice_s), timeline["lateness_s"]),
            **{f"slices_{flag}": timeline[flag].sum() for flag in FLAGS},
            "faulty_signals": timeline["faulty_signals"].sum(),
        }

    def _balancing(self) -> Figures:
        in_window = self.timeline["balancing_microgrids"] > 0
        return {
            "balancing_requested_kwh": self._kwh("balancing_requested_kw") if in_window.any() else None,
            "balancing_delivered_kwh": self._kwh("balancing_delivered_kw") if in_window.any() else None,
            "balancing_error_rms_kw": _over(_rms, self.timeline["balancing_error_kw"][in_window]),
        }


def _over(statistic: Callable[[np.ndarray], Any], values: np.ndarray) -> Any:
    """A statistic of the finite values; None if there are none."""
    finite = values[np.isfinite(values)]
    return statistic(finite) if len(finite) else None


def _rms(values: np.ndarray) -> float:
    return np.sqrt(np.mean(values**2))


def _p99(values: np.ndarray) -> float:
    return float(np.percentile(values, 99))
