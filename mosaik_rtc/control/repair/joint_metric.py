"""The cost of changing active and reactive power together. A change lists each microgrid's kW, and then its kvar."""

from typing import NamedTuple

import numpy as np

from ...arrays import Matrix, Vector
from ...model.groups import clip
from ...model.inverters import Inverters
from . import qp
from .metric import ActiveMetric

KVAR_WEIGHT = 1e-4  # beside 1 for a kW: so small that any reactive power that helps is used up first
CHORDS = 3  # that stand for the arc of P² + Q² = S²; they lie inside it
LEAST_CURTAILMENT = 10.0  # mean sizes: the weight of the sum of curtailment, beside its sharing by size


class OperatingPoint(NamedTuple):
    """The inverters as proposed. A rise of net power can be met by curtailing, which leaves more room for kvar."""

    net_kw: Vector
    pv_kw: Vector
    least_pv_kw: Vector
    most_pv_kw: Vector
    kvar: Vector

    def pv_at(self, net_kw: Vector) -> Vector:
        """The PV power if PV alone makes the change to `net_kw`."""
        return clip(self.pv_kw - (net_kw - self.net_kw), self.least_pv_kw, self.most_pv_kw)


class JointMetric:
    """The least Σ kvar² / kVA if reactive power suffices; or else the least change of active power beside it."""

    def __init__(self, active: ActiveMetric, size_kw: Vector | None, inverters: Inverters, at: OperatingPoint) -> None:
        self.solver = active.solver
        self._active, self._size_kw, self._inverters, self._at = active, size_kw, inverters, at
        self._scale = np.sqrt(inverters.rating_kva / (inverters.rating_kva.mean() + 1e-9) + 1e-6)

    def least_change(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> Vector | None:
        """The smallest change within the bounds with rows·change ≤ room, or None if there is none."""
        count = len(self._scale)
        if low_kw[:count].max() <= qp.FEASIBLE and high_kw[:count].min() >= -qp.FEASIBLE:
            change_kvar = self._reactive_alone(rows[:, count:], room)
            if change_kvar is not None:
                return np.concatenate([np.zeros(count), change_kvar])
        arc_rows, arc_room = self._arcs()
        return self._together(low_kw, high_kw, np.vstack([rows, arc_rows]), np.concatenate([room, arc_room]))

    def _reactive_alone(self, rows: Matrix, room: Vector) -> Vector | None:
        scale, room_kvar = self._scale, self._inverters.room_kvar(self._at.pv_kw)
        low = np.concatenate([(-room_kvar - self._at.kvar) / scale, room - np.inf])
        high = np.concatenate([(room_kvar - self._at.kvar) / scale, room])
        x = qp.solve(qp.Problem(np.eye(len(scale)), rows * scale, low, high), self.solver)
        return None if x is None else x * scale

    def _together(self, low: Vector, high: Vector, rows: Matrix, room: Vector) -> Vector | None:
        """The active metric's own problem, with a further variable for each inverter."""
        count, kvar_scale = len(self._scale), self._scale
        active, kw_scale = self._active.problem(low[:count], high[:count], rows[:, :count], room, self._size_kw)
        known = len(active.hessian)
        hessian = np.diag(np.full(known + count, KVAR_WEIGHT))
        hessian[:known, :known] = active.hessian
        by_kvar = np.zeros((len(active.rows), count))
        by_kvar[len(active.rows) - len(rows) :] = rows[:, count:] * kvar_scale
        problem = qp.Problem(
            hessian,
            np.hstack([active.rows, by_kvar]),
            np.insert(active.low, known, low[count:] / kvar_scale),
            np.insert(active.high, known, high[count:] / kvar_scale),
            None if active.linear is None else np.pad(active.linear, (0, count)),
        )
        x = qp.solve(problem, self.solver)
        return None if x is None else np.concatenate([x[:count] * kw_scale, x[known:] * kvar_scale])

    def _arcs(self) -> tuple[Matrix, Vector]:
        """Rows that let an inverter near its rating have more kvar only as far as its net power rises."""
        inverters, at, count = self._inverters, self._at, len(self._scale)
        free_kvar = inverters.room_kvar(at.most_pv_kw)
        (tight,) = np.nonzero(free_kvar < inverters.most_kvar * (1 - 1e-3))
        rating_kva, pv_kw = inverters.rating_kva[tight], at.most_pv_kw[tight]
        kvar = np.linspace(free_kvar[tight], inverters.most_kvar[tight], CHORDS + 1)
        kw = np.sqrt(np.maximum(rating_kva**2 - kvar**2, 0.0))
        # PV above the rating need not be curtailed until kvar are wanted. One line from there stands for that step.
        kw = np.where(pv_kw > rating_kva, np.linspace(pv_kw, kw[-1], CHORDS + 1), kw)
        kw_per_kvar = -np.diff(kw, axis=0) / np.diff(kvar, axis=0)

        sign = np.array([1.0, -1.0])[:, None, None]  # absorbing and injecting, by chords, by tight inverters
        rows = np.zeros((2, CHORDS, len(tight), 2 * count))
        rows[..., np.arange(len(tight)), tight] = -1.0
        rows[..., np.arange(len(tight)), count + tight] = sign * kw_per_kvar
        room = kw[:-1] - at.pv_kw[tight] + kw_per_kvar * (kvar[:-1] - sign * at.kvar[tight])
        return rows.reshape(-1, 2 * count), room.ravel()


class LeastCurtailment:
    """The metric Σ δ for δ ≥ 0. Microgrids with nearly the same effect share in proportion to their size."""

    def __init__(self, solver: str) -> None:
        self.solver = solver

    def problem(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> tuple[qp.Problem, Vector | float]:
        """As in `ActiveMetric`."""
        size_kw = high_kw if size_kw is None else size_kw
        scale = np.sqrt(size_kw / (size_kw.mean() + 1e-9) + 1e-3)
        low, high = np.concatenate([low_kw / scale, room - np.inf]), np.concatenate([high_kw / scale, room])
        linear = LEAST_CURTAILMENT * size_kw.mean() * scale
        return qp.Problem(np.eye(len(scale)), rows * scale, low, high, linear), scale

    def least_change(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> Vector | None:
        """The least curtailment within the bounds with rows·δ ≤ room, or None if there is none."""
        problem, scale = self.problem(low_kw, high_kw, rows, room, size_kw)
        x = qp.solve(problem, self.solver)
        return None if x is None else x * scale
