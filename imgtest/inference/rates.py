"""Shares of images that fail, and how well a score ranks rejects above good images."""

import numpy as np

CONFIDENCE = 0.95


def clopper_pearson(failed: float, count: int) -> tuple[float, float]:
    """The exact interval of a binomial share: quantiles of two beta distributions."""
    from scipy.special import betaincinv

    tail = (1 - CONFIDENCE) / 2
    low = betaincinv(failed, count - failed + 1, tail) if failed else 0.0
    high = betaincinv(failed + 1, count - failed, 1 - tail) if failed < count else 1.0
    return float(low), float(high)


def roc_curve(good: np.ndarray, bad: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The shares of ``good`` and of ``bad`` scores that reach each threshold, from 0 to 1."""
    thresholds = np.unique(np.concatenate([good, bad]))[::-1]
    alarms, caught = (
        np.append(0, 1 - np.searchsorted(np.sort(scores), thresholds) / len(scores))
        for scores in (good, bad)
    )
    return alarms, caught


def auroc(good: np.ndarray, bad: np.ndarray) -> float:
    """The area under that curve: the chance that a bad score exceeds a good one, ties halved."""
    alarms, caught = roc_curve(good, bad)
    return float(np.trapezoid(caught, alarms))
