"""One pass over a result file that reduces it to a few numbers per slice and per element."""

from dataclasses import dataclass

import h5py
import numpy as np

from ..arrays import Index, Matrix, Vector
from .layout import BRANCH_KINDS, SLICES
from .reading import Run, blocks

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
    sign: int  # 1 for an upper limit, -1 for a lower one

    def ranked(self) -> Index:
        """The elements that have a value, worst first."""
        return np.argsort(-self.sign * self.per_element, kind="stable")[: np.isfinite(self.per_element).sum()]


def read_timeline(file: h5py.File, run: Run) -> Timeline:
    """The file's single values per slice, and sums over the microgrids."""
    timeline = {name.rpartition("/")[2]: file[name][:] for name, entry in SLICES.items() if not entry.columns}
    for rows in [*blocks(0, run.slices, len(run.microgrids))] or [slice(0, 0)]:
        market, planned, available, used, p2p = (
            file[f"microgrids/{name}_kw"][rows] for name in ("market", "planned", "pv_available", "pv_used", "p2p")
        )
        asked, deviation = file["control/balancing_kw"][rows], market - planned
        in_window = ~np.isnan(asked)
        terms = {
            "market_kw": market,
            "planned_kw": planned,
            "objective_kw2": deviation**2,
            "pv_available_kw": available,
            "curtailed_kw": available - used,
            "traded_kw": np.maximum(p2p, 0),
            "balancing_microgrids": in_window,
            "balancing_kw": np.where(in_window, asked, 0),
            "balancing_requested_kw": np.where(in_window, np.abs(asked), 0),
            "balancing_delivered_kw": np.where(in_window, np.sign(asked) * deviation, 0),
            "balancing_error_kw": np.where(in_window, deviation - asked, 0),
        }
        for name, term in terms.items():
            if name not in timeline:
                timeline[name] = np.empty(run.slices)
            timeline[name][rows] = term.sum(1)
    timeline["deviation_kw"] = timeline["market_kw"] - timeline["planned_kw"]
    return timeline


def read_extremes(file: h5py.File, run: Run) -> dict[str, Extreme]:
    """By the name of the limit."""
    loadings = [file[f"grid/{kind}_loading_percent"] for kind in BRANCH_KINDS]
    return {
        "max_loading_percent": _extreme(loadings, run.max_loading_percent + LOADING_TOLERANCE_PERCENT, 1),
        "min_vm_pu": _extreme([file["grid/vm_pu"]], run.min_vm_pu - VOLTAGE_TOLERANCE_PU, -1),
        "max_vm_pu": _extreme([file["grid/vm_pu"]], run.max_vm_pu + VOLTAGE_TOLERANCE_PU, 1),
    }


def _extreme(datasets: list[h5py.Dataset], limit: float, sign: int) -> Extreme:
    slices, width = len(datasets[0]), sum(dataset.shape[1] for dataset in datasets)
    per_slice, per_element = np.empty(slices), np.full(width, -np.inf)
    worst_slice, slices_outside, outside = np.zeros(width, np.intp), np.zeros(width, np.intp), np.empty(slices, bool)
    for rows in blocks(0, slices, width):
        signed: Matrix = sign * np.hstack([dataset[rows] for dataset in datasets])
        signed[~np.isfinite(signed)] = -np.inf
        beyond, peak = signed > sign * limit, signed.max(0)
        per_slice[rows], outside[rows] = signed.max(1, initial=-np.inf), beyond.any(1)
        worst_slice = np.where(peak > per_element, rows.start + signed.argmax(0), worst_slice)
        per_element = np.maximum(per_element, peak)
        slices_outside += beyond.sum(0)
    per_slice, per_element = (np.where(np.isinf(peaks), np.nan, sign * peaks) for peaks in (per_slice, per_element))
    return Extreme(per_slice, per_element, worst_slice, slices_outside, outside, sign)
