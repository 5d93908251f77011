"""The grid's limits as linear cuts on each slot's power, added where a draft plan comes near them.

Every limit is measured by its excess in percent: of the rating for a branch, and of half the allowed band for a
voltage. The excess vector lists low voltages, high voltages, AC loadings and DC loadings.
"""

import numpy as np

from ..arrays import Index, Mask, Matrix, Vector
from ..network.ac import ac_model
from ..network.dc import dc_model
from ..scenario.model import Inputs

MARGIN_PERCENT = 0.5  # aimed for inside every limit, to absorb the error of linearising
NEGLIGIBLE_PERCENT = 0.05
PARALLEL = 0.995  # cosine above which two limits ask for the same remedy


class GridLimits:
    """Cut i reads `slope[i] @ net_kw[slot[i]] + offset[i] <= 0`, and would rather keep `headroom[i]` below that."""

    def __init__(self, inputs: Inputs, load_kw: Matrix, low_kw: Matrix, high_kw: Matrix) -> None:
        """`low_kw` and `high_kw` bound the net power, slots by microgrids."""
        self._inputs, self._low_kw, self._high_kw = inputs, low_kw, high_kw
        self._reactive_kvar = load_kw * inputs.microgrids.kvar_per_kw
        self.dc = dc_model(inputs.model_net, inputs.microgrids.bus, inputs.limits)
        self._ac = ac_model(inputs.model_net, inputs.microgrids.bus)
        net, limits = inputs.model_net, inputs.limits
        buses = len(net.bus)
        branches = [f"{kind} {index}" for kind in ("line", "trafo", "trafo3w") for index in net[kind].index]
        self._label = [f"bus {index}" for index in net.bus.index] * 2 + branches + list(self.dc.label)
        self._state_row = np.r_[0:buses, 0 : buses + len(branches)]
        counts, per_pu = [buses, buses, len(branches)], 200 / max(limits.max_vm_pu - limits.min_vm_pu, 1e-3)
        self._bound = np.repeat([limits.min_vm_pu, limits.max_vm_pu, limits.max_loading_percent], counts)
        self._gain = np.repeat([-per_pu, per_pu, 100 / limits.max_loading_percent], counts)
        self.slot: Index = np.empty(0, np.intp)
        self._limit: Index = np.empty(0, np.intp)
        self.slope: Matrix = np.empty((0, load_kw.shape[1]))
        self.offset: Vector = np.empty(0)

    @property
    def headroom(self) -> Vector:
        return self._headroom(self.slope)

    def _headroom(self, slope: Matrix) -> Vector:
        # Export needs none: PV can be curtailed at any moment, and planning for that would waste it.
        return np.where(slope.sum(axis=1) > 0, self._inputs.planning.grid_headroom_percent, 0.0)

    def dc_flow_kw(self, net_kw: Matrix) -> Matrix:
        return self.dc.background_kw + net_kw @ self.dc.ptdf.T

    def _linearise(self, slot: int, net_kw: Vector, wanted: Mask | None = None) -> tuple[Vector, Matrix]:
        """The excess of every limit, and the slope of the `wanted` ones; -inf where an element has no limit."""
        wanted = np.zeros(len(self._label), bool) if wanted is None else wanted
        on_ac, on_dc = np.split(wanted, [len(self._gain)])
        excess, slope = np.full(len(self._gain), -np.inf), np.zeros((on_ac.sum(), len(net_kw)))
        # Where the flow diverges, extrapolate from a lighter load at which it does not.
        for share in (1.0, 0.5, 0.25, 0.1, 0.0):
            state = self._ac.solve(share * net_kw, share * self._reactive_kvar[slot])
            if state is not None:
                excess = np.nan_to_num((state[self._state_row] - self._bound) * self._gain, nan=-np.inf)
                rows = np.flatnonzero(on_ac | (share < 1))
                if len(rows):
                    slopes = np.nan_to_num(self._ac.sensitivities(self._state_row[rows])) * self._gain[rows, None]
                    excess[rows] += slopes @ net_kw * (1 - share)
                    slope = slopes[on_ac[rows]]
                break
        loading = self.dc_flow_kw(net_kw) / self.dc.rating_kw * 100
        dc_slope = self.dc.ptdf[on_dc] * (np.sign(loading) / self.dc.rating_kw * 100)[on_dc, None]
        return np.concatenate([excess, np.abs(loading) - 100]), np.vstack([slope, dc_slope])

    def excess(self, net_kw: Matrix) -> Matrix:
        """Slots by limits."""
        return np.array([self._linearise(slot, power_kw)[0] for slot, power_kw in enumerate(net_kw)])

    def tighten(self, net_kw: Matrix) -> bool:
        """Add cuts for what the draft breaks and the present cuts do not show. False if there is nothing to add."""
        known = np.full((len(net_kw), len(self._label)), -np.inf)
        np.maximum.at(known, (self.slot, self._limit), (self.slope * net_kw[self.slot]).sum(axis=1) + self.offset)
        near = self.excess(net_kw) > -self._inputs.planning.grid_headroom_percent - MARGIN_PERCENT
        broken = np.zeros_like(near)
        for slot in np.flatnonzero(near.any(axis=1)):
            limits = np.flatnonzero(near[slot])
            excess, slope = self._linearise(slot, net_kw[slot], near[slot])
            excess = excess[limits] + MARGIN_PERCENT
            over = excess + self._headroom(slope)
            worst = _distinct(slope, np.where(self._in_reach(slot, slope, over), over, 0.0))
            seen = np.maximum(known[slot, limits], -self._headroom(slope))
            broken[slot, limits[worst]] = (excess - seen > MARGIN_PERCENT * 0.8 + 0.05 * np.abs(over))[worst]
        if not broken.any():
            return False

        # Power pushed out of one slot lands in another, so a limit is cut in every slot that can reach it.
        for slot, wanted in enumerate(broken | (broken.any(axis=0) & np.isinf(known))):
            limits = np.flatnonzero(wanted)
            excess, slope = self._linearise(slot, net_kw[slot], wanted)
            excess = excess[limits] + MARGIN_PERCENT
            offset = excess - slope @ net_kw[slot]
            highest = offset + np.maximum(slope * self._low_kw[slot], slope * self._high_kw[slot]).sum(axis=1)
            keep = (highest + self._headroom(slope) > 0) & self._in_reach(slot, slope, excess)
            self.slot = np.append(self.slot, np.full(keep.sum(), slot))
            self._limit = np.append(self._limit, limits[keep])
            self.slope, self.offset = np.vstack([self.slope, slope[keep]]), np.append(self.offset, offset[keep])
        return True

    def _in_reach(self, slot: int, slope: Matrix, excess: Vector) -> Mask:
        """Whether the devices and PV can move a limit enough to be worth bending the plan for."""
        sway = np.abs(slope) @ (self._high_kw[slot] - self._low_kw[slot])
        return sway > np.maximum(NEGLIGIBLE_PERCENT, 0.01 * excess)

    def describe(self, limit: int, excess: float) -> str:
        """Such as "bus 7 at 0.893 pu"."""
        if limit >= len(self._gain):
            value = (excess + 100) * self._inputs.limits.max_loading_percent / 100
        else:
            value = self._bound[limit] + excess / self._gain[limit]
        return f"{self._label[limit]} at " + (f"{value:.3f} pu" if limit < 2 * self._ac.buses else f"{value:.1f} %")


def _distinct(slope: Matrix, over: Vector) -> list[int]:
    """The limits that are over, less those that a worse one with nearly the same slope stands for."""
    direction = slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-300)
    over, chosen = over.copy(), []
    while over.max() > 0:
        chosen.append(int(over.argmax()))
        over[direction @ direction[chosen[-1]] > PARALLEL] = over[chosen[-1]] = 0
    return chosen
