"""What the controller needs to know of a grid. `grid/` builds these from a pandapower net.

Buses are the rows of `net.bus`. Branches are the rows of `net.line`, then `net.trafo`, then `net.trafo3w`.
Power is per microgrid and positive when consumed.
"""

from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

import numpy as np

from ..arrays import Index, Matrix, Vector
from .section import Section, setting

Net: TypeAlias = Any  # a pandapower net, or None


class Limits(Section):
    """The voltage band and the highest loading that the grid may have."""

    min_vm_pu: float = setting(0.9, "Lowest voltage.", gt=0, lt=2)
    max_vm_pu: float = setting(1.1, "Highest voltage.", gt=0, lt=2)
    max_loading_percent: float = setting(100.0, "Highest line and transformer loading.", gt=0)


class TapSettings(Section):
    """Which transformers hold the voltage of their low-voltage bus, and how."""

    tap_changers: bool | tuple[int, ...] = setting(
        False, "Transformers that regulate: `true` for all that can, or pandapower indices."
    )
    tap_vm_pu: float = setting(1.0, "Voltage to hold on their low side.", gt=0.5, lt=1.5)
    tap_deadband_pu: float = setting(0.015, "To either side; must exceed half a step.", gt=0, lt=0.5)
    tap_delay_s: float = setting(60.0, "Time beyond the deadband before each step.", ge=0)


@dataclass(frozen=True)
class DcModel:
    """Flows are `background_kw + ptdf @ net_kw`: one row per rated line, transformer or winding in service."""

    label: tuple[str, ...]  # such as "line 16"
    ptdf: Matrix
    background_kw: Vector
    rating_kw: Vector  # with `max_loading_percent` applied
    distance: Matrix  # between microgrids, electrical, scaled to at most 1
    moving_ptdf: Matrix | None = None  # branches by the elements of a moving background, with pandapower's signs
    moving_own_kw: Vector | None = None  # the power that those have in `background_kw`

    def background_at(self, power: Matrix) -> Matrix:
        """What stands for `background_kw` under one row of `Background.power`, or under each of several."""
        assert self.moving_ptdf is not None and self.moving_own_kw is not None
        return self.background_kw + (power[..., : len(self.moving_own_kw)] - self.moving_own_kw) @ self.moving_ptdf.T

    def room_kw(self, flow_kw: Matrix) -> Matrix:
        """What these flows leave of each rating: forwards, and then backwards."""
        return np.concatenate([self.rating_kw - flow_kw, self.rating_kw + flow_kw], axis=-1)


class AcModel(Protocol):
    """A fast AC power flow. Its state is one vector: every bus's vm_pu, then every branch's loading_percent."""

    buses: int

    def solve(self, net_kw: Vector, reactive_kvar: Vector) -> Vector | None:
        """A new state vector, NaN where an element is unsupplied or unrated; None if the flow diverges."""

    def set_background(self, power: Vector) -> None:
        """Solve from now on under this row of `Background.power`."""

    def at_taps(self, position: Vector) -> "AcModel":
        """The model with these tap positions, by row of `net.trafo`. Its background must be set anew."""

    def sensitivities(self, rows: Index) -> Matrix:
        """The change of those entries of the last converged state per kW at each microgrid."""


class GridModels(Protocol):
    """Builds a grid's models on request, so that a policy needs no pandapower."""

    def dc(self) -> DcModel:
        """The DC flows as a linear function of the microgrids' power."""

    def ac(self, by_kvar: bool = False) -> AcModel:
        """A new AC power flow. With `by_kvar`, its sensitivities go on with a column per kvar at each microgrid."""
