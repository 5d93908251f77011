"""A sparse quadratic program, put together from arrays and solved by Clarabel."""

from dataclasses import dataclass

import clarabel
import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize, sparse

from ..arrays import Index, Vector

Term = tuple[ArrayLike, ArrayLike, ArrayLike]  # rows, variables and coefficients, broadcast against each other


class SolverError(RuntimeError):
    """The solver gave no usable answer."""


@dataclass(frozen=True)
class Solution:
    """The optimum of a `Program`."""

    value: Vector  # per variable
    price: Vector  # per row: how much the objective falls per unit added to the row's right side


class Program:
    """Minimises the sum of `cost * x + square * x² / 2` over bounded variables, subject to linear rows."""

    def __init__(self) -> None:
        self._columns: list[np.ndarray] = []
        self._entries: list[list[np.ndarray]] = []
        self._right: list[Vector] = []
        self._equal: list[np.ndarray] = []
        self._variable_count = self._row_count = 0

    def variables(
        self, low: ArrayLike = -np.inf, high: ArrayLike = np.inf, cost: ArrayLike = 0.0, square: ArrayLike = 0.0
    ) -> Index:
        """New variables, in the shape to which the arguments broadcast."""
        parts = np.broadcast_arrays(low, high, cost, square)
        self._columns.append(np.array([part.ravel() for part in parts], dtype=float))
        self._variable_count += parts[0].size
        return np.arange(self._variable_count - parts[0].size, self._variable_count).reshape(parts[0].shape)

    def rows(self, right: ArrayLike, equal: bool = True) -> Index:
        """New rows, whose terms sum to `right`, or to at most that."""
        right = np.asarray(right, dtype=float)
        self._right.append(right.ravel())
        self._equal.append(np.full(right.size, equal))
        self._row_count += right.size
        return np.arange(self._row_count - right.size, self._row_count).reshape(right.shape)

    def add(self, *terms: Term) -> None:
        """Add `coefficient * variable` to each term's rows."""
        self._entries += [[part.ravel() for part in np.broadcast_arrays(*term)] for term in terms]

    def add_cost(self, variables: Index, cost: ArrayLike) -> None:
        """Add to the cost of these variables, each named once."""
        self._columns = [np.hstack(self._columns)]
        self._columns[0][2, variables] += cost

    def solve(self, tolerance: float = 1e-8) -> Solution:
        """The optimum. Raises `SolverError` if none is found."""
        low, high, cost, square = np.hstack(self._columns)
        matrix = self._matrix()

        # An interior-point method needs an interior, so fixed variables and the rows they empty are taken out.
        free = high - low > 1e-10
        value = np.where(free, 0.0, low)
        right, matrix = np.concatenate(self._right) - matrix @ value, matrix[:, free]
        equal, used = np.concatenate(self._equal), matrix.getnnz(axis=1) > 0
        order = np.concatenate([np.flatnonzero(used & equal), np.flatnonzero(used & ~equal)])
        limit = np.concatenate([-low[free], high[free]])
        finite, identity = np.isfinite(limit), sparse.identity(free.sum(), format="csr")
        stacked = sparse.vstack([matrix[order], sparse.vstack([-identity, identity], "csr")[finite]], "csc")
        equalities = int((used & equal).sum())

        settings = clarabel.DefaultSettings()
        settings.verbose = False
        settings.direct_solve_method = "qdldl"  # single-threaded, so every run gives the same answer
        settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = tolerance
        settings.tol_infeas_abs = settings.tol_infeas_rel = 1e-12
        right = np.concatenate([right[order], limit[finite]])
        cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(len(right) - equalities)]
        squares = sparse.diags(square[free], format="csc")

        # Plain units resolve small costs best, but with large values the solver can take them for infeasible.
        for unit in (1.0, max(np.abs(right).max(initial=0) / 10, 10.0)):
            answer = clarabel.DefaultSolver(squares, cost[free] / unit, stacked, right / unit, cones, settings).solve()
            if answer.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved):
                value[free] = np.multiply(answer.x, unit)
                price = np.zeros(self._row_count)
                price[order] = np.multiply(answer.z[: len(order)], unit)
                return Solution(np.clip(value, low, high), price)
        raise SolverError(str(answer.status))

    def solve_linear(self, integers: Index, most_nodes: int) -> Vector | None:
        """The best that HiGHS finds without the squares and with these variables whole; None if it finds nothing."""
        low, high, cost, _ = np.hstack(self._columns)
        right = np.concatenate(self._right)
        rows = optimize.LinearConstraint(self._matrix(), np.where(np.concatenate(self._equal), right, -np.inf), right)
        whole, options = np.isin(np.arange(len(cost)), integers), {"node_limit": most_nodes}
        return optimize.milp(cost, constraints=rows, integrality=whole, bounds=(low, high), options=options).x

    def _matrix(self) -> sparse.csr_matrix:
        row, variable, coefficient = (np.concatenate(part) for part in zip(*self._entries, strict=True))
        return sparse.csr_matrix((coefficient, (row, variable)), shape=(self._row_count, self._variable_count))
