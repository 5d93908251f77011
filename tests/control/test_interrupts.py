"""Ctrl-C while a solver runs. OSQP installs a handler of its own for that time."""

import os
import signal
import sys
import threading
from types import SimpleNamespace

import numpy as np
import osqp
import pytest

from mosaik_rtc.control.repair import qp
from mosaik_rtc.planning.program import Program

needs_signals = pytest.mark.skipif(sys.platform == "win32", reason="os.kill cannot send Ctrl-C on Windows")


def problem_of(size):
    rng = np.random.default_rng(0)
    high = np.r_[np.ones(size), rng.uniform(-1, 0, size // 2)]
    return qp.Problem(np.eye(size), rng.normal(size=(size // 2, size)), high - 2, high)


def solve_on_clarabel(problem):
    program = Program()
    x = program.variables(square=np.ones(len(problem.hessian)))
    program.add((program.rows(problem.high[len(x) :], equal=False)[:, None], x, problem.rows))
    return program.solve()


@needs_signals
@pytest.mark.parametrize("solver", ["osqp", "daqp", "clarabel"])
def test_ctrl_c_at_any_moment_stops_a_run_of_solves(solver):
    problem = problem_of(40)
    solve = solve_on_clarabel if solver == "clarabel" else lambda problem: qp.solve(problem, solver)
    solve(problem)
    for delay_s in np.linspace(0.001, 0.02, 30):
        ctrl_c = threading.Timer(delay_s, os.kill, (os.getpid(), signal.SIGINT))
        with pytest.raises(KeyboardInterrupt):
            ctrl_c.start()
            while ctrl_c.is_alive():
                solve(problem)
            for _ in range(3):
                solve(problem)
        ctrl_c.join()


def test_an_interrupt_that_is_put_off_is_passed_on_and_changes_no_answer(monkeypatch):
    problem, heard = problem_of(6), []
    expected = qp.solve(problem, "osqp")

    def interrupted_once(self, raise_error):
        monkeypatch.undo()
        return SimpleNamespace(info=SimpleNamespace(status="interrupted"))

    monkeypatch.setattr(osqp.OSQP, "solve", interrupted_once)
    usual = signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        assert np.array_equal(qp.solve(problem, "osqp"), expected)
    finally:
        signal.signal(signal.SIGINT, usual)
    assert heard == [signal.SIGINT]
