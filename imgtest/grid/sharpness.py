"""How two aligned pictures of a cell differ in sharpness and in black level.

A little more blur adds a share of the second derivatives, so one regression finds both:

    after = gain * (before + var_x / 2 * before_xx + var_y / 2 * before_yy) + offset
"""

import math
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.grid.shading import finite_median
from imgtest.grid.thumbnail import averaged_to, limited_shape

_SIDE = 320  # pixels along a cell's longer side; in a coarser copy, haze would pass for blur
_SAMPLES, _FEWEST_SAMPLES = 5000, 20  # pixels of a cell that enter the regression
_SMOOTHING = 1.5  # pixels of that size; noise would pass for sharpness
_UNCHANGED = 0.8  # the least share of a cell's structure that the regression must explain
_NEGLIGIBLE = 0.1  # pixels²; a smaller blur is not worth a pass over the cell


@dataclass(frozen=True, eq=False)
class Optics:
    """``blur`` is cells x (x, y): the variance of the blur that only the later picture has, in
    pixels². It is negative where that picture is the sharper. ``offset`` is in its counts."""

    blur: np.ndarray
    offset: float | None  # None if no cell is unchanged


def compare_optics(before: np.ndarray, after: np.ndarray, rows: int) -> Optics:
    """Both are cells x height x width."""
    shape = limited_shape(before.shape[1:], _SIDE)
    pairs = [[averaged_to(c, shape) for c in pair] for pair in zip(before, after, strict=True)]
    blur = np.zeros((len(pairs), 2))
    for _ in range(2):  # the regression falls short of a large blur
        fits = np.array([_regress(a, b, own) for (a, b), own in zip(pairs, blur, strict=True)])
        blur += _among_neighbours(fits[:, :2], rows)
    scale = np.array(before.shape[:0:-1]) / shape[::-1]
    offset = float(finite_median(fits[:, 2]))
    return Optics(blur * scale**2, None if math.isnan(offset) else offset)


def blurred(cell: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """``cell`` with more blur along x and y, where ``variance`` is above 0. NaN stays put."""
    if variance.max() < _NEGLIGIBLE:
        return cell
    across, down = (_kernel(max(float(part), 0)) for part in variance)
    valid = np.isfinite(cell)
    if valid.all():
        return cv2.sepFilter2D(cell, -1, across, down, borderType=cv2.BORDER_REPLICATE)
    sums, shares = (
        cv2.sepFilter2D(image.astype(np.float32), -1, across, down)
        for image in (np.where(valid, cell, 0), valid)
    )
    return np.divide(sums, shares, out=np.full_like(sums, np.nan), where=valid)


def _kernel(variance: float) -> np.ndarray:
    if variance < 0.5:  # a sampled Gaussian this narrow has too little variance
        return np.array([variance / 2, 1 - variance, variance / 2], np.float32)
    return cv2.getGaussianKernel(2 * round(3 * variance**0.5) + 1, variance**0.5, cv2.CV_32F)


def _regress(before: np.ndarray, after: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The blur beyond ``known`` along x and y, and the offset. NaN for a cell that has changed."""
    before = blurred(before, _SMOOTHING**2 + known.clip(0))
    after = blurred(after, _SMOOTHING**2 - known.clip(max=0))
    inner = before[1:-1, 1:-1]
    columns = (
        inner,
        before[1:-1, 2:] + before[1:-1, :-2] - 2 * inner,
        before[2:, 1:-1] + before[:-2, 1:-1] - 2 * inner,
        after[1:-1, 1:-1],
    )
    step = math.isqrt(inner.size // _SAMPLES) + 1
    table = np.array([column[::step, ::step].ravel() for column in columns], float)
    table = table[:, np.isfinite(table).all(axis=0)]
    if table.shape[1] < _FEWEST_SAMPLES:
        return np.full(3, np.nan)
    covariance = np.cov(table)
    slopes = np.linalg.lstsq(covariance[:3, :3], covariance[:3, 3], rcond=1e-6)[0]
    if slopes[0] <= 0 or slopes @ covariance[:3, 3] <= _UNCHANGED * covariance[3, 3]:
        return np.full(3, np.nan)
    means = table.mean(axis=1)
    return np.array([*(2 * slopes[1:] / slopes[0]), means[3] - slopes @ means[:3]])


def _among_neighbours(values: np.ndarray, rows: int) -> np.ndarray:
    """The median over 3 x 3 cells. Focus varies slowly; damage does not."""
    usual = np.nan_to_num(finite_median(values.T))
    table = np.where(np.isnan(values), usual, values).reshape(rows, -1, 2)
    framed = np.pad(table, ((1, 1), (1, 1), (0, 0)), mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(framed, (3, 3), axis=(0, 1))
    return np.asarray(np.median(windows, axis=(-2, -1))).reshape(-1, 2)
