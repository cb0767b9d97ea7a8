"""How odd a template finds each of its good images, such as one with a defect."""

import math

import numpy as np

from imgtest.detectors.template.model import Model
from imgtest.inference.tails import t_quantile

_FAR = 8.0  # deviations; the peaks of good cells have long tails, and stay within this
_LEAST_EXTREME_SPREAD = 0.15  # of the log of the most extreme bin: about that of normal noise
_RARITY = 0.002  # the chance that a sound set is found to hold an image of odd brightness
_TRIMMING_BIAS = 1.5  # per share of images set aside, by which the rest's deviation is too small
_SPOT_OCTAVE = 3  # the coarsest in which a spot of a few pixels shows


def oddness_of(model: Model, extremes: np.ndarray, most: int) -> tuple[np.ndarray, list[int]]:
    """Each image's oddness, which is above 1 for an outlier, and those with small bright spots.

    ``extremes`` is images x signs x layers: the log of the most extreme bin. Two images with
    the same flaw raise the spread at its place and so hide in the scan, but not here.
    """
    if most < 1:
        return np.zeros(len(extremes)), []
    of_extremes = _trimmed_z_scores(extremes, most, _LEAST_EXTREME_SPREAD)
    z_scores = np.concatenate([model.thresholds.trimmed_z_scores(most), of_extremes], axis=2)
    layers = [*(layer for layer, _ in model.mapper.families), *model.mapper.layers]
    spots = np.array([[False] * len(layers), [layer.octave <= _SPOT_OCTAVE for layer in layers]])
    worst = np.maximum(z_scores[:, ~spots].max(axis=1) / _FAR, _odd_brightness(model, most))
    return worst, np.flatnonzero(z_scores[:, spots].max(axis=1) > _FAR).tolist()


def _odd_brightness(model: Model, suspects: int) -> np.ndarray:
    """For each image, how far its mean is from the others'. Above 1 is too far."""
    count, means = len(model.means), np.hstack([model.means, -model.means])
    white_noise = np.tile(np.sqrt(np.diagonal(model.pixel_variance) / model.pixels), 2)
    z_scores = _trimmed_z_scores(means, suspects, white_noise.clip(np.finfo(float).tiny))
    limit = t_quantile(math.log(_RARITY / means.size), count - suspects - 1)
    return np.asarray(z_scores.max(axis=1) / (limit * (1 + _TRIMMING_BIAS * suspects / count)))


def _trimmed_z_scores(values: np.ndarray, suspects: int, least: float | np.ndarray) -> np.ndarray:
    """Among all but the ``suspects`` highest, whose deviation is taken as at least ``least``."""
    rest = np.sort(values, axis=0)[: len(values) - suspects]
    return np.asarray((values - rest.mean(axis=0)) / np.maximum(rest.std(axis=0, ddof=1), least))
