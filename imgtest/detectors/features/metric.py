"""How far a patch lies from those of good images: a weighted Mahalanobis distance."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.shading import Shading
from imgtest.detectors.features.tiling import Patches

_RIDGE = 1e-3  # of the mean variance; few images leave some directions without any
_LEAST_VARIANCE = 1e-6  # good images may be all but identical
# A direction counts half where drawn flaws have this many times the variance of good patches.
_HALF_WEIGHT = 3.0
_LEAST_FLAW_VARIANCE = 0.3  # added to theirs, so that a flaw unlike the drawn ones still counts
_SHADE_WEIGHT = 0.2  # for each feature; a dead area then lies farther off than any crack


@dataclass(frozen=True, eq=False)
class Metric:
    """``centres`` is the usual patch at each place, and ``projection`` whitens and weights."""

    centres: np.ndarray
    projection: np.ndarray
    shading: Shading

    def offsets(self, patches: Patches) -> np.ndarray:
        """The features of each patch, less the usual ones at its place."""
        return np.asarray(patches.features.astype(np.float32, copy=False) - self.centres)

    def distances(self, patches: Patches) -> np.ndarray:
        """The squared distance of each patch; NaN for one that is left out."""
        projected = self.offsets(patches) @ self.projection
        shade = _SHADE_WEIGHT * len(self.projection) * self.shading.excess(patches.shades) ** 2
        return np.asarray(np.einsum("ij,ij->i", projected, projected) + shade)


@dataclass(frozen=True, eq=False)
class Moments:
    """Sums over images: for each place their number and features, and over all the products."""

    counts: np.ndarray
    sums: np.ndarray
    products: np.ndarray

    @classmethod
    def of(cls, images: Iterable[np.ndarray], places: int, width: int) -> "Moments":
        counts, sums = np.zeros(places), np.zeros((places, width))
        products = np.zeros((width, width))
        for features in images:
            valid = np.isfinite(features[:, 0])
            present = features[valid].astype(np.float32)
            counts += valid
            sums[valid] += present
            products += present.T @ present
        return cls(counts, sums, products)

    def __sub__(self, part: "Moments") -> "Moments":
        return Moments(
            self.counts - part.counts, self.sums - part.sums, self.products - part.products
        )


def fit_metric(
    moments: Moments, flaw_places: np.ndarray, flaw_features: np.ndarray, shading: Shading
) -> Metric:
    """One Gaussian for all places about their own centres, weighted by what flaws change."""
    from scipy import linalg

    centres = _centres(moments)
    cross = (moments.sums - moments.counts[:, None] * centres / 2).T @ centres
    covariance = (moments.products - cross - cross.T) / moments.counts.sum()
    ridge = max(_RIDGE * np.trace(covariance) / len(covariance), _LEAST_VARIANCE)
    covariance += ridge * np.eye(len(covariance))
    flaws = flaw_features - centres[flaw_places]
    ratios, directions = linalg.eigh(flaws.T @ flaws / max(len(flaws), 1), covariance)
    ratios = ratios.clip(0) + _LEAST_FLAW_VARIANCE
    projection = directions * np.sqrt(ratios / (ratios + _HALF_WEIGHT))
    return Metric(centres.astype(np.float16), projection.astype(np.float32), shading)


def _centres(moments: Moments) -> np.ndarray:
    """Each place's mean, drawn towards the mean of all as far as chance explains the difference.

    A part in a fixture thus gets its own centres, and a texture nearly one for all.
    """
    counts, total = moments.counts, moments.counts.sum()
    overall = moments.sums.sum(axis=0) / total
    offsets = (moments.sums - counts[:, None] * overall) / counts.clip(1)[:, None]
    between = counts @ np.square(offsets).sum(axis=1)
    within = np.trace(moments.products) - total * overall @ overall - between
    places = np.count_nonzero(counts)
    chance = max(within / max(total - places, 1), 1e-12)
    real = max(between - places * chance, 0) / total
    return np.asarray(overall + (counts * real / (counts * real + chance))[:, None] * offsets)
