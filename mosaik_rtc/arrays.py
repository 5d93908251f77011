"""Names for the array types used throughout, and quicker forms of the numpy calls that a slice makes most.

A slice's arrays are so short that numpy's general reductions spend most of their time setting up.
"""

from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Vector: TypeAlias = NDArray[np.float64]
Matrix: TypeAlias = NDArray[np.float64]
Index: TypeAlias = NDArray[np.intp]
Mask: TypeAlias = NDArray[np.bool_]


def largest(values: np.ndarray) -> float:
    """`values.max()`."""
    return values.item(values.argmax())


def smallest(values: np.ndarray) -> float:
    """`values.min()`."""
    return values.item(values.argmin())


def any_of(values: np.ndarray) -> bool:
    """`values.any()`."""
    return bool(np.count_nonzero(values))


def all_of(values: np.ndarray) -> bool:
    """`values.all()`."""
    return bool(np.count_nonzero(values) == values.size)
