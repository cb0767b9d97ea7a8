"""The estimator of sigma²: literally as in the paper, or mended for real images."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.errors import Notice, Refusal
from imgtest.settings import Settings
from imgtest.variance import banding, window
from imgtest.variance.autocovariance import (
    autocovariances,
    centred_autocovariances,
    correlations,
    crop,
    lag_grid,
    total,
    window_of,
)
from imgtest.variance.field import Field, Summary
from imgtest.variance.weights import (
    cutoffs,
    effective_lags,
    lag_weights,
    literal_weights,
    share_kept,
)

_FEW_DEGREES = 8
# A tapered kernel needs a wider window to give the correlated lags nearly full weight.
_WIDER = {"constant": 1, "bartlett": 6, "tukey-hanning": 3, "qs": 3}


@dataclass(frozen=True)
class Variance:
    """An estimate with what was chosen on the way. Matrices are channels x channels."""

    sigma2: np.ndarray
    dof: float  # of Student's t; infinite for the paper's normal quantile
    lags: tuple[int, ...]
    gamma: np.ndarray  # the autocovariances in the window
    weights: np.ndarray  # what each of them counts in the sum
    banding: tuple[str, ...] = ()
    notices: tuple[Notice, ...] = ()

    @property
    def pixel_variance(self) -> np.ndarray:
        return self.gamma[self.lags]


@dataclass(frozen=True)
class Survey:
    """The centred autocovariances in a window, and what they say about the correlation."""

    gamma: np.ndarray
    bands: banding.Separated
    reach: tuple[int, ...]  # the last lag that shows correlation, per axis
    span: tuple[int, ...]  # how far it is taken to go on unseen


def estimate_variance(
    field: Field, summary: Summary, settings: Settings, *, for_test: bool = True
) -> Variance:
    """Sigma² of ``field``. When in doubt, an estimate ``for_test`` errs on the large side."""
    if isinstance(settings.lags, str):  # "auto"
        found, lags = automatic_window(field, summary, _WIDER[settings.kernel])
    else:
        lags = window.given_lags(settings.lags, field, settings.paper)
    if settings.paper:
        return _literal(field, summary, lags, settings)
    if settings.lags != "auto":
        # One more ring shows whether the given window ends too early.
        limits = zip(lags, window.automatic_limits(field), strict=True)
        found = survey(field, summary, tuple(m + (m < limit) for m, limit in limits))
    return _mended(field, summary, found, lags, settings, for_test)


def survey(field: Field, summary: Summary, lags: tuple[int, ...]) -> Survey:
    gamma = centred_autocovariances(field, summary, lags)
    bands = banding.separate(gamma, field, summary)
    pixels = summary.pixels * field.free_share()
    reach = window.correlation_range(bands.local, pixels, bands.ratio)
    return Survey(gamma, bands, reach, window.with_margin(reach, pixels))


def summands(field: Field, summary: Summary, lags: tuple[int, ...], paper: bool) -> np.ndarray:
    """The autocovariances that the estimator weights and sums."""
    if paper:
        return autocovariances(field, lags, np.zeros(field.channels), summary.pixels)
    return survey(field, summary, lags).bands.local


def automatic_window(
    field: Field, summary: Summary, wider: int = 1
) -> tuple[Survey, tuple[int, ...]]:
    """Widen the window until the correlation ends within it, or it may grow no more."""
    limits = window.automatic_limits(field)
    tried = [min(window.FIRST_TRY, limit) for limit in limits]
    if field.count is not None:
        tried[0] = min(tried[0], 2)
    while True:
        found = survey(field, summary, tuple(tried))
        lags, before = [], list(tried)
        for axis, (reach, limit) in enumerate(zip(found.reach, limits, strict=True)):
            lags.append(min(wider * found.span[axis], limit))
            if reach == tried[axis]:
                tried[axis] = min(window.widened(reach), limit)
            tried[axis] = max(tried[axis], lags[axis])
        if window.far_from_ending(found.bands.local, field):
            tried = list(limits)
        if tried == before:
            return found, tuple(lags)


def _literal(field: Field, summary: Summary, lags: tuple[int, ...], settings: Settings) -> Variance:
    gamma = summands(field, summary, lags, paper=True)
    weights = literal_weights(gamma, summary.pixels, settings)
    sigma2, notices = total(gamma * weights), []
    if not is_usable(sigma2, gamma[lags]):
        message = "The paper's formula gave a variance that is not positive."
        notices.append(Notice("variance-not-positive", message))
    return Variance(sigma2, math.inf, lags, gamma, weights, notices=tuple(notices))


def _mended(
    field: Field,
    summary: Summary,
    found: Survey,
    lags: tuple[int, ...],
    settings: Settings,
    for_test: bool,
) -> Variance:
    limits = window.automatic_limits(field)
    endless = [1 < limit <= reach for reach, limit in zip(found.reach, limits, strict=True)]
    # Correlation without an end is structure, such as a defect. Counting all of it as noise would
    # hide it, so then the cut-off alone decides.
    in_space = endless[-len(field.frame_shape) :]
    structured = all(in_space) and window.is_structure(found.bands.local, len(in_space))
    local = crop(found.bands.local, lags)
    kept = _kept(local, found.span, summary.pixels, settings, with_tail=not any(in_space))
    weights = kept * lag_weights(settings.kernel, lags, settings.bandwidth)[..., None, None]
    sigma2, dof = _sum_centred(local, weights, field, summary)
    notices = []
    lost = np.diagonal(total(local * weights)) < 0.85 * np.diagonal(total(local * kept))
    if settings.kernel != "constant" and lost.any():
        message = (
            f"The {settings.kernel} weights make sigma² over 15% too small, so false alarms will "
            "exceed the level."
        )
        notices.append(Notice("weights-too-steep", message))
    if not is_usable(sigma2, local[lags]) or _lost_in_noise(sigma2, local, dof):
        weights = np.broadcast_to(lag_weights("bartlett", lags, 1)[..., None, None], local.shape)
        sigma2, dof = _sum_centred(local, weights, field, summary)
        if not is_usable(sigma2, local[lags]):
            sigma2 = found.gamma[window_of(found.gamma)]
        message = (
            "The estimate of sigma² was not clearly positive, as happens with sharpened or "
            "periodic noise. Bartlett weights without a cut-off were used instead."
        )
        notices.append(Notice("variance-fallback", message))
    axes: tuple[int, ...] = ()
    few = dof < _FEW_DEGREES and max(found.reach) > 0
    # Rows and columns lie within one frame, so the lags between frames come on top of them.
    between = total(local * weights) - total((local * weights)[lags[:-2]])
    between *= is_usable(sigma2 - between, local[lags])
    banded = banding.add_bands(sigma2 - between, found.bands, field, summary, for_test=for_test)
    if banded and not structured:
        sigma2, dof, axes = banded
        sigma2 = sigma2 + between * is_usable(sigma2 + between, local[lags])
    names = tuple({-2: "rows", -1: "columns"}[axis] for axis in axes)
    # The row and column sums cover long correlation in space, but not in time.
    too_long = few or any(endless[: len(endless) - len(in_space)] if axes else endless)
    notices += _window_notices(found, lags, too_long, settings)
    return Variance(sigma2, dof, lags, crop(found.gamma, lags), weights, names, tuple(notices))


def _kept(
    gamma: np.ndarray, span: tuple[int, ...], pixels: int, settings: Settings, *, with_tail: bool
) -> np.ndarray:
    """The threshold applied to correlations, with the tail that it drops in small fields."""
    rho, lags = correlations(gamma), window_of(gamma)
    cutoff = cutoffs(settings.rule, lags, pixels, settings.alpha, settings.delta)
    cutoff[lags] = -1
    kept = share_kept(settings.estimator, rho, cutoff)
    if with_tail and settings.rule != "constant":
        # Above the recommended exponent the tail shrinks as the cut-off's own radius does.
        power = Settings.alpha / max(settings.alpha, Settings.alpha)
        axes = zip(lag_grid(lags), span, strict=True)
        kept[sum((j / (m + 0.5) ** power) ** 2 for j, m in axes) <= 1] = 1
    return kept


def _sum_centred(
    gamma: np.ndarray, weights: np.ndarray, field: Field, summary: Summary
) -> tuple[np.ndarray, float]:
    """The weighted sum, corrected for having subtracted the mean, and its degrees of freedom."""
    used = np.diagonal(total(weights)).max() / summary.pixels
    if used >= 0.9:
        raise Refusal(
            "too-many-lags",
            "the lag window holds about as many lags as the field has pixels, so nothing is left "
            "to estimate from.",
        )
    sigma2 = total(gamma * weights) / (1 if field.centred_in_time else 1 - used)
    dof = summary.pixels * field.free_share(len(gamma) // 2) / effective_lags(gamma, weights)
    return (sigma2 + sigma2.T) / 2, dof


def _lost_in_noise(sigma2: np.ndarray, gamma: np.ndarray, dof: float) -> bool:
    """Negative correlations can cancel the variance down to less than its own standard error."""
    own, pixel = np.diagonal(sigma2), np.diagonal(gamma[window_of(gamma)])
    return bool(np.any(own < pixel * min(2 * math.sqrt(2 / dof), 0.4)))


def varying_directions(pixel_variance: np.ndarray) -> np.ndarray:
    """Columns that span the mixes of channels that vary, each scaled to unit pixel variance."""
    spread = np.sqrt(np.diagonal(pixel_variance).clip(0))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    values, vectors = np.linalg.eigh(pixel_variance * np.outer(scale, scale))
    varying = values > 1e-10
    return scale[:, None] * vectors[:, varying] / np.sqrt(values[varying])


def is_usable(sigma2: np.ndarray, pixel_variance: np.ndarray) -> bool:
    """Whether ``sigma2`` is positive for every mix of channels that varies."""
    directions = varying_directions(pixel_variance)
    return bool(np.all(np.linalg.eigvalsh(directions.T @ sigma2 @ directions) > 1e-9))


def _window_notices(
    found: Survey, lags: tuple[int, ...], too_long: bool, settings: Settings
) -> list[Notice]:
    notices = []
    if too_long:
        message = (
            "The correlation is too long for this image: the values hold structure, not only "
            "noise. Sigma² and the p-value of the mean are rough."
        )
        notices.append(Notice("correlation-too-long", message))
    elif not settings.tune and any(r > m for r, m in zip(found.reach, lags, strict=True)):
        message = (
            "The noise is correlated beyond the lag window, so sigma² misses a part of it and "
            "the false-alarm rate may not hold."
        )
        notices.append(Notice("lags-too-short", message))
    if found.bands.flicker:
        message = (
            f"The brightness of whole frames varies by {found.bands.flicker:.3g} counts (standard "
            "deviation). Sigma² leaves this flicker out."
        )
        notices.append(Notice("flicker", message))
    return notices
