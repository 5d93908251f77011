"""Users' values, whatever their form, as arrays of floats."""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from ..errors import InputError, did_you_mean


def per_entry(source: str, what: str, values: Any, names: Sequence[str]) -> np.ndarray:
    """Floats in the order of `names`, from a sequence or from a mapping by name. What is missing becomes NaN."""
    if hasattr(values, "keys"):
        known = set(names)
        if unknown := [str(name) for name in list(values.keys()) if name not in known]:
            raise InputError(
                source, [f'{what} names "{name}", which is unknown.{did_you_mean(name, names)}' for name in unknown]
            )
        values = [values.get(name) for name in names]
    listed = isinstance(values, list | tuple) or np.ndim(values) == 1
    array = floats(values) if listed else np.full(len(names) if values is None else 0, np.nan)
    if len(array) != len(names):
        raise InputError(source, [f"{what} needs {len(names)} values, as a sequence in order or a mapping by name."])
    return array


def floats(values: Any) -> np.ndarray:
    """A new array, with NaN for None and for anything else that is not a number."""
    try:
        array = np.array(values, dtype=float)
        if array.ndim == 1:
            return array
    except (TypeError, ValueError, OverflowError):
        pass
    return np.array([*map(as_float, values)])


def as_float(value: Any) -> float:
    """NaN for None and for anything else that is not a number."""
    try:
        return float(value) if isinstance(value, Real | str) else np.nan
    except (ValueError, OverflowError):
        return np.nan


def slot_number(source: str, slot: Any) -> int:
    """A slot as a user gave it, checked."""
    if not isinstance(slot, Integral) or slot < 0:
        raise InputError(source, [f"{slot!r} is no slot. Count slots from 0."])
    return int(slot)
