"""One pass over a result file that reduces it to a few numbers per slice and per element."""

from collections.abc import Iterator
from dataclasses import dataclass

import h5py
import numpy as np

from ..arrays import Index, Matrix, Vector
from .layout import LOADINGS, MICROGRIDS, SLICES
from .reading import Run, blocks, channel_data

# A limit counts as broken beyond these, which are finer than a grid's data are known.
LOADING_TOLERANCE_PERCENT = 0.5
VOLTAGE_TOLERANCE_PU = 5e-4

Timeline = dict[str, np.ndarray]  # one value per slice, by name


@dataclass(frozen=True)
class Extreme:
    """How one grid quantity fared against one limit. NaN marks a slice or an element without a value."""

    per_slice: Vector
    per_element: Vector
    worst_slice: Index  # of each element
    slices_outside: Index  # of each element
    outside: np.ndarray  # per slice
    gaps: np.ndarray  # per slice: whether it lacks the value of an element that has one in other slices
    sign: int  # 1 for an upper limit, -1 for a lower one
    threshold: float  # the limit with its tolerance

    def breaks(self, values: Vector) -> np.ndarray:
        """Which of these values lie beyond the limit."""
        return self.sign * values > self.sign * self.threshold

    def ranked(self) -> Index:
        """The elements that have a value, worst first."""
        return np.argsort(-self.sign * self.per_element, kind="stable")[: np.isfinite(self.per_element).sum()]


def magnitude(key: str) -> str:
    """The timeline's name for a channel's magnitudes summed over the microgrids, in which signs do not cancel."""
    return f"|{key}|"


def read_timeline(file: h5py.File, run: Run) -> Timeline:
    """Each channel with one value per slice, and the sums over the microgrids of the others and of `_terms`."""
    timeline = {key: channel_data(file, key)[:] for key, channel in SLICES.items() if not channel.columns}
    channels = {key: channel_data(file, key) for key, channel in SLICES.items() if channel.columns == MICROGRIDS}
    for rows in [*blocks(0, run.slices, len(run.microgrids))] or [slice(0, 0)]:
        block = {key: data[rows] for key, data in channels.items()}
        for name, term in _terms(block):
            if name not in timeline:
                timeline[name] = np.empty(run.slices)
            timeline[name][rows] = term.sum(1)
    timeline["deviation_kw"] = timeline["microgrids/market_kw"] - timeline["microgrids/planned_kw"]
    return timeline


def _terms(block: dict[str, Matrix]) -> Iterator[tuple[str, np.ndarray]]:
    """What is summed over the microgrids, by its name in the timeline."""
    for key, values in block.items():
        yield key, values
        yield magnitude(key), np.abs(values)
    deviation = block["microgrids/market_kw"] - block["microgrids/planned_kw"]
    yield "objective_kw2", deviation**2
    yield "curtailed_kw", block["microgrids/pv_available_kw"] - block["microgrids/pv_used_kw"]
    yield "traded_kw", np.maximum(block["microgrids/p2p_kw"], 0)
    asked = block["control/balancing_kw"]
    in_window = ~np.isnan(asked)
    yield "balancing_microgrids", in_window
    yield "balancing_kw", np.where(in_window, asked, 0)
    yield "balancing_requested_kw", np.where(in_window, np.abs(asked), 0)
    yield "balancing_delivered_kw", np.where(in_window, np.sign(asked) * deviation, 0)
    yield "balancing_error_kw", np.where(in_window, deviation - asked, 0)


def read_extremes(file: h5py.File, run: Run, first: int = 0) -> dict[str, Extreme]:
    """How the grid fared against each limit, by the limit's name. Slices before `first` count as unknown."""
    loadings = [channel_data(file, key) for key in LOADINGS]
    return {
        "max_loading_percent": _extreme(loadings, run.max_loading_percent + LOADING_TOLERANCE_PERCENT, 1, first),
        "min_vm_pu": _extreme([file["grid/vm_pu"]], run.min_vm_pu - VOLTAGE_TOLERANCE_PU, -1, first),
        "max_vm_pu": _extreme([file["grid/vm_pu"]], run.max_vm_pu + VOLTAGE_TOLERANCE_PU, 1, first),
    }


def _extreme(datasets: list[h5py.Dataset | np.ndarray], limit: float, sign: int, first: int) -> Extreme:
    slices, width = len(datasets[0]), sum(dataset.shape[1] for dataset in datasets)
    per_slice, per_element = np.empty(slices), np.full(width, -np.inf)
    worst_slice, slices_outside, outside = np.zeros(width, np.intp), np.zeros(width, np.intp), np.empty(slices, bool)
    known = np.empty(slices, np.intp)
    for rows in blocks(0, slices, width):
        signed: Matrix = sign * np.hstack([dataset[rows] for dataset in datasets])
        finite = np.isfinite(signed)
        finite[: max(first - rows.start, 0)] = False
        known[rows] = finite.sum(1)
        signed[~finite] = -np.inf
        beyond, peak = signed > sign * limit, signed.max(0)
        per_slice[rows], outside[rows] = signed.max(1, initial=-np.inf), beyond.any(1)
        worst_slice = np.where(peak > per_element, rows.start + signed.argmax(0), worst_slice)
        per_element = np.maximum(per_element, peak)
        slices_outside += beyond.sum(0)
    per_slice, per_element = (np.where(np.isinf(peaks), np.nan, sign * peaks) for peaks in (per_slice, per_element))
    gaps = known < np.isfinite(per_element).sum()
    return Extreme(per_slice, per_element, worst_slice, slices_outside, outside, gaps, sign, limit)
