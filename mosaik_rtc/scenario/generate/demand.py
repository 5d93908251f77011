"""Household load: appliances that switch on at random, more often at the busy times of day."""

import numpy as np
from numpy.random import Generator

from ...arrays import Vector
from .data import data_table
from .noise import drift

PEAK_KW = 0.9  # a household's expected power at the evening peak, as in the paper
HUM_KW, HUM_S = 0.03, 3  # electronics, too many and too small to switch one by one: spread per household, and memory


def household_kw(clock_h: Vector) -> Vector:
    """One household's expected power at these times of day."""
    day = data_table("household_day.csv")
    return PEAK_KW * np.interp(clock_h, day.index, day["share_of_peak"], period=24)


def mean_household_kw() -> float:
    """A generated household's mean load over a day."""
    return float(household_kw(np.arange(24.0)).mean())


def switched_kw(rng: Generator, expected_kw: Vector) -> Vector:
    """A load with this expected power in each second, made of single appliances on top of a base load."""
    seconds, appliances = len(expected_kw), data_table("appliances.csv")
    steps_kw = np.zeros(seconds + 1)
    for power_kw, on_s, share in appliances.to_numpy():
        # Uses are placed by their middle, so that load does not lag, and beyond both ends, so that it does not fade.
        margin = round(4 * on_s)
        uses = np.cumsum(np.pad(expected_kw, margin, mode="edge")) * share / (power_kw * on_s)
        count = rng.poisson(uses[-1])
        middle_s = np.searchsorted(uses, np.sort(rng.uniform(0, uses[-1], count))) + rng.random(count) - margin
        half_s, kw = rng.exponential(on_s / 2, count), power_kw * rng.uniform(0.5, 1.5, count)
        for edge_s, sign in ((middle_s - half_s, 1), (middle_s + half_s, -1)):
            steps_kw += sign * np.bincount(np.clip(np.rint(edge_s), 0, seconds).astype(np.intp), kw, seconds + 1)
    base_kw = expected_kw * (1 - appliances["share_of_energy"].sum())
    hum_kw = HUM_KW * np.sqrt(expected_kw / PEAK_KW) * drift(rng, seconds, HUM_S)
    return np.maximum(base_kw + hum_kw + np.cumsum(steps_kw[:-1]), 0)
