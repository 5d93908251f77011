"""The grid as it runs: an AC power flow in every slice."""

import logging
from dataclasses import replace
from functools import lru_cache

import numpy as np

from ...arrays import Index, Vector
from ...grid.power_flow import Flow, PowerFlow
from ...grid.taps import KEPT_POSITIONS, at_taps
from ...model.grid import Net
from ...model.scenario import Scenario
from ...model.study import Study
from .inverters import ReactivePower
from .taps import TapChangers

log = logging.getLogger("mosaik_rtc")


class Grid:
    """A net and all of it that changes from slice to slice. Its own loads at the buses `replaced` are switched off."""

    def __init__(self, net: Net, replaced: Index, solver: str, scenario: Scenario | Study | None = None) -> None:
        """The net has the background, the tap changers and the inverters of `scenario`, as far as that has any."""
        self._background = scenario.background if scenario else None
        self._slice_s = scenario.clock.slice_s if scenario else 0.0
        self._net, self._replaced, self._solver = net, replaced, solver
        self._moving = self._background.elements if self._background else ()
        self._power_flow = PowerFlow(net, replaced, solver, self._moving)
        self._tapped = lru_cache(KEPT_POSITIONS)(self._new_power_flow)
        self._taps = TapChangers(net, scenario.taps, self._slice_s) if scenario and scenario.taps.tap_changers else None
        self._inverters = ReactivePower(scenario, scenario.inverters) if scenario and scenario.inverters else None
        self._warned = False

    def restart(self) -> None:
        """Go back to before the first slice, at far less cost than a new `Grid`."""
        self._power_flow.restart()
        self._tapped.cache_clear()
        for part in (self._taps, self._inverters):
            if part:
                part.restart()

    def advance(
        self, index: int, kw: Vector, kvar: Vector, pv_kw: Vector | None = None, set_kvar: Vector | None = None
    ) -> Flow:
        """The flow of slice `index`, in which `kw` and `kvar` are consumed, per row of `net.bus`.

        With `pv_kw`, which `kw` already holds, the inverters add their reactive power. The last two are by microgrid.
        """
        taps = self._taps
        power_flow = self._tapped(taps.position.tobytes()) if taps and taps.moved else self._power_flow
        if self._background:
            power_flow.set_background(self._background.during(index, self._slice_s))
        if self._inverters and pv_kw is not None:
            flow = _with_inverters(power_flow, kw, kvar, self._inverters, pv_kw, set_kvar)
        else:
            flow = power_flow.solve(kw, kvar)
        if taps:
            flow = replace(flow, tap_position=taps.position, tap_steps=taps.steps)
            taps.follow(flow.vm_pu)
            flow = replace(flow, next_tap_position=taps.position)
        if not flow.converged and not self._warned:
            self._warned = True
            cause = "did not converge" if np.isfinite(kw + kvar).all() else "has an input that is not a finite number"
            log.warning("The power flow of slice %d %s. Such slices have NaN results.", index, cause)
        return flow

    def _new_power_flow(self, tap_position: bytes) -> PowerFlow:
        net = at_taps(self._net, np.frombuffer(tap_position))
        return PowerFlow(net, self._replaced, self._solver if self._power_flow.compiled else "runpp", self._moving)


def _with_inverters(
    power_flow: PowerFlow, kw: Vector, kvar: Vector, inverters: ReactivePower, pv_kw: Vector, set_kvar: Vector | None
) -> Flow:
    def solve(inverter_kvar: Vector) -> Flow:
        return power_flow.solve(kw, kvar + np.bincount(inverters.bus_row, inverter_kvar, len(kvar)))

    inverter_kvar = inverters.advance(pv_kw, set_kvar, lambda tried_kvar: solve(tried_kvar).vm_pu[inverters.bus_row])
    if inverter_kvar is None:
        return power_flow.solve(kw, kvar)
    return replace(solve(inverter_kvar), inverter_kvar=inverter_kvar)
