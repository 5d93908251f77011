"""Finds room for labels on a map, so that none covers another or leaves the map, however wide it is drawn."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Matrix, Vector

_WIDTHS = np.array([290, 370, 470, 700, 1100])  # in pixels, from a phone to a desktop
_USUAL = 3  # the position of the width at which wires are avoided
_LETTER, _LINE, _FRAME = 7.4, 14, 3  # in pixels, for type of 11 px
# Where a label lies from its point, to the right and upward, under plotly's names and in the order of trying.
SIDES = {
    "top center": (0, 1),
    "bottom center": (0, -1),
    "middle right": (1, 0),
    "middle left": (-1, 0),
    "top right": (1, 1),
    "bottom right": (1, -1),
    "top left": (-1, 1),
    "bottom left": (-1, -1),
}
_DIRECTIONS = np.array(list(SIDES.values()))


class Spot(NamedTuple):
    """Where a label goes."""

    side: str
    offset: Vector  # of its centre from its point, in pixels to the right and upward


class Room:
    """What is still free on a map of `height` pixels. Points are given as shares of its width and height."""

    def __init__(self, height: float, markers: Matrix, radius: float, wires: Matrix) -> None:
        """Labels keep off the `markers` of that radius and, where they can, off the points of the `wires`."""
        self._size = np.c_[_WIDTHS, np.full(len(_WIDTHS), height)]
        self._markers, self._radius = markers[:, None] * self._size, radius
        self._wires = wires * self._size[_USUAL]
        self._centres, self._halves = np.empty((0, len(_WIDTHS), 2)), np.empty((0, 1, 2))

    def take(self, point: Vector, text: str, gaps: Sequence[float], urgent: bool = False) -> Spot | None:
        """Claim the best spot at one of these distances in pixels, if any. An urgent label is framed, and may cover."""
        half = np.array([_LETTER * len(text), _LINE]) / 2 + (_FRAME if urgent else 0)
        offsets = np.concatenate([_DIRECTIONS * (half + gap) for gap in gaps])
        centres = point * self._size + offsets[:, None]  # spots by widths by x and y

        def covers(others: np.ndarray, their_halves: np.ndarray | float) -> np.ndarray:
            return (np.abs(others - centres[:, None]) < their_halves + half).all(axis=3).any(axis=(1, 2))

        inside = ((centres >= half) & (centres + half <= self._size)).all(axis=(1, 2))
        on_marker = covers(self._markers, self._radius)
        free = np.flatnonzero(inside & ~covers(self._centres, self._halves) & (urgent | ~on_marker))
        if not len(free):
            return None
        on_wire = (np.abs(self._wires - centres[free, None, _USUAL]) < half).all(axis=2).any(axis=1)
        best = free[np.lexsort((on_wire, on_marker[free]))[0]]
        self._centres = np.concatenate([self._centres, [centres[best]]])
        self._halves = np.concatenate([self._halves, [[half]]])
        return Spot(list(SIDES)[best % len(SIDES)], offsets[best])
