"""A result file reduced to what fits in memory: a few values per slice, element, target and microgrid."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from .comfort import Comfort, read_comfort
from .curtailment import Curtailment, read_curtailment
from .money import Settlement, read_settlement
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
    curtailment: Curtailment
    settlement: Settlement
    comfort: Comfort | None
    figures: Figures = field(default_factory=dict)  # plain JSON values; None where the run gave nothing to measure

    @classmethod
    def read(cls, file: h5py.File) -> Digest:
        """The digest of an open result file, still without its figures."""
        run = read_run(file)
        return cls(
            run,
            read_timeline(file, run),
            read_extremes(file, run),
            read_targets(file, run),
            read_curtailment(file, run),
            read_settlement(file, run),
            read_comfort(file, run),
        )

    @property
    def power_unknown(self) -> np.ndarray:
        """For each slice, whether some microgrid's market power is missing."""
        return ~np.isfinite(self.timeline["deviation_kw"])

    @property
    def outside(self) -> np.ndarray:
        """For each slice, whether some bus or branch is known to be beyond a limit."""
        return np.any([extreme.outside for extreme in self.extremes.values()], axis=0)

    @property
    def grid_unknown(self) -> np.ndarray:
        """For each slice, whether voltages or loadings are missing although the power flow did not diverge."""
        no_voltage = np.isnan(self.extremes["min_vm_pu"].per_slice) & bool(self.run.buses)
        gaps = np.any([no_voltage, *(extreme.gaps for extreme in self.extremes.values())], axis=0)
        return gaps & self.timeline["grid/converged"]

    @property
    def unmeasured(self) -> list[str]:
        """The buses and branches of which a study's own grid simulator never gave a value."""
        if not self.run.grid_measured:
            return []
        values = np.append(self.extremes["min_vm_pu"].per_element, self.extremes["max_loading_percent"].per_element)
        return [
            label for label, value in zip(self.run.buses + self.run.branches, values, strict=True) if np.isnan(value)
        ]
