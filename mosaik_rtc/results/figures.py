"""A run's figures of merit, each declared once for the result, the summary, the comparison and the manual."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import h5py
import numpy as np

from .digest import Digest
from .timeline import magnitude

Measure = Callable[[Digest], Any]
Statistic = Callable[[np.ndarray], Any]


class Column(NamedTuple):
    """A figure's place in the tables that compare runs."""

    position: int
    heading: str
    detail: str


class Figure(NamedTuple):
    """A single value that describes a run."""

    name: str
    unit: str
    description: str
    measure: Measure
    column: Column | None = None  # None keeps it out of the comparison
    heading: str | None = None  # gives it a line in the summary, unless it is None; others have sentences of their own
    decimals: int | None = None  # None for about three digits


# Measures of a series of the timeline: a channel's key, `magnitude(key)`, or a name from `read_timeline`.


def _statistic(statistic: Statistic, series: str, scale: float = 1.0) -> Measure:
    return lambda digest: _of_known(statistic, digest.timeline[series] * scale)


def _energy(series: str) -> Measure:
    """A sum with gaps would look small, so it is unknown."""

    def measure(digest: Digest) -> float | None:
        energy_kwh = digest.timeline[series] * digest.run.clock.slice_h
        return energy_kwh.sum() if len(energy_kwh) and np.isfinite(energy_kwh).all() else None

    return measure


def _curtailed(name: str, why: str) -> Figure:
    """The figure for one cause of curtailment."""

    def measure(digest: Digest) -> float | None:
        return _if_known(digest, getattr(digest.curtailment, name).sum())

    return Figure(name, "kWh", f"The part of `curtailed_kwh` {why}", measure)


def _if_known(digest: Digest, total: float) -> float | None:
    return total if digest.run.slices and np.isfinite(total) else None


def _slices_with(key: str) -> Measure:
    return lambda digest: None if key in digest.run.absent else np.sum(digest.timeline[key] > 0)


def _total(key: str) -> Measure:
    return lambda digest: None if key in digest.run.absent else digest.timeline[key].sum()


def _extreme(statistic: Statistic, limit: str) -> Measure:
    return lambda digest: _of_known(statistic, digest.extremes[limit].per_element)


def _if_balancing(measure: Measure) -> Measure:
    return lambda digest: measure(digest) if digest.timeline["balancing_microgrids"].any() else None


def _discomfort_kh(digest: Digest) -> float | None:
    comfort = digest.comfort
    return None if comfort is None else _if_finite((comfort.cold_k + comfort.warm_k).sum() * digest.run.clock.slice_h)


def _too_cold_k(digest: Digest) -> float | None:
    return None if digest.comfort is None else _if_finite(digest.comfort.worst_cold_k.max())


def _if_finite(value: float) -> float | None:
    return value if np.isfinite(value) else None


def _target_miss_kwh(digest: Digest) -> float | None:
    return _largest_miss(digest.targets.slot_ends.off_kwh, digest.targets.departures.off_kwh)


def _target_miss_percent(digest: Digest) -> float | None:
    return _largest_miss(digest.targets.slot_ends.off_percent, digest.targets.departures.off_percent)


def _undelivered_kwh(digest: Digest) -> float | None:
    """0 if nobody left, and unknown if any departure's energy is."""
    total_kwh = digest.targets.undelivered_kwh.sum()
    return total_kwh if np.isfinite(total_kwh) else None


def _starts(statistic: Statistic) -> Measure:
    return lambda digest: None if digest.targets.starts is None else _of_known(statistic, digest.targets.starts)


def _largest_miss(*misses: np.ndarray) -> float | None:
    """0 if no target fell due, and unknown if any miss is."""
    largest = np.abs(np.concatenate(misses)).max(initial=0.0)
    return largest if np.isfinite(largest) else None


def _slices_outside_limits(digest: Digest) -> int | None:
    """Never 0 unless the grid's state is known throughout."""
    if not digest.run.buses:
        return None
    outside = digest.outside | ~digest.timeline["grid/converged"]
    return outside.sum() if outside.any() or not digest.grid_unknown.any() else None


def _inverter_kvarh(digest: Digest) -> float | None:
    key = "microgrids/inverter_kvar"
    return None if key in digest.run.absent else _energy(magnitude(key))(digest)


def _slices_late(digest: Digest) -> int | None:
    return _of_known(lambda late_s: np.sum(late_s > digest.run.clock.slice_s), digest.timeline["control/lateness_s"])


def _balancing_error_rms_kw(digest: Digest) -> float | None:
    in_window = digest.timeline["balancing_microgrids"] > 0
    return _of_known(_rms, digest.timeline["balancing_error_kw"][in_window])


def _of_known(statistic: Statistic, values: np.ndarray) -> Any:
    """A statistic of the finite values; None if there are none."""
    finite = values[np.isfinite(values)]
    return statistic(finite) if len(finite) else None


def _rms(values: np.ndarray) -> float:
    return np.sqrt(np.mean(values**2))


def _peak(values: np.ndarray) -> float:
    return np.abs(values).max()


def _p99(values: np.ndarray) -> float:
    return float(np.percentile(values, 99))


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    return round(value, 6) + 0.0 if isinstance(value, float) else value  # adding 0 turns -0.0 into 0.0


_DECLARED = (
    Figure("controller", "", "The controller's name", lambda digest: digest.run.controller),
    Figure("complete", "", "Whether the run finished", lambda digest: digest.run.complete),
    Figure("slices", "", "Slices recorded", lambda digest: digest.run.slices),
    Figure(
        "deviation_rms_kw",
        "kW",
        "RMS of the deviation summed over microgrids",
        _statistic(_rms, "deviation_kw"),
        Column(1, "Deviation", "RMS kW"),
    ),
    Figure(
        "deviation_peak_kw",
        "kW",
        "Largest magnitude of the deviation summed over microgrids",
        _statistic(_peak, "deviation_kw"),
        Column(2, "Deviation", "peak kW"),
    ),
    Figure(
        "objective_kw2",
        "kW²",
        "Mean over slices of the sum of each microgrid's squared deviation",
        _statistic(np.mean, "objective_kw2"),
    ),
    Figure(
        "traded_kwh",
        "kWh",
        "Net imports from peers, summed over the importing microgrids",
        _energy("traded_kw"),
        Column(6, "Traded", "kWh"),
    ),
    Figure("pv_available_kwh", "kWh", "PV energy available", _energy("microgrids/pv_available_kw")),
    Figure("curtailed_kwh", "kWh", "PV energy not used", _energy("curtailed_kw"), Column(4, "Curtailed", "kWh")),
    _curtailed("curtailed_plan_kwh", "that served to follow the plan"),
    _curtailed("curtailed_grid_kwh", "that served a grid limit"),
    _curtailed("curtailed_price_kwh", "that fell at a negative selling price, and served no grid limit"),
    _curtailed("curtailed_unknown_kwh", "for which the controller gave no cause"),
    Figure(
        "imbalance_kwh",
        "kWh",
        "Magnitude of the community's market energy less its final schedule, summed over the slots",
        lambda digest: _if_known(digest, digest.settlement.imbalance_kwh),
    ),
    Figure(
        "intraday_kwh",
        "kWh",
        "Magnitude of the community's final schedule less its day-ahead one, summed over the slots",
        lambda digest: _if_known(digest, digest.settlement.intraday_kwh),
    ),
    Figure(
        "cost",
        "",
        "Schedules, imbalance and fees, in the prices' currency; intraday changes at day-ahead prices plus the fee",
        lambda digest: _if_known(digest, digest.settlement.cost),
        decimals=2,
    ),
    Figure(
        "target_miss_kwh",
        "kWh",
        "Largest distance of a device from its target at a slot's end or a departure; the band is not subtracted",
        _target_miss_kwh,
        Column(3, "Target miss", "kWh"),
    ),
    Figure("target_miss_percent", "%", "Largest such distance as a share of the capacity", _target_miss_percent),
    Figure(
        "targets_missed",
        "",
        "Slot-end targets missed by more than the band, a charger's step and 0.001 kWh, or with no energy reported",
        lambda digest: digest.targets.slot_ends.missed.sum(),
    ),
    Figure(
        "departure_miss_kwh",
        "kWh",
        "Largest distance of a device from its target at a departure",
        lambda digest: _largest_miss(digest.targets.departures.off_kwh),
    ),
    Figure(
        "departures_missed",
        "",
        "Departure targets missed by more than 0.001 kWh, or with no energy reported; they have no band",
        lambda digest: digest.targets.departures.missed.sum(),
    ),
    Figure("undelivered_kwh", "kWh", "Energy that devices lacked when they left, summed", _undelivered_kwh),
    Figure(
        "starts_per_stay", "", "How often charging began in a stay, as a mean over those that ended", _starts(np.mean)
    ),
    Figure("starts_per_stay_max", "", "Its maximum", _starts(np.max)),
    Figure("discomfort_kh", "K·h", "Kelvin-hours below or above the comfort band, summed over houses", _discomfort_kh),
    Figure("too_cold_k", "K", "The furthest that a house fell below its comfort band", _too_cold_k),
    Figure("shortfall_kwh", "kWh", "Energy withheld from targets for the grid's sake", _energy("control/shortfall_kw")),
    Figure(
        "storage_loss_kwh",
        "kWh",
        "Losses in charging and discharging",
        _energy("storage/loss_kw"),
        Column(5, "Storage loss", "kWh"),
    ),
    Figure(
        "max_loading_percent",
        "%",
        "Highest loading of a line or transformer, by AC power flow",
        _extreme(np.max, "max_loading_percent"),
        Column(7, "Loading", "max %"),
        decimals=1,
    ),
    Figure(
        "min_vm_pu",
        "pu",
        "Lowest bus voltage",
        _extreme(np.min, "min_vm_pu"),
        Column(8, "Voltage", "min pu"),
        decimals=4,
    ),
    Figure(
        "max_vm_pu",
        "pu",
        "Highest bus voltage",
        _extreme(np.max, "max_vm_pu"),
        Column(9, "Voltage", "max pu"),
        decimals=4,
    ),
    Figure(
        "slices_outside_limits",
        "",
        "Slices that diverged, or passed a limit by more than 0.5 points of loading or 0.0005 pu",
        _slices_outside_limits,
        Column(10, "Off limits", "slices"),
    ),
    Figure(
        "slices_diverged",
        "",
        "Slices whose power flow found no solution",
        lambda digest: np.sum(~digest.timeline["grid/converged"]),
    ),
    Figure(
        "inverter_kvarh",
        "kvarh",
        "Reactive energy of the PV inverters, absorbed or injected",
        _inverter_kvarh,
        heading="Inverters",
    ),
    Figure("tap_steps", "", "Steps of all tap changers", _total("grid/tap_steps"), heading="Taps"),
    Figure("grid_loss_kwh", "kWh", "Losses in lines and transformers", _energy("grid/losses_kw")),
    Figure(
        "decision_median_ms",
        "ms",
        "The controller's median computing time per slice",
        _statistic(np.median, "control/decision_s", 1e3),
        Column(11, "Decision", "median ms"),
    ),
    Figure("decision_p99_ms", "ms", "Its 99th percentile", _statistic(_p99, "control/decision_s", 1e3)),
    Figure("decision_max_ms", "ms", "Its maximum", _statistic(np.max, "control/decision_s", 1e3)),
    Figure("fleet_median_ms", "ms", "All fleets' median time per slice", _statistic(np.median, "control/fleet_s", 1e3)),
    Figure("fleet_p99_ms", "ms", "Its 99th percentile", _statistic(_p99, "control/fleet_s", 1e3)),
    Figure("fleet_max_ms", "ms", "Its maximum", _statistic(np.max, "control/fleet_s", 1e3)),
    Figure(
        "lateness_median_ms",
        "ms",
        "In real time, the median wall time from a slice's scheduled start until it is recorded",
        _statistic(np.median, "control/lateness_s", 1e3),
    ),
    Figure("lateness_p99_ms", "ms", "Its 99th percentile", _statistic(_p99, "control/lateness_s", 1e3)),
    Figure("lateness_max_ms", "ms", "Its maximum", _statistic(np.max, "control/lateness_s", 1e3)),
    Figure("slices_late", "", "Slices whose lateness exceeds their length", _slices_late),
    Figure("slices_traded", "", "Slices in which microgrids were matched to trade", _slices_with("control/traded")),
    Figure(
        "slices_repaired", "", "Slices in which the grid check corrected the decision", _slices_with("control/repaired")
    ),
    Figure(
        "slices_limits_unmet", "", "Slices in which no decision met the limits", _slices_with("control/limits_unmet")
    ),
    Figure("slices_solver_failed", "", "Slices in which a solver failed", _slices_with("control/solver_failed")),
    Figure("replans_failed", "", "New plans that failed or were late", _slices_with("control/replan_failed")),
    Figure("slices_bound_only", "", "Slices in which the optimum is only a bound", _slices_with("control/bound_only")),
    Figure("faulty_signals", "", "Measurements that were missing or implausible", _total("control/faulty_signals")),
    Figure(
        "balancing_requested_kwh",
        "kWh",
        "Magnitude of each microgrid's requested offset, summed over the windows",
        _if_balancing(_energy("balancing_requested_kw")),
    ),
    Figure(
        "balancing_delivered_kwh",
        "kWh",
        "Each microgrid's deviation in the requested direction, summed over the windows",
        _if_balancing(_energy("balancing_delivered_kw")),
    ),
    Figure(
        "balancing_error_rms_kw",
        "kW",
        "RMS within the windows of deviation minus request, summed over the microgrids asked",
        _balancing_error_rms_kw,
    ),
    Figure("slices_safety_acted", "", "Slices in which the safety layer stepped in", _slices_with("safety/acted")),
    Figure("safety_moved_kwh", "kWh", "Storage and PV energy that the safety layer moved", _energy("safety/moved_kw")),
    Figure("safety_peak_kw", "kW", "The most power that it moved in a slice", _statistic(np.max, "safety/moved_kw")),
    Figure(
        "safety_withheld_kwh",
        "kWh",
        "Power that it withheld from departures for the grid's sake, summed over the slices",
        _energy("safety/withheld_kw"),
    ),
    Figure(
        "elements_unmeasured",
        "",
        "Buses and branches of which a study's own grid simulator gave no value, so that their limits are not checked",
        lambda digest: len(digest.unmeasured) if digest.run.grid_measured else None,
    ),
    Figure(
        "slices_unknown",
        "",
        "Slices that lack a microgrid's power, or a voltage or loading without having diverged",
        lambda digest: np.sum(digest.power_unknown | digest.grid_unknown),
    ),
)
FIGURES = {figure.name: figure for figure in _DECLARED}


def read_digest(file: h5py.File) -> Digest:
    """The digest of an open result file, with every figure."""
    digest = Digest.read(file)
    return replace(digest, figures={name: _plain(figure.measure(digest)) for name, figure in FIGURES.items()})
