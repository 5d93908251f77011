"""Who drove an element's loading or voltage in one slice.

All microgrids' power is raised together from nothing to what was recorded, on the AC model of the stored net. A
microgrid's share is its power times the element's mean sensitivity to it along that way: its Aumann-Shapley value.
Unlike the sensitivities of one state, these shares and the background's add up to the element's value.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import h5py
import numpy as np

from ..arrays import Index, Matrix, Vector
from ..errors import InputError
from ..grid.background import Placement
from ..grid.taps import at_taps
from ..model.background import mean_between
from ..model.grid import Net
from ..model.series import Series
from .reading import Run, channel_data, values
from .stored_net import NET, read_net
from .worst import Worst

if TYPE_CHECKING:
    from ..grid.circuit import Circuit

_STATES = 5  # of the Gauss-Legendre rule along the way
# How far the stored net may be from the recorded value, by unit. A study's own grid simulator may know more than it.
_AGREEMENT = {"%": 2.0, "pu": 0.002}
_NO_SOLUTION = "the power flow has no solution on the way from idle microgrids to that moment"


class Unexplained(Exception):
    """Why the drivers cannot be told, as a clause."""


@dataclass(frozen=True)
class Drivers:
    """Shares of a loading in percentage points, or of a voltage's distance from 1 pu. They add up to `total`."""

    of: Worst
    slice: int
    load: Vector  # by microgrid, as are the next two
    pv: Vector  # with its inverters' reactive power
    storage: Vector  # all devices, heat pumps too

    @property
    def value(self) -> float:
        """The element's loading or voltage, as recorded."""
        return float(self.of.values[self.slice])

    @property
    def total(self) -> float:
        """What is shared out."""
        return self.value - 1 if self.of.limit.of_buses else self.value

    @property
    def by_microgrid(self) -> Vector:
        """Each microgrid's whole share."""
        return self.load + self.pv + self.storage

    @property
    def background(self) -> float:
        """The share of all else in the grid: other loads and generators, set voltages, taps and charging currents."""
        return self.total - self.by_microgrid.sum()

    def ranked(self) -> Index:
        """The microgrids, from the one that pushed hardest toward the limit."""
        return np.argsort(-self.of.limit.sign * self.by_microgrid, kind="stable")


def read_drivers(file: h5py.File, run: Run, worst: Worst, index: int) -> Drivers:
    """The shares in the worst element's value in slice `index`. Raises `Unexplained` if they cannot be told."""
    value, kva = float(worst.values[index]), _consumed_kva(file, index)
    if NET not in file:
        raise Unexplained("the result file does not hold the grid's electrical data, as a new run's would")
    if not np.isfinite(value + kva.sum()):
        raise Unexplained(f"the grid's state or a microgrid's power is unknown at {run.when(index)}")
    from ..grid.circuit import build_circuit
    from ..grid.nets import without_loads_at

    net, bus = _net_during(file, run, index), file["inputs/microgrids/bus"][:]
    circuit = build_circuit(without_loads_at(net, bus))
    row = worst.element + (0 if worst.limit.of_buses else len(run.buses))
    found, sensitivity = _mean_sensitivity(circuit, circuit.node[net.bus.index.get_indexer(bus)], kva.sum(axis=0), row)
    if not abs(found - value) <= _AGREEMENT[worst.limit.unit]:
        recorded = f"{worst.limit.text(value)} was recorded"
        raise Unexplained(f"the stored grid and powers give {worst.limit.text(found)}, where {recorded}")
    per_kw, per_kvar = sensitivity.reshape(2, -1)
    return Drivers(worst, index, *(kva.real * per_kw + kva.imag * per_kvar))


def _consumed_kva(file: h5py.File, index: int) -> np.ndarray:
    """Complex power by microgrid, in three rows: load, PV and storage."""
    load_kw, pv_kw, storage_kw, inverter_kvar = (
        channel_data(file, f"microgrids/{name}")[index]
        for name in ("load_kw", "pv_used_kw", "storage_kw", "inverter_kvar")
    )
    load_kvar = load_kw * np.tan(np.arccos(file["inputs/microgrids/power_factor"][:]))
    return np.array([load_kw + 1j * load_kvar, -pv_kw + 1j * np.nan_to_num(inverter_kvar), storage_kw])


def _net_during(file: h5py.File, run: Run, index: int) -> Net:
    """The net with that slice's taps and background."""
    try:
        net = read_net(file)
    except InputError:
        raise Unexplained("the grid's electrical data in the result file cannot be read") from None
    if "grid/tap_position" in file:
        net = at_taps(net, file["grid/tap_position"][index])
    if (group := file.get("inputs/background")) is not None:
        elements = [(kind, int(label)) for kind, label in map(str.split, values(group["element"]))]
        power = Series(group["edges_s"][:], np.hstack([group["active_kw"][:], group["reactive_kvar"][:]]))
        slice_s = run.clock.slice_s
        Placement(net, elements).write(net, mean_between(power, index * slice_s, (index + 1) * slice_s))
    return net


def _mean_sensitivity(circuit: Circuit, node: Index, kva: np.ndarray, row: int) -> tuple[float, Matrix]:
    """One row of the grid's state under `kva`, and its mean change per kW and then per kvar at each node."""
    from ..grid.ac import Jacobian, Tangent
    from ..grid.newton import Newton

    newton, jacobian = Newton(circuit), Jacobian(circuit, node, by_kvar=True)

    def solved(part: float) -> np.ndarray:
        voltage = newton.solve(circuit.added(node, part * kva.real, part * kva.imag), circuit.start)
        if voltage is None:
            raise Unexplained(_NO_SOLUTION)
        return voltage

    state, final = circuit.gauges.read(solved(1.0))
    gauges = circuit.gauges.of_row[:, row]
    gauge = gauges[np.abs(final[gauges]).argmax()]  # a branch is as loaded as its busier end
    mean = np.zeros(2 * len(node))
    if not len(jacobian.free):
        return state[row], mean
    for point, weight in zip(*np.polynomial.legendre.leggauss(_STATES), strict=True):
        voltage = solved((point + 1) / 2)
        # A current may reverse on the way, so it counts in its final direction. A voltage counts by its magnitude.
        along = voltage[gauge] if row < len(circuit.node) else final[gauge]
        [change] = Tangent(jacobian, voltage).changes(np.array([gauge]), voltage)
        mean += weight / 2 * (change * np.exp(-1j * np.angle(along))).real
    return state[row], mean
