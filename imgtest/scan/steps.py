"""Noticing a wide, faint step: a defect so large that it would pass for correlated noise.

Rectangles are fitted to a coarse grid, and the first is judged by the noise that the fit leaves.
"""

import itertools
import math

import numpy as np

from imgtest.engine import kernel
from imgtest.scan.pyramid import Pyramid
from imgtest.scan.window_model import WindowModel

_GRID = 20  # bins a side, at most
_FEWEST_BINS = 48  # fewer leave too little to measure the noise after the fit
_RECTANGLES = 3  # so that a round or slanted defect leaves little behind
_PARAMETERS = 5  # of a rectangle: its edges and its height
_CLEAR = 48  # in noise alone the best rectangle scores about 13, and seldom over 35
_MOST_CORRELATION = 0.8  # between bins; nearer to 1, the variance of their sums has no bound
_LEAST_FACTOR = 0.5  # the fit must not explain the noise itself away
_TINY = 1e-30  # keeps divisors above 0


def noise_beside_step(pyramid: Pyramid, model: WindowModel) -> float:
    """The true variance of large windows over the modelled one; infinite if there is no step."""
    octave = next(index for index in itertools.count() if max(pyramid.shape(index)) <= _GRID)
    shape = pyramid.shape(octave)
    bins = pyramid.at(octave, np.arange(math.prod(shape))).reshape(3, *shape)
    total, variance, count = bins.astype(float)
    used = int(np.count_nonzero(count))
    if used < _FEWEST_BINS:
        return math.inf
    rest = total / count.clip(1)
    weights = count**2 / np.maximum(variance, model.floor * count).clip(_TINY)
    rectangles = np.zeros((_RECTANGLES, 4))
    for rectangle in rectangles:
        _remove_step(rest, weights, np.zeros((2, rest.shape[1])), rectangle)
    height, height_variance, rows, columns = rectangles[0]
    factor = _long_run_factor(rest * np.sqrt(weights), used - _PARAMETERS * _RECTANGLES)
    bands = model.rows.of_mean(rows * 2**octave) + model.columns.of_mean(columns * 2**octave)
    return factor if height**2 > _CLEAR * (factor * height_variance + bands) else math.inf


def _long_run_factor(scores: np.ndarray, dof: int) -> float:
    """The variance of large sums of ``scores``, per score, if each axis is an AR(1) process."""
    squares = np.sum(scores**2) + _TINY
    neighbours = (np.sum(scores[1:] * scores[:-1]), np.sum(scores[:, 1:] * scores[:, :-1]))
    correlations = (np.array(neighbours) / squares).clip(0, _MOST_CORRELATION)
    growth = np.prod((1 + correlations) / (1 - correlations))
    return float(max(squares / dof, _LEAST_FACTOR) * growth)


@kernel
def _remove_step(
    values: np.ndarray, weights: np.ndarray, columns: np.ndarray, found: np.ndarray
) -> None:
    """Subtract the best two values. ``found`` gets the step, its variance, rows and columns."""
    height, width = values.shape
    whole = mass = 0.0
    for y in range(height):
        for x in range(width):
            whole += weights[y, x] * values[y, x]
            mass += weights[y, x]
    best, box, inner, outer, spread = 0.0, (0, 1, 0, 1), 0.0, 0.0, 1.0
    for top in range(height):
        for x in range(width):
            columns[0, x] = columns[1, x] = 0.0
        for bottom in range(top, height):
            for x in range(width):
                columns[0, x] += weights[bottom, x] * values[bottom, x]
                columns[1, x] += weights[bottom, x]
            for left in range(width):
                part = share = 0.0
                for right in range(left, width):
                    part += columns[0, right]
                    share += columns[1, right]
                    excess, size = part * mass - whole * share, share * (mass - share)
                    if excess * excess > best * size and size > 1e-6 * mass * mass:
                        best, box = excess * excess / size, (top, bottom + 1, left, right + 1)
                        inner, outer = part / share, (whole - part) / (mass - share)
                        spread = mass / size
    for y in range(height):
        for x in range(width):
            values[y, x] -= inner if box[0] <= y < box[1] and box[2] <= x < box[3] else outer
    found[0], found[1], found[2], found[3] = inner - outer, spread, box[1] - box[0], box[3] - box[2]
