"""The numbers that a template has learnt."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from imgtest.detectors.template.expectation import Expectation
from imgtest.detectors.template.maps import Mapper, Maps
from imgtest.detectors.template.spreads import reciprocal
from imgtest.detectors.template.thresholds import Thresholds
from imgtest.inference.sampling import spread_points

# A mean varies by at least this share of what white noise gives. Without it, images whose means
# were made equal beforehand would fail by their rounding.
_LEAST_MEAN_VARIANCE = 0.01
_NOISE_SAMPLE = 10_000  # pixels; more would only take longer


@dataclass(frozen=True, eq=False)
class Model:
    """``spreads`` has an encoded map per layer. ``peaks`` and ``means`` have a row per good image.

    ``means`` are the images' differences from the mean image, and ``pixel_variance`` is the
    channels x channels covariance of one pixel of such a difference.
    """

    mapper: Mapper
    spreads: tuple[np.ndarray, ...]
    peaks: np.ndarray
    means: np.ndarray
    pixel_variance: np.ndarray

    @property
    def expectation(self) -> Expectation:
        return self.mapper.expectation

    @property
    def mean(self) -> np.ndarray:
        return self.expectation.mean

    @cached_property
    def pixels(self) -> int:
        return int(np.count_nonzero(np.isfinite(self.mean[0])))

    @cached_property
    def pixel_noise(self) -> list[float]:
        """From the table of noise, which unlike ``pixel_variance`` holds no flicker of the lamp."""
        y, x = spread_points(_NOISE_SAMPLE, *self.mean.shape[1:])
        scales, count = self.expectation.scale.ravel().tolist(), len(self.means)
        held_out = count / (count - 1)  # the table includes the noise of the others' mean
        found = []
        for plane, scale, table in zip(self.mean, scales, self.mapper.noise, strict=True):
            known = plane[y, x] if np.isfinite(plane[y, x]).any() else plane
            deviations = np.interp(known[np.isfinite(known)] / scale, *table)
            found.append(scale * math.sqrt(np.square(deviations).mean() / held_out))
        return found

    @cached_property
    def thresholds(self) -> Thresholds:
        families = tuple(family for _, family in self.mapper.families)
        return Thresholds(families, self.mapper.bonuses, self.peaks)

    @cached_property
    def _per_spread(self) -> list[np.ndarray]:
        return [reciprocal(encoded) for encoded in self.spreads]

    def scores(self, maps: Maps, without: np.ndarray | None = None) -> list[np.ndarray]:
        """Each layer's bins over their spread among good images."""
        return [a * b for a, b in zip(maps.bins(without), self._per_spread, strict=True)]

    def mean_covariance(self, pixels: int) -> np.ndarray:
        """Of the mean difference of a new good image, taken over ``pixels`` of its pixels."""
        count = len(self.means)
        between = np.atleast_2d(np.cov(self.means, rowvar=False)) * (1 + 1 / count)
        within = 1 / pixels - 1 / self.pixels + _LEAST_MEAN_VARIANCE / self.pixels
        return np.asarray(between + within * self.pixel_variance)
