"""Noise that whole rows or columns share: what the two halves of a line have in common."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.engine import kernel, thread_map
from imgtest.inference.robust import robust_variance
from imgtest.scan.pixels import PixelBins

_LAGS = {1: 1.5, 3: 3.5, 8: 7.0}  # each with the number of lags that it stands for
_WIDEST = 16  # lines; what is alike over more is a gradient, not a band
_FEWEST_LINES = 16  # fewer give no usable variance
_SIGNIFICANT = 7  # over the root of the lines: three standard errors of a ratio of variances
_TINY = 1e-6  # keeps a weight finite


@dataclass(frozen=True)
class LineNoise:
    """The offsets of the rows, or of the columns."""

    variance: float = 0.0
    width: float = 1.0  # how many neighbouring lines are alike: the sum of squared correlations

    def of_mean(self, lines: np.ndarray | float) -> np.ndarray:
        """The variance of the mean offset of so many neighbouring lines."""
        summed = 1 + math.sqrt(2) * (self.width - 1)  # the correlations, if they are bell-shaped
        return np.asarray(self.variance / np.sqrt(1 + (np.square(lines) - 1) / summed**2))


def fit_line_noise(pixels: PixelBins, floor: float, gap: int) -> tuple[LineNoise, LineNoise]:
    """Of rows and of columns. Lines that lie ``gap`` apart are taken to be independent."""
    rows = np.zeros((2, 4, pixels.shape[0]), np.float32)

    def add_slab(own: range) -> np.ndarray:
        columns = np.zeros((2, 4, pixels.shape[1]), np.float32)
        _weighted_quarters(pixels.slab(own).bins, own.start, floor, rows, columns)
        return columns

    columns = np.sum(thread_map(add_slab, pixels.slabs), axis=0)
    return _fitted(rows, gap), _fitted(columns, gap)


def _fitted(quarters: np.ndarray, gap: int) -> LineNoise:
    """``quarters`` is (weighted sum, weight) x the four quarters of a line x lines."""
    halves = _means(quarters[:, ::2] + quarters[:, 1::2])
    variance = _shared_variance(halves, gap, _SIGNIFICANT)
    if variance and _reaches_both_ends(quarters, variance, gap):
        return LineNoise(variance, _width(halves, variance, gap))
    return LineNoise(variance)


def _means(parts: np.ndarray) -> np.ndarray:
    sums, weights = parts
    whole = (weights > 0).all(axis=0)
    return np.asarray(sums[:, whole] / weights[:, whole])


def _reaches_both_ends(quarters: np.ndarray, variance: float, gap: int) -> bool:
    """A wide defect is common to both halves too, but not to the first and last quarters."""
    return _shared_variance(_means(quarters[:, ::3]), gap) > variance / 2


def _width(halves: np.ndarray, variance: float, gap: int) -> float:
    """The sum of the squared correlations between lines; 1 for a gradient, which has no end."""
    alike = {lag: 1 - _shared_variance(halves, lag) / variance for lag in _LAGS if lag < gap}
    width = 1 + 2 * sum(_LAGS[lag] * max(rho, 0) ** 2 for lag, rho in alike.items())
    return width if width < _WIDEST else 1.0


def _shared_variance(means: np.ndarray, lag: int, margin: float = 0.0) -> float:
    """From the differences between lines ``lag`` apart, which a wide defect hardly changes."""
    first, second = means[:, lag:] - means[:, :-lag]
    if len(first) < _FEWEST_LINES:
        return 0.0
    both, unlike = robust_variance(first + second), robust_variance(first - second)
    # The sum holds each of two lines' offsets twice: 2 * 2**2 times their variance.
    return (both - unlike) / 8 if both > unlike * (1 + margin / math.sqrt(len(first))) else 0.0


@kernel
def _weighted_quarters(
    bins: np.ndarray, top: int, floor: float, rows: np.ndarray, columns: np.ndarray
) -> None:
    """Sums and weights of each quarter of each row and column. Quiet pixels weigh most."""
    height, width, least = rows.shape[2], bins.shape[2], np.float32(floor + _TINY)
    for row in range(bins.shape[1]):
        y = top + row
        for part in range(rows.shape[1]):
            start = part * width // 4
            s, v = bins[0, row, start:], bins[1, row, start:]
            sums, weights = columns[0, 4 * y // height, start:], columns[1, 4 * y // height, start:]
            total = mass = np.float32(0)
            for x in range((part + 1) * width // 4 - start):
                weight = np.float32(v[x] > 0) / (v[x] + least)
                total += weight * s[x]
                mass += weight
                sums[x] += weight * s[x]
                weights[x] += weight
            rows[0, part, y], rows[1, part, y] = total, mass
