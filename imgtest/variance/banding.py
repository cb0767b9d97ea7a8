"""Noise shared by whole rows, columns or frames, which no box of lags can hold."""

import math
from dataclasses import dataclass

import numpy as np

from imgtest.variance.autocovariance import of_frame_means, undo_temporal_centring, window_of
from imgtest.variance.field import Field, Summary

# Normal scores at which a variance is "clearly larger" than short-range noise explains.
_CLEAR = 2.6
_VERY_CLEAR = 3.3
# Banding found by chance only makes a test cautious, but doubles an estimate.
_MORE_FOR_AN_ESTIMATE = 1.2


@dataclass(frozen=True)
class Separated:
    """Autocovariances without the shared noise, and the kinds of it that were found."""

    local: np.ndarray
    scores: dict[int, float]  # how clearly the lines share noise: -2 for rows, -1 for columns
    flicker: float  # standard deviation of the offset of whole frames, or 0
    ratio: np.ndarray  # per channel, the sigma² of the lines found over the pixel variance


def separate(gamma: np.ndarray, field: Field, summary: Summary) -> Separated:
    """Take the clearly present shared noise out of ``gamma``."""
    local, lags = gamma.copy(), window_of(gamma)
    flicker = _remove_flicker(local, field, summary) if (field.count or 0) > 1 else 0.0
    scores, added = {}, np.zeros(field.channels)
    for axis, profile in summary.profiles.items():
        # Rows and columns are taken within one plane, at lag 0 on all earlier axes.
        plane = local[lags[:-2]]
        plane = plane if axis == -2 else plane.swapaxes(0, 1)
        spare = 1 - plane.shape[1] / profile.width
        if spare < 0.3:
            continue
        seen = profile.autocovariance(lags[axis]) / field.free_share()
        explained = plane.sum(axis=1) / profile.width
        shared = (seen - explained) / spare
        explained -= shared * (1 - spare)
        scores[axis] = _excess(seen, explained, profile.lines * field.free_share() * spare)
        if scores[axis] > _CLEAR:
            plane -= shared[:, None]
            added += np.diagonal(profile.sigma2)
    pixel = np.diagonal(local[lags])
    ratio = np.divide(added, pixel, out=np.zeros_like(added), where=pixel > 0)
    return Separated(local, scores, flicker, ratio)


def add_bands(
    sigma2: np.ndarray, bands: Separated, field: Field, summary: Summary, *, for_test: bool
) -> tuple[np.ndarray, float, tuple[int, ...]] | None:
    """One plane's variance with what its row and column sums add, if they add anything.

    The degrees of freedom and the axes come with it.
    """
    terms, dofs, more = {}, {}, 0 if for_test else _MORE_FOR_AN_ESTIMATE
    for axis, profile in summary.profiles.items():
        term, dof = profile.sigma2 / field.free_share(), profile.dof * field.free_share()
        found = bands.scores.get(axis, 0) > _CLEAR + more
        needed = 1.0 if found else chi_square_ratio(dof, _VERY_CLEAR + more)
        if np.any(np.diagonal(term) > needed * np.diagonal(sigma2)):
            terms[axis], dofs[axis] = term, dof
    if not terms:
        return None
    whole = np.sum(list(terms.values()), axis=0)
    if len(terms) == 2 and np.linalg.eigvalsh(whole - 2 * sigma2)[0] > 0:
        whole -= sigma2  # both profiles contain the short-range part
    scale = np.maximum(np.diagonal(whole), np.finfo(float).tiny)
    spread = sum((np.diagonal(term) / scale) ** 2 / dofs[axis] for axis, term in terms.items())
    return whole, 1 / float(np.max(spread)) if np.any(spread) else np.inf, tuple(terms)


def _remove_flicker(gamma: np.ndarray, field: Field, summary: Summary) -> float:
    frames, steps = len(summary.frame_means), len(gamma) // 2
    seen = of_frame_means(summary, steps)
    if field.centred_in_time:
        seen = undo_temporal_centring(seen, frames)
    size = summary.pixels / frames
    explained = gamma.reshape(len(gamma), -1, *gamma.shape[-2:]).sum(axis=1) / size
    spare = 1 - math.prod(gamma.shape[1:-2]) / size
    if spare < 0.3:
        return 0.0
    shared = (seen - explained) / spare
    if _excess(seen, explained - shared * (1 - spare), frames - 1) <= _VERY_CLEAR:
        return 0.0
    gamma -= np.expand_dims(shared, tuple(range(1, gamma.ndim - 2)))
    return math.sqrt(np.diagonal(shared[steps]).max())


def _excess(seen: np.ndarray, explained: np.ndarray, count: float) -> float:
    """As a normal score, how much more ``count`` means vary than ``explained``, at worst."""
    middle, score = len(seen) // 2, 0.0
    for channel in range(seen.shape[-1]):
        observed, expected = seen[middle, channel, channel], explained[:, channel, channel]
        if observed <= 0:
            continue
        if expected[middle] <= 1e-9 * observed:
            return math.inf
        dof = count / np.sum(np.minimum((expected / expected[middle]) ** 2, 1))
        middle_root, one_up = (chi_square_ratio(dof, z) ** (1 / 3) for z in (0, 1))
        root = (observed / expected[middle]) ** (1 / 3)
        score = max(score, (root - middle_root) / (one_up - middle_root))
    return score


def chi_square_ratio(dof: float, score: float) -> float:
    """The quantile of chi-square over its degrees of freedom (Wilson and Hilferty)."""
    variance = 2 / (9 * max(dof, 1))
    return float((1 - variance + score * math.sqrt(variance)) ** 3)
