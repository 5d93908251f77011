"""Newton-Raphson on a circuit, by lightsim2grid's compiled solver."""

import numpy as np
from lightsim2grid import algorithm
from scipy import sparse

from .circuit import Circuit, Phasors

TOLERANCE_PU = 1e-8  # of power mismatch, as in runpp
ITERATIONS = 20
# Below this voltage the flow's two solutions lie close, and a warm start may lead to the unstable one.
COLLAPSE_PU = 0.7


class Newton:
    def __init__(self, circuit: Circuit) -> None:
        self._circuit = circuit
        self._solver = getattr(algorithm, "NRSing_KLU", algorithm.NRSing_SparseLU)()
        # lightsim2grid holds one slack. Slack voltages are fixed, so one last node at 1 pu can stand in for them all.
        self._free = free = np.r_[circuit.pv, circuit.pq]
        rows = circuit.admittance[free]
        feed = sparse.csr_array((rows[:, circuit.slack] @ circuit.start[circuit.slack])[:, None])
        self._admittance = sparse.csc_matrix(sparse.bmat([[rows[:, free], feed], [feed.T, sparse.identity(1)]]))
        self._admittance.sort_indices()
        self._order = np.r_[free, circuit.slack[0]]
        nodes, pvs = np.arange(len(free) + 1, dtype=np.int32), len(circuit.pv)
        self._roles = nodes[-1:], 1.0 * (nodes == len(free)), nodes[:pvs], nodes[pvs:-1]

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
            if not self._solver.solve(self._admittance, guess, power, *self._roles, ITERATIONS, TOLERANCE_PU):
                self._solver.reset()
                return None
            before, voltage = voltage, circuit.start.copy()
            voltage[self._free] = self._solver.get_V()[:-1]
            if circuit.voltage_shares is None or np.abs(voltage - before).max() < TOLERANCE_PU:
                return voltage
        return None


def collapsing(voltage: Phasors) -> bool:
    return bool(np.abs(voltage).min() < COLLAPSE_PU)
