"""The reactive power that PV inverters can give, and the two local rules. Positive kvar are absorbed."""

from collections.abc import Callable

import numpy as np

from ..arrays import Matrix, Vector
from .groups import clip
from .settings import ControlSettings

LOCAL_RULES = ("cos_phi", "volt_var")
SETTLED = 1e-5  # of an inverter's rating: what may be left between its reactive power and its curve
NEWTON_STEPS = 30
STEP_SHARES = (1.0, 0.5, 0.25, 0.1, 0.03)  # a whole step may leap over the curve's slope


class Inverters:
    """One inverter per microgrid. Active power goes first, and reactive power has what it leaves of the rating."""

    def __init__(self, rating_kva: Vector, control: ControlSettings) -> None:
        self.rating_kva, self._least_factor = rating_kva, control.min_power_factor
        self.most_kvar: Vector = rating_kva * np.sqrt(1 - control.min_power_factor**2)

    def room_kvar(self, pv_kw: Vector) -> Vector:
        """The most reactive power, either way, beside this active power."""
        return np.minimum(self.most_kvar, np.sqrt(np.maximum(self.rating_kva**2 - pv_kw**2, 0.0)))

    def limited_kvar(self, kvar: Vector, pv_kw: Vector) -> Vector:
        """What they give when asked for `kvar`."""
        room_kvar = self.room_kvar(pv_kw)
        return clip(kvar, -room_kvar, room_kvar)

    def most_pv_kw(self, kvar: Vector) -> Vector:
        """The most active power that leaves room for this reactive power; infinite without any."""
        return np.where(kvar != 0, np.sqrt(np.maximum(self.rating_kva**2 - kvar**2, 0.0)), np.inf)

    def cos_phi_kvar(self, pv_kw: Vector) -> Vector:
        """The power factor is 1 up to half the rating, and falls in a line to the least at the rating."""
        factor = np.interp(pv_kw / np.maximum(self.rating_kva, 1e-9), (0.5, 1.0), (1.0, self._least_factor))
        return self.limited_kvar(pv_kw * np.tan(np.arccos(factor)), pv_kw)


class VoltVar:
    """Each inverter follows a curve over its own bus's voltage, with a first-order lag.

    The inverters move the voltages that they follow, so a slice's reactive power is solved together with its flow.
    On the last slice's voltages they would swing as soon as a slice is longer than the lag.
    """

    def __init__(self, inverters: Inverters, control: ControlSettings, step_s: float, pu_per_kvar: Matrix) -> None:
        """`pu_per_kvar` is, roughly, the change of each inverter's voltage by each one's reactive power."""
        self._inverters, self._points_pu, self._pu_per_kvar = inverters, control.volt_var_pu, pu_per_kvar
        self._share = -np.expm1(-step_s / control.volt_var_lag_s) if control.volt_var_lag_s else 1.0

    def settle(
        self, vm_pu: Callable[[Vector], Vector | None], pv_kw: Vector, before_kvar: Vector, guess_kvar: Vector
    ) -> Vector:
        """The reactive power a step after `before_kvar`. `vm_pu` gives their voltages under any, or None."""
        inverters = self._inverters
        scale_kva = np.maximum(inverters.rating_kva, 1e-9)

        def gap(kvar: Vector) -> tuple[Vector, Vector]:
            wanted_kvar, slope = self._response(vm_pu(kvar), pv_kw, before_kvar)
            return wanted_kvar - kvar, slope

        kvar = inverters.limited_kvar(guess_kvar, pv_kw)
        gap_kvar, slope = gap(kvar)
        for _ in range(NEWTON_STEPS):
            if np.abs(gap_kvar / scale_kva).max() <= SETTLED:
                break
            start_kvar, left = kvar, np.linalg.norm(gap_kvar / scale_kva)
            step_kvar = self._newton_step(gap_kvar, slope)
            for share in STEP_SHARES:
                kvar = inverters.limited_kvar(start_kvar + share * step_kvar, pv_kw)
                gap_kvar, slope = gap(kvar)
                if np.linalg.norm(gap_kvar / scale_kva) < left:
                    break
        return kvar

    def _response(self, vm_pu: Vector | None, pv_kw: Vector, before_kvar: Vector) -> tuple[Vector, Vector]:
        """The reactive power that these voltages lead to, and its change per pu. Without a voltage, it heads for 0."""
        vm_pu = np.full(len(pv_kw), np.nan) if vm_pu is None else vm_pu
        nudge_pu = 1e-7
        curve = np.nan_to_num(np.interp([vm_pu, vm_pu + nudge_pu], self._points_pu, (-1.0, 0.0, 0.0, 1.0)))
        lagged_kvar = before_kvar + self._share * (curve * self._inverters.most_kvar - before_kvar)
        kvar, nudged_kvar = (self._inverters.limited_kvar(each, pv_kw) for each in lagged_kvar)
        return kvar, (nudged_kvar - kvar) / nudge_pu

    def _newton_step(self, gap_kvar: Vector, slope: Vector) -> Vector:
        """Inverters on a flat part of the curve close their gap, and the others allow for the voltages' change."""
        sloped = slope != 0
        feedback = slope[sloped, None] * self._pu_per_kvar[sloped]
        right_kvar = gap_kvar[sloped] + feedback[:, ~sloped] @ gap_kvar[~sloped]
        step_kvar = gap_kvar.copy()
        step_kvar[sloped] = np.linalg.solve(np.eye(sloped.sum()) - feedback[:, sloped], right_kvar)
        return step_kvar
