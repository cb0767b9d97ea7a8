"""How much the mean of a window varies in a cell that has not changed."""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.detectors.darkening.windows import Octave, window_means
from imgtest.inference.robust import mad_deviation

_SAMPLES = 4000
_FEWEST_SAMPLES = 16
_LEAST_DOF = 3  # with fewer, Student's t has no variance
_APART = 4  # bins; closer ones share noise through interpolation and compression
_MEDIAN_EFFICIENCY = 0.37  # of a deviation from the median, against one from the mean square
# Interpolation smooths the noise most between pixels and least on them. This is the largest
# deviation over the typical one, for cubic interpolation and the finest windows.
_UNEVEN = 1.2


@dataclass(frozen=True)
class WindowNoise:
    deviation: float
    dof: float


def window_noise(octave: Octave, window: np.ndarray) -> WindowNoise | None:
    """From differences between nearby windows, which a wide change does not reach.

    Noise depends on brightness, so the noisier of the cell's bright and dark half counts. None if
    too little of the cell is tested.
    """
    means, gap = window_means(octave.loss, window), len(window) // 2 + _APART
    whole = cv2.erode(octave.tested, (window > 0).view(np.uint8), borderValue=(0,)) > 0.99
    step = max(round(math.sqrt(means.size / _SAMPLES)), 1)
    early, late = slice(None, -gap, step), slice(gap, None, step)
    # Windows are compared along a diagonal. For a line on the main diagonal it is the other one,
    # or the two windows would overlap.
    falling = np.trace(window) > 0
    first, second = ((early, late), (late, early)) if falling else ((early, early), (late, late))
    usable = whole[first] & whole[second]
    gaps = np.abs(means[first] - means[second])[usable]
    if len(gaps) < _FEWEST_SAMPLES:
        return None
    scene = cv2.blur(octave.reference, (gap, gap))
    order = np.argpartition((scene[first] + scene[second])[usable], len(gaps) // 2)
    halves = np.array_split(gaps[order], 2)
    deviation = max(mad_deviation(half, centre=0) for half in halves) / math.sqrt(2)
    independent = len(gaps) / 2 * min(2 * step**2 / np.count_nonzero(window), 1)
    dof = max(_MEDIAN_EFFICIENCY * independent, _LEAST_DOF)
    return WindowNoise(deviation * (_UNEVEN if octave.side == 1 else 1), dof)


def pixel_noise(finest: Octave) -> WindowNoise:
    """For an area too small to compare windows in. No window's mean varies more than a pixel."""
    loss = finest.loss[finest.tested > 0]
    return WindowNoise(
        mad_deviation(loss), max(_MEDIAN_EFFICIENCY * loss.size / _APART**2, _LEAST_DOF)
    )
