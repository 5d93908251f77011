"""The repair's quadratic programmes, on DAQP or OSQP."""

import ctypes
import logging
import signal
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import daqp
import numpy as np

from ...arrays import Matrix, Vector, largest
from ...model.groups import clip

log = logging.getLogger("mosaik_rtc")

FEASIBLE = 1e-6  # how far a solver may leave a constraint broken
ITERATIONS = 20_000  # a count, not a time, so that a run repeats exactly


class SolverError(Exception):
    """Neither an answer nor a proof that there is none."""


@dataclass(frozen=True)
class Problem:
    """Minimise xᵀ·hessian·x / 2 + linear·x where x, followed by rows·x, lies between low and high."""

    hessian: Matrix
    rows: Matrix
    low: Vector
    high: Vector
    linear: Vector | None = None


def _daqp(problem: Problem) -> Vector | None:
    x, _, flag, _ = daqp.solve(
        problem.hessian,
        np.zeros(len(problem.hessian)) if problem.linear is None else problem.linear,
        problem.rows,
        problem.high,
        problem.low,
        primal_tol=1e-8,
        iter_limit=ITERATIONS,
    )
    if flag == -1:
        return None
    if flag != 1:
        raise SolverError(f"DAQP ended with flag {flag}")
    return np.asarray(x)


def _osqp(problem: Problem) -> Vector | None:
    import osqp
    from scipy import sparse

    solver, size = osqp.OSQP(), len(problem.hessian)
    solver.setup(
        sparse.csc_matrix(np.triu(problem.hessian)),
        np.zeros(size) if problem.linear is None else problem.linear,
        sparse.csc_matrix(sparse.vstack([sparse.identity(size), sparse.csr_matrix(problem.rows)])),
        problem.low,
        problem.high,
        eps_abs=1e-8,
        eps_rel=1e-10,
        eps_prim_inf=1e-8,
        max_iter=ITERATIONS,
        adaptive_rho_interval=25,  # by default it follows the wall clock
        polishing=True,
        verbose=False,
    )
    answer = solver.solve(raise_error=False)
    if answer.info.status == "interrupted" or _interrupt_flag(solver.ext.__file__)():
        signal.raise_signal(signal.SIGINT)  # OSQP took Ctrl-C for itself
        return _osqp(problem)  # the process ignores it, or has put it off
    if answer.info.status == "primal infeasible":
        return None
    if answer.info.status != "solved":
        raise SolverError(f"OSQP ended as {answer.info.status}")
    return np.asarray(answer.x)


@cache
def _interrupt_flag(library: str) -> Callable[[], int]:
    """Whether Ctrl-C came during OSQP's last solve, where its library tells.

    The status misses one that comes after the last iteration, while the answer is polished.
    """
    return getattr(ctypes.CDLL(library), "osqp_is_interrupted", lambda: 0)


SOLVERS: dict[str, Callable[[Problem], Vector | None]] = {"daqp": _daqp, "osqp": _osqp}


def solve(problem: Problem, first: str) -> Vector | None:
    """The optimum, or None if the problem is infeasible. The other solver steps in when the first one fails."""
    failures = []
    for name in sorted(SOLVERS, key=lambda name: name != first):
        try:
            x = SOLVERS[name](problem)
            if x is None:
                return None
            values = np.concatenate([x, problem.rows @ x])
            within = clip(values, problem.low, problem.high)
            broken = largest(np.abs(values - within))
            if broken <= FEASIBLE or broken <= FEASIBLE * np.abs(x).max():
                return within[: len(x)]
            failures.append(f"{name} broke a constraint")
        except SolverError as failure:
            failures.append(str(failure))
        log.debug("A repair's solver failed: %s.", failures[-1])
    raise SolverError("; ".join(failures))
