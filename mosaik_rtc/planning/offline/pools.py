"""A slot's legs, and how the offline model shrinks them to a few pools.

Divide a leg by its power rating, and what is left is its shape (window, efficiency, ratio of limits) and its mean
power. While capacity does not bind, a leg can follow any blend of two legs of its shape whose mean powers lie either
side of its own. So only some legs, the anchors, enter the model, each standing for a pool. The model's prices tell
exactly how much the other legs lose by blending, and where more anchors are needed.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...arrays import Index, Mask, Matrix, Vector
from ...model.devices import grid_side_kw
from ...model.scenario import Scenario
from ...model.segments import legs_of_slot

ROUND_OFF_KWH = 1e-7


class SlotLegs:
    """The legs of one slot that can move power. Matrices are legs by slices, and power is on the cell side."""

    def __init__(self, scenario: Scenario, slot: int, carried_kwh: Vector) -> None:
        devices, clock = scenario.devices, scenario.clock
        legs = legs_of_slot(devices, scenario.stays, clock.slice_s, clock.per_slot, slot)
        able = np.maximum(devices.charge_kw, devices.discharge_kw)[legs.device] > 0
        self.device, self.first, self.end = legs.device[able], legs.first[able], legs.end[able]
        self.owner, self.efficiency = devices.owner[self.device], devices.efficiency[self.device]
        self.charge_kw, self.discharge_kw = devices.charge_kw[self.device], devices.discharge_kw[self.device]
        self.size_kw: Vector = np.maximum(self.charge_kw, self.discharge_kw)
        self.capacity_kwh, self.slice_h = devices.capacity_kwh[self.device], clock.slice_h
        self.start_kwh: Vector = np.clip(legs.start_kwh(carried_kwh)[able], 0, self.capacity_kwh)
        asked_kwh = legs.due_kwh(devices, carried_kwh, scenario.plan.target_kwh[slot])
        due_kwh = np.clip(asked_kwh[able], 0, self.capacity_kwh)
        hours = (self.end - self.first) * clock.slice_h
        # A target out of reach is approached at full power.
        self.steady_kw: Vector = np.clip((due_kwh - self.start_kwh) / hours, -self.discharge_kw, self.charge_kw)
        self.due_kwh: Vector = self.start_kwh + self.steady_kw * hours
        slices = np.arange(clock.per_slot)
        self.present: Mask = (slices >= self.first[:, None]) & (slices < self.end[:, None])

    def steady(self) -> Matrix:
        return self.present * self.steady_kw[:, None]

    def overflows(self, cell_kw: Matrix) -> Mask:
        """Which legs would run below empty or above full."""
        energy_kwh = self.start_kwh[:, None] + np.cumsum(cell_kw, axis=1) * self.slice_h
        return (energy_kwh.min(axis=1) < -ROUND_OFF_KWH) | (energy_kwh.max(axis=1) > self.capacity_kwh + ROUND_OFF_KWH)

    def repaired(self, cell_kw: Matrix) -> Matrix:
        """The same powers without a solver's round-off: within every limit, and ending on target."""
        cell_kw = np.clip(cell_kw, -self.discharge_kw[:, None], self.charge_kw[:, None])
        energy_kwh = self.start_kwh
        for index, present in enumerate(self.present.T):
            left_h = (self.end - 1 - index) * self.slice_h
            low_kwh = np.maximum(self.due_kwh - self.charge_kw * left_h, 0)
            high_kwh = np.minimum(self.due_kwh + self.discharge_kw * left_h, self.capacity_kwh)
            after_kwh = np.clip(energy_kwh + cell_kw[:, index] * self.slice_h, low_kwh, high_kwh)
            cell_kw[:, index] = np.where(present, after_kwh - energy_kwh, 0) / self.slice_h
            energy_kwh = np.where(present, after_kwh, energy_kwh)
        return np.clip(cell_kw, -self.discharge_kw[:, None], self.charge_kw[:, None])

    def summed_kw(self, cell_kw: Matrix, group: Index, groups: int) -> Matrix:
        """Grid-side power, slices by groups, given each leg's group."""
        summed = np.zeros((groups, cell_kw.shape[1]))
        np.add.at(summed, group, grid_side_kw(cell_kw, self.efficiency[:, None]))
        return summed.T


def numbered(*columns: np.ndarray) -> Index:
    """The same number for entries that agree in every column, counting from 0."""
    return np.unique(np.column_stack(columns).astype(float).round(11) + 0.0, axis=0, return_inverse=True)[1].ravel()


@dataclass(frozen=True)
class Pools:
    legs: SlotLegs
    shape: Index  # per leg; legs of one shape can blend
    anchor: Index  # per pool, the leg that it is a multiple of
    below: Index  # per leg, the pools that it blends
    above: Index
    blend: Vector  # per leg, the share of `above`

    @classmethod
    def of(cls, legs: SlotLegs, kind: Index, bounded: Mask, wanted: Mask) -> "Pools":
        """Pool within each `kind`, around the `wanted` anchors. `bounded` legs pool only with exact multiples."""
        rate = legs.steady_kw / legs.size_kw
        energies = [bounded * values / legs.size_kw for values in (legs.start_kwh, legs.capacity_kwh, legs.steady_kw)]
        limits = [legs.charge_kw / legs.size_kw, legs.discharge_kw / legs.size_kw]
        # Blending a charging leg with a discharging one would overstate its losses.
        shape = numbered(kind, legs.first, legs.end, legs.efficiency, rate < 0, *limits, *energies)
        twin = numbered(shape, rate)
        sample = np.unique(twin, return_index=True)[1]
        outermost = (np.diff(shape[sample], prepend=-1) != 0) | (np.diff(shape[sample], append=-1) != 0)
        chosen = np.flatnonzero(outermost | (np.bincount(twin, wanted) > 0))
        anchor = sample[chosen]
        below, above = np.searchsorted(chosen, twin, side="right") - 1, np.searchsorted(chosen, twin)
        width = rate[anchor[above]] - rate[anchor[below]]
        blend = np.divide(rate - rate[anchor[below]], width, out=np.zeros(len(rate)), where=width > 0)
        return cls(legs, shape, anchor, below, above, blend)

    def _shares(self) -> sparse.csr_matrix:
        """Legs by pools: how many of the pool's anchor each leg holds."""
        leg, pool = np.tile(np.arange(len(self.blend)), 2), np.concatenate([self.below, self.above])
        share = np.concatenate([1 - self.blend, self.blend]) * self.legs.size_kw[leg]
        share /= self.legs.size_kw[self.anchor[pool]]
        return sparse.csr_matrix((share, (leg, pool)), shape=(len(self.blend), len(self.anchor)))

    @property
    def count(self) -> Vector:
        """How many of its anchor each pool amounts to."""
        return np.asarray(self._shares().sum(axis=0)).ravel()

    def spread(self, pool_kw: Matrix) -> Matrix:
        """Each leg's power, given each pool's."""
        return self._shares() @ (pool_kw / self.count[:, None])

    def regret(self, price: Matrix, throughput_cost: float) -> Vector:
        """What each leg loses by blending, at a `price` per grid-side kW that is pools by slices."""
        legs, regret = self.legs, np.zeros(len(self.blend))
        blends = self.below != self.above
        for shape in np.unique(self.shape[blends]):
            members = np.flatnonzero(blends & (self.shape == shape))
            leg = members[0]
            own_price, efficiency = price[self.below[leg], legs.present[leg]], legs.efficiency[leg]
            up, down = legs.charge_kw[leg] / legs.size_kw[leg], legs.discharge_kw[leg] / legs.size_kw[leg]
            # From full discharge in every slice, the cheapest way to more energy takes the cheapest steps first.
            slopes = np.array([own_price * efficiency - throughput_cost, own_price / efficiency + throughput_cost])
            slopes = np.where(slopes[0] > slopes[1], (slopes[0] * down + slopes[1] * up) / (down + up), slopes).ravel()
            order = np.argsort(slopes)
            lengths = np.repeat([down, up], len(own_price))[order]
            rates = np.append(0, np.cumsum(lengths)) / len(own_price) - down
            costs = np.append(0, np.cumsum(lengths * slopes[order]))
            own, low, high = (
                np.interp(legs.steady_kw[some] / legs.size_kw[some], rates, costs)
                for some in (members, self.anchor[self.below[members]], self.anchor[self.above[members]])
            )
            regret[members] = legs.size_kw[members] * (low + self.blend[members] * (high - low) - own)
        return regret

    def better_anchors(self, regret: Vector, allowed: float) -> Mask:
        """Legs that cut into quarters each gap between anchors that loses more than its share of `allowed`."""
        wanted = np.zeros(len(regret), bool)
        if regret.sum() > allowed:
            lost = np.bincount(self.below, regret)
            for pool in np.flatnonzero(lost > allowed / np.count_nonzero(lost)):
                members = np.flatnonzero((self.below == pool) & (self.above != pool))
                wanted[members[np.abs(self.blend[members, None] - [0.25, 0.5, 0.75]).argmin(axis=0)]] = True
        return wanted
