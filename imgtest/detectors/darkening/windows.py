"""The windows in which a cell is compared: boxes for dark areas, and short lines for cracks.

They lie in the pyramid of `imgtest.scan`. Its own lines are longer, and miss more winding cracks.
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.scan.windows import coarsen

_HALF_LINE = 5  # bins; a longer line would leave a winding crack
_DIRECTIONS = 16
_FEWEST_BINS = 16  # along a side; fewer show too little of their noise


def _half_line(angle: float) -> np.ndarray:
    way = np.array([math.sin(angle), math.cos(angle)])
    steps = np.outer(way / np.abs(way).max(), np.arange(1, _HALF_LINE + 1))
    down, across = np.rint(steps).astype(int) + _HALF_LINE
    half = np.zeros((2 * _HALF_LINE + 1,) * 2, np.float32)
    half[down, across] = 1 / _HALF_LINE
    return half


PIXEL = np.ones((1, 1), np.float32)
BOX = np.full((3, 3), 1 / 9, np.float32)
# Each reaches from the centre one way. Turned about, it is the other half of its line.
HALF_LINES = tuple(_half_line(k * math.pi / _DIRECTIONS) for k in range(_DIRECTIONS))


@dataclass(frozen=True, eq=False)
class Octave:
    """A cell in square bins of ``side`` pixels. ``loss`` is 0 where a pixel is left out."""

    number: int
    loss: np.ndarray  # how much darker the input is
    reference: np.ndarray
    tested: np.ndarray  # the share of each bin

    @property
    def side(self) -> int:
        return 1 << self.number


def octaves(loss: np.ndarray, reference: np.ndarray) -> list[Octave]:
    """The scan's pyramid, with means for sums. ``loss`` is NaN where a pixel is left out."""
    tested, known = np.isfinite(loss), np.isfinite(reference)
    filled = reference if known.all() else np.where(known, reference, reference[known].mean())
    sums = [np.array([np.where(tested, loss, 0), filled, tested, np.ones_like(loss)], np.float32)]
    while min(sums[-1].shape[1:]) >= 2 * _FEWEST_BINS:
        sums.append(coarsen(sums[-1]))
    return [Octave(number, *maps[:-1] / maps[-1]) for number, maps in enumerate(sums)]


def window_means(bins: np.ndarray, window: np.ndarray) -> np.ndarray:
    """Beyond the border the bins count as 0, which adds neither loss nor noise."""
    return cv2.filter2D(bins, -1, window, borderType=cv2.BORDER_CONSTANT)
