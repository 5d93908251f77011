"""A slot's segments, and how the offline model shrinks them to a few pools.

Divide a segment by its power rating, and what is left is its shape (window, efficiency, ratio of limits) and its mean
power. While capacity does not bind, a segment can follow any blend of two segments of its shape whose mean powers lie
either side of its own. So only some segments, the anchors, enter the model, each standing for a pool. The model's
prices tell exactly how much the others lose by blending, and where more anchors are needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Index, Mask, Matrix, Vector
from ...fleet.stores import Stores
from ...model.devices import grid_side_kw
from ...model.scenario import Scenario
from ...model.segments import segments_of_slot

ROUND_OFF_KWH = 1e-7


class SlotSegments:
    """The segments of one slot that can move power. Matrices are segments by slices, and power is on the cell side."""

    def __init__(self, scenario: Scenario, slot: int, carried_kwh: Vector) -> None:
        devices, clock = scenario.devices, scenario.clock
        segments = segments_of_slot(devices, scenario.stays, clock.slice_s, clock.per_slot, slot)
        able = np.maximum(devices.charge_kw, devices.discharge_kw)[segments.device] > 0
        self.device, self.first, self.end = segments.device[able], segments.first[able], segments.end[able]
        self.owner, self.efficiency = devices.owner[self.device], devices.efficiency[self.device]
        self.charge_kw, self.discharge_kw = devices.charge_kw[self.device], devices.discharge_kw[self.device]
        self.size_kw: Vector = np.maximum(self.charge_kw, self.discharge_kw)
        self.slice_h, capacity_kwh = clock.slice_h, devices.capacity_kwh[self.device]
        # Energies count as the charge that they take at the slot's mean gain.
        stores = Stores(devices)
        gain = stores.gain(slot * clock.slot_s, clock.slot_s)[self.device]
        capacity_kwh = capacity_kwh / gain
        self.start_kwh: Vector = np.clip(segments.start_kwh(carried_kwh)[able] / gain, 0, capacity_kwh)
        asked_kwh = segments.due_kwh(devices, carried_kwh, scenario.plan.target_kwh[slot])
        due_kwh = np.clip(asked_kwh[able] / gain, 0, capacity_kwh)

        # The drain is taken as constant, at its mean along the straight path.
        draw_kw = stores.draw_kw(slot * clock.slot_s, clock.slot_s)[self.device] / gain
        self.drain_kw: Vector = stores.leak_per_h[self.device] * (self.start_kwh + due_kwh) / 2 + draw_kw
        hours = (self.end - self.first) * clock.slice_h
        # A target out of reach is approached at full power.
        wanted_kw = (due_kwh - self.start_kwh) / hours + self.drain_kw
        self.steady_kw: Vector = np.clip(wanted_kw, -self.discharge_kw, self.charge_kw)
        self.due_kwh: Vector = self.start_kwh + (self.steady_kw - self.drain_kw) * hours
        # A store's range gives way to where it starts and must end.
        end_kwh = np.where(stores.drains[self.device], self.due_kwh, np.clip(self.due_kwh, 0, capacity_kwh))
        least_kwh = np.maximum(stores.least_kwh, stores.reserve_kwh)[self.device] / gain
        self.least_kwh: Vector = np.min([least_kwh, self.start_kwh, end_kwh], axis=0)
        self.most_kwh: Vector = np.max([stores.most_kwh[self.device] / gain, self.start_kwh, end_kwh], axis=0)
        slices = np.arange(clock.per_slot)
        self.present: Mask = (slices >= self.first[:, None]) & (slices < self.end[:, None])

    def steady(self) -> Matrix:
        """The constant powers that reach the targets."""
        return self.present * self.steady_kw[:, None]

    def overflows(self, cell_kw: Matrix) -> Mask:
        """Which segments would leave their range of energy."""
        energy_kwh = self.start_kwh[:, None] + np.cumsum(cell_kw - self.drain_kw[:, None], axis=1) * self.slice_h
        too_low = energy_kwh.min(axis=1) < self.least_kwh - ROUND_OFF_KWH
        return too_low | (energy_kwh.max(axis=1) > self.most_kwh + ROUND_OFF_KWH)

    def repaired(self, cell_kw: Matrix) -> Matrix:
        """The same powers without a solver's round-off: within every limit, and ending on target."""
        limits_kw, drain_kw = (-self.discharge_kw[:, None], self.charge_kw[:, None]), self.drain_kw[:, None]
        rise_kw = np.clip(cell_kw, *limits_kw) - drain_kw
        up_kw, down_kw = self.charge_kw - self.drain_kw, self.discharge_kw + self.drain_kw
        energy_kwh = self.start_kwh
        for index, present in enumerate(self.present.T):
            left_h = (self.end - 1 - index) * self.slice_h
            low_kwh = np.maximum(self.due_kwh - up_kw * left_h, self.least_kwh)
            high_kwh = np.minimum(self.due_kwh + down_kw * left_h, self.most_kwh)
            after_kwh = np.clip(energy_kwh + rise_kw[:, index] * self.slice_h, low_kwh, high_kwh)
            rise_kw[:, index] = np.where(present, after_kwh - energy_kwh, 0) / self.slice_h
            energy_kwh = np.where(present, after_kwh, energy_kwh)
        return np.clip(rise_kw + drain_kw, *limits_kw)

    def summed_kw(self, cell_kw: Matrix, group: Index, groups: int) -> Matrix:
        """Grid-side power, slices by groups, given each segment's group."""
        summed = np.zeros((groups, cell_kw.shape[1]))
        np.add.at(summed, group, grid_side_kw(cell_kw, self.efficiency[:, None]))
        return summed.T


def numbered(*columns: np.ndarray) -> Index:
    """The same number for entries that agree in every column, counting from 0."""
    return np.unique(np.column_stack(columns).astype(float).round(11) + 0.0, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True)
class Pools:
    """The anchors that enter the model, and each segment as a blend of two of them."""

    segments: SlotSegments
    shape: Index  # per segment; segments of one shape can blend
    anchor: Index  # per pool, the segment that it is a multiple of
    below: Index  # per segment, the pools that it blends
    above: Index
    blend: Vector  # per segment, the share of `above`

    @classmethod
    def of(cls, segments: SlotSegments, kind: Index, bounded: Mask, wanted: Mask) -> "Pools":
        """Pool within each `kind`, around the `wanted` anchors. `bounded` segments pool only with exact multiples."""
        rate = segments.steady_kw / segments.size_kw
        bounds = segments.start_kwh, segments.most_kwh, segments.steady_kw, segments.least_kwh, segments.drain_kw
        energies = [bounded * values / segments.size_kw for values in bounds]
        limits = [segments.charge_kw / segments.size_kw, segments.discharge_kw / segments.size_kw]
        # Blending a charging segment with a discharging one would overstate its losses.
        shape = numbered(kind, segments.first, segments.end, segments.efficiency, rate < 0, *limits, *energies)
        twin = numbered(shape, rate)
        sample = np.unique(twin, return_index=True)[1]
        outermost = (np.diff(shape[sample], prepend=-1) != 0) | (np.diff(shape[sample], append=-1) != 0)
        chosen = np.flatnonzero(outermost | (np.bincount(twin, wanted) > 0))
        anchor = sample[chosen]
        below, above = np.searchsorted(chosen, twin, side="right") - 1, np.searchsorted(chosen, twin)
        width = rate[anchor[above]] - rate[anchor[below]]
        blend = np.divide(rate - rate[anchor[below]], width, out=np.zeros(len(rate)), where=width > 0)
        return cls(segments, shape, anchor, below, above, blend)

    def _shares(self) -> sparse.csr_matrix:
        """Segments by pools: how many of the pool's anchor each segment holds."""
        segment, pool = np.tile(np.arange(len(self.blend)), 2), np.concatenate([self.below, self.above])
        share = np.concatenate([1 - self.blend, self.blend]) * self.segments.size_kw[segment]
        share /= self.segments.size_kw[self.anchor[pool]]
        return sparse.csr_matrix((share, (segment, pool)), shape=(len(self.blend), len(self.anchor)))

    @property
    def count(self) -> Vector:
        """How many of its anchor each pool amounts to."""
        return np.asarray(self._shares().sum(axis=0)).ravel()

    def spread(self, pool_kw: Matrix) -> Matrix:
        """Each segment's power, given each pool's."""
        return self._shares() @ (pool_kw / self.count[:, None])

    def regret(self, price: Matrix, throughput_cost: float) -> Vector:
        """What each segment loses by blending, at a `price` per grid-side kW that is pools by slices."""
        segments, regret = self.segments, np.zeros(len(self.blend))
        blends = self.below != self.above
        for shape in np.unique(self.shape[blends]):
            members = np.flatnonzero(blends & (self.shape == shape))
            segment = members[0]
            own_price, efficiency = price[self.below[segment], segments.present[segment]], segments.efficiency[segment]
            up, down = (
                segments.charge_kw[segment] / segments.size_kw[segment],
                segments.discharge_kw[segment] / segments.size_kw[segment],
            )
            # From full discharge in every slice, the cheapest way to more energy takes the cheapest steps first.
            slopes = np.array([own_price * efficiency - throughput_cost, own_price / efficiency + throughput_cost])
            slopes = np.where(slopes[0] > slopes[1], (slopes[0] * down + slopes[1] * up) / (down + up), slopes).ravel()
            order = np.argsort(slopes)
            lengths = np.repeat([down, up], len(own_price))[order]
            rates = np.append(0, np.cumsum(lengths)) / len(own_price) - down
            costs = np.append(0, np.cumsum(lengths * slopes[order]))
            own, low, high = (
                np.interp(segments.steady_kw[some] / segments.size_kw[some], rates, costs)
                for some in (members, self.anchor[self.below[members]], self.anchor[self.above[members]])
            )
            regret[members] = segments.size_kw[members] * (low + self.blend[members] * (high - low) - own)
        return regret

    def better_anchors(self, regret: Vector, allowed: float) -> Mask:
        """Segments that cut into quarters each gap between anchors that loses more than its share of `allowed`."""
        wanted = np.zeros(len(regret), bool)
        if regret.sum() > allowed:
            lost = np.bincount(self.below, regret)
            for pool in np.flatnonzero(lost > allowed / np.count_nonzero(lost)):
                members = np.flatnonzero((self.below == pool) & (self.above != pool))
                wanted[members[np.abs(self.blend[members, None] - [0.25, 0.5, 0.75]).argmin(axis=0)]] = True
        return wanted
