"""The CUSUM test for a change of the mean in a series whose neighbours are correlated.

The statistic is ``max |S_k| / sqrt(n * sigma2)``, where ``S_k`` sums the first k deviations from
the mean. The long-run variance ``sigma2`` is that of an AR(1) process, ``s2 (1 + r) / (1 - r)``.
It is taken about the fitted step or ramp, since the change itself would otherwise inflate it.
"""

import math
from dataclasses import dataclass

import numpy as np

FEWEST_VALUES = 20
_KOLMOGOROV = 1.628  # the 1% point of the largest excursion of a Brownian bridge
# Fitting the change shrinks the long-run variance of a short series. This over the length makes
# up for that, as simulated for a lag-1 correlation of 0.4; see `benchmarks/drift.py`.
_SHORT_SERIES = 35.0
_MOST_CORRELATION = 0.85  # beyond it the rest is a curve that neither shape fits, and no noise
_FENCE = 4.0  # robust deviations at which values are clipped, so that a reject is no change
_SPREAD_SHARE, _NORMAL_SPREAD = 0.8, 1.2816  # that quantile of the size of a standard normal


@dataclass(frozen=True)
class Change:
    """The mean moves by ``size`` from the index ``start`` on: at once, or as a ramp."""

    start: int
    size: float
    is_step: bool


def find_change(values: np.ndarray) -> Change | None:
    """None if the mean is steady, at a level of 1%."""
    if len(values) < FEWEST_VALUES or not np.ptp(values):
        return None
    statistic, change = cusum_statistic(values)
    return change if statistic > _KOLMOGOROV + _SHORT_SERIES / len(values) else None


def usual_range(values: np.ndarray) -> tuple[float, float]:
    """Beyond these lie the gross values. Up to a fifth of them do not widen it."""
    centre = float(np.median(values))
    spread = float(np.quantile(np.abs(values - centre), _SPREAD_SHARE, method="lower"))
    reach = _FENCE * spread / _NORMAL_SPREAD
    return centre - reach, centre + reach


def cusum_statistic(values: np.ndarray) -> tuple[float, Change]:
    clipped = values.clip(*usual_range(values)) - np.median(values)
    clipped -= clipped.mean()
    if not clipped.any():
        return 0.0, Change(0, 0.0, True)
    shapes = (_step(clipped), _ramp(clipped), 1 - _ramp(clipped[::-1])[::-1])
    rests = [clipped - _slope(shape, clipped) * (shape - shape.mean()) for shape in shapes]
    best = int(np.argmin([rest @ rest for rest in rests]))
    shape, variance = shapes[best], _long_run_variance(rests[best])
    excursion = float(np.abs(np.cumsum(clipped)).max())
    statistic = excursion / math.sqrt(len(values) * variance) if variance else math.inf
    size = _slope(shape, clipped)
    if best == 0:  # clipping would understate a large step near an end
        size = float(np.median(values[shape == 1]) - np.median(values[shape == 0]))
    return statistic, Change(int(np.argmax(shape > 0)), size, is_step=best == 0)


def _step(centred: np.ndarray) -> np.ndarray:
    """The series from 0 to 1 in one step that fits best, by least squares."""
    count = len(centred)
    before = np.arange(1.0, count)
    explained = np.cumsum(centred)[:-1] ** 2 / (before * (count - before))
    return (np.arange(count) > np.argmax(explained)).astype(float)


def _ramp(centred: np.ndarray) -> np.ndarray:
    """Likewise one that stays at 0, and then rises evenly to reach 1 at the end."""
    count = len(centred)
    length = np.arange(1.0, count)
    products = np.cumsum(np.cumsum(centred[::-1]))[:-1]  # with 1, 2, ... length at the end
    total = length * (length + 1) / 2
    squares = total * (2 * length + 1) / 3 - total**2 / count
    best = length[np.argmax(products**2 / squares)]
    return np.asarray((np.arange(count) - (count - 1 - best)).clip(0) / best)


def _slope(shape: np.ndarray, centred: np.ndarray) -> float:
    return float(shape @ centred / (len(shape) * shape.var()))


def _long_run_variance(rest: np.ndarray) -> float:
    squares = float(rest @ rest)
    correlation = float(rest[1:] @ rest[:-1]) / squares if squares else 0.0
    correlation = min(max(correlation, 0.0), _MOST_CORRELATION)
    return squares / len(rest) * (1 + correlation) / (1 - correlation)
