"""Telling correlated noise from structure, such as many cracks, a gradient or another texture.

Noise stops growing with distance once its correlation has ended. Differences that keep growing
come from structure, and must not be taken for noise.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from imgtest.inference.robust import robust_variance
from imgtest.inference.sampling import spread_points
from imgtest.scan.line_noise import LineNoise
from imgtest.scan.pyramid import Pyramid
from imgtest.scan.steps import noise_beside_step
from imgtest.scan.window_model import WindowModel

_LONGEST_GAP = 24  # pixels along each axis, beyond which no camera's noise is correlated
_GAPS_PER_SIDE = 12  # a small image gets a shorter gap, so that enough pairs of windows fit
_SHORTEST_VARIOGRAM = 8  # pixels; over less, correlated noise is still growing too
_PAIRS = 3000  # of bins in a variogram, which give its values to 3%
_FEWEST_PAIRS = 32  # with fewer, the modelled variance stands
_GROWTH = 1.3  # of the variance from half the distance to the whole; noise grows less
_GROWTH_ERROR = 18  # over the independent patches: the square of that ratio's chance excess
_FASTEST_GROWTH = 4  # that of a gradient; a higher ratio can only be chance
_PATCH = 0.75  # of the distance: the side of a patch within which noise may be alike
_COARSE_VARIOGRAMS = ((3, 6), (4, 4))  # (octave, bins apart): 48 and 64 pixels
_DISTANCES_PER_SIDE = 3  # a variogram needs an image so many times as long as its distance
_WIDE_BAND = 2  # lines; wider bands leave independent patches along one axis only
_TEXTURE_OCTAVE, _TEXTURE_BINS = 5, 5  # texture is sought in bins of 32 pixels, if five fit
_MOST_ALIKE = 250  # pixels that move as one; noise blurred over 4 pixels reaches 150
_KNEE_DISTANCES = (1, 2, 4, 8, 16)
_KNEE_ERROR = 0.08  # growths that differ by less are alike, and the shorter distance is taken
_CEILING_ERROR = 1.3  # allows for the error of a variance from a coarse grid
_TINY = 1e-6  # keeps a variogram above 0, since it is a divisor


@dataclass(frozen=True)
class Structure:
    """What the noise under the structure can be. Factors are true over modelled variances."""

    gap: int  # the distance at which the noise's correlation ends
    pixel_factor: float
    max_factor: float  # of any window


def usual_gap(shape: tuple[int, ...]) -> int:
    """The distance at which noise counts as independent, in an image without structure."""
    return int(np.clip(max(shape) // _GAPS_PER_SIDE, 2, _LONGEST_GAP))


def find_structure(pyramid: Pyramid, model: WindowModel) -> Structure | None:
    """None if the residual looks like noise at every distance."""
    far = min(max(pyramid.shape()) // _DISTANCES_PER_SIDE, _LONGEST_GAP)
    pixels = _Variogram(pyramid, model, 0, far)
    beside_step = noise_beside_step(pyramid, model)
    if not (
        math.isfinite(beside_step)
        or _pixels_keep_growing(pixels)
        or _bins_keep_growing(pyramid, model)
        or _is_texture(pyramid, model, pixels)
    ):
        return None
    gap, pixel_factor = _knee(pixels)
    if _has_wide_bands(model):  # neighbours share them, so their differences show too little
        pixel_factor = max(pixel_factor, 1.0)
    return Structure(gap, pixel_factor, _CEILING_ERROR * max(beside_step, pixel_factor))


def _has_wide_bands(model: WindowModel) -> bool:
    return max(model.rows.width, model.columns.width) > _WIDE_BAND


def _pixels_keep_growing(pixels: "_Variogram") -> bool:
    return pixels.far >= _SHORTEST_VARIOGRAM and pixels.keeps_growing(_PATCH * pixels.far)


def _bins_keep_growing(pyramid: Pyramid, model: WindowModel) -> bool:
    """Faint, wide structure shows only in sums of many pixels."""
    return any(
        _Variogram(pyramid, model, octave, far).keeps_growing(_PATCH * _LONGEST_GAP)
        for octave, far in _COARSE_VARIOGRAMS
        if max(pyramid.shape()) >= _DISTANCES_PER_SIDE * (far << octave)
    )


def _is_texture(pyramid: Pyramid, model: WindowModel, pixels: "_Variogram") -> bool:
    """Another part's grain stops growing too, but more of its pixels move as one than in noise."""
    if min(pyramid.shape()) < _TEXTURE_BINS << _TEXTURE_OCTAVE:
        return False
    # A texture also looks like line noise, but not like wide bands that reach across the image.
    rows, columns = (
        n if n.width > _WIDE_BAND else LineNoise() for n in (model.rows, model.columns)
    )
    coarse = _Variogram(pyramid, replace(model, rows=rows, columns=columns), _TEXTURE_OCTAVE, 2)
    return coarse.at(coarse.far) > _MOST_ALIKE * pixels.at(pixels.far)


def _knee(pixels: "_Variogram") -> tuple[int, float]:
    """The distance at which the noise ends, and its factor: where the growth is slowest."""
    values = [pixels.at(step) for step in _KNEE_DISTANCES if step <= max(pixels.far, 2)]
    growth = np.divide(values[1:], values[:-1])
    knee = int(np.argmax(growth < growth.min() + _KNEE_ERROR))
    return _KNEE_DISTANCES[knee], values[knee + 1]


class _Variogram:
    """The variance of differences along the diagonals, up to ``far`` bins, over the modelled."""

    def __init__(self, pyramid: Pyramid, model: WindowModel, octave: int, far: int) -> None:
        height, width = pyramid.shape(octave)
        down, across = height > 2 * far, width > 2 * far  # a thin image has room along one axis
        count = min(_PAIRS, 2 * height * width)
        y, x = spread_points(count, height - down * far, width - across * far)
        mirrored = np.arange(count) % 2 == 1
        self.far = far
        self._start = y * width + np.where(mirrored, width - 1 - x, x)
        self._step = down * width + across * np.where(mirrored, -1, 1)
        self._bins_at, self._model = partial(pyramid.at, octave), model
        self._extent = (height << octave, width << octave)
        self._bands = 4**octave * (model.rows.of_mean(2**octave) + model.columns.of_mean(2**octave))
        self._here = self._read(0)

    def keeps_growing(self, patch: float) -> bool:
        """Whether it grows more than noise could, which is alike within ``patch`` pixels."""
        patches = math.prod(max(length / patch, 1) for length in self._extent)
        allowed = _GROWTH + math.sqrt(_GROWTH_ERROR / patches)
        if _has_wide_bands(self._model):  # so few are independent that the ratio is log-normal
            allowed = _GROWTH * math.exp(math.sqrt(_GROWTH_ERROR / math.sqrt(patches)))
        return allowed < _FASTEST_GROWTH and self.at(self.far) > self.at(self.far // 2) * allowed

    def at(self, distance: int) -> float:
        (first, first_variance), (second, second_variance) = self._here, self._read(distance)
        scores = (first - second) / np.sqrt(first_variance + second_variance)
        scores = scores[np.isfinite(scores)]
        if len(scores) < _FEWEST_PAIRS:
            return 1.0
        least = min(self._model.floor, 1)
        return max(robust_variance(scores, least), least, _TINY)

    def _read(self, distance: int) -> tuple[np.ndarray, np.ndarray]:
        """The bins' means and their variances; NaN for an empty bin."""
        total, variance, count = self._bins_at(self._start + distance * self._step)
        count = np.where(count > 0, count, np.nan)
        per_pixel = np.maximum(variance / count, self._model.floor) + self._bands
        return total / count, per_pixel / count
