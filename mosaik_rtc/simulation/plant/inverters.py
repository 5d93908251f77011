"""The PV inverters of each microgrid."""

import numpy as np

from ...arrays import Vector


def feed_in_kw(available_kw: Vector, limit_kw: Vector) -> Vector:
    """What the inverters give. A limit of NaN is no limit, and PV that is not known gives nothing."""
    available_kw = np.where(np.isfinite(available_kw), available_kw, 0.0)
    return np.fmin(available_kw, np.maximum(limit_kw, 0.0))
