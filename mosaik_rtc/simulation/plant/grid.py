"""The grid as it runs: an AC power flow in every slice."""

import logging

import numpy as np

from ...arrays import Index, Vector
from ...grid.power_flow import Flow, PowerFlow
from ...model.grid import Net
from ...model.scenario import Scenario

log = logging.getLogger("mosaik_rtc")


class Grid:
    """A net and all of it that changes from slice to slice. Its own loads at the buses `replaced` are switched off."""

    def __init__(self, net: Net, replaced: Index, solver: str, scenario: Scenario | None = None) -> None:
        """The net follows the background of `scenario`, if that has one."""
        self._background = scenario.background if scenario else None
        self._slice_s = scenario.clock.slice_s if scenario else 0.0
        self._power_flow = PowerFlow(net, replaced, solver, self._background.elements if self._background else ())
        self._warned = False

    def restart(self) -> None:
        """Go back to before the first slice, at far less cost than a new `Grid`."""
        self._power_flow.restart()

    def advance(self, index: int, kw: Vector, kvar: Vector) -> Flow:
        """The flow of slice `index`, in which `kw` and `kvar` are consumed, per row of `net.bus`."""
        if self._background:
            self._power_flow.set_background(self._background.during(index, self._slice_s))
        flow = self._power_flow.solve(kw, kvar)
        if not flow.converged and not self._warned:
            self._warned = True
            cause = "did not converge" if np.isfinite(kw + kvar).all() else "has an input that is not a finite number"
            log.warning("The power flow of slice %d %s. Such slices have NaN results.", index, cause)
        return flow
