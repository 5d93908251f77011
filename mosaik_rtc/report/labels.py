"""Finds room for labels on a map, so that none covers another or leaves the map, however wide it is drawn."""

import numpy as np

from ..arrays import Matrix, Vector

_WIDTHS = np.array([290, 370, 470, 700, 1100])  # in pixels, from a phone to a desktop
_LETTER, _LINE = 7.4, 14  # in pixels, for type of 11 px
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
_DIRECTIONS = np.array(list(SIDES.values()))[:, None]


class Room:
    """What is still free on a map of `height` pixels. Points are given as shares of its width and height."""

    def __init__(self, height: float) -> None:
        self._size = np.c_[_WIDTHS, np.full(len(_WIDTHS), height)]
        self._centres, self._halves = np.empty((0, len(_WIDTHS), 2)), np.empty((0, 1, 2))
        self._is_label = np.empty(0, bool)  # of each of those boxes; the others are markers
        self._shunned = np.empty((0, 2))

    def block(self, points: Matrix, radius: float) -> None:
        """Keep labels off the markers at these points."""
        self._centres = np.concatenate([self._centres, points[:, None] * self._size])
        self._halves = np.concatenate([self._halves, np.full((len(points), 1, 2), radius)])
        self._is_label = np.append(self._is_label, np.zeros(len(points), bool))

    def shun(self, points: Matrix) -> None:
        """Have labels keep off these points, such as those of a line, where they can."""
        self._shunned = points * self._size[len(_WIDTHS) // 2]

    def take(self, point: Vector, text: str, gap: float, padding: float = 0, over_markers: bool = False) -> str | None:
        """Claim the best side with room for `text` at `gap` pixels from the point; None if there is none."""
        half = np.array([_LETTER * len(text), _LINE]) / 2 + padding
        centres = point * self._size + _DIRECTIONS * (half + gap)  # sides by widths by x and y
        inside = ((centres >= half) & (centres + half <= self._size)).all(axis=(1, 2))
        covers = (np.abs(self._centres - centres[:, None]) < self._halves + half).all(axis=3).any(axis=2)
        covers = covers[:, self._is_label | (not over_markers)].any(axis=1)
        if not len(free := np.flatnonzero(inside & ~covers)):
            return None
        crossed = (np.abs(self._shunned - centres[free, None, len(_WIDTHS) // 2]) < half).all(axis=2).sum(axis=1)
        side = free[crossed.argmin()]
        self._centres = np.concatenate([self._centres, [centres[side]]])
        self._halves = np.concatenate([self._halves, [[half]]])
        self._is_label = np.append(self._is_label, True)
        return list(SIDES)[side]
