"""The plant's AC power flow: a compiled solver that answers to `runpp`, or `runpp` itself.

The two are compared in the first slice, in the first with any load, and at intervals after. If they differ, `runpp`
solves that slice and all later ones, with one warning. A slice in which the compiled solver diverges, or finds a
voltage under 0.7 pu, goes to `runpp` alone. If that diverges too, the slice is not converged, and the next starts from
the last good solution. As in pandapower, a branch that is out of service between supplied buses has a loading of 0.

lightsim2grid is used because it is the fastest at the size of a usual feeder, and takes pandapower's admittance matrix
as it is. power-grid-model is faster on grids ten times as large, but needs a converter, which failed on a SimBench grid
and left 3e-6 pu of difference on `mv_oberrhein`.
"""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandapower as pp
from pandapower import pandapowerNet

from ..arrays import Index, Vector, all_of
from ..model.background import Element
from .background import Placement
from .circuit import build_circuit, frozen_features
from .elements import slack_generators
from .names import BRANCHES
from .nets import column, quiet, runpp, without_loads_at
from .newton import COMPILED, Newton, collapsing

SOLVERS = ("auto", "runpp")
CHECK_EVERY = 900  # flows
AGREEMENT = {"vm_pu": 1e-6, "loading_percent": 2e-3, "slack_kw": 0.02, "losses_kw": 0.02}

logger = logging.getLogger("mosaik_rtc")


@dataclass(frozen=True)
class Flow:
    """NaN marks an unsupplied or unrated element, and every value of a diverged flow."""

    vm_pu: Vector  # per row of net.bus
    loading_percent: Vector  # per row of net.line, net.trafo and net.trafo3w
    slack_kw: float  # drawn from all external grids and slack generators
    losses_kw: float
    converged: bool
    solver: str
    inverter_kvar: Vector | None = None  # absorbed, by microgrid; None without reactive power
    tap_position: Vector | None = None  # per row of net.trafo; None, like the next two, without tap changers
    tap_steps: int | None = None  # taken at the slice's start
    next_tap_position: Vector | None = None  # as it stands at the slice's end


class PowerFlow:
    """Solves a net with extra loads at any of its buses. The net's own loads at `replaced` are switched off.

    `moving` are the elements of a moving background.
    """

    def __init__(
        self, net: pandapowerNet, replaced: Index, solver: str = "auto", moving: Sequence[Element] = ()
    ) -> None:
        self._moving = Placement(net, moving)
        self._reference = _Runpp(without_loads_at(net, replaced), self._moving)
        self._compiled: _Compiled | None = None
        self._unchecked = CHECK_EVERY
        self._checked_loaded = False
        if solver == "auto":
            if not COMPILED:
                self._fall_back("lightsim2grid is not installed")
            elif lacking := frozen_features(net):
                self._fall_back(f"lacks {', '.join(lacking)}")
            else:
                self._compiled = _Compiled(without_loads_at(net, replaced))

    @property
    def compiled(self) -> bool:
        """Whether the compiled solver is at work."""
        return self._compiled is not None

    def restart(self) -> None:
        """Forget the last flow, from which the next would start, so that the same loads give the same digits again."""
        self._reference.restart()
        if self._compiled:
            self._compiled.restart()

    def set_background(self, power: Vector) -> None:
        """Solve from now on under this row of `Background.power`."""
        self._reference.background = power
        if self._compiled:
            self._compiled.set_background(self._moving.bus_row, *self._moving.added(power))

    def solve(self, kw: Vector, kvar: Vector) -> Flow:
        """The flow in which `kw` and `kvar` are consumed, per row of net.bus."""
        if not all_of(np.isfinite(kw + kvar)):
            return self._reference.diverged()
        flow = self._compiled.solve(kw, kvar) if self._compiled else None
        if flow is None:  # at and beyond collapse, runpp decides whether the flow has a solution
            return self._reference.solve(kw, kvar)
        self._unchecked += 1
        # Agreement on an idle grid proves little, so the first flow with a load is checked too.
        if self._unchecked >= CHECK_EVERY or (not self._checked_loaded and kw.any()):
            self._unchecked, self._checked_loaded = 0, self._checked_loaded or bool(kw.any())
            reference = self._reference.solve(kw, kvar)
            if difference := _difference(flow, reference):
                self._fall_back(difference)
                return reference
        return flow

    def _fall_back(self, reason: str) -> None:
        self._compiled = None
        logger.warning("The grid is solved by pandapower's runpp, which is slower: the compiled solver %s.", reason)


def _difference(flow: Flow, reference: Flow) -> str:
    """How a flow contradicts runpp's; empty if it does not."""
    if not reference.converged:
        return "found a solution where runpp found none"
    for name, allowed in AGREEMENT.items():
        ours, theirs = getattr(flow, name), getattr(reference, name)
        if not np.allclose(ours, theirs, rtol=0, atol=allowed, equal_nan=True):
            return f"differs from it in {name} by {np.max(np.nan_to_num(np.abs(ours - theirs))):.3g}"
    return ""


class _Compiled:
    def __init__(self, net: pandapowerNet) -> None:
        self._circuit = self._as_given = circuit = build_circuit(net)
        self._external = circuit.admittance[circuit.external].toarray()
        self.restart()

    def restart(self) -> None:
        self._newton = Newton(self._circuit)
        self._voltage = self._circuit.start

    def set_background(self, bus_row: Index, kw: Vector, kvar: Vector) -> None:
        self._circuit = self._as_given.with_loads(bus_row, kw, kvar)

    def solve(self, kw: Vector, kvar: Vector) -> Flow | None:
        circuit = self._circuit
        demand = circuit.added(circuit.node, kw, kvar)
        voltage = self._newton.solve(demand, self._voltage)
        if voltage is None or collapsing(voltage):
            return None
        self._voltage = voltage
        state = circuit.gauges.read(voltage)[0]
        fed = np.vdot(voltage[circuit.external], self._external @ voltage).real
        local = (demand[circuit.external] - circuit.generation[circuit.external]).real.sum()
        lost = np.vdot(voltage, circuit.loss_admittance @ voltage).real
        slack_kw, losses_kw = float((fed + local) * circuit.base_kva), float(lost * circuit.base_kva)
        return Flow(state[: len(kw)], state[len(kw) :], slack_kw, losses_kw, True, "lightsim2grid")


class _Runpp:
    def __init__(self, net: pandapowerNet, moving: Placement) -> None:
        self._net, self._moving = net, moving
        self.background: Vector | None = None
        self._load = np.full(len(net.bus), -1)  # per bus, the index of the load that carries its inputs

    def restart(self) -> None:
        if self._net.get("user_pf_options"):  # they may start each flow from the last
            pp.reset_results(self._net)

    def solve(self, kw: Vector, kvar: Vector) -> Flow:
        net = self._net
        if self.background is not None:
            self._moving.write(net, self.background)
        # pandapower averages voltage dependence over a bus's loads, so an idle load at every bus would change it.
        new = ((kw != 0) | (kvar != 0)) & (self._load < 0)
        if new.any():
            with quiet():
                self._load[new] = pp.create_loads(net, net.bus.index[new], p_mw=0.0)
        used = self._load >= 0
        net.load.loc[self._load[used], ["p_mw", "q_mvar"]] = np.c_[kw[used], kvar[used]] / 1e3
        if not runpp(net):
            pp.reset_results(net)  # the net's own options may start each flow from the last
            return self.diverged()
        loading = np.concatenate([self._result(kind, "loading_percent") for kind in BRANCHES])
        fed_mw = np.r_[self._result("ext_grid", "p_mw"), self._result("gen", "p_mw")[slack_generators(net)]]
        return Flow(
            vm_pu=self._result("bus", "vm_pu"),
            loading_percent=np.where(np.isinf(loading), np.nan, loading),
            slack_kw=float(np.nansum(fed_mw) * 1e3),
            losses_kw=float(sum(np.nansum(self._result(kind, "pl_mw")) for kind in (*BRANCHES, "impedance")) * 1e3),
            converged=True,
            solver="runpp",
        )

    def _result(self, kind: str, name: str) -> Vector:
        return column(self._net, f"res_{kind}", name).copy() if len(self._net[kind]) else np.empty(0)

    def diverged(self) -> Flow:
        branches = sum(len(self._net[kind]) for kind in BRANCHES)
        return Flow(np.full(len(self._load), np.nan), np.full(branches, np.nan), np.nan, np.nan, False, "runpp")
