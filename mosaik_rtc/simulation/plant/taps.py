"""On-load tap changers, each holding its transformer's low-voltage bus."""

import numpy as np

from ...arrays import Vector
from ...grid.taps import regulating, rise_pu, tap_column
from ...model.grid import Net, TapSettings


class TapChangers:
    """A tap moves one step once its bus has been beyond one edge of the deadband for the delay."""

    def __init__(self, net: Net, settings: TapSettings, slice_s: float) -> None:
        self._settings, self._slice_s = settings, slice_s
        self._bus_row = net.bus.index.get_indexer(net.trafo["lv_bus"])
        self._raising = np.where(regulating(net, settings), np.sign(rise_pu(net)), 0.0)  # the step that raises it
        self._first, self._lowest, self._highest = (tap_column(net, f"tap_{name}") for name in ("pos", "min", "max"))
        self.restart()

    def restart(self) -> None:
        """Go back to the positions that the net has."""
        self.position = self._first  # by row of `net.trafo`; NaN without taps
        self.steps = 0  # that led from the last slice's positions to these
        self._wanted = self._waited_s = np.zeros(len(self._first))

    @property
    def moved(self) -> bool:
        """Whether any position differs from the net's."""
        return not np.array_equal(self.position, self._first, equal_nan=True)

    def follow(self, vm_pu: Vector) -> None:
        """Take a slice's voltages, by row of `net.bus`, and move to the next slice's positions."""
        settings = self._settings
        below_pu = settings.tap_vm_pu - vm_pu[self._bus_row]
        wanted = np.where(np.abs(below_pu) > settings.tap_deadband_pu, np.sign(below_pu) * self._raising, 0.0)
        waited_s = np.where(wanted == self._wanted, self._waited_s, 0.0) + self._slice_s
        has_room = np.where(wanted > 0, self.position + 1 <= self._highest, self.position - 1 >= self._lowest)
        moves = (wanted != 0) & has_room & (waited_s >= settings.tap_delay_s - 1e-9)
        self.position, self.steps = self.position + wanted * moves, int(moves.sum())
        self._wanted, self._waited_s = wanted, np.where(moves, 0.0, waited_s)
