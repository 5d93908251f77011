"""The controller's AC model: a fast power flow and its sensitivities."""

from collections.abc import Callable

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Index, Matrix, Vector
from ..control.grid import AcModel
from .circuit import Circuit, Phasors, build_circuit
from .nets import without_loads_at
from .newton import Newton, collapsing

TOLERANCE_PU = 1e-7  # of the last step in voltage; the error is a fraction of it
SLOWEST_RATE = 0.5  # a fixed point whose steps shrink less than this is near collapse, and Newton is quicker
DRIFT_PU = 0.01  # how far a voltage may move from where the Jacobian was taken; costs about 2 % of accuracy


def ac_model(net: pandapowerNet, bus: Index) -> AcModel:
    """The flow of `runpp` for microgrids at `bus`, which replace the net's loads there."""
    circuit = build_circuit(without_loads_at(net, bus))
    return _FastFlow(circuit, circuit.node[net.bus.index.get_indexer(bus)])


def _solver(matrix: sparse.csc_matrix) -> Callable[[np.ndarray], np.ndarray]:
    """A grid's matrices are nearly trees, on which SuperLU's dense blocks only cost time."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1).solve


class _FastFlow:
    """Iterates V = V_unloaded + Y⁻¹·conj(S / V) from the last solution, with Y factorised once."""

    def __init__(self, circuit: Circuit, node: Index) -> None:
        self.buses = len(circuit.node)
        self._circuit, self._node = circuit, node
        self._newton = Newton(circuit)
        self._voltage = circuit.start
        self._phasor = circuit.gauges.read(circuit.start)[1]
        self._tangent = _Tangent(circuit, node)
        self._impedance = None
        if not len(circuit.pv):
            # Identity rows hold the slack voltages, so that the iteration runs on whole vectors.
            self._free = np.isin(np.arange(len(circuit.start)), circuit.pq).astype(float)
            matrix = sparse.diags(self._free) @ circuit.admittance + sparse.diags(1 - self._free)
            self._impedance = _solver(sparse.csc_matrix(matrix))
            self._unloaded = self._impedance(circuit.start * (1 - self._free))

    def solve(self, net_kw: Vector, reactive_kvar: Vector) -> Vector | None:
        if not np.isfinite(net_kw.sum() + reactive_kvar.sum()):
            return None
        demand = self._circuit.added(self._node, net_kw, reactive_kvar)
        voltage = self._fixed_point(demand)
        if voltage is None:
            guess = self._circuit.start if collapsing(self._voltage) else self._voltage
            voltage = self._newton.solve(demand, guess)
        if voltage is None:
            return None
        self._voltage = voltage
        state, self._phasor = self._circuit.gauges.read(voltage)
        return state

    def _fixed_point(self, demand: Phasors) -> Phasors | None:
        if self._impedance is None:
            return None
        circuit, voltage, allowed, power = self._circuit, self._voltage, 1.0, None
        while True:
            if power is None or circuit.voltage_shares is not None:
                power = circuit.injection(demand, voltage) * self._free
            before, voltage = voltage, self._unloaded + self._impedance((power / voltage).conj())
            step = np.abs(voltage - before).max()
            if step < TOLERANCE_PU:
                return voltage
            if not step < allowed:
                return None
            allowed = SLOWEST_RATE * step

    def sensitivities(self, rows: Index) -> Matrix:
        gauges = self._circuit.gauges.of_row[:, rows]
        gauges = gauges[np.abs(self._phasor[gauges]).argmax(axis=0), np.arange(len(rows))]
        phasor = self._phasor[gauges]
        # A magnitude changes by the part of its phasor's change that lies along the phasor.
        size = np.abs(phasor)
        along = np.divide(phasor.conj(), size, out=np.zeros_like(phasor), where=size > 0)
        return (self._tangent.changes(gauges, self._voltage) * along[:, None]).real


class _Tangent:
    """The change of gauges' phasors per kW at each microgrid, from the power flow's Jacobian.

    A controller asks for much the same gauges slice after slice, so each is worked out when first asked for, by one
    pair of transposed solves, and kept until the voltages have drifted.
    """

    def __init__(self, circuit: Circuit, node: Index) -> None:
        self._circuit = circuit
        nodes = len(circuit.start)
        # Unknowns: the angle at each free node, then the relative magnitude at each PQ node. -1 marks a fixed one.
        self._free = np.r_[circuit.pv, circuit.pq]
        angle, magnitude = np.full((2, nodes + 1), -1)
        angle[self._free] = np.arange(len(self._free))
        magnitude[circuit.pq] = len(self._free) + np.arange(len(circuit.pq))
        self._size = len(self._free) + len(circuit.pq)
        self._equation = angle[node]
        self._per_kw = (self._equation >= 0) / -circuit.base_kva

        self._entries = circuit.admittance.tocoo()
        row, col = np.r_[self._entries.row, :nodes], np.r_[self._entries.col, :nodes]
        row = np.r_[angle[row], angle[row], magnitude[row], magnitude[row]]
        col = np.r_[angle[col], magnitude[col], angle[col], magnitude[col]]
        self._kept = (row >= 0) & (col >= 0)
        # The transposed Jacobian's pattern never changes, so each term's place in its data is found once.
        places, self._place = np.unique((row * self._size + col)[self._kept], return_inverse=True)
        pattern = np.divmod(places, max(self._size, 1))[::-1]
        self._transposed = sparse.csc_matrix((np.ones(len(places)), pattern), shape=(self._size, self._size))

        self._at = np.zeros(nodes, complex)
        self._known = np.zeros(circuit.gauges.matrix.shape[0], bool)
        self._changes = np.zeros((len(self._known), len(node)), complex)

    def changes(self, gauges: Index, voltage: Phasors) -> Phasors:
        if self._size and np.abs(voltage - self._at).max() > DRIFT_PU:
            self._factorise(voltage)
        if self._size and not self._known[gauges].all():
            self._work_out(np.unique(gauges[~self._known[gauges]]))
        # Whatever has turned a node's voltage since then has turned the changes at that node with it.
        node = self._circuit.gauges.node[gauges]
        return self._changes[gauges] * np.conj(self._at[node] / voltage[node])[:, None]

    def _factorise(self, voltage: Phasors) -> None:
        circuit, entries = self._circuit, self._entries
        mutual = voltage[entries.row] * np.conj(entries.data * voltage[entries.col])
        own = voltage * np.conj(circuit.admittance @ voltage)
        by_angle, by_magnitude = 1j * np.concatenate([-mutual, own]), np.concatenate([mutual, own])
        if circuit.voltage_shares is not None:
            nudged = circuit.injection(circuit.demand, voltage * 1.001) - circuit.injection(circuit.demand, voltage)
            by_magnitude[len(mutual) :] -= nudged / 0.001
        terms = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        self._transposed.data = np.bincount(self._place, terms[self._kept])
        self._solve = _solver(self._transposed)
        self._at = voltage
        self._known[:-1] = False
        self._known[-1] = True  # the gauge of unsupplied and unrated elements never changes

    def _work_out(self, gauges: Index) -> None:
        weights = self._circuit.gauges.weights(gauges, self._at) * self._at
        weights = np.hstack([1j * weights[:, self._free], weights[:, self._circuit.pq]])
        real, imaginary = np.split(self._solve(np.vstack([weights.real, weights.imag]).T)[self._equation].T, 2)
        self._changes[gauges] = (real + 1j * imaginary) * self._per_kw
        self._known[gauges] = True
