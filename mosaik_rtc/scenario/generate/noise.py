"""Random streams and processes."""

from zlib import crc32

import numpy as np
from numpy.random import Generator
from scipy.linalg.blas import dtbsv

from ...arrays import Vector


def stream(seed: int, purpose: str, place: int = 0) -> Generator:
    """A stream per purpose and microgrid, so that changing one setting leaves the other draws as they were."""
    return np.random.default_rng([crc32(purpose.encode()), place, seed])


def drift(rng: Generator, count: int, memory: float) -> Vector:
    """A stationary Ornstein-Uhlenbeck process of unit variance, which forgets in `memory` samples."""
    kept = np.exp(-1 / memory)
    before, shocks = rng.standard_normal(1), rng.standard_normal(count)
    # x[i] = kept * x[i - 1] + shock, as a bidiagonal system: scipy.signal.lfilter would take a second to import.
    band = np.full((2, count + 1), -kept, order="F")
    return dtbsv(1, band, np.r_[before, np.sqrt(1 - kept**2) * shocks], trans=1, diag=1)[1:]
