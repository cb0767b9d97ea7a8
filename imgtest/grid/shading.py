"""Tell the lens's shading from cells that differ.

Shading is smooth across the borders of cells, while a bad cell is a step. So only the sound cells
share one brightness in the fit. Every other cell has its own, and cannot bend the surface.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from imgtest.inference.robust import biweights, mad_deviation

# Fewer cells than this share do not define "sound": a few may be brighter than the rest.
_LEAST_SOUND = 0.1
_LEAST_SCATTER = 0.002  # of log brightness; keeps the weights finite for noiseless pictures
_ROUNDS = 6  # of fitting the surface and choosing the sound cells in turn
_MEAN_SHIFTS = 30  # steps towards a mode; it is reached in far fewer

Chooser = Callable[[np.ndarray], np.ndarray]  # each cell's log brightness, to which are sound


@dataclass(frozen=True, eq=False)
class Shading:
    """``terms @ coefficients`` is the log of the shading, and ``offsets`` what is left per cell."""

    coefficients: np.ndarray
    offsets: np.ndarray
    sound: np.ndarray

    @property
    def typical(self) -> float:
        """The offset of the typical sound cell."""
        return float(np.median(self.offsets[self.sound]))


def fit_shading(logs: np.ndarray, terms: np.ndarray, prior: np.ndarray, choose: Chooser) -> Shading:
    """Fit a surface to ``logs``: cells x samples, NaN where unusable, with at least one number.

    ``terms`` is cells x samples x terms. ``prior`` is the usual size of each coefficient: it holds
    the surface flat where the cells say little.
    """
    coefficients, sound = np.zeros(len(prior)), np.zeros(len(logs), bool)
    offsets = finite_median(logs)
    for turn in range(_ROUNDS):
        # The first rounds go by the slopes within cells alone, which need no choice.
        centres = np.where(sound, np.median(offsets[sound]), offsets) if sound.any() else offsets
        errors = logs - terms @ coefficients - centres[:, None]
        coefficients = _weighted_fit(logs, terms, prior, sound, errors)
        offsets = finite_median(logs - terms @ coefficients)
        if turn:
            sound = choose(offsets)
    return Shading(coefficients, offsets, sound)


def brightest_group(offsets: np.ndarray, band: float) -> np.ndarray:
    """The brightest cells that agree within ``band`` either way. Damage only darkens a cell."""
    ranked = np.sort(offsets[np.isfinite(offsets)])[::-1]
    least = math.ceil(_LEAST_SOUND * len(ranked))
    tight = np.flatnonzero(ranked[: len(ranked) - least + 1] - ranked[least - 1 :] < 2 * band)
    if not len(tight):
        return largest_group(offsets, band)
    return _nearest_mode(offsets, (ranked[tight[0]] + ranked[tight[0] + least - 1]) / 2, band)


def largest_group(offsets: np.ndarray, band: float) -> np.ndarray:
    """The most cells that agree within ``band`` either way."""
    ranked = np.sort(offsets[np.isfinite(offsets)])[::-1]
    within = np.searchsorted(-ranked, band - ranked) - np.searchsorted(-ranked, -band - ranked)
    return _nearest_mode(offsets, ranked[np.argmax(within)], band)


def powers(points: np.ndarray, degree: int) -> np.ndarray:
    """The terms of a polynomial in (x, y), by rising degree. The first is the constant."""
    x, y = points[..., 0], points[..., 1]
    return np.stack([x ** (n - k) * y**k for n in range(degree + 1) for k in range(n + 1)], axis=-1)


def finite_median(values: np.ndarray) -> np.ndarray:
    """The median along the last axis without NaN; NaN, and no warning, if there is nothing else."""
    ranked, counts = np.sort(values), np.isfinite(values).sum(axis=-1, keepdims=True)
    middle = np.concatenate([(counts - 1).clip(0) // 2, counts // 2], axis=-1)
    return np.asarray(np.take_along_axis(ranked, middle, axis=-1).mean(axis=-1))


def _nearest_mode(offsets: np.ndarray, centre: float, band: float) -> np.ndarray:
    for _ in range(_MEAN_SHIFTS):
        group = np.abs(offsets - centre) <= band
        centre = float(offsets[group].mean())
    return group


def _weighted_fit(
    logs: np.ndarray, terms: np.ndarray, prior: np.ndarray, sound: np.ndarray, errors: np.ndarray
) -> np.ndarray:
    judged = errors[sound] if sound.any() else errors
    scatter = max(mad_deviation(judged[~np.isnan(judged)], centre=0), _LEAST_SCATTER)
    weights = biweights(errors, scatter)[..., None]
    table = np.dstack([terms, np.nan_to_num(logs)])
    sums, totals = (weights * table).sum(axis=1), weights.sum(axis=1)
    sums[sound], totals[sound] = sums[sound].sum(axis=0), totals[sound].sum()
    centred = (table - (sums / totals.clip(1e-9))[:, None]).reshape(-1, table.shape[-1])
    products = (centred * weights.reshape(-1, 1)).T @ centred
    # The samples of a cell err together, so they weigh against the prior as one.
    ridge = np.diag(logs.shape[1] * (scatter / prior) ** 2)
    return np.linalg.solve(products[:-1, :-1] + ridge, products[:-1, -1])
