"""How much the windows of one family vary by noise alone, measured on the image itself.

Windows are compared with others a little way off along the diagonals. Such differences hold all
the noise, row and column noise included, but no wide defect and little of a gradient. Trimming
removes the narrow defects.
"""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.engine import inline, kernel
from imgtest.inference.robust import MEDIAN_SQUARE, TRIM, TRIMMED_SQUARE, robust_means
from imgtest.scan.sweep import Sweep
from imgtest.scan.window_model import WindowModel
from imgtest.scan.windows import Family

QUARTILES = 4  # groups of boxes, by their modelled variance
_QUARTILE_OCTAVES = 3  # coarser boxes mix bright and dark pixels
_QUARTILE_PAIRS = 1000  # fewer give no usable factor for each quartile
_THINNING = 17  # one in so many variances is enough to find the quartiles
_ALIKE = 0.8  # the lowest twentieth over the top quartile; above it all boxes have one variance
_TRIMMINGS = 3
_MEDIAN_RANGE, _MEDIAN_PRECISION = (1e-6, 1e12), 1.1  # of the median from which trimming starts
_LEAST_FACTOR = 1e-3  # keeps scores finite where most windows are exactly alike
_EFFICIENCY = 0.6  # of trimmed differences, against plain squares of independent windows
_OVERLAP = 0.75  # of their extent: windows that lie closer count as one
_MOST_DOF = 1e4  # with row noise, whose share of the variance is itself an estimate
_TINY = 1e-9  # keeps the degrees of freedom above 0


@dataclass(frozen=True)
class Differences:
    """What the pairs of windows of one family show."""

    factor: np.ndarray  # per shape: the true variance over the modelled one
    pairs: float
    quartiles: np.ndarray | None  # relative factors of boxes of low to high modelled variance


def measure_differences(family: Family, swept: Sweep, min_factor: float, gap: int) -> Differences:
    """Between the sampled windows that lie ``gap`` pixels apart."""
    shapes, _, rows, columns = swept.samples.shape
    out, scratch = np.zeros((shapes, 2)), np.empty((2, 2 * rows * columns), np.float32)
    _trimmed_differences(swept.samples, *_offset(family, swept, gap), _TRIMMINGS, scratch, out)
    factor, pairs = out[:, 0].clip(max(min_factor, _LEAST_FACTOR)), out[:, 1]
    quartiles = None
    if family.kind == "box" and family.octave < _QUARTILE_OCTAVES and pairs[0] >= _QUARTILE_PAIRS:
        squares, modelled = scratch[:, : int(pairs[0])]
        quartiles = _quartile_factors(squares, modelled, min_factor)
    return Differences(
        factor, float(pairs.min()), None if quartiles is None else quartiles / factor[0]
    )


def _offset(family: Family, swept: Sweep, gap: int) -> tuple[int, int]:
    """From a window to its partner, in rows and columns of the sample."""
    rows, columns = swept.samples.shape[2:]
    apart = -(-gap // 2**family.octave)
    if family.kind == "box":  # large boxes that touch at a corner share next to no noise
        apart = max(apart - 2, 0)
    down = -(-(family.height + apart) // swept.spacing[0])
    staggered = swept.spacing[1] > 1
    across = -(-(family.width + apart) // swept.spacing[1]) + staggered
    # A thin image has room along one axis only.
    if 2 * down > rows and 4 * across <= columns:
        return 0, across
    if 2 * across > columns and 4 * down <= rows:
        return down, 0
    return down, across


def _quartile_factors(
    squares: np.ndarray, modelled: np.ndarray, min_factor: float
) -> np.ndarray | None:
    ranked = np.sort(modelled[::_THINNING])
    edges = ranked[np.arange(1, QUARTILES) * len(ranked) // QUARTILES]
    if not (np.all(np.diff(edges) > 0) and ranked[len(ranked) // 20] < _ALIKE * edges[-1]):
        return None
    groups = (modelled >= edges[:, None]).sum(axis=0)
    return robust_means(squares.astype(float), groups, min_factor)


def degrees_of_freedom(
    family: Family, swept: Sweep, model: WindowModel, pairs: float, correlation_length: float
) -> np.ndarray:
    """Per shape, of its factor. Overlap and correlation (in pixels) make windows alike."""
    length = correlation_length / 2**family.octave
    spans = zip((family.height, family.width), swept.spacing, strict=True)
    overlap = math.prod(max(_OVERLAP * (extent + length) / step, 1) for extent, step in spans)
    dof = max(_EFFICIENCY * pairs / 2 / overlap, _TINY)  # each window is in two pairs
    if model.rows.variance or model.columns.variance:
        return _with_bands(dof, family, swept, model)
    return np.full(len(family.taps), dof)


def _with_bands(dof: float, family: Family, swept: Sweep, model: WindowModel) -> np.ndarray:
    """Row noise has only as many independent values as rows (Satterthwaite's approximation)."""
    variances = swept.samples[:, 1].reshape(len(family.taps), -1)
    typical = variances.sum(axis=1) / np.count_nonzero(variances, axis=1).clip(1)
    pixels = family.sizes[:, :1] * 4**family.octave
    shares = (model.band_variances(family) / pixels / typical.clip(1e-30)[:, None]).clip(0, 1)
    extent = family.bins[::-1] if family.transposed else family.bins
    alike = (np.array([model.rows.width, model.columns.width]) - 1) / 2**family.octave
    lines = _EFFICIENCY * np.array(extent) / (family.sizes[:, :1] / family.sizes[:, 1:] + alike)
    rest = (1 - shares.sum(axis=1)).clip(0)
    return np.asarray(1 / ((shares**2 / lines).sum(axis=1) + rest**2 / dof + 1 / _MOST_DOF))


@inline
def _below(squares: np.ndarray, limit: float) -> tuple[float, float]:
    bar, zero, one = np.float32(limit), np.float32(0), np.float32(1)
    total, count = zero, zero
    for index in range(len(squares)):
        inside = squares[index] <= bar
        total += squares[index] if inside else zero
        count += one if inside else zero
    return float(total), float(count)


@kernel
def _trimmed_differences(
    samples: np.ndarray, down: int, across: int, rounds: int, scratch: np.ndarray, out: np.ndarray
) -> None:
    """``scratch`` is left with the first shape's squared differences and modelled variances."""
    for turned in range(len(samples)):
        shape = len(samples) - 1 - turned
        means, variances, count = samples[shape, 0], samples[shape, 1], 0
        for row in range(len(means) - down):
            for left in range(means.shape[1] - across):
                for turn in range(2):
                    here, there = left + turn * across, left + (1 - turn) * across
                    first, second = variances[row, here], variances[row + down, there]
                    if first > 0 and second > 0:
                        difference = means[row, here] - means[row + down, there]
                        scratch[0, count] = difference * difference / (first + second)
                        scratch[1, count] = first + second
                        count += 1
        squares = scratch[0, :count]
        low, high = _MEDIAN_RANGE
        while high > _MEDIAN_PRECISION * low:  # the median, roughly, by bisection
            middle = math.sqrt(low * high)
            if 2 * _below(squares, middle)[1] < count:
                low = middle
            else:
                high = middle
        variance = high / MEDIAN_SQUARE
        for _ in range(rounds):
            total, inside = _below(squares, TRIM**2 * variance)
            variance = total / max(inside, 1.0) / TRIMMED_SQUARE
        out[shape, 0], out[shape, 1] = variance, count
