"""The grid's limits as one vector of excesses, positive where a limit is broken, by DC or AC flow."""

from typing import Protocol

import numpy as np

from ...arrays import Index, Matrix, Vector
from ...model.grid import AcModel, DcModel, Limits
from ...model.groups import clip
from ..observation import Observation

MILLI = 1000  # voltages count in thousandths of a pu, which weighs them like loadings in percent
UNWATCHED = -1e9  # the excess of an element without supply or rating
GAIN_PRIOR = 0.01  # the squared step that a gain of 1 counts for
GAIN_RANGE = (0.5, 2.0)
MARGIN_STEP = 0.1  # a margin grows in one slice to at most its double plus this


class GridConstraints(Protocol):
    """A grid's limits as a function of each microgrid's net power."""

    aim: float  # how far inside a limit a repair heads
    tolerance: float  # the excess that still passes

    def excess(self, net_kw: Vector, reactive_kvar: Vector) -> Vector | None:
        """How far each limit is broken; None if the flow diverges."""

    def gradients(self, rows: Index) -> Matrix:
        """The change of those excesses per kW at each microgrid, at the last point that `excess` solved."""

    def commit(self) -> None:
        """The last point solved is the one that goes out."""


class DcConstraints:
    """Each branch's flow beyond its rating in kW, forwards and then backwards."""

    aim, tolerance = 0.0, 1e-4

    def __init__(self, model: DcModel) -> None:
        self._rows = np.vstack([model.ptdf, -model.ptdf])
        self._model = model
        self._idle_kw = -model.room_kw(model.background_kw)

    def follow(self, now: Observation) -> None:
        """Begin a slice with the present power of a moving background."""
        if now.background is not None:
            self._idle_kw = -self._model.room_kw(self._model.background_at(now.background))

    def excess(self, net_kw: Vector, reactive_kvar: Vector) -> Vector:
        """In kW."""
        return self._idle_kw + self._rows @ net_kw

    def gradients(self, rows: Index) -> Matrix:
        """Rows of the PTDF."""
        return self._rows[rows]

    def commit(self) -> None:
        """DC flows are not compared with measurements."""

    def doubt(self) -> None:
        """DC flows are not compared with measurements."""


class AcConstraints:
    """Each bus's undervoltage, then each bus's overvoltage, then each branch's overload.

    With measurements, a state is estimated as the last measured one plus the model's change since, times a gain
    learnt per element. Recent errors of that estimate are kept as a margin.
    """

    aim, tolerance = 0.05, 0.0
    MEMORY_S = 120.0

    def __init__(self, model: AcModel, limits: Limits, slice_s: float) -> None:
        self.model, self._limits = model, limits
        self._keep = np.exp(-slice_s / self.MEMORY_S)
        self._solved: Vector | None = None
        self._sent: Vector | None = None
        self._doubted = False
        self._pair: tuple[Vector, Vector] | None = None  # the last modelled and measured states
        self._scale = self._gain = self._margin = self._covariance = self._variance = np.empty(0)

    def excess(self, net_kw: Vector, reactive_kvar: Vector) -> Vector | None:
        """In thousandths of a pu, and percent of loading; None if the flow diverges."""
        state = self.model.solve(net_kw, reactive_kvar)
        if state is None:
            self._solved = None
            return None
        if not len(self._scale):
            self._allocate(len(state))
        self._solved = state * self._scale
        estimate, buses = self._estimate(self._solved), self.model.buses
        under = self._limits.min_vm_pu * MILLI - estimate[:buses] + self._margin[:buses]
        return np.fmax(np.concatenate([under, estimate + self._margin - self._ceiling]), UNWATCHED)

    def gradients(self, rows: Index) -> Matrix:
        """Per kW at each microgrid, at the last point solved."""
        under = rows < self.model.buses
        element = np.where(under, rows, rows - self.model.buses)
        factor = np.where(under, -1.0, 1.0) * self._scale[element] * self._gain[element]
        return self.model.sensitivities(element) * factor[:, None]

    def commit(self) -> None:
        """The last point solved is the one that goes out."""
        self._sent = self._solved

    def observe(self, state: Vector | None) -> None:
        """Compare the measured state with the one modelled for the same slice."""
        modelled, self._sent = self._sent, None
        doubted, self._doubted = self._doubted, False
        if state is None or modelled is None:
            return
        expected, measured = self._estimate(modelled), state * self._scale
        measured = np.where(np.isnan(measured), expected, measured)
        if doubted:
            measured = self._nearer_to_limit(measured, expected)
        if self._pair is not None:
            self._learn_gain(modelled - self._pair[0], measured - self._pair[1])
            self._learn_margin(np.abs(measured - expected))
        self._pair = modelled, measured

    def follow(self, now: Observation) -> None:
        """Begin a slice with the last one's state, and with the taps and the background as they are."""
        self.observe(now.grid_state)
        if now.tap_position is not None:
            self.model = self.model.at_taps(now.tap_position)
        if now.background is not None:
            self.model.set_background(now.background)

    def vm_pu(self) -> Vector:
        """The estimate of each bus's voltage at the last point solved, which must have converged."""
        assert self._solved is not None
        return self._estimate(self._solved)[: self.model.buses] / MILLI

    def doubt(self) -> None:
        """The plant may miss the point that goes out, so the next measurement must not pass for spare room."""
        self._doubted = True

    def _nearer_to_limit(self, one: Vector, other: Vector) -> Vector:
        is_bus = np.arange(len(one)) < self.model.buses
        safest = np.where(is_bus, (self._limits.min_vm_pu + self._limits.max_vm_pu) / 2 * MILLI, 0.0)
        return np.where(np.abs(one - safest) > np.abs(other - safest), one, other)

    def _learn_gain(self, step: Vector, change: Vector) -> None:
        """Regress each element's measured change on its modelled step."""
        self._variance = np.fmax(self._variance * self._keep + step * step, 0.0)
        # A change far beyond the model's has another cause, and says nothing about the gain.
        change = np.where(np.abs(change - step) <= np.abs(step) / 2, change, self._gain * step)
        self._covariance = self._covariance * self._keep + step * change
        self._covariance[np.isnan(self._covariance)] = 0.0
        self._gain = clip((self._covariance + GAIN_PRIOR) / (self._variance + GAIN_PRIOR), *GAIN_RANGE)

    def _learn_margin(self, error: Vector) -> None:
        # A lone jump, such as a switching, is in the next estimate already and must not block the grid for long.
        self._margin = np.fmax(self._margin * self._keep, np.minimum(error, 2 * self._margin + MARGIN_STEP))

    def _estimate(self, modelled: Vector) -> Vector:
        return modelled if self._pair is None else self._pair[1] + self._gain * (modelled - self._pair[0])

    def _allocate(self, size: int) -> None:
        is_bus = np.arange(size) < self.model.buses
        self._scale = np.where(is_bus, MILLI, 1.0)
        self._ceiling = np.where(is_bus, self._limits.max_vm_pu * MILLI, self._limits.max_loading_percent)
        self._gain, self._margin = np.ones(size), np.zeros(size)
        self._covariance, self._variance = np.zeros(size), np.zeros(size)
