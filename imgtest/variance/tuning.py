"""Choosing the lag window and alpha by subsampling, and the error of the estimate."""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from imgtest.engine.progress import Progress
from imgtest.errors import Notice, Refusal
from imgtest.settings import Settings
from imgtest.variance import window
from imgtest.variance.autocovariance import crop, total
from imgtest.variance.banding import chi_square_ratio
from imgtest.variance.blocks import Blocks, half_window
from imgtest.variance.estimator import Variance, automatic_window, estimate_variance
from imgtest.variance.field import Field, Summary
from imgtest.variance.subsampling import CONFIDENCE, Sampler
from imgtest.variance.weights import cutoffs, effective_lags

ALPHAS = np.arange(121) / 10
# The paper's large blocks suit the RMSE curve, but are too few for tests and intervals.
_LARGE, _SMALL = 0.9, 0.6
_BLOCKS_TOO_SMALL = Notice(
    "blocks-too-small",
    "The correlation reaches further than the subsampling blocks can show, so the tuning and its "
    "error are rough.",
)


@dataclass(frozen=True)
class Tuning:
    """What subsampling chose, and the error of each channel's sigma²."""

    alpha: float
    rmse: np.ndarray
    interval: np.ndarray  # channels x 2
    curve: np.ndarray  # the subsampled RMSE at each of ALPHAS, in the worst channel


def tune(
    field: Field, summary: Summary, settings: Settings, progress: Progress, *, for_test: bool
) -> tuple[Variance, Tuning]:
    """The estimate with the chosen window and alpha. A test gets at least the default's lags."""
    if len(field.frame_shape) > 2:
        raise Refusal(
            "too-many-axes", "tuning works on series, images and stacks, not on more axes."
        )
    sampler = Sampler(field, summary, settings)
    small, large = (
        Blocks.plan(field.shape, exponent, settings.block, settings.stride)
        for exponent in (_LARGE if settings.paper else _SMALL, _LARGE)
    )
    (found, automatic), ended = automatic_window(field, summary), True
    if isinstance(settings.lags, str):  # "auto"
        lags, ended = _ring_test(sampler, small, progress)
        if not settings.paper:
            # A ring whose sum cancels, as with a colour mosaic, does not end the correlation.
            certain = window.certain_range(crop(found.bands.local, automatic), summary.pixels)
            lags = tuple(map(max, lags, certain))
    else:
        lags = window.given_lags(settings.lags, field, settings.paper)
    progress("Choosing alpha", 0.5)
    curve = _rmse_curve(sampler, large, lags)
    worse = np.flatnonzero(curve > curve[0] * (1 + settings.tune_tolerance))
    alpha = float(ALPHAS[worse[0] - 1 if len(worse) else -1])
    if settings.estimator == "truncated" or settings.rule == "constant":
        alpha = settings.alpha  # it has no effect
    if not settings.paper and (for_test or not ended):
        # The ring test drops a faint tail. That suits the RMSE, but not the level of a test.
        alpha = min(alpha, settings.alpha)
        lags = tuple(map(max, lags, automatic)) if settings.lags == "auto" else lags
    progress("Estimating the error", 0.8)
    # A window given by hand is not tuned, and keeps the warning if it is too short.
    chosen = replace(
        settings, lags=lags, alpha=alpha, tune=settings.lags == "auto", block=None, stride=None
    )
    variance = estimate_variance(field, summary, chosen, for_test=for_test)
    rmse, interval = _error(sampler, small, variance, tuple(map(max, lags, automatic)))
    if not ended:
        variance = replace(variance, notices=(*variance.notices, _BLOCKS_TOO_SMALL))
    return variance, Tuning(alpha, rmse, interval, curve)


def _ring_test(
    sampler: Sampler, blocks: Blocks, progress: Progress
) -> tuple[tuple[int, ...], bool]:
    """The window before the first ring whose sum is not significant, and whether there is one."""
    limits = np.minimum(window.automatic_limits(sampler.field), np.array(blocks.size) // 2)
    inner = (0,) * len(limits)
    for ring in range(1, limits.max() + 1):
        progress(f"Testing ring {ring}", 0.5 * ring / (ring + 2))
        outer = tuple(np.minimum(limits, ring).tolist())
        gamma, lags = sampler.whole(outer), half_window(outer)[0]
        lags = lags[(np.abs(lags) > inner).any(axis=1)]
        sums = np.diagonal(total(gamma) - total(crop(gamma, inner)))
        for channel, whole in enumerate(sums):
            values, share = sampler.replicates(blocks, channel, lags)
            if sampler.differs_from_zero(2 * values.sum(axis=0), share, whole, outer):
                break
        else:
            return inner, True
        inner = outer
    return inner, False


def _rmse_curve(sampler: Sampler, blocks: Blocks, window: tuple[int, ...]) -> np.ndarray:
    """The paper's subsampled RMSE over alpha, about the estimate without a cut-off."""
    settings, (lags, times) = sampler.settings, half_window(window)
    whole, curves = sampler.whole(window), []
    for channel, target in enumerate(np.diagonal(total(whole))):
        gamma, share = sampler.replicates(blocks, channel, lags)
        size = np.abs(gamma) / (1 if settings.paper else gamma[0].clip(1e-300))
        terms, pixels = times[:, None] * gamma, share.max() * sampler.summary.pixels
        rising = [cutoffs(settings.rule, window, pixels, a, settings.delta).ravel() for a in ALPHAS]
        estimates = _cut_sums(terms, size, np.array(rising)[:, -len(lags) :].T)
        if not settings.paper:
            # Blocks keep the row noise and the bias of centring that the target has lost.
            target = terms.sum(axis=0).mean()
        curves.append(np.sqrt(np.mean((estimates - target) ** 2, axis=1)))
    # The channel whose error grows first decides.
    relative = np.array([curve / curve[0] if curve[0] else curve * 0 + 1 for curve in curves])
    return relative.max(axis=0) * max(curve[0] for curve in curves)


def _cut_sums(terms: np.ndarray, size: np.ndarray, rising: np.ndarray) -> np.ndarray:
    """Each block's sum of the ``terms`` that are kept, for each alpha.

    The cut-off of a lag rises with alpha, so a term is filed under the first alpha that cuts it.
    """
    first_cut, block = np.zeros((len(ALPHAS) + 1, terms.shape[1])), np.arange(terms.shape[1])
    first_cut[-1] = terms[0]  # lag 0 is never cut
    for lag in range(1, len(terms)):
        first_cut[np.searchsorted(rising[lag], size[lag]), block] += terms[lag]
    return np.cumsum(first_cut[:0:-1], axis=0)[::-1]


def _error(
    sampler: Sampler, blocks: Blocks, variance: Variance, widest: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """Each channel's RMSE and confidence interval."""
    lags, times = half_window(variance.lags)
    wider = sampler.whole(widest)
    whole = crop(wider, variance.lags)
    dof = variance.dof
    if np.any(np.subtract(widest, variance.lags) > 1):
        # The correlation fades rather than ends, so the tail left out is uncertain too.
        dof = min(dof, sampler.summary.pixels / effective_lags(wider, np.ones_like(wider)))
    rmse, interval = [], []
    for channel, estimate in enumerate(np.diagonal(variance.sigma2)):
        gamma, share = sampler.replicates(blocks, channel, lags)
        weights, own = variance.weights[..., channel, channel], whole[..., channel, channel]
        values = (times * weights.ravel()[-len(lags) :]) @ gamma
        errors = sampler.deviations(values, share, estimate, variance.lags)
        if sampler.settings.paper:
            half = np.quantile(np.abs(errors), CONFIDENCE)
            rmse.append(math.sqrt(np.mean((values - own.sum()) ** 2)))
            interval.append((estimate - half, estimate + half))
            continue
        # Blocks understate the error of a window nearly their size, and cannot see that of whole
        # rows. What Gaussian noise would give is the floor.
        spread = max(math.sqrt(np.mean(errors**2)), estimate * math.sqrt(2 / dof))
        low, high = _chi_square_interval(estimate, spread)
        # What was left out of the widest plausible window stands in for the bias.
        cut = 0.0 if variance.banding else total(wider)[channel, channel] - np.sum(own * weights)
        rmse.append(math.hypot(spread, cut))
        interval.append((max(low + min(cut, 0), 0), high + max(cut, 0)))
    return np.array(rmse), np.array(interval)


def _chi_square_interval(estimate: float, spread: float) -> tuple[float, float]:
    """For an estimate that is a multiple of chi-square, with the standard error ``spread``."""
    if not estimate > 0:
        return 0.0, 0.0
    dof, score = 2 * (estimate / spread) ** 2, NormalDist().inv_cdf((1 + CONFIDENCE) / 2)
    return estimate / chi_square_ratio(dof, score), estimate / chi_square_ratio(max(dof, 2), -score)
