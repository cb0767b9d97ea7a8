"""How far a later value lies from the mean of a short series whose neighbours are correlated.

The series is taken as AR(1): values k apart have the correlation r**k. With ``n`` values,

    f = 1 + 2 sum_k (1 - k / n) r**k

is the long-run variance over the variance ``v`` of one value, as in the paper. Neighbours agree,
so the sample variance ``s2`` is too small: its mean is ``v (n - f) / (n - 1)``. Their mean is off
by more, so a later value differs from it with the variance ``v (1 + f / n)``.
"""

from dataclasses import dataclass

import numpy as np

# The prior of r is flat over these. Below 0 a chance zigzag would narrow the limits. Near 1 the
# series is a trend, whose further course no short stretch of it can tell.
_CORRELATIONS = np.linspace(0, 0.9, 46)


@dataclass(frozen=True)
class SerialCorrelation:
    """``widening`` multiplies the variance ``s2 (1 + 1 / n)`` that independent values would give.

    ``dof`` replaces the n - 1 degrees of freedom of ``s2``.
    """

    correlation: float
    widening: float
    dof: float


def serial_correlation(series: np.ndarray) -> SerialCorrelation:
    """``series`` is values in the order of time x channels. The most correlated channel counts."""
    count, r = len(series), max(map(_posterior_mean, series.T))
    lags = np.arange(1, count)
    # Each row's sum of the correlation matrix R, and the sum of all its squares.
    sums = np.concatenate([[0], np.cumsum(r**lags)])
    rows, squares = 1 + sums + sums[::-1], count + 2 * (count - lags) @ r ** (2 * lags)
    f = float(rows.mean())
    # Satterthwaite: tr(C R)**2 / tr(C R C R), where C subtracts the mean.
    dof = (count - f) ** 2 / (squares - 2 * rows @ rows / count + f**2)
    widening = (count - 1) / (count - f) * (count + f) / (count + 1)
    return SerialCorrelation(r, widening, float(dof))


def _posterior_mean(values: np.ndarray) -> float:
    """Of r, under the restricted likelihood. The sample correlation would be biased low."""
    if not np.ptp(values):
        return 0.0
    r, count = _CORRELATIONS, len(values)
    x = (values - values.mean()) / values.std()
    # The quadratic forms of the inverse correlation matrix, times 1 - r**2.
    x_x = x @ x - 2 * r * (x[1:] @ x[:-1]) + r**2 * (x[1:-1] @ x[1:-1])
    x_one = r * (1 - r) * (x[0] + x[-1])
    one_one = (1 - r) * (count - (count - 2) * r)
    log_likelihood = (
        np.log((1 - r**2) / one_one) - (count - 1) * np.log(x_x - x_one**2 / one_one)
    ) / 2
    return float(np.average(r, weights=np.exp(log_likelihood - log_likelihood.max())))
