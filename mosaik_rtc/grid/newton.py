"""Newton-Raphson on a circuit: by lightsim2grid's compiled solver, or by SciPy where that is not installed."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Index, smallest
from .circuit import Circuit, Phasors

try:
    from lightsim2grid import algorithm
except ImportError:  # it has no wheel for some platforms
    algorithm = None

COMPILED = algorithm is not None
TOLERANCE_PU = 1e-8  # of power mismatch, as in runpp
ITERATIONS = 20
# Below this voltage the flow's two solutions lie close, and a warm start may lead to the unstable one.
COLLAPSE_PU = 0.7


class Newton:
    """A circuit's power flow by Newton's method: on lightsim2grid where that is installed, or else on SciPy."""

    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        # lightsim2grid holds one slack. Slack voltages are fixed, so one last node at 1 pu can stand in for them all.
        self._free = free = np.r_[circuit.pv, circuit.pq]
        rows = circuit.admittance[free]
        feed = sparse.csr_array((rows[:, circuit.slack] @ circuit.start[circuit.slack])[:, None])
        admittance = sparse.csc_matrix(sparse.bmat([[rows[:, free], feed], [feed.T, sparse.identity(1)]]))
        admittance.sort_indices()
        self._order = np.r_[free, circuit.slack[0]]
        nodes, pvs = np.arange(len(free)), len(circuit.pv)
        solver = _Lightsim if COMPILED else _Scipy
        self._solver = solver(admittance, nodes[:pvs], nodes[pvs:])

    def solve(self, demand: Phasors, guess: Phasors) -> Phasors | None:
        """The node voltages, from `guess` or else from the circuit's start; None if both diverge."""
        voltage = self._settle(demand, guess)
        if guess is not self._circuit.start and (voltage is None or collapsing(voltage)):
            voltage = self._settle(demand, self._circuit.start)
        return voltage

    def _settle(self, demand: Phasors, voltage: Phasors) -> Phasors | None:
        """The solver takes constant powers, so voltage-dependent loads need several rounds."""
        circuit = self._circuit
        if not len(self._free):
            return voltage
        for _ in range(5 * ITERATIONS):
            power, guess = circuit.injection(demand, voltage)[self._order], voltage[self._order]
            guess[-1] = 1.0
            solved = self._solver.solve(power, guess)
            if solved is None:
                return None
            before, voltage = voltage, circuit.start.copy()
            voltage[self._free] = solved[:-1]
            if circuit.voltage_shares is None or np.abs(voltage - before).max() < TOLERANCE_PU:
                return voltage
        return None


class _Lightsim:
    """The voltages at which the nodes inject `power`, or None. The last node is the slack."""

    def __init__(self, admittance: sparse.csc_matrix, pv: Index, pq: Index) -> None:
        self._admittance = admittance
        self._solver = getattr(algorithm, "NRSing_KLU", algorithm.NRSing_SparseLU)()
        nodes = np.arange(admittance.shape[0], dtype=np.int32)
        self._roles = nodes[-1:], 1.0 * (nodes == nodes[-1]), nodes[pv], nodes[pq]

    def solve(self, power: Phasors, guess: Phasors) -> Phasors | None:
        if self._solver.solve(self._admittance, guess, power, *self._roles, ITERATIONS, TOLERANCE_PU):
            return self._solver.get_V()
        self._solver.reset()
        return None


class _Scipy:
    """The same as `_Lightsim`. The unknowns are each free node's angle, then each PQ node's relative magnitude."""

    def __init__(self, admittance: sparse.csc_matrix, pv: Index, pq: Index) -> None:
        self._admittance, self._free, self._pq = admittance, np.r_[pv, pq], pq

    @np.errstate(all="ignore")  # a diverging flow overflows, and gives None
    def solve(self, power: Phasors, guess: Phasors) -> Phasors | None:
        voltage, free, pq = guess.copy(), self._free, self._pq
        for _ in range(ITERATIONS + 1):
            injected = voltage * np.conj(self._admittance @ voltage)
            mismatch = np.r_[(power - injected).real[free], (power - injected).imag[pq]]
            if np.abs(mismatch).max() < TOLERANCE_PU:
                return voltage
            try:
                step = splu(self._jacobian(voltage, injected)).solve(mismatch)
            except RuntimeError:  # singular, as at the point of collapse
                return None
            voltage[free] *= np.exp(1j * step[: len(free)])
            voltage[pq] *= 1 + step[len(free) :]
        return None

    def _jacobian(self, voltage: Phasors, injected: Phasors) -> sparse.csc_matrix:
        mutual = sparse.diags(voltage) @ (self._admittance @ sparse.diags(voltage)).conj()
        own = sparse.diags(injected)
        by_angle, by_magnitude = 1j * (own - mutual), own + mutual
        columns = sparse.hstack([by_angle[:, self._free], by_magnitude[:, self._pq]], format="csr")
        return sparse.vstack([columns[self._free].real, columns[self._pq].imag], format="csc")


def collapsing(voltage: Phasors) -> bool:
    """Whether any voltage is so low that this may be the flow's unstable solution."""
    return smallest(np.abs(voltage)) < COLLAPSE_PU
