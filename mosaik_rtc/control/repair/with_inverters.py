"""The AC limits as a function of active power alone, with the inverters' reactive power following from it."""

from collections.abc import Callable, Sequence

import numpy as np

from ...arrays import Index, Matrix, Vector
from ...model.inverters import Inverters
from ..observation import Observation
from .constraints import AcConstraints
from .cutting_planes import Outcome
from .linearised import Range
from .metric import ActiveMetric

PvOfNet = Callable[[Vector], Vector]  # the PV power that goes with a net power


class WithInverters:
    """`GridConstraints` in which `kvar_of(net_kw, load_kvar)` is absorbed too. Gradients take that as fixed."""

    def __init__(self, ac: AcConstraints, kvar_of: Callable[[Vector, Vector], Vector]) -> None:
        self._ac, self._kvar_of = ac, kvar_of
        self.aim, self.tolerance = ac.aim, ac.tolerance
        self.kvar: Vector = np.empty(0)  # at the last point solved

    def excess(self, net_kw: Vector, reactive_kvar: Vector) -> Vector | None:
        """As in `AcConstraints`."""
        self.kvar = self._kvar_of(net_kw, reactive_kvar)
        return self._ac.excess(net_kw, reactive_kvar + self.kvar)

    def gradients(self, rows: Index) -> Matrix:
        """Per kW at each microgrid, at the last point solved."""
        return self._ac.gradients(rows)[:, : len(self.kvar)]

    def commit(self) -> None:
        """The last point solved is the one that goes out."""
        self._ac.commit()


class InverterRepair:
    """Step 2 beside inverters with reactive power. `ac` must give gradients per kW, and then per kvar."""

    def __init__(self, inverters: Inverters, ac: AcConstraints, metric: ActiveMetric) -> None:
        self.inverters, self.ac, self._metric = inverters, ac, metric
        self._pv_of: PvOfNet
        self._sent_kvar = np.zeros(len(inverters.rating_kva))  # in the last slice
        # For looking ahead: the limits with the reactive power that each net power would bring.
        self.constraints = WithInverters(ac, lambda net_kw, kvar: self.kvar(net_kw, kvar, self._pv_of(net_kw)))

    def follow(self, now: Observation) -> None:
        """Begin a slice with what has been measured."""
        self.ac.follow(now)
        if now.inverter_kvar is not None:
            self._sent_kvar = now.inverter_kvar
        self._pv_of = lambda net_kw: now.split(net_kw, now.flexibility.steady_kw)[1]

    def with_pv(self, pv_of: PvOfNet) -> WithInverters:
        """The `constraints`, with PV making up a net power in this way for the rest of the slice."""
        self._pv_of = pv_of
        return self.constraints

    def kvar(self, net_kw: Vector, load_kvar: Vector, pv_kw: Vector) -> Vector:
        """What the inverters absorb if active power stays as it is."""
        raise NotImplementedError

    def commit_kvar(self, net_kw: Vector, load_kvar: Vector, pv_kw: Vector) -> Vector:
        """As `kvar`, for the active power that goes out."""
        self._sent_kvar = self.kvar(net_kw, load_kvar, pv_kw)
        self.ac.excess(net_kw, load_kvar + self._sent_kvar)
        self.ac.commit()
        return self._sent_kvar

    def __call__(
        self,
        now: Observation,
        proposed_kw: Vector,
        pv_of: PvOfNet,
        ranges: Sequence[Range],
        size_kw: Vector | None,
        asked_kvar: Vector | None = None,
    ) -> Outcome:
        """The nearest net power within the limits. Each of the nested `ranges` is used up before the next."""
        raise NotImplementedError
