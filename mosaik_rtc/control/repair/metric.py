"""The cost of extra trades, as a function of each microgrid's net change alone."""

from typing import Protocol

import numpy as np

from ...arrays import Matrix, Vector
from ..trading import TradingGraph
from . import qp


class Metric(Protocol):
    """What makes one change of the microgrids' net power smaller than another."""

    solver: str

    def least_change(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> Vector | None:
        """The smallest δ within the bounds with rows·δ ≤ room, or None if there is none."""


class ActiveMetric(Metric, Protocol):
    """A metric of active power that shows its problem, so that reactive power can join it."""

    def problem(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> tuple[qp.Problem, Vector | float]:
        """The problem of `least_change`, which ends with `rows`; and the factor from its first variables to δ."""


class TradeMetric:
    """The least Σ (a_ij·Δ_ij)² that gives net changes δ is δᵀL⁻¹δ, with L the trading graph's grounded Laplacian."""

    def __init__(self, graph: TradingGraph, market_weight: float, solver: str) -> None:
        self.solver = solver
        self._market = market_weight**-2.0
        count = len(graph.conductance)
        self._peers = np.diag(graph.conductance.sum(axis=1)) - graph.conductance
        # L⁻¹ is dominated by each pool's total, which only the market can change. With those totals as variables of
        # their own the Hessian is well conditioned, and diagonal when all pairs weigh the same.
        self._totals = (graph.pools.of == np.arange(graph.pools.count)[:, None]).astype(float)
        sizes = self._totals.sum(axis=1)
        mean = self._totals.T @ (self._totals / sizes[:, None])
        stiffness = np.trace(self._peers) / max(count - len(sizes), 1) + self._market
        within = np.linalg.inv(self._peers + self._market * (np.eye(count) - mean) + stiffness * mean) * stiffness
        self._hessian = np.diag(
            np.concatenate([np.zeros(count), np.maximum(stiffness / self._market - 1, 1e-9) / sizes])
        )
        self._hessian[:count, :count] = np.where(np.abs(within) > 1e-12, within, 0.0)
        # Only differences of potential matter to peers, so each pool's mean is left out.
        self._potential = within / stiffness @ (np.eye(count) - mean)
        self._links = np.hstack([self._totals, -np.eye(len(sizes))])
        self._free_then_linked = np.repeat([[-np.inf, 0.0], [np.inf, 0.0]], len(sizes), axis=1)

    def least_change(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> Vector | None:
        """The cheapest δ within the bounds with rows·δ ≤ room, or None if there is none.

        With `size_kw`, a microgrid moves in proportion to its size, so that small ones are not driven to their bounds.
        """
        problem, scale = self.problem(low_kw, high_kw, rows, room, size_kw)
        x = qp.solve(problem, self.solver)
        return None if x is None else x[: len(low_kw)] * scale

    def problem(
        self, low_kw: Vector, high_kw: Vector, rows: Matrix, room: Vector, size_kw: Vector | None = None
    ) -> tuple[qp.Problem, Vector | float]:
        """As in `ActiveMetric`."""
        pools, count = len(self._totals), len(low_kw)
        matrix = np.zeros((pools + len(rows), count + pools))
        matrix[:pools], matrix[pools:, :count] = self._links, rows
        low = np.concatenate([low_kw, self._free_then_linked[0], room - np.inf])
        high = np.concatenate([high_kw, self._free_then_linked[1], room])
        scale: Vector | float = 1.0
        if size_kw is not None:
            scale = np.sqrt(size_kw * (count / (size_kw.sum() + 1e-9)) + 1e-3)
            matrix[:, :count] *= scale
            low[:count] /= scale
            high[:count] /= scale
        return qp.Problem(self._hessian, matrix, low, high), scale

    def trades(self, change_kw: Vector) -> tuple[Vector, Vector]:
        """Each microgrid's potential, and its net import from peers."""
        potential_kw = self._potential @ change_kw
        return potential_kw, self._peers @ potential_kw
