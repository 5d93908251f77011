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
    """A policy's decision for one slice. Only `storage_kw` is needed, or else `device_kw`.

    Each value is an array or a list in order, or a dict or a pandas series by name. A single number will do for 0, or
    for a single microgrid. A wrong shape, a NaN or trades that do not cancel end the run with a `RunError`.

    Attributes:
        storage_kw: The power of each microgrid's devices together, on the grid side and positive when charging. Within
            that sum each device still heads for its own target, so at 0 some may charge while others discharge.
        pv_limit_kw: The most that each microgrid's PV may give, or `inf` for no limit.
        p2p_kw: Each microgrid's import from the others. These sum to 0 in each connected part of the grid. Trades that
            you set or change are recorded as one pool.
        device_kw: Each device's power, in the order of `system.devices.name`, in place of the fleets' own sharing.
            `storage_kw` then follows from it. A controller that was built without a scenario knows no devices, and
            needs both.
        inverter_kvar: The reactive power of each microgrid's PV inverters, positive when absorbing. It needs their
            `inverter_kva`, and no local rule in `control.reactive`.
    """

    storage_kw: Vector = field(default_factory=lambda: np.empty(0))
    pv_limit_kw: Vector | None = None
    p2p_kw: Vector | None = None
    device_kw: Vector | None = None
    response_kw: Vector | None = None  # the part of `storage_kw` that answers a balancing signal; NaN without one
    status: Status = Status()
    inverter_kvar: Vector | None = None


class Policy:
    """The base class of controllers. Write `decide`, which is called before every slice.

    A class is built afresh for each run, with the keys `control.options.NAME` as its arguments. Those hold what TOML
    can, except dates. An unknown one is refused, but in a comparison or a sweep a controller that lacks one runs
    without it. An object is used as it is, so you can read what it gathered. With `processes`, and in a sweep, a copy
    of either is sent by cloudpickle.

    Attributes:
        name (str): An optional label for results. By default it is the class's name.
        ALLOCATION: The rule by which fleets share a set-point among their devices, as a name or a function, unless
            `control.allocation` names one. A wrapper that is to share as `Paper` or `Naive` does copies theirs.
        FOLLOWS_PLAN: If false, the fleets ignore the targets and report what their devices do by themselves. A policy
            that wraps `Uncontrolled` sets it so.
    """

    ALLOCATION: Any = "path"
    GRID_CHECK: str | None = None  # "ac" or "dc", unless the settings name one
    FORESEES: bool = False  # if so, its system is the whole scenario, with the series to come
    FOLLOWS_PLAN: bool = True
    READS_SETTINGS = True  # false for a policy that cannot, such as a trained agent
    HONOURS: frozenset[str] = frozenset({*ControlSettings.model_fields, *CONTROLLER_TABLES})  # what it reads

    def start(self, system: System) -> None:
        """Prepare for a run. This is the place to reset your state, and to open files and connections.

        Args:
            system: All that is known before the run, as in `Observation.system`.
        """

    def decide(self, observation: Observation) -> SetPoints:
        """Decide the coming slice. An exception ends the run, and what was recorded is kept.

        Args:
            observation: The slice's load, PV and plan, and what storage can do.

        Returns:
            What each microgrid is to do. The plant enforces physics alone, so they may miss targets and break limits.
        """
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
