"""Moves a policy's set-points as little as keeps the AC limits and the EVs' departures.

It judges what the plant would really do, so clipping to a device's physics is no intervention, and safe set-points go
out untouched. Net powers move by the least sum of squares that passes the AC flow. Storage takes a surplus before PV is
curtailed, and batteries give way before EVs. Peer trades stand, and the market takes the change. Where a fleet's own
sharing, or a policy's `device_kw`, could leave an EV behind, the layer sets that microgrid's devices itself.

For that it sees single devices, and in a study wired by hand `P_devices[kW]` must go from the controller to `Storage`.
Fleets other than the storage simulator with a scenario tell it only their sums. It then cannot start EVs early, and
warns of that; `device_kw` is refused.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Vector
from ...errors import RunError
from ...fleet.device_bounds import DeviceBounds
from ...model.groups import clip
from ...model.system import System
from ..observation import Observation
from ..policy import SetPoints
from ..repair.choosing import inverter_repair
from ..repair.constraints import AcConstraints
from ..repair.cutting_planes import Outcome
from ..repair.linearised import Range
from ..repair.nearest import NearestRepair, SquaredChange
from ..repair.with_inverters import PvOfNet
from .departures import ROUNDING_KW, DepartureGuard, SafeRange

log = logging.getLogger("mosaik_rtc")


@dataclass(frozen=True, kw_only=True)
class Intervention:
    """What the safety layer did in one slice, against what the plant would have done without it."""

    acted: bool
    storage_kw: Vector  # by microgrid: the change of storage power
    pv_kw: Vector  # by microgrid: the change of PV power
    moved_kw: float  # the magnitudes of both, summed; by device, if the policy set each
    withheld_kw: float  # what departures needed in this slice, and the grid could not carry


class SafetyLayer:
    """Call it once for every slice. The system must have models of its grid."""

    def __init__(self, system: System) -> None:
        assert system.grid_models is not None
        solver, self._inverters = system.control.repair_solver, system.inverters
        self._inverter_repair = inverter_repair(system, SquaredChange(solver))
        if self._inverter_repair:
            self._constraints = self._inverter_repair.ac
            self._guard = DepartureGuard(system, self._inverter_repair.constraints)
        else:
            self._constraints = AcConstraints(system.grid_models.ac(), system.limits, system.clock.slice_s)
            self._repair = NearestRepair(self._constraints, solver)
            self._guard = DepartureGuard(system, self._constraints)
        self._may_have_stays = len(system.stays.device) > 0 or not system.devices.name
        self._warned = False

    def __call__(
        self, now: Observation, asked: SetPoints, devices: DeviceBounds | None = None
    ) -> tuple[SetPoints, Intervention]:
        """Safe set-points, which are `asked` itself if that is safe. Without `devices`, the fleets' sums must do."""
        (self._inverter_repair or self._constraints).follow(now)
        if devices is None:
            return self._by_sums(now, asked)
        safe = self._guard.safe_range(now, devices)
        if asked.device_kw is None:
            return self._by_fleet(now, asked, devices, safe)
        return self._by_device(now, asked, self._guard.taken_kw(asked.device_kw, devices), devices, safe)

    def _by_sums(self, now: Observation, asked: SetPoints) -> tuple[SetPoints, Intervention]:
        """Within its firm range, a fleet keeps each of its EVs able to leave as asked at full power."""
        storage = now.flexibility
        if asked.device_kw is not None and len(asked.device_kw):
            raise RunError(
                "The safety layer cannot judge device_kw, since the fleets do not tell it of single devices. "
                "Set storage_kw alone, or give the storage simulator the same scenario and settings as the controller."
            )
        if self._may_have_stays and not self._warned and (storage.max_kw > storage.min_kw).any():
            self._warned = True
            log.warning(
                "The safety layer knows only the fleets' sums, so it lets EVs wait until they need their full power. "
                "If the grid cannot carry that, they leave short. Our storage simulator, given a scenario, tells more."
            )
        asked_kw = clip(asked.storage_kw, storage.min_kw, storage.max_kw)
        safe_kw = storage.firm_low_kw, storage.firm_high_kw
        return self._moved(now, asked, asked_kw, clip(asked_kw, *safe_kw), safe_kw)

    def _by_fleet(
        self, now: Observation, asked: SetPoints, devices: DeviceBounds, safe: SafeRange
    ) -> tuple[SetPoints, Intervention]:
        """For set-points by microgrid. The layer sets single devices only where the fleet's own sharing may not do."""
        guard = self._guard
        asked_kw = clip(asked.storage_kw, now.flexibility.min_kw, now.flexibility.max_kw)
        safe_kw = guard.groups.sum(safe.floor_kw), guard.groups.sum(safe.ceiling_kw)
        start_kw, in_gap = clip(asked_kw, *safe_kw), np.zeros(len(asked_kw), bool)
        needed = safe
        if guard.any_switches:  # the grid must be checked for what the chargers will take
            # One that is on must not fill up beyond its wish just to spare another a start.
            needed = safe._replace(ceiling_kw=np.minimum(safe.ceiling_kw, devices.firm_high_kw))
            doubtful = guard.may_fall_in_gap(start_kw, devices) | guard.shared_unsafely(start_kw, devices, safe)
            taken_kw = guard.groups.sum(guard.share(start_kw, devices.steady_kw, devices, needed))
            in_gap = doubtful & (np.abs(taken_kw - start_kw) > ROUNDING_KW)
            asked_kw, start_kw = np.where(in_gap, taken_kw, asked_kw), np.where(in_gap, taken_kw, start_kw)
        set_points, intervention = self._moved(now, asked, asked_kw, start_kw, safe_kw)
        total_kw = asked_kw + intervention.storage_kw
        unsafe = guard.shared_unsafely(total_kw, devices, safe)
        taken_over = unsafe | in_gap | guard.may_fall_in_gap(total_kw, devices) if guard.any_switches else unsafe
        if not taken_over.any():
            return set_points, intervention
        shared_kw = guard.share(total_kw, devices.steady_kw, devices, needed, total_kw > start_kw + ROUNDING_KW)
        if guard.any_switches:
            total_kw = np.where(taken_over, guard.groups.sum(shared_kw), total_kw)
            intervention = self._as_taken(intervention, total_kw - asked_kw)
        device_kw = np.where(taken_over[guard.groups.of], shared_kw, np.nan)
        acted = intervention.acted or bool(unsafe.any())
        return replace(set_points, storage_kw=total_kw, device_kw=device_kw), replace(intervention, acted=acted)

    def _by_device(
        self, now: Observation, asked: SetPoints, asked_kw: Vector, devices: DeviceBounds, safe: SafeRange
    ) -> tuple[SetPoints, Intervention]:
        """For set-points by device, of which `asked_kw` is what the devices can do."""
        guard, total = self._guard, self._guard.groups.sum
        safe_kw = total(safe.floor_kw), total(safe.ceiling_kw)
        start_kw = total(clip(asked_kw, *safe))
        set_points, intervention = self._moved(now, asked, total(asked_kw), start_kw, safe_kw)
        changed = guard.outside(asked_kw, safe) | (intervention.storage_kw != 0)
        if not changed.any():
            return set_points, intervention
        total_kw = total(asked_kw) + intervention.storage_kw
        shared_kw = guard.share(total_kw, asked_kw, devices, safe, round_up=total_kw > start_kw + ROUNDING_KW)
        device_kw = np.where(changed[guard.groups.of], shared_kw, asked_kw)
        if guard.any_switches:
            total_kw = total(device_kw)
            intervention = self._as_taken(intervention, total_kw - total(asked_kw))
        moved_kw = float(np.abs(device_kw - asked_kw).sum() + np.abs(intervention.pv_kw).sum())
        set_points = replace(set_points, storage_kw=total_kw, device_kw=device_kw)
        return set_points, replace(intervention, acted=True, moved_kw=moved_kw)

    def _as_taken(self, intervention: Intervention, change_kw: Vector) -> Intervention:
        """The intervention with the change that chargers really make, which may differ from the one checked."""
        change_kw = _beyond_rounding(change_kw)
        if _beyond_rounding(change_kw - intervention.storage_kw).any():
            self._constraints.doubt()
        moved_kw = float(np.abs(change_kw).sum() + np.abs(intervention.pv_kw).sum())
        return replace(intervention, storage_kw=change_kw, moved_kw=moved_kw)

    def _moved(
        self, now: Observation, asked: SetPoints, asked_kw: Vector, start_kw: Vector, safe_kw: Range
    ) -> tuple[SetPoints, Intervention]:
        """Bring each microgrid's storage from `asked_kw` to `start_kw` for its EVs, and on from there for the grid."""
        storage, asked_pv_kw = now.flexibility, now.used_pv_kw(asked.pv_limit_kw)
        firm_kw = storage.firm_low_kw, np.maximum(storage.firm_high_kw, safe_kw[1])
        ranges = [now.net_range(*each) for each in (safe_kw, firm_kw, (storage.min_kw, storage.max_kw))]
        net_kw = now.load_kw - asked_pv_kw + start_kw

        def pv_of(changed_kw: Vector) -> Vector:
            return _pv_kw(now, asked_pv_kw, changed_kw - net_kw, storage_room_kw=safe_kw[1] - start_kw)

        grid = self._within_limits(now, net_kw, pv_of, ranges, asked.inverter_kvar)
        pv_kw = pv_of(grid.net_kw) if grid.most_pv_kw is None else np.minimum(pv_of(grid.net_kw), grid.most_pv_kw)
        storage_kw = grid.net_kw - now.load_kw + pv_kw
        storage_change_kw, pv_change_kw = _beyond_rounding(storage_kw - asked_kw), _beyond_rounding(pv_kw - asked_pv_kw)
        moved_kw = float(np.abs(storage_change_kw).sum() + np.abs(pv_change_kw).sum())
        intervention = Intervention(
            acted=moved_kw > 0,
            storage_kw=storage_change_kw,
            pv_kw=pv_change_kw,
            moved_kw=moved_kw,
            withheld_kw=float(np.abs(_beyond_rounding(storage_kw - clip(storage_kw, *firm_kw))).sum()),
        )
        set_points = _changed(asked, storage_kw, pv_kw, intervention) if intervention.acted else asked
        if grid.inverter_kvar is not None:
            set_points = replace(set_points, inverter_kvar=grid.inverter_kvar)
            intervention = replace(intervention, acted=intervention.acted or grid.repaired)
        return _with_status(set_points, grid), intervention

    def _within_limits(
        self, now: Observation, net_kw: Vector, pv_of: PvOfNet, ranges: list[Range], asked_kvar: Vector | None
    ) -> Outcome:
        """The nearest net power within the limits. Only `coordinated` changes the reactive power that is asked."""
        if self._inverter_repair:
            return self._inverter_repair(now, net_kw, pv_of, ranges, now.size_kw, asked_kvar)
        if asked_kvar is None or self._inverters is None:
            return self._repair(net_kw, now.reactive_kvar, ranges, now.size_kw)
        kvar = self._inverters.limited_kvar(asked_kvar, pv_of(net_kw))
        return replace(self._repair(net_kw, now.reactive_kvar + kvar, ranges, now.size_kw), inverter_kvar=kvar)


def _pv_kw(now: Observation, asked_pv_kw: Vector, net_change_kw: Vector, storage_room_kw: Vector) -> Vector:
    """PV after a change of net power: it is released before storage gives way, and curtailed once storage is full."""
    by_pv_kw = net_change_kw - clip(net_change_kw, 0.0, storage_room_kw)
    return clip(asked_pv_kw - by_pv_kw, now.pv_kw - now.curtailable_kw, now.pv_kw)


def _beyond_rounding(change_kw: Vector) -> Vector:
    return np.where(np.abs(change_kw) > ROUNDING_KW, change_kw, 0.0)


def _changed(asked: SetPoints, storage_kw: Vector, pv_kw: Vector, intervention: Intervention) -> SetPoints:
    """The set-points with the new powers where they differ. Peer trades stand, so the market takes the change."""
    limit_kw = np.nan if asked.pv_limit_kw is None else asked.pv_limit_kw
    response_kw = asked.response_kw
    if response_kw is not None:
        delivered_kw = response_kw + intervention.storage_kw
        response_kw = clip(delivered_kw, np.minimum(response_kw, 0.0), np.maximum(response_kw, 0.0))
    return replace(
        asked,
        storage_kw=np.where(intervention.storage_kw != 0, storage_kw, asked.storage_kw),
        pv_limit_kw=np.where(intervention.pv_kw != 0, pv_kw, limit_kw),
        response_kw=response_kw,
    )


def _with_status(set_points: SetPoints, grid: Outcome) -> SetPoints:
    """The layer has the last word on whether the limits hold."""
    status = set_points.status
    if grid.limits_unmet == status.limits_unmet and not grid.solver_failed:
        return set_points
    failed = status.solver_failed or grid.solver_failed
    return replace(set_points, status=replace(status, limits_unmet=grid.limits_unmet, solver_failed=failed))
