"""The controller's AC model: a fast power flow and its sensitivities.

The flow is a fixed point on the factorised admittance matrix, started from the last solution. Newton-Raphson takes over
with voltage-controlled generators and near collapse. Sensitivities are good to about 5 %.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np
from pandapower import pandapowerNet
from scipy import sparse
from scipy.sparse.linalg import splu

from ..arrays import Index, Matrix, Vector, all_of, any_of, largest
from ..model.background import Element
from ..model.grid import AcModel
from .background import Placement
from .circuit import Circuit, Phasors, build_circuit
from .nets import without_loads_at
from .newton import Newton, collapsing
from .taps import KEPT_POSITIONS, at_taps

TOLERANCE_PU = 1e-7  # of the last step in voltage; the error is a fraction of it
SLOWEST_RATE = 0.5  # a fixed point whose steps shrink less than this is near collapse, and Newton is quicker
DRIFT_PU = 0.01  # how far a voltage may move from where the Jacobian was taken; costs a few percent
TANGENTS = 6  # kept at a time: within each slice a repair moves between states that lie far apart


def ac_model(net: pandapowerNet, bus: Index, moving: Sequence[Element] = (), by_kvar: bool = False) -> AcModel:
    """The flow of `runpp` for microgrids at `bus`, which replace the net's loads there.

    `moving` are the elements of a moving background. With `by_kvar`, sensitivities are per kW and then per kvar.
    """

    def build(net: pandapowerNet) -> AcModel:
        circuit = build_circuit(without_loads_at(net, bus))
        node = circuit.node[net.bus.index.get_indexer(bus)]
        return _FastFlow(circuit, node, Placement(net, moving), by_kvar, tapped)

    @lru_cache(KEPT_POSITIONS)
    def tapped(position: bytes) -> AcModel:
        return build(at_taps(net, np.frombuffer(position)))

    return build(net)


def _solver(matrix: sparse.csc_matrix) -> Callable[[np.ndarray], np.ndarray]:
    """A grid's matrices are nearly trees, on which SuperLU's dense blocks only cost time."""
    return splu(matrix, permc_spec="MMD_AT_PLUS_A", relax=1, panel_size=1).solve


class _FastFlow:
    """Iterates V = V_unloaded + Y⁻¹·conj(S / V) from the last solution, with Y factorised once."""

    def __init__(
        self, circuit: Circuit, node: Index, moving: Placement, by_kvar: bool, tapped: Callable[[bytes], AcModel]
    ) -> None:
        self.buses, self._tapped = len(circuit.node), tapped
        self._moving, self._as_given = moving, circuit  # `_circuit` has the present background
        self._circuit, self._node = circuit, node
        self._newton = Newton(circuit)
        self._voltage = circuit.start
        self._phasor = circuit.gauges.read(circuit.start)[1]
        self._jacobian = Jacobian(circuit, node, by_kvar)
        self._tangents: list[Tangent] = []  # the last one used comes first
        self._impedance = None
        if not len(circuit.pv):
            # Identity rows hold the slack voltages, so that the iteration runs on whole vectors.
            self._free = np.isin(np.arange(len(circuit.start)), circuit.pq).astype(float)
            matrix = sparse.diags(self._free) @ circuit.admittance + sparse.diags(1 - self._free)
            self._impedance = _solver(sparse.csc_matrix(matrix))
            self._unloaded = self._impedance(circuit.start * (1 - self._free))

    def at_taps(self, position: Vector) -> AcModel:
        return self._tapped(position.tobytes())

    def set_background(self, power: Vector) -> None:
        self._circuit = self._as_given.with_loads(self._moving.bus_row, *self._moving.added(power))

    def solve(self, net_kw: Vector, reactive_kvar: Vector) -> Vector | None:
        if not all_of(np.isfinite(net_kw + reactive_kvar)):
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
            step = largest(np.abs(voltage - before))
            if step < TOLERANCE_PU:
                return voltage
            if not step < allowed:
                return None
            allowed = SLOWEST_RATE * step

    def sensitivities(self, rows: Index) -> Matrix:
        if not len(self._jacobian.free):
            return np.zeros((len(rows), len(self._jacobian.equation)))
        gauges = self._circuit.gauges.of_row.take(rows, axis=1)
        gauges = gauges[np.abs(self._phasor[gauges]).argmax(axis=0), np.arange(len(rows))]
        phasor = self._phasor[gauges]
        # A magnitude changes by the part of its phasor's change that lies along the phasor.
        size = np.abs(phasor)
        along = np.divide(phasor.conj(), size, out=np.zeros(len(rows), complex), where=size > 0)
        return (self._tangent().changes(gauges, self._voltage) * along[:, None]).real

    def _tangent(self) -> "Tangent":
        near = (old for old in self._tangents if largest(np.abs(self._voltage - old.at)) <= DRIFT_PU)
        tangent = next(near, None) or Tangent(self._jacobian, self._voltage)
        self._tangents = [tangent, *(old for old in self._tangents if old is not tangent)][:TANGENTS]
        return tangent


class Jacobian:
    """The linearised flow. Its unknowns are each free node's angle, then each PQ node's relative magnitude."""

    def __init__(self, circuit: Circuit, node: Index, by_kvar: bool) -> None:
        self.circuit, self.free = circuit, np.r_[circuit.pv, circuit.pq]
        nodes, size = len(circuit.start), len(self.free) + len(circuit.pq)
        angle, magnitude = np.full((2, nodes + 1), -1)  # -1 where it is fixed
        angle[self.free] = np.arange(len(self.free))
        magnitude[circuit.pq] = np.arange(len(self.free), size)
        # Each microgrid's balance of active power, and then of reactive power.
        self.equation = np.r_[angle[node], magnitude[node]] if by_kvar else angle[node]
        self.per_kw = (self.equation >= 0) / -circuit.base_kva

        self._entries = circuit.admittance.tocoo()
        row, col = np.r_[self._entries.row, :nodes], np.r_[self._entries.col, :nodes]
        row = np.r_[angle[row], angle[row], magnitude[row], magnitude[row]]
        col = np.r_[angle[col], magnitude[col], angle[col], magnitude[col]]
        self._kept = (row >= 0) & (col >= 0)
        # The pattern never changes, so each term's place in the matrix's data is found once.
        places, self._place = np.unique((row * size + col)[self._kept], return_inverse=True)
        pattern = np.divmod(places, max(size, 1))[::-1]
        self._transposed = sparse.csc_matrix((np.ones(len(places)), pattern), shape=(size, size))

    def transposed(self, voltage: Phasors) -> sparse.csc_matrix:
        circuit, entries = self.circuit, self._entries
        mutual = voltage[entries.row] * np.conj(entries.data * voltage[entries.col])
        own = voltage * np.conj(circuit.admittance @ voltage)
        by_angle, by_magnitude = 1j * np.concatenate([-mutual, own]), np.concatenate([mutual, own])
        if circuit.voltage_shares is not None:
            nudged = circuit.injection(circuit.demand, voltage * 1.001) - circuit.injection(circuit.demand, voltage)
            by_magnitude[len(mutual) :] -= nudged / 0.001
        terms = np.concatenate([by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag])
        self._transposed.data = np.bincount(self._place, terms[self._kept])
        return self._transposed


class Tangent:
    """The change of gauges' phasors per kW at each microgrid, near one set of voltages.

    A controller asks for much the same gauges slice after slice, so each is worked out when first asked for, by a
    pair of transposed solves, and kept.
    """

    def __init__(self, jacobian: Jacobian, voltage: Phasors) -> None:
        self.at = voltage
        self._jacobian, self._gauges = jacobian, jacobian.circuit.gauges
        self._solve = _solver(jacobian.transposed(voltage))
        self._changes = np.zeros((1, len(jacobian.equation)), complex)
        self._row = np.full(len(self._gauges.node), -1)  # of `_changes`
        self._row[-1] = 0  # the gauge of unsupplied and unrated elements never changes

    def changes(self, gauges: Index, voltage: Phasors) -> Phasors:
        if any_of(unknown := self._row[gauges] < 0):
            self._work_out(np.unique(gauges[unknown]))
        # Whatever has turned a node's voltage since has turned the changes at that node with it.
        node = self._gauges.node[gauges]
        return self._changes[self._row[gauges]] * np.conj(self.at[node] / voltage[node])[:, None]

    def _work_out(self, gauges: Index) -> None:
        jacobian = self._jacobian
        weights = self._gauges.weights(gauges, self.at) * self.at
        weights = np.hstack([1j * weights[:, jacobian.free], weights[:, jacobian.circuit.pq]])
        parts = self._solve(np.vstack([weights.real, weights.imag]).T)[jacobian.equation].T * jacobian.per_kw
        self._row[gauges] = len(self._changes) + np.arange(len(gauges))
        self._changes = np.vstack([self._changes, parts[: len(gauges)] + 1j * parts[len(gauges) :]])
