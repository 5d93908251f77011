"""Random streams and processes."""

from zlib import crc32

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from ...arrays import Vector


def stream(seed: int, purpose: str, place: int = 0) -> Generator:
    """A stream per purpose and microgrid, so that changing one setting leaves the other draws as they were."""
    return np.random.default_rng([crc32(purpose.encode()), place, seed])


def drift(rng: Generator, count: int, memory: float) -> Vector:
    """A stationary Ornstein-Uhlenbeck process of unit variance, which forgets in `memory` samples."""
    kept = np.exp(-1 / memory)
    before, shocks = rng.standard_normal(1), rng.standard_normal(count)
    return lfilter([np.sqrt(1 - kept**2)], [1, -kept], shocks, zi=kept * before)[0]
