"""Fitting ``frame = gain * reference + offset`` so that a defect does not steer it."""

import itertools
import math

import numpy as np

from imgtest.errors import InputError
from imgtest.images.histogram import is_full_scale
from imgtest.inference.robust import MAD_TO_DEVIATION, biweights
from imgtest.residual.planes import block_means

_BLOCKS = 8000
_CANDIDATES = 128
_JUDGES = 1000  # the blocks on which the candidate lines are compared
_LEAST_CORRELATION = 0.5
_PLATEAU = 0.002  # the share of pixels at a limit that shows clipping

Limits = tuple[float, float]


def clipping_limits(raw: np.ndarray) -> Limits:
    """The values at which a plane of raw counts is clipped; infinite where it is not."""
    values = raw[np.isfinite(raw)]
    low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    full = high == 1 or is_full_scale(high)
    least = _PLATEAU * values.size
    return (
        low if low == 0 and np.count_nonzero(values == low) > least else -math.inf,
        high if full and np.count_nonzero(values == high) > least else math.inf,
    )


def fit_levels(frame: np.ndarray, reference: np.ndarray, *, linear: bool) -> tuple[float, float]:
    """The gain and offset of one plane. Without ``linear`` the offset is 0."""
    x, y = _block_pairs(frame, reference)
    if not linear:
        return _fit_gain(x, y), 0.0
    gain, offset, weights = _refine(x, y, *_best_line(x, y, linear=True), linear=True)
    spread = np.cov(x, y, aweights=weights, ddof=0)
    if spread[0, 1] > _LEAST_CORRELATION * math.sqrt(spread[0, 0] * spread[1, 1]):
        return gain, offset
    # Without a common scene the gain is arbitrary, and any but 1 could scale a fault away.
    ones = np.ones_like(x)
    return 1.0, _refine(ones, y - x, *_best_line(ones, y - x, linear=False), linear=False)[0]


def _fit_gain(x: np.ndarray, y: np.ndarray) -> float:
    gain = _refine(x, y, *_best_line(x, y, linear=False), linear=False)[0] if x.any() else 0.0
    if not gain > 0:
        raise InputError(
            "no positive gain fits, because one of the images is black. "
            "Check the images, or leave out --normalize."
        )
    return gain


def _block_pairs(frame: np.ndarray, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Block means, which hold less noise and less of any misalignment than pixels do."""
    frame, reference = (plane.reshape(-1, plane.shape[-1]) for plane in (frame, reference))
    side = max(round(math.sqrt(frame.size / _BLOCKS)), 4)
    while True:
        x, y = (block_means(plane, side).astype(float) for plane in (reference, frame))
        valid = np.isfinite(x) & np.isfinite(y)
        if valid.sum() >= 256 or side == 1:
            break
        side //= 2
    # Blocks beside a clipped one got through by low noise, which would bias the fit.
    inner = valid.copy()
    for axis, step in itertools.product((0, 1), (1, -1)):
        inner &= np.roll(valid, step, axis)
    valid = inner if inner.sum() >= 256 else valid
    if valid.sum() < 8:
        raise InputError("too few pixels are left to fit --normalize. Test a larger area.")
    return x[valid], y[valid]


def _best_line(x: np.ndarray, y: np.ndarray, *, linear: bool) -> tuple[float, float, float]:
    """Among lines through single blocks, the one that most blocks agree with, and their scatter."""
    rng = np.random.default_rng(0)
    first = rng.integers(len(x), size=_CANDIDATES)
    # The second block is drawn evenly over brightness, so that rare dark lines fix the slope.
    order = np.argsort(x)
    wanted = rng.uniform(x[order[0]], x[order[-1]], _CANDIDATES)
    second = order[np.searchsorted(x[order], wanted).clip(0, len(x) - 1)]
    rise, run = y[first] - linear * y[second], x[first] - linear * x[second]
    gains = np.divide(rise, run, out=np.ones(_CANDIDATES), where=run != 0)
    offsets = (y[first] - gains * x[first]) * linear
    judges = rng.permutation(len(x))[:_JUDGES]
    misses = np.abs(y[judges] - gains[:, None] * x[judges] - offsets[:, None])
    scatter = max(
        MAD_TO_DEVIATION * np.median(misses, axis=1).min(), 1e-7 * np.abs(y).max(), 1e-150
    )
    best = np.argmin(np.square(np.minimum(misses / scatter, 3)).sum(axis=1))
    return float(gains[best]), float(offsets[best]), float(scatter)


def _refine(
    x: np.ndarray, y: np.ndarray, gain: float, offset: float, scatter: float, *, linear: bool
) -> tuple[float, float, np.ndarray]:
    """Reweight with Tukey's biweight. Both images are noisy, so neither is taken as exact."""
    for _ in range(12):
        weights = biweights(y - gain * x - offset, scatter) + 1e-12
        mean_x, mean_y = np.average(x, weights=weights), np.average(y, weights=weights)
        if linear:
            across, along = weights @ (x - mean_x) ** 2, weights @ (y - mean_y) ** 2
            gain = math.sqrt(along / across) if across > 0 else 1.0
            offset = float(mean_y - gain * mean_x)
        elif mean_x:
            gain = float(mean_y / mean_x)
    return gain, offset, weights
