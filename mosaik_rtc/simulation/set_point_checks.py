"""From what a user's code returns to arrays that the plant can take."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Matrix, Vector
from ..control.policy import SetPoints, Status
from ..control.trades import Trades, conductance
from ..control.trading import trading_pairs
from ..errors import did_you_mean
from ..model.inverters import LOCAL_RULES
from ..model.system import System

ROUNDING_KW = 1e-4


class Unusable(Exception):
    """A returned value cannot be used. The text gives the cause and the fix."""


class SetPointChecks:
    """Checks the set-points of one system."""

    def __init__(self, system: System) -> None:
        self._system, self._names, self._island = system, system.microgrids.name, system.island

    def sound(self, given: Any) -> SetPoints:
        """The same set-points as new arrays of floats, all parts agreeing. Raises `Unusable` otherwise."""
        if not isinstance(given, SetPoints):
            found = "nothing" if given is None else f"a {type(given).__name__}"
            raise Unusable(f"decide returned {found}. End it with return mosaik_rtc.SetPoints(storage_kw=...).")
        if not isinstance(given.status, Status):
            raise Unusable("status is for the built-in controllers. Leave it out, or pass theirs on.")
        storage_kw, device_kw = self._storage(given)
        p2p_kw = self._p2p_kw(given.p2p_kw)
        limit_kw, response_kw = self._pv_limit_kw(given.pv_limit_kw), self._response_kw(given.response_kw)
        checked = {"pv_limit_kw": limit_kw, "p2p_kw": p2p_kw, "device_kw": device_kw, "response_kw": response_kw}
        checked["inverter_kvar"] = self._inverter_kvar(given.inverter_kvar)
        status = _with_known_causes(self._status(given.status, p2p_kw), limit_kw)
        return replace(given, storage_kw=storage_kw, status=status, **checked)

    def _storage(self, given: SetPoints) -> tuple[Vector, Vector | None]:
        """Power by microgrid, and by device if the policy sets each."""
        devices = self._system.devices
        if given.device_kw is None:
            return finite("storage_kw", given.storage_kw, self._names, "microgrid"), None
        if devices.name:
            device_kw = finite("device_kw", given.device_kw, devices.name, "device")
            return np.bincount(devices.owner, device_kw, len(self._names)).astype(float), device_kw
        # A controller without a scenario does not know the devices, so it cannot add them up.
        positions = [str(position) for position in range(_numbers("device_kw", given.device_kw).size)]
        device_kw = finite("device_kw", given.device_kw, positions, "device")
        return finite("storage_kw", given.storage_kw, self._names, "microgrid"), device_kw if positions else None

    def _pv_limit_kw(self, given: Any) -> Vector | None:
        if given is None:
            return None
        limit_kw = in_order("pv_limit_kw", given, self._names, "microgrid")
        unlimited = limit_kw == np.inf
        _refuse_non_finite("pv_limit_kw", np.where(unlimited, 0.0, limit_kw), self._names, "or inf for no limit")
        return np.where(unlimited, np.nan, limit_kw)

    def _inverter_kvar(self, given: Any) -> Vector | None:
        if given is None:
            return None
        if self._system.microgrids.inverter_kva is None:
            raise Unusable("inverter_kvar needs the inverters' ratings. Give each microgrid its inverter_kva.")
        kvar = finite("inverter_kvar", given, self._names, "microgrid")
        if (rule := self._system.control.reactive) not in LOCAL_RULES:
            return kvar
        raise Unusable(f'the inverters follow control.reactive = "{rule}". Remove that, or leave inverter_kvar out.')

    def _response_kw(self, given: Any) -> Vector | None:
        if given is None:
            return None
        response_kw = in_order("response_kw", given, self._names, "microgrid")
        _refuse_non_finite("response_kw", np.where(np.isnan(response_kw), 0.0, response_kw), self._names)
        return response_kw

    def _p2p_kw(self, given: Any) -> Vector | None:
        if given is None:
            return None
        p2p_kw = finite("p2p_kw", given, self._names, "microgrid")
        left_kw = np.bincount(self._island, p2p_kw)
        worst = int(np.abs(left_kw).argmax())
        if abs(left_kw[worst]) > ROUNDING_KW + 1e-7 * np.abs(p2p_kw).sum():
            member = self._names[int((self._island == worst).argmax())]
            where = f' in the part of the grid that holds "{member}"' if self._island.any() else ""
            fix = "What some microgrids import from peers, others there must export."
            raise Unusable(f"p2p_kw sums to {left_kw[worst]:.6g} kW{where}, so the trades do not cancel. {fix}")
        return p2p_kw

    def _status(self, status: Status, p2p_kw: Vector | None) -> Status:
        """Without the trading partners that a built-in controller chose, if `p2p_kw` was changed since."""
        if all(part is None for part in vars(status.trades).values()):
            return status
        if p2p_kw is not None and np.abs(self._imports_kw(status.trades) - p2p_kw).max() <= ROUNDING_KW:
            return status
        return replace(status, trades=Trades())

    def _imports_kw(self, trades: Trades) -> Vector:
        count = len(self._names)
        imports_kw = np.zeros(count)
        for pool_kw in (trades.matched_kw, trades.borrowed_kw):
            if pool_kw is not None:
                imports_kw += pool_kw
        if trades.potential_kw is not None:
            imports_kw += self._laplacian @ trades.potential_kw
        if trades.pairs is not None:
            buyer, seller, kw = trades.pairs
            imports_kw += np.bincount(buyer, kw, count) - np.bincount(seller, kw, count)
        return imports_kw

    @cached_property
    def _laplacian(self) -> Matrix:
        system = self._system
        allowed = trading_pairs(system.island, system.control, system.terms)
        links = conductance(system.terms.repair_weight if system.terms else np.ones(allowed.shape), allowed)
        return np.diag(links.sum(axis=1)) - links


def finite(what: str, given: Any, names: Sequence[str], kind: str) -> Vector:
    """As `in_order`, and every value is a finite number."""
    values = in_order(what, given, names, kind)
    _refuse_non_finite(what, values, names)
    return values


def in_order(what: str, given: Any, names: Sequence[str], kind: str) -> Vector:
    """A new array with a float for each name: from a sequence, from a mapping or pandas object by name, or from 0."""
    if hasattr(given, "columns") and hasattr(given, "squeeze"):  # a frame of one row or column becomes a series
        given = given.squeeze()
    if hasattr(given, "keys") and not hasattr(given, "columns"):
        given = _by_name(what, dict(given.items()), names, kind)
    values = _numbers(what, given)
    if values.shape == (len(names),):
        return values
    if values.ndim == 0 and (len(names) == 1 or values in (0, np.inf) or np.isnan(values)):
        return np.full(len(names), values)
    needed = f"one value for each {kind}, shape ({len(names)},)"
    if values.ndim == 0:
        raise Unusable(f"{what} is the single number {values:g}, which could be each one's or the sum. Give {needed}.")
    found = "is missing or empty" if values.size == 0 else f"has shape {values.shape}"
    raise Unusable(f"{what} {found}. Give {needed}.")


def _by_name(what: str, given: Mapping[Any, Any], names: Sequence[str], kind: str) -> list[Any]:
    if list(given) == list(range(len(given))):  # a series without an index of its own
        return list(given.values())
    named, known = {str(key): value for key, value in given.items()}, set(names)
    if unknown := [name for name in named if name not in known]:
        raise Unusable(f'{what} names "{unknown[0]}", which is no {kind}.{did_you_mean(unknown[0], names)}')
    if lacking := [name for name in names if name not in named]:
        raise Unusable(f'{what} lacks "{lacking[0]}". Give a value for each {kind}.')
    return [named[name] for name in names]


def _numbers(what: str, given: Any) -> Vector:
    try:
        values = np.asarray(np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else given)
        if values.dtype.kind in "fiuO" and given is not None:
            return values.astype(float)
    except (TypeError, ValueError, OverflowError, RuntimeError):
        pass
    raise Unusable(f"{what} is {' '.join(repr(given).split())[:60]}. Give real numbers, in kW.")


def _refuse_non_finite(what: str, values: Vector, names: Sequence[str], other: str = "in kW") -> None:
    if not (good := np.isfinite(values)).all():
        first = int(good.argmin())
        found = "NaN" if np.isnan(values[first]) else values[first]
        raise Unusable(f'{what} is {found} for "{names[first]}". Give a finite number, {other}.')


def _with_known_causes(status: Status, limit_kw: Vector | None) -> Status:
    """Without a built-in controller's causes of curtailment where the PV limit was changed since."""
    if (curtailed := status.curtailed) is None or limit_kw is None:
        return replace(status, curtailed=None)
    grid_kw = np.where(np.abs(limit_kw - curtailed.pv_kw) <= ROUNDING_KW, curtailed.grid_kw, np.nan)
    return replace(status, curtailed=curtailed._replace(grid_kw=grid_kw))
