"""Robust estimates of scale: the median absolute deviation (MAD), and sigma clipping.

Both are consistent for normal noise. SciPy's sigma clipping has no consistency factor and no
groups, and importing it takes longer than a check.
"""

import numpy as np

from imgtest.engine import kernel

TRIM = 3.2  # deviations; values further out are outliers
MAD_TO_DEVIATION = 1.4826  # one over the median of a standard normal's absolute value
MEDIAN_SQUARE = 0.4549  # the median of a standard normal's square
TRIMMED_SQUARE = 0.98472  # the mean of its square within `TRIM`
_TUKEY = 4.685  # deviations; the biweight then has 95% of the efficiency of least squares
_GEOMETRIC_SQUARE = 0.2807  # the geometric mean of its square
_ROUNDS = 2  # of trimming; more change the result by less than its error
_FIRST_GUESS = 1024  # values that give the median from which trimming starts
_NEGLIGIBLE = 1e-4  # of the median square; a smaller one would drag the geometric mean down
_LANES = 4  # sums for each group, so that an addition need not wait for the one before


def thinned(values: np.ndarray, count: int) -> np.ndarray:
    """About ``count`` of ``values``. The step is odd, so that it visits every column of a tile."""
    return values[:: len(values) // count | 1]


def mad_deviation(values: np.ndarray, centre: float | None = None) -> float:
    """``1.4826 * median(|values - centre|)``, about the median unless a ``centre`` is given."""
    offsets = values - (np.median(values) if centre is None else centre)
    return MAD_TO_DEVIATION * float(np.median(np.abs(offsets)))


def robust_variance(values: np.ndarray, least: float = 0.0) -> float:
    """The mean square without outliers. ``least`` is the smallest variance to trim by."""
    squares = np.square(values, dtype=float).ravel()
    variance = _rough_median(squares) / MEDIAN_SQUARE
    for _ in range(_ROUNDS):
        inside = squares <= TRIM**2 * max(variance, least)
        variance = squares.sum(where=inside) / max(np.count_nonzero(inside), 1) / TRIMMED_SQUARE
    return float(variance)


def robust_means(squares: np.ndarray, groups: np.ndarray, least: float = 0.0) -> np.ndarray:
    """`robust_variance` for each group at once, from the squares of the values."""
    counts = np.bincount(groups).clip(1)
    # Whole counts are often exactly 0, also if stored as real numbers, and that has no logarithm.
    above_zero = max(least / 100, _NEGLIGIBLE * _rough_median(squares), 1e-300)
    logs, _ = _sums_below(np.log(squares + above_zero), groups, np.full(len(counts), np.inf))
    variance = np.exp(logs / counts) / _GEOMETRIC_SQUARE
    for _ in range(_ROUNDS):
        sums, kept = _sums_below(squares, groups, TRIM**2 * variance.clip(least))
        variance = sums / kept.clip(1) / TRIMMED_SQUARE
    return np.asarray(variance)


def biweights(errors: np.ndarray, deviation: float) -> np.ndarray:
    """Tukey's weights: 1 for no error, and 0 for an outlier or NaN."""
    return np.nan_to_num((1 - np.minimum(np.abs(errors) / (_TUKEY * deviation), 1) ** 2) ** 2)


def _rough_median(values: np.ndarray) -> float:
    few = np.sort(thinned(values, _FIRST_GUESS))
    return float(few[len(few) // 2])


def _sums_below(values: np.ndarray, groups: np.ndarray, limits: np.ndarray) -> np.ndarray:
    """Per group, the sum and the number of the values up to its limit."""
    sums = np.zeros((_LANES, 2, len(limits)))
    _add_below(values, groups, limits, sums)
    return np.asarray(sums.sum(axis=0))


@kernel
def _add_below(
    values: np.ndarray, groups: np.ndarray, limits: np.ndarray, sums: np.ndarray
) -> None:
    for index in range(len(values)):
        group, lane = groups[index], index % _LANES
        if values[index] <= limits[group]:
            sums[lane, 0, group] += values[index]
            sums[lane, 1, group] += 1


def nearest_quantiles(values: np.ndarray, shares: tuple[float, ...]) -> np.ndarray:
    """Along the first axis and without NaN: the nearest ranks, far faster than `nanquantile`."""
    ranked = np.sort(np.moveaxis(values, 0, -1))
    last = (np.isfinite(ranked).sum(axis=-1, keepdims=True) - 1).clip(0)
    ranks = np.rint(last * np.array(shares)).astype(int)
    return np.moveaxis(np.take_along_axis(ranked, ranks, axis=-1), -1, 0)
