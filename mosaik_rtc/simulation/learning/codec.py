"""Between a policy's terms and an agent's: observations as scaled numbers, and scaled actions as set-points."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Matrix, Vector
from ...control.observation import Observation
from ...control.policy import SetPoints
from ...control.trading import TradingGraph
from ...errors import InputError
from ...model.groups import clip
from ...model.system import System

BY_MICROGRID = ("imbalance", "planned", "load", "pv", "min", "low", "steady", "high", "max", "debt", "balancing")
SHARED = ("slot_left", "day_sin", "day_cos", "buy_price", "sell_price", "low_voltage", "high_voltage", "loading")
LARGEST_OBSERVATION = 10.0
SMALLEST_BASE_KW = 10.0
VOLTAGE_SCALE_PU = 0.1
ACTION_ROUNDING = 1e-6  # by which a rescaled action in single precision may leave its range
DAY_S = 86400


class Codec:
    """The one translation that both the environment and `AgentPolicy` use. `Environment` lists the entries.

    It is built from the system alone, so neither its values nor their scale tell anything of the future.
    """

    def __init__(self, system: System) -> None:
        self._system, self._count = system, len(system.microgrids.name)
        self._pools = TradingGraph.build(system.island, system.control, system.terms, None).pools
        self._pool_size = self._pools.sum(np.ones(self._count))
        self._no_signal = np.zeros(self._count)
        start = system.start
        self._start_s = 0 if start is None else 3600 * start.hour + 60 * start.minute + start.second
        self.base_kw = max(float(system.devices.charge_kw.sum()) / self._count, SMALLEST_BASE_KW)
        self.observation_size = len(BY_MICROGRID) * self._count + len(SHARED)
        self.action_size = 2 * self._count

    def encode(self, now: Observation) -> NDArray[np.float32]:
        """The observation as a vector: a block for each of `BY_MICROGRID`, then `SHARED`."""
        scaled = np.concatenate([self._powers_kw(now).ravel() / self.base_kw, self._time(now), self._grid(now)])
        # asinh leaves small values as they are, and keeps a microgrid of any size within the bounds.
        return clip(np.arcsinh(scaled), -LARGEST_OBSERVATION, LARGEST_OBSERVATION).astype(np.float32)

    def decode(self, now: Observation, action: Any) -> SetPoints:
        """The set-points for an action: each microgrid's storage, then each one's curtailment, all from -1 to 1."""
        storage, curtailment = self._checked(action).reshape(2, self._count)
        storage_kw = _storage_kw(now, storage)
        pv_kw = now.pv_kw - np.maximum(curtailment, 0.0) * now.curtailable_kw
        deviation_kw = now.load_kw - pv_kw + storage_kw - self.market_level_kw(now)
        # Of all trades, those that leave a pool's members the same deviation give the least objective.
        share_kw = self._pools.sum(deviation_kw) / self._pool_size
        return SetPoints(storage_kw, pv_kw, p2p_kw=deviation_kw - share_kw[self._pools.of])

    def market_level_kw(self, now: Observation) -> Vector:
        """What each microgrid is meant to buy: its plan, plus any balancing signal."""
        return now.planned_kw + self._signal_kw(now)

    def _signal_kw(self, now: Observation) -> Vector:
        return self._no_signal if now.offset_kw is None else np.nan_to_num(now.offset_kw)

    def _powers_kw(self, now: Observation) -> Matrix:
        fleets = now.flexibility
        imbalance_kw = now.load_kw - now.pv_kw + fleets.steady_kw - self.market_level_kw(now)
        ranges_kw = fleets.min_kw, fleets.low_kw, fleets.steady_kw, fleets.high_kw, fleets.max_kw
        debt_kw = fleets.debt_kwh / self._system.clock.slot_h
        return np.array(
            [imbalance_kw, now.planned_kw, now.load_kw, now.pv_kw, *ranges_kw, debt_kw, self._signal_kw(now)]
        )

    def _time(self, now: Observation) -> tuple[float, ...]:
        """The share of the slot that is left, the time of day, and the prices at this time."""
        angle = 2 * math.pi * (self._start_s + now.time_s) / DAY_S
        slot_left = now.hours_left / self._system.clock.slot_h
        return slot_left, math.sin(angle), math.cos(angle), now.buy_price or 0.0, now.sell_price or 0.0

    def _grid(self, now: Observation) -> tuple[float, float, float]:
        """How much room the last measured state left to each limit; 0 before there is one."""
        if now.vm_pu is None or now.loading_percent is None:
            return 0.0, 0.0, 0.0
        limits = self._system.limits
        lowest_pu, highest_pu, highest_percent = extremes(now.vm_pu, now.loading_percent)
        return (
            (lowest_pu - limits.min_vm_pu) / VOLTAGE_SCALE_PU,
            (limits.max_vm_pu - highest_pu) / VOLTAGE_SCALE_PU,
            1 - highest_percent / limits.max_loading_percent,
        )

    def _checked(self, action: Any) -> Vector:
        try:
            values = np.asarray(action, dtype=float)
        except (TypeError, ValueError):
            raise self._refusal(f"it is a {type(action).__name__} that is no array of numbers.") from None
        if values.shape != (self.action_size,):
            raise self._refusal(f"it has the shape {values.shape}.")
        if not np.abs(values).max() <= 1 + ACTION_ROUNDING:
            entry = int(np.argmin(np.abs(values) <= 1 + ACTION_ROUNDING))
            block, microgrid = divmod(entry, self._count)
            what = f'{("storage", "curtailment")[block]} of "{self._system.microgrids.name[microgrid]}"'
            raise self._refusal(f"entry {entry}, the {what}, is {values[entry]:g}.")
        return clip(values, -1.0, 1.0)

    def _refusal(self, cause: str) -> InputError:
        fix = f"Give {self.action_size} numbers from -1 to 1: each microgrid's storage, then each one's curtailment."
        return InputError("The agent's action", [f"{cause} {fix}"])


def extremes(vm_pu: Vector, loading_percent: Vector) -> tuple[float, float, float]:
    """The lowest and the highest voltage and the highest loading, of those that are known."""
    lowest_pu, highest_pu = float(np.fmin.reduce(vm_pu)), float(np.fmax.reduce(vm_pu))
    if math.isnan(lowest_pu):
        lowest_pu = highest_pu = 1.0
    return lowest_pu, highest_pu, float(np.fmax.reduce(loading_percent, initial=0.0))


def _storage_kw(now: Observation, action: Vector) -> Vector:
    """Straight lines through the steady power at 0, the range that keeps the targets at ±0.5, and the limits at ±1."""
    fleets, charges = now.flexibility, action > 0
    keeping_kw = np.where(charges, fleets.high_kw, fleets.low_kw)
    limit_kw = np.where(charges, fleets.max_kw, fleets.min_kw)
    reach = 2 * np.abs(action)
    within = np.minimum(reach, 1.0)
    return fleets.steady_kw + within * (keeping_kw - fleets.steady_kw) + (reach - within) * (limit_kw - keeping_kw)
