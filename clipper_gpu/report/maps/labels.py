"""Put names on a map where they hide the least."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from clipper_gpu.kernels.arrays import Floats
from clipper_gpu.report import palette
from clipper_gpu.report.figures import LITERAL
from clipper_gpu.report.maps.extent import Frame

_SIDES = np.array([(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)])
_LETTER = 0.66  # the width of an average letter, in font sizes
_EDGE = 16  # points along the frame, where the scale and the credit stand


class Labels:
    """The boxes that are taken, as centres and half sizes in points, and a way to add text."""

    def __init__(self, ax: Axes, frame: Frame, zoom: float) -> None:
        self._ax, self._frame, self._zoom = ax, frame, zoom
        self._centres, self._halves = np.empty((0, 2)), np.empty((0, 2))

    def avoid(self, xy: Floats, size: float) -> None:
        """Keep text off these marks."""
        self._take(xy * self._zoom, np.full(xy.shape, size / 2))

    def beside(self, point: Floats, text: str, gap: float, **style: Any) -> None:
        """Write a short text on the freest side of a mark."""
        half = _half(text, 6.5)
        places = point * self._zoom + _SIDES * (half + gap / np.hypot(*_SIDES.T)[:, None])
        self._write(places[self._hidden(places, half).argmin()], half, text, fontsize=6.5, **style)

    def among(self, xy: Floats, text: str, **style: Any) -> None:
        """Write a name near the middle of some points, if it fits on the map."""
        half, sample = _half(text, 7.5) + 1, xy[:: len(xy) // 200 + 1]
        inner = Frame(
            *(self._frame + np.array([[1], [-1]]) * np.add(half, (2, _EDGE)) / self._zoom)
        )
        places = sample[inner.holds(sample)] * self._zoom
        if len(places):
            away = np.hypot(*(places - np.median(xy, axis=0) * self._zoom).T)
            best = places[(self._hidden(places, half) + away).argmin()]
            self._write(best, half, text, fontsize=7.5, style="italic", color=palette.INK, **style)

    def _hidden(self, places: Floats, half: Floats) -> Floats:
        """For each place, the square points of marks and texts that a box there would overlap."""
        overlap = half + self._halves - np.abs(places[:, None] - self._centres)
        sides = np.clip(overlap, 0, 2 * np.minimum(half, self._halves))
        hidden: Floats = sides.prod(axis=2).sum(axis=1)
        return hidden

    def _write(self, place: Floats, half: Floats, text: str, **style: Any) -> None:
        x, y = place / self._zoom
        self._ax.text(x, y, text, ha="center", va="center", zorder=10, **style, **LITERAL)
        self._take(place[None], half[None])

    def _take(self, centres: Floats, halves: Floats) -> None:
        self._centres = np.concatenate([self._centres, centres])
        self._halves = np.concatenate([self._halves, halves])


def _half(text: str, size: float) -> Floats:
    return np.array([_LETTER * len(text) * size / 2, size / 2])
