"""Noise that depends on the place, as after flat-fielding or with several amplifiers.

Tiles are grouped into areas, each with the median of its tiles' variances.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from imgtest.inference.sampling import tiled
from imgtest.scan.tiles import SIDE, Tiles

_AREAS = 16  # along the image's shorter side, at most
_SMALLEST_AREA = 4  # tiles a side, so that a small defect does not move an area's median
_NEIGHBOURHOOD = 3  # areas a side; an image needs that many to tell a trend from a defect
_MOSTLY_CLIPPED = 1 / 3  # deviations from the range's end; half-clipped noise lies at 0.4
_UNEVEN = 1.7  # the noisiest tenth of the areas over the quietest; chance gives less
_STEP = 1.5  # an area's neighbours are so much noisier: a step in the noise may cross it
_ROUGHEST = 2.5  # times its neighbours' median; one area that is rougher holds a defect


def place_factors(tiles: Tiles, expected: np.ndarray, clipping: tuple[float, float]) -> np.ndarray:
    """Per tile, the variance over the ``expected``; 1 unless much of the image departs from it."""
    shape = tiles.count.shape
    side = max(_SMALLEST_AREA, min(shape) // _AREAS)
    if min(shape) // side < _NEIGHBOURHOOD:
        return np.ones(shape)
    whole = tiles.differing & (tiles.count > SIDE**2 / 2)
    for end in clipping:  # a tile of mostly clipped pixels is quieter than those that count
        whole &= ~(np.abs(tiles.brightness - end) < _MOSTLY_CLIPPED * np.sqrt(expected))
    areas = _area_medians(np.where(whole, tiles.variance / expected, np.inf), side)
    known = np.isfinite(areas)
    if known.sum() < _NEIGHBOURHOOD**2:
        return np.ones(shape)
    low, middle, high = np.quantile(areas[known], [0.1, 0.5, 0.9])
    if high < _UNEVEN * low:
        return np.ones(shape)
    areas = _agreeing_with_neighbours(np.where(known, areas, high) / middle)
    y, x = ((np.arange(n) // side).clip(0, m - 1) for n, m in zip(shape, areas.shape, strict=True))
    return areas[np.ix_(y, x)]


def _area_medians(ratios: np.ndarray, side: int) -> np.ndarray:
    """Of the finite ``ratios`` in squares of ``side``; infinite where under half are finite."""
    areas = tiled(ratios, side, side)
    grouped = np.sort(areas.reshape(*areas.shape[:2], -1), axis=2)
    counts = np.isfinite(grouped).sum(axis=2)
    medians = np.take_along_axis(grouped, counts[..., None] // 2, axis=2)[..., 0]
    return np.where((counts >= side**2 / 2) & (medians > 0), medians, np.inf)


def _agreeing_with_neighbours(areas: np.ndarray) -> np.ndarray:
    """Beside a step the noisier side counts, but one rough area alone does not."""
    padded = np.pad(areas, _NEIGHBOURHOOD // 2, "edge")
    around = sliding_window_view(padded, (_NEIGHBOURHOOD,) * 2).reshape(*areas.shape, -1)
    usual, second_highest = np.median(around, axis=2), np.sort(around, axis=2)[..., -2]
    beside_step = second_highest > _STEP * areas
    return np.where(beside_step, second_highest, areas.clip(usual, _ROUGHEST * usual))
