"""The grid's limits as linear cuts on each slot's power, added where a draft plan comes near them.

Every limit is measured by its excess in percent: of the rating for a branch, and of half the allowed band for a
voltage. The excess vector lists low voltages, high voltages, AC loadings and DC loadings.
"""

from itertools import pairwise

import numpy as np

from ...arrays import Index, Mask, Matrix, Vector
from ...grid.ac import ac_model
from ...grid.dc import dc_model
from ...model.background import mean_between
from ...model.scenario import Inputs
from .reactive import PlannedReactive

MARGIN_PERCENT = 0.5  # aimed for inside every limit, to absorb the error of linearising
NEGLIGIBLE_PERCENT = 0.05
PARALLEL = 0.98  # cosine above which two limits ask for the same remedy
ALIKE = 0.8
FAINT = 0.005  # of a cut's steepest slope; dropping smaller ones keeps the model sparse


class GridLimits:
    """Cut i reads `slope[i] @ net_kw[slot[i]] + offset[i] <= 0`, and would rather keep `headroom[i]` below that."""

    def __init__(self, inputs: Inputs, load_kw: Matrix, pv_kw: Matrix, low_kw: Matrix, high_kw: Matrix) -> None:
        """`low_kw` and `high_kw` bound the net power, slots by microgrids."""
        self._inputs = inputs
        moving = inputs.background.elements if inputs.background else ()
        self.dc = dc_model(inputs.model_net, inputs.microgrids.bus, inputs.limits, moving)
        self._ac = ac_model(inputs.model_net, inputs.microgrids.bus, moving)
        net, limits = inputs.model_net, inputs.limits
        buses = len(net.bus)
        branches = [f"{kind} {index}" for kind in ("line", "trafo", "trafo3w") for index in net[kind].index]
        self._label = [f"bus {index}" for index in net.bus.index] * 2 + branches + list(self.dc.label)
        self._state_row = np.r_[0:buses, 0 : buses + len(branches)]
        counts, per_pu = [buses, buses, len(branches)], 200 / max(limits.max_vm_pu - limits.min_vm_pu, 1e-3)
        self._bound = np.repeat([limits.min_vm_pu, limits.max_vm_pu, limits.max_loading_percent], counts)
        self._gain = np.repeat([-per_pu, per_pu, 100 / limits.max_loading_percent], counts)
        self._inverters = None
        if inputs.control.reactive != "none" and inputs.inverters:
            spare_percent = inputs.planning.grid_headroom_percent + 2 * MARGIN_PERCENT
            self._inverters = PlannedReactive(inputs, inputs.inverters, spare_percent)
        self.restart(
            load_kw, pv_kw, low_kw, high_kw, np.arange(len(load_kw) + 1, dtype=np.float64) * inputs.clock.slot_s
        )

    def restart(self, load_kw: Matrix, pv_kw: Matrix, low_kw: Matrix, high_kw: Matrix, edges_s: Vector) -> None:
        """Drop all cuts, and take other slots: row i lasts from `edges_s[i]` to `edges_s[i + 1]` of the run."""
        self._low_kw, self._high_kw, self._edges_s = low_kw, high_kw, edges_s
        self._reactive_kvar = load_kw * self._inputs.microgrids.kvar_per_kw
        self._pv_kw = pv_kw
        if self._inverters:
            self._inverters.restart()
        self._background: Matrix | None = None  # as forecast, by slot
        self.background_kw = np.tile(self.dc.background_kw, (len(load_kw), 1))  # its DC flows, slots by branches
        if background := self._inputs.background:
            forecast, spans_s = background.forecast or background.power, list(pairwise(edges_s))
            if background.forecast is None and self._inputs.planning.replan:  # then only the last reading is known
                last_s = max(edges_s[0] - self._inputs.clock.slice_s, 0.0)
                spans_s = [(last_s, last_s + self._inputs.clock.slice_s)] * len(spans_s)
            self._background = np.array([mean_between(forecast, *span_s) for span_s in spans_s])
            self.background_kw = self.dc.background_at(self._background)
        self.slot: Index = np.empty(0, np.intp)
        self._limit: Index = np.empty(0, np.intp)
        self.slope: Matrix = np.empty((0, load_kw.shape[1]))
        self.offset: Vector = np.empty(0)

    @property
    def headroom(self) -> Vector:
        """The percent that each cut would rather leave to real time."""
        return self._headroom(self.slope)

    @property
    def sway(self) -> Vector:
        """The percent by which the devices and PV can move each cut."""
        return (np.abs(self.slope) * (self._high_kw - self._low_kw)[self.slot]).sum(axis=1)

    def _headroom(self, slope: Matrix) -> Vector:
        # Export needs none: PV can be curtailed at any moment, and planning for that would waste it.
        return np.where(slope.sum(axis=1) > 0, self._inputs.planning.grid_headroom_percent, 0.0)

    def dc_flow_kw(self, net_kw: Matrix) -> Matrix:
        """Slots by branches, given net power as slots by microgrids."""
        return self.background_kw + net_kw @ self.dc.ptdf.T

    def excess(self, net_kw: Matrix) -> Matrix:
        """Slots by limits; -inf where an element has no limit."""
        on_ac = np.full((len(net_kw), len(self._gain)), np.nan)
        for slot, power_kw in enumerate(net_kw):
            state, share = self._flow(slot, power_kw)
            if state is not None:
                if share < 1:
                    state = state + self._ac.sensitivities(np.arange(len(state))) @ power_kw * (1 - share)
                on_ac[slot] = (state[self._state_row] - self._bound) * self._gain
        on_dc = np.abs(self.dc_flow_kw(net_kw)) / self.dc.rating_kw * 100 - 100
        return np.hstack([np.where(np.isnan(on_ac), -np.inf, on_ac), on_dc])

    def _flow(self, slot: int, net_kw: Vector) -> tuple[Vector | None, float]:
        """The AC state, and the share of the load for which it holds: less than all if the flow diverges."""
        kvar, background = self._reactive_kvar[slot], None if self._background is None else self._background[slot]
        if background is not None:
            self._ac.set_background(background)
        if self._inverters:
            kvar = kvar + self._inverters.kvar(slot, net_kw, kvar, self._pv_kw[slot], background)
        for share in (1.0, 0.5, 0.25, 0.1, 0.0):
            state = self._ac.solve(share * net_kw, share * kvar)
            if state is not None:
                break
        return state, share

    def _slope(self, slot: int, net_kw: Vector, limits: Index) -> Matrix:
        """Percent per kW at each microgrid. `limits` is sorted."""
        on_ac, on_dc = limits[limits < len(self._gain)], limits[limits >= len(self._gain)] - len(self._gain)
        ac_slope = np.zeros((len(on_ac), len(net_kw)))
        if len(on_ac) and self._flow(slot, net_kw)[0] is not None:
            ac_slope = np.nan_to_num(self._ac.sensitivities(self._state_row[on_ac])) * self._gain[on_ac, None]
        per_kw = np.sign(self.background_kw[slot] + net_kw @ self.dc.ptdf.T) / self.dc.rating_kw * 100
        return np.vstack([ac_slope, self.dc.ptdf[on_dc] * per_kw[on_dc, None]])

    def tighten(self, net_kw: Matrix) -> bool:
        """Add cuts for what the draft breaks and the present cuts do not show. False if there is nothing to add."""
        excess = self.excess(net_kw)
        known = np.full(excess.shape, -np.inf)
        np.maximum.at(known, (self.slot, self._limit), (self.slope * net_kw[self.slot]).sum(axis=1) + self.offset)
        broken = self._unforeseen(net_kw, excess + MARGIN_PERCENT, known)
        # Where one voltage is already out of reach, its neighbours' cuts would only slow the solver.
        voltages = np.s_[: 2 * self._ac.buses]
        broken[known[:, voltages].max(axis=1) > 2 * MARGIN_PERCENT, voltages] = 0
        if not broken.any():
            return False

        # Power pushed out of one slot lands in others, so a broken limit is also cut where it has little to spare.
        worst = broken.max(axis=0)
        limits = np.flatnonzero(worst)
        peaks = zip(broken.argmax(axis=0)[limits], limits[:, None], strict=True)
        slopes = np.vstack([self._slope(slot, net_kw[slot], limit) for slot, limit in peaks])
        leading = np.isin(np.arange(len(worst)), limits[_distinct(slopes, worst[limits], ALIKE)])
        tight = excess > -self._inputs.planning.grid_headroom_percent - 3 * worst
        for slot, wanted in enumerate(leading & ((broken > 0) | (tight & np.isinf(known)))):
            if wanted.any():
                self._cut(slot, net_kw[slot], np.flatnonzero(wanted), excess[slot, wanted] + MARGIN_PERCENT)
        return True

    def _unforeseen(self, net_kw: Matrix, excess: Matrix, known: Matrix) -> Matrix:
        """How far into its headroom or beyond each limit is that needs a new cut, and 0 for all others."""
        broken = np.zeros(excess.shape)
        near = excess > -self._inputs.planning.grid_headroom_percent
        for slot in np.flatnonzero(near.any(axis=1)).tolist():
            limits = np.flatnonzero(near[slot])
            slope = self._slope(slot, net_kw[slot], limits)
            headroom = self._headroom(slope)
            over = excess[slot, limits] + headroom
            surprise = over - np.maximum(known[slot, limits] + headroom, 0)
            # Inside the headroom, or far outside the limit, a rough cut will do.
            allowed = 0.8 * MARGIN_PERCENT + 0.2 * np.abs(excess[slot, limits])
            worst = _distinct(slope, over * self._in_reach(slot, slope, over), PARALLEL)
            broken[slot, limits[worst]] = (over * (surprise > allowed))[worst]
        return broken

    def _cut(self, slot: int, net_kw: Vector, limits: Index, excess: Vector) -> None:
        """Linearise `limits` at `net_kw`, in place of their older cuts that point the same way."""
        slope = self._slope(slot, net_kw, limits)
        slope[np.abs(slope) < FAINT * np.abs(slope).max(axis=1, keepdims=True)] = 0
        offset = excess - slope @ net_kw
        highest = offset + np.maximum(slope * self._low_kw[slot], slope * self._high_kw[slot]).sum(axis=1)
        new = (highest + self._headroom(slope) > 0) & self._in_reach(slot, slope, excess)
        same = (self.slot == slot)[:, None] & (self._limit[:, None] == limits) & (self.slope @ slope.T > 0)
        old = ~same[:, new].any(axis=1)
        self.slot = np.append(self.slot[old], np.full(new.sum(), slot))
        self._limit = np.append(self._limit[old], limits[new])
        self.slope, self.offset = np.vstack([self.slope[old], slope[new]]), np.append(self.offset[old], offset[new])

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


def _distinct(slope: Matrix, over: Vector, cosine: float) -> list[int]:
    """The limits that are over, less those that a worse one with nearly the same slope stands for."""
    direction = slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-300)
    over, chosen = over.copy(), []
    while over.max() > 0:
        chosen.append(int(over.argmax()))
        over[direction @ direction[chosen[-1]] > cosine] = over[chosen[-1]] = 0
    return chosen
