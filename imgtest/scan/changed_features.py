"""Differences that are spread like noise but cannot be noise, and the reverse.

When all the print on a page or all the stars in a field have changed, nothing of their brightness
is left to show the true noise. Such a difference is as large as the features themselves, and it
comes in patches. Counting single photons is as coarse, but not patchy.

Arrays are tiles x pixels.
"""

import numpy as np

from imgtest.inference.robust import thinned
from imgtest.scan.tiles import SIDE

PATCHY = 0.2  # agreement in sign beyond that of the noise; white noise stays far below it
COARSEST = 0.3  # noise over contrast, at about 20 photons

_VALUES_SORTED = 4096  # enough to meet every count that noise under a few counts takes
_SAME_VALUE = 1e-3  # of the widest gap; narrower gaps are floating-point error
_MOST_COUNTS = 100  # distinct differences; with more, rounding no longer matters
_PIXELS_PER_COUNT = 20  # with fewer, real numbers could lie evenly spaced by chance
_EVEN = 0.01  # the share by which the gaps between counts may differ
_FEWEST_FLIPS = 10  # of each sign; a defect has one sign, and noise both
_PRINT_GAPS = 3  # black print on white has no more gaps between its differences

_ENTRIES_RANKED = 512  # enough to find a quiet brightness
_QUIET_MARGIN = 1.5  # times the quiet deviation is noise at any brightness
_FEWEST_DOUBTED = 32  # pixels; fewer show no agreement in sign
_EXPLAINED = 0.5  # the share of the doubted pixels from which alignment accounts for them
_SMOOTHEST_NOISE = 0.5  # agreement in sign; a change must be able to exceed it by `PATCHY`
_BACKGROUND_NOISE = 2  # times the quiet variance is what a changed brightness gets instead


def sign_agreement(residual: np.ndarray, among: np.ndarray) -> float:
    """From -1 to 1: how far the pixels ``among`` have the sign of their neighbours."""
    signs = np.nan_to_num(np.sign(residual)).reshape(-1, SIDE, SIDE)
    chosen = (signs * among.reshape(signs.shape))[:, 1:-1, 1:-1]
    around = signs[:, :-2, 1:-1] + signs[:, 2:, 1:-1] + signs[:, 1:-1, :-2] + signs[:, 1:-1, 2:]
    return float(np.sum(chosen * around) / 4 / max(np.count_nonzero(chosen), 1))


def rescaled_step(residual: np.ndarray, reference: np.ndarray) -> float:
    """The size of one count in rescaled images, such as 8 bits stored as fractions; else 0."""
    valid = np.isfinite(residual)
    gaps = _gaps(residual[valid])
    if not 2 <= len(gaps) <= min(valid.sum() / _PIXELS_PER_COUNT, _MOST_COUNTS):
        return 0.0
    step = float(gaps.min())
    if np.median(gaps) > (1 + _EVEN) * step:
        return 0.0
    residual = residual - np.median(residual[valid])
    flips = min(np.sum(residual > step / 2), np.sum(residual < -step / 2))
    if flips < _FEWEST_FLIPS or _gaps(reference[valid]).min(initial=step) < (1 - _EVEN) * step:
        return 0.0
    is_print = len(gaps) <= _PRINT_GAPS and sign_agreement(residual, valid) >= PATCHY
    return 0.0 if is_print else step


def _gaps(values: np.ndarray) -> np.ndarray:
    """The distances between neighbouring distinct values."""
    gaps = np.diff(np.sort(thinned(values, _VALUES_SORTED)))
    return np.asarray(gaps[gaps > _SAME_VALUE * gaps.max(initial=0)])


def background_variance(
    table: np.ndarray,
    brightness: np.ndarray,
    entries: np.ndarray,
    residual: np.ndarray,
    slack: np.ndarray | None,
) -> float | None:
    """The most variance to allow, if ``table`` has learnt changed features as noise; else None.

    ``brightness`` is that of each entry of the table, and ``entries`` has each pixel's, or -1.
    ``slack`` is the error that alignment may have left, which at edges is coarse and patchy too.
    """
    used = entries >= 0
    some = thinned(entries[used], _ENTRIES_RANKED)
    quiet = some[np.argsort(table[some])[len(some) // 5]]  # the quietest fifth is background
    contrast = np.abs(brightness - brightness[quiet])
    largest_noise = _QUIET_MARGIN * np.sqrt(table[quiet]) + COARSEST * contrast
    doubted = (table > largest_noise**2).take(entries) & used
    if np.count_nonzero(doubted) < _FEWEST_DOUBTED:
        return None
    if slack is not None and np.mean(np.abs(residual[doubted]) <= slack[doubted]) > _EXPLAINED:
        return None
    trusted = (table <= table[quiet]).take(entries) & used
    usual = min(sign_agreement(residual, trusted), _SMOOTHEST_NOISE)
    if sign_agreement(residual, doubted) < usual + PATCHY:
        return None
    return float(_BACKGROUND_NOISE * table[quiet])
