"""The devices of all microgrids, simulated by their model."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Vector
from ...fleet.device_bounds import DeviceBounds, device_bounds
from ...fleet.flexibility import Flexibility
from ...scenario.systems import FleetSetup
from ..dispatch import Dispatch


@dataclass(frozen=True)
class StorageOutcome:
    """What the devices did in one slice. Power is on the grid side, and positive when charging."""

    fleet_kw: Vector  # by microgrid
    power_kw: Vector  # by device, as are the others
    energy_kwh: Vector  # at the slice's end; NaN while away


class Storage:
    """Each slice takes `dispatch.report`, then `advance`. The devices enforce their physical limits alone."""

    def __init__(self, setup: FleetSetup, warns: bool = True) -> None:
        self.dispatch = Dispatch(setup, trusted_percent=100.0, warns=warns)
        self.has_safety_layer = setup.system.control.safety_layer

    def device_bounds(self) -> DeviceBounds | None:
        """What the safety layer needs beside the last report; None if there is no layer."""
        return device_bounds(self.dispatch.fleets) if self.has_safety_layer else None

    def advance(
        self,
        set_kw: Vector,
        response_kw: Vector | None = None,
        device_kw: Vector | None = None,
        promised: Flexibility | None = None,
    ) -> StorageOutcome:
        """Run a slice on a set-point per microgrid, as in `Dispatch.share`, or on `device_kw` if that is given."""
        fleets = self.dispatch.fleets
        if device_kw is None:
            power_kw = self.dispatch.share(set_kw, response_kw, promised)
        else:
            power_kw = self.dispatch.apply(self._completed(device_kw, set_kw))
        energy_kwh = np.where(fleets.trajectory.connected, fleets.energy_kwh, np.nan)
        return StorageOutcome(fleets.groups.sum(power_kw), power_kw, energy_kwh)

    def _completed(self, device_kw: Vector, set_kw: Vector) -> Vector:
        """A device without a set-point of its own gets its usual share."""
        unset = np.isnan(device_kw)
        return np.where(unset, self.dispatch.fleets.share(set_kw), device_kw) if unset.any() else device_kw
