"""The partial-sum test: is the mean difference more than noise explains?"""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.errors import Notice
from imgtest.inference.tails import log_add, log_f_tail, log_t_tail, solve, t_quantile
from imgtest.variance.estimator import varying_directions

POWER = 0.8  # the chance with which the "detectable" shift is found
_SPARE_DOF = 2  # beyond the number of channels; with fewer, Hotelling's limit lets anything pass


@dataclass(frozen=True)
class SumTest:
    """The test rejects exactly when ``statistic > threshold``. Arrays have a row per channel."""

    statistic: float
    threshold: float
    log_pvalue: float
    interval: np.ndarray
    detectable: np.ndarray
    notices: tuple[Notice, ...] = ()

    @property
    def rejects(self) -> bool:
        return self.statistic > self.threshold


def partial_sum_test(
    mean: np.ndarray,
    covariance: np.ndarray,
    pixel_variance: np.ndarray,
    dof: float,
    *,
    level: float,
    alternative: str,
    margin: np.ndarray,
) -> SumTest:
    """Test each channel's ``mean`` against ``margin``; ``covariance`` is sigma² over n.

    Several channels get Wald's test. With a margin, a direction or a covariance from very few
    images they are tested one by one instead, at a Bonferroni share of the level.
    ``pixel_variance`` shows which mixes of channels have no noise at all.
    """
    error = np.sqrt(np.diagonal(covariance).clip(0))
    shares = max(int(np.count_nonzero(error)), 1)
    notices = []
    jointly = 1 < len(mean) <= dof - _SPARE_DOF
    if jointly and alternative == "two-sided" and not margin.any():
        directions = varying_directions(pixel_variance)
        statistic, threshold, log_p = _wald(
            mean, covariance, pixel_variance, directions, dof, level
        )
        if 0 < directions.shape[1] < len(mean):
            message = (
                f"Only {directions.shape[1]} of the {len(mean)} channels vary independently; the "
                "rest are constant or copies. They were compared exactly."
            )
            notices.append(Notice("singular-channels", message))
    else:
        channels = zip(mean.tolist(), error.tolist(), margin.tolist(), strict=True)
        tests = [_one_channel(*channel, dof, level / shares, alternative) for channel in channels]
        statistic, threshold, log_p = min(tests, key=lambda test: test[2])
        log_p = min(log_p + math.log(shares), 0.0)
    half = error * t_quantile(math.log(level / 2), dof)
    sides = 2 if alternative == "two-sided" else 1
    needed = t_quantile(math.log(level / sides / shares), dof)
    needed += t_quantile(math.log(1 - POWER), dof)
    interval = np.stack([mean - half, mean + half], axis=1)
    return SumTest(statistic, threshold, log_p, interval, margin + needed * error, tuple(notices))


def _one_channel(
    mean: float, error: float, margin: float, dof: float, level: float, alternative: str
) -> tuple[float, float, float]:
    excess = {"two-sided": abs(mean), "greater": mean, "less": -mean}[alternative]
    allowed = margin / error if error else 0.0

    def log_tail(beyond: float) -> float:
        """The chance of going ``beyond`` the margin, when the truth lies on the margin."""
        near = log_t_tail(beyond, dof)
        if alternative != "two-sided":
            return near
        return min(log_add(near, log_t_tail(beyond + 2 * allowed, dof)), 0.0)

    if alternative == "two-sided" and not allowed:
        threshold = t_quantile(math.log(level / 2), dof)
    elif alternative == "two-sided" and allowed < 1e6:  # beyond that the far side adds nothing
        threshold = solve(lambda value: log_tail(value - allowed), math.log(level))
    else:
        threshold = allowed + t_quantile(math.log(level), dof)
    if not error:
        exceeds = excess > margin * (1 + 1e-12)
        return (math.inf, threshold, -math.inf) if exceeds else (0.0, abs(threshold), 0.0)
    return excess / error, threshold, log_tail(excess / error - allowed)


def _wald(
    mean: np.ndarray,
    covariance: np.ndarray,
    pixel_variance: np.ndarray,
    directions: np.ndarray,
    dof: float,
    level: float,
) -> tuple[float, float, float]:
    """Wald's statistic, with Hotelling's distribution for an estimated covariance."""
    rank = max(directions.shape[1], 1)
    left = max(dof - rank + 1, 1)
    to_f = 1 / rank if math.isinf(dof) else left / max(dof, 1) / rank
    threshold = solve(lambda value: log_f_tail(value * to_f, rank, left), math.log(level))
    varying = directions.T @ mean
    exact = mean - pixel_variance @ directions @ varying
    spread = np.sqrt(np.diagonal(pixel_variance).clip(0))
    if np.any(np.abs(exact) > 1e-4 * spread + 1e-9 * np.abs(mean)):
        return math.inf, threshold, -math.inf
    statistic = float(varying @ np.linalg.solve(directions.T @ covariance @ directions, varying))
    return statistic, threshold, log_f_tail(statistic * to_f, rank, left)
