"""Measured voltages and loadings, as the state vector of the controller's AC model.

Any subset will do. The model's estimate stands in for a value that is missing, or outside 0.5 to 1.5 pu or 0 to 10,000
%.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Vector, all_of
from ..errors import InputError
from .signals import Faults
from .values import floats

KINDS = ("bus", "line", "trafo", "trafo3w")
PLAUSIBLE_PU = (0.5, 1.5)
PLAUSIBLE_PERCENT = (0.0, 1e4)


class GridMeasurements:
    """Checks what is measured on a net. A state has each bus's vm_pu, then each branch's loading; NaN if unknown."""

    def __init__(self, net: Any, faults: Faults) -> None:
        self._faults = faults
        self._elements = [] if net is None else [(kind, int(index)) for kind in KINDS for index in net[kind].index]
        self._row = {element: row for row, element in enumerate(self._elements)}
        is_bus = np.array([[kind == "bus"] for kind, _ in self._elements], bool).reshape(-1, 1)
        self._least, self._most = np.where(is_bus, PLAUSIBLE_PU, PLAUSIBLE_PERCENT).T
        self._live = np.zeros(len(self._elements), bool)  # an element without supply never has a value
        self._buses = int(is_bus.sum())
        self._last: Vector | None = None  # as it was sent, news or not
        self._latest: Vector | None = None
        self._trafos = 0 if net is None else len(net.trafo)
        self.tap_position: Vector | None = None  # as last reported, by row of `net.trafo`
        self.inverter_kvar: Vector | None = None  # in the last slice, if the grid reported it

    def take_equipment(self, sent: Any) -> None:
        """Note the tap positions and the inverters' reactive power, if the grid simulator's `state` has them."""
        if not isinstance(sent, dict):
            return
        position, kvar = sent.get("next_tap_position"), sent.get("inverter_kvar")
        if position is not None and len(position) == self._trafos:
            self.tap_position = floats(position)
        self.inverter_kvar = None if kvar is None else np.nan_to_num(floats(kvar))

    def latest(self, state: Vector | None) -> tuple[Vector | None, Vector | None]:
        """The voltages and loadings of this state, or without one of the last that there was."""
        if state is not None:
            self._latest = state
        return (None, None) if self._latest is None else (self._latest[: self._buses], self._latest[self._buses :])

    def news(self, state: Vector | None) -> Vector | None:
        """The state, unless it only repeats the last one.

        mosaik repeats the values of a grid simulator with longer steps. They describe an earlier slice, and would hide
        from the controller all that has changed since.
        """
        last, self._last = self._last, state
        if state is not None and last is not None and state.tobytes() == last.tobytes():  # NaN repeats NaN
            return None
        return state

    def state(self, elements: Sequence[tuple[str, int]], values: Vector) -> Vector | None:
        """From single measurements, each of a kind of element and a pandapower index."""
        if not len(elements):
            return None
        if unknown := [element for element in elements if element not in self._row]:
            fix = "Give the controller the grid that is measured."
            raise InputError(
                "The grid's measurements", [f"the grid has no {kind} {index}. {fix}" for kind, index in unknown]
            )
        state = np.full(len(self._row), np.nan)
        state[[self._row[element] for element in elements]] = values
        return self._plausible(state)

    def whole_state(self, sent: Any) -> Vector | None:
        """From the grid simulator's `state`."""
        if not self._row:
            return None  # a controller without a grid has no use for it
        if not isinstance(sent, dict):
            self._lost()
            return None
        if not sent.get("converged", True):
            return None
        try:
            state = np.concatenate([floats(sent["vm_pu"]), floats(sent["loading_percent"])])
        except (KeyError, TypeError):
            self._lost()
            return None
        if len(state) != len(self._row):
            problem = f"state has {len(state)} values, but the controller's grid has {len(self._row)} elements."
            raise InputError("The grid's measurements", [f"{problem} Give the controller the grid that is measured."])
        return self._plausible(state)

    def _lost(self) -> None:
        self._faults.add(1, "state", "The grid's state is missing. The model's last correction is kept.")

    def _plausible(self, state: Vector) -> Vector:
        good = (state >= self._least) & (state <= self._most)
        self._live |= good
        if all_of(good):
            return state
        bad = ~good & (self._live | (np.abs(state) > 0))
        if bad.any():
            kind, index = self._elements[int(bad.argmax())]
            unit = "pu" if kind == "bus" else "percent"
            message = f"The measurement at {kind} {index} is {state[bad][0]:.6g}: missing, or not in {unit}."
            self._faults.add(bad.sum(), "gauge", f"{message} The model's estimate stands in for it.")
        return np.where(good, state, np.nan)
