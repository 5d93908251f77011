"""What every controller is: a policy that turns each slice's observation into set-points."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Vector
from ..model.settings import ControlSettings
from ..model.system import System
from .observation import Observation
from .trades import Trades

CONTROLLER_TABLES = ("trading", "balancing")  # the optional tables that only a controller reads


class Curtailed(NamedTuple):
    """Why a decision curtails PV, by microgrid. What is not for the grid's sake serves the plan."""

    pv_kw: Vector  # the PV power that was decided
    grid_kw: Vector  # curtailed for a grid limit; NaN if not known


@dataclass(frozen=True, kw_only=True)
class Status:
    """How a decision came about, for the result file."""

    trades: Trades = Trades()  # who trades with whom; without them, `p2p_kw` counts as one pool
    repaired: bool = False  # the decision was changed for the grid's sake
    limits_unmet: bool = False
    solver_failed: bool = False
    bound_only: bool = False  # the offline optimum is only a bound
    shortfall_kw: float = 0.0  # withheld from the targets for the grid's sake
    curtailed: Curtailed | None = None


@dataclass(frozen=True)
class SetPoints:
    """A policy's decision for one slice, by microgrid. Only `storage_kw` is needed, or else `device_kw`."""

    storage_kw: Vector = field(default_factory=lambda: np.empty(0))  # of all its devices, grid side; positive charges
    pv_limit_kw: Vector | None = None  # the most that its PV may give
    p2p_kw: Vector | None = None  # its import from other microgrids; sums to 0
    device_kw: Vector | None = None  # by device, in place of the fleets' own sharing
    response_kw: Vector | None = None  # the part of `storage_kw` that answers a balancing signal; NaN without one
    status: Status = Status()
    inverter_kvar: Vector | None = None  # for its PV inverters to absorb; negative injects


class Policy:
    """A controller. Subclasses write `decide`, which is called for every slice in turn."""

    ALLOCATION: Any = "path"  # the fleets' rule, as a name or a function, unless the settings name one
    GRID_CHECK: str | None = None  # "ac" or "dc", unless the settings name one
    FORESEES: bool = False  # if so, its system is the whole scenario, with the series to come
    FOLLOWS_PLAN: bool = True  # if not, the fleets ignore the targets and report what their devices do by themselves
    READS_SETTINGS = True  # false for a policy that cannot, such as a trained agent
    HONOURS: frozenset[str] = frozenset({*ControlSettings.model_fields, *CONTROLLER_TABLES})  # what it reads

    def start(self, system: System) -> None:
        """Prepare for a run. It is called once, before the first slice."""

    def decide(self, observation: Observation) -> SetPoints:
        """The set-points for the coming slice."""
        raise NotImplementedError


class PreparedPolicy(Policy):
    """A policy that must prepare for each run, and does so by itself if a wrapper or subclass never calls `start`."""

    _prepared_for: System | None = None

    def start(self, system: System) -> None:
        """Prepare for a run."""
        self._prepare(system)
        self._prepared_for = system

    def decide(self, observation: Observation) -> SetPoints:
        """The set-points for the coming slice."""
        if self._prepared_for is not observation.system:
            PreparedPolicy.start(self, observation.system)
        return self._decide(observation)

    def _prepare(self, system: System) -> None:
        raise NotImplementedError

    def _decide(self, now: Observation) -> SetPoints:
        raise NotImplementedError
