"""Finds room for labels on a map, so that none covers another or leaves the map, however wide it is drawn."""

import numpy as np

from ..arrays import Matrix, Vector

_WIDTHS = np.array([290, 370, 470, 700, 1100])  # in pixels, from a phone to a desktop
_LETTER, _LINE = 6.8, 15  # in pixels, for type of 11 px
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


class Room:
    """What is still free on a map of `height` pixels. Points are given as shares of its width and height."""

    def __init__(self, height: float) -> None:
        self._size = np.c_[_WIDTHS, np.full(len(_WIDTHS), height)]
        self._centres, self._halves = np.empty((0, len(_WIDTHS), 2)), np.empty((0, 1, 2))

    def block(self, points: Matrix, radius: float) -> None:
        """Keep labels off the markers at these points."""
        self._centres = np.concatenate([self._centres, points[:, None] * self._size])
        self._halves = np.concatenate([self._halves, np.full((len(points), 1, 2), radius)])

    def take(self, point: Vector, text: str, gap: float, padding: float = 0) -> str | None:
        """Claim the first side with room for `text` at `gap` pixels from the point; None if there is none."""
        half = np.array([_LETTER * len(text), _LINE]) / 2 + padding
        for side, direction in SIDES.items():
            centre = point * self._size + np.array(direction) * (half + gap)
            inside = (centre >= half).all() and (centre + half <= self._size).all()
            if inside and not (np.abs(self._centres - centre) < self._halves + half).all(axis=2).any():
                self._centres = np.concatenate([self._centres, [centre]])
                self._halves = np.concatenate([self._halves, [[half]]])
                return side
        return None
