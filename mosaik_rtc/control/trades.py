"""Who trades with whom in a slice, in a form that grows with the number of microgrids rather than its square."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..arrays import Index, Matrix, Vector


@dataclass(frozen=True)
class Trades:
    """The sum of up to four parts. All powers are imports.

    In each of the two pools, every buyer draws pro rata on every seller on its island. The repair's trades follow
    from one potential per microgrid. Trades that have no such form are listed pair by pair.
    """

    matched_kw: Vector | None = None  # pool of short with surplus microgrids; sums to 0
    borrowed_kw: Vector | None = None  # pool with the flexible ones; sums to 0
    potential_kw: Vector | None = None  # i imports conductance[i, j] * (potential[i] - potential[j]) from j
    pairs: tuple[Index, Index, Vector] | None = None  # buyer, seller, kW

    def matrix_kw(self, conductance: Matrix) -> Matrix:
        """What each row's microgrid imports from each column's."""
        bought = np.zeros_like(conductance)
        for pool in (self.matched_kw, self.borrowed_kw):
            if pool is not None and pool.max() > 0:
                bought += _drawn_kw(pool, conductance)
        if self.potential_kw is not None:
            bought += conductance * self.potential_kw[:, None]
        if self.pairs is not None:
            np.add.at(bought, self.pairs[:2], self.pairs[2])
        return bought - bought.T


def _drawn_kw(pool_kw: Vector, conductance: Matrix) -> Matrix:
    """What each buyer in a pool draws from each seller that a chain of trading pairs links it to."""
    demand_kw, supply_kw, count = np.maximum(pool_kw, 0), np.maximum(-pool_kw, 0), len(pool_kw)
    if np.count_nonzero(conductance) == count * (count - 1):
        return np.outer(demand_kw / demand_kw.sum(), supply_kw)
    island = connected_components(conductance > 0, directed=False)[1]
    share = demand_kw / np.maximum(np.bincount(island, demand_kw), 1e-30)[island]
    return np.outer(share, supply_kw) * (island[:, None] == island)


def conductance(repair_weight: Matrix, allowed: np.ndarray) -> Matrix:
    """1 / a_ij² for each pair that may trade, and 0 otherwise."""
    return np.where(allowed & ~np.eye(len(allowed), dtype=bool), repair_weight**-2.0, 0.0)
