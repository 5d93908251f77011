"""Where a moving background's elements sit in a net. A `power` is a row of `Background.power`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ..arrays import Vector
from ..model.background import CONSUMING, Element

if TYPE_CHECKING:
    from pandapower import pandapowerNet


class Placement:
    """Some elements of a net: each one's `bus_row`, its `sign` as a consumer, and the power that the net gives them."""

    def __init__(self, net: pandapowerNet, elements: Sequence[Element]) -> None:
        self._elements = elements
        rows = [net[kind].loc[index] for kind, index in elements]
        self.bus_row = net.bus.index.get_indexer([row["bus"] for row in rows])
        self.sign = np.array([CONSUMING[kind] for kind, _ in elements]) * [bool(row["in_service"]) for row in rows]
        self.own = 1e3 * np.array([row.get(name, 0.0) * row["scaling"] for name in ("p_mw", "q_mvar") for row in rows])

    def added(self, power: Vector) -> tuple[Vector, Vector]:
        """The kW and kvar that each element consumes beyond what the net says."""
        kw, kvar = (power - self.own).reshape(2, -1) * self.sign
        return kw, kvar

    def write(self, net: pandapowerNet, power: Vector) -> None:
        """Give the elements that power in a net's own tables."""
        kinds, indices = map(np.array, zip(*self._elements, strict=True))
        mw, mvar = power.reshape(2, -1) / 1e3
        for kind in set(kinds.tolist()):
            chosen = kinds == kind
            net[kind].loc[indices[chosen], "scaling"] = 1.0
            net[kind].loc[indices[chosen], "p_mw"] = mw[chosen]
            if kind != "gen":  # whose reactive power follows from its voltage
                net[kind].loc[indices[chosen], "q_mvar"] = mvar[chosen]
