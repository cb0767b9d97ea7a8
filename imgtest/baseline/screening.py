"""Finding black, overexposed and foreign images among the good ones, before anything is learnt.

Each image is compared with the median of all, as a thumbnail. What is usual is taken from the
closest three quarters, so the rest cannot widen it. Faults that a thumbnail does not show are left
to the detector.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.inference.sampling import spread_points

_SIDE = 32  # of a thumbnail: it averages noise away, and thousands of them fit in memory
_SAMPLED = 2000  # pixels, in which the commonest value is counted
_SPOT_SHARE = 0.02  # of a thumbnail's blocks, left out so that cosmic rays do not count
_FAR = 4.0  # times the usual distance; real cells of other modules and layouts stay within it
_FEW_IMAGES = 4.0  # widens `_FAR` for single figures, on which a few images can agree by chance
# Smaller changes are learnt as drift, however steady the other images are.
_LEAST_BRIGHTNESS = 0.1  # as a share of the median image's values
_LEAST_CONTRAST = 0.4  # as the log of a ratio
_LEAST_MISMATCH = 0.1
_LEAST_CLIPPED = 0.2  # as a share of the pixels
_SHARED_PATTERN = 2.0  # the usual mismatch beyond which there is no common scene, as in dark frames
_FEW, _ONE_IN = 2, 50  # a detector leaves out at most two images, or one in so many
_TINY = 1e-12  # relative to the values; keeps the ratios of blank images finite


@dataclass(frozen=True, eq=False)
class Summary:
    """``clipped`` is the share of the pixels that have the commonest value."""

    thumbnail: np.ndarray
    clipped: float


@dataclass(frozen=True, eq=False)
class _Distances:
    """From the median image, with a value for each image.

    ``mismatch`` is the pattern that an image does not share with it, over the pattern that it does:
    the tangent of the angle whose cosine is their correlation.
    """

    brightness: np.ndarray
    contrast: np.ndarray
    mismatch: np.ndarray
    clipped: np.ndarray


def summarise(planes: np.ndarray) -> Summary:
    y, x = spread_points(_SAMPLED, *planes.shape[1:])
    values = planes[:, y, x][np.isfinite(planes[:, y, x])]
    counts = np.unique(values, return_counts=True)[1]
    return Summary(thumbnail(planes), counts.max(initial=0) / max(len(values), 1))


def average(images: Sequence[Summary]) -> Summary:
    """The cells of a module as one image."""
    if len(images) == 1:
        return images[0]
    thumbnails = np.ma.masked_invalid([image.thumbnail for image in images])
    clipped = float(np.mean([image.clipped for image in images]))
    return Summary(thumbnails.mean(axis=0).filled(np.nan), clipped)


def thumbnail(planes: np.ndarray) -> np.ndarray:
    """Block means of an image of any size, in a row; NaN where a block has no known pixel."""
    known = np.isfinite(planes[0])
    sums = [_shrunk(np.where(known, plane, 0)) for plane in planes]
    share = _shrunk(known)
    return np.ravel(sums / np.where(share > 0, share, np.nan))


def most_gross_outliers(count: int) -> int:
    """More odd images than this are no accident, but a kind of good image."""
    return count // 4


def most_outliers(count: int) -> int:
    """For a detector to leave out. More show a way in which good images vary."""
    return min(most_gross_outliers(count), max(_FEW, count // _ONE_IN))


def gross_outliers(images: Sequence[Summary], most: int) -> list[int]:
    """The positions of at most ``most`` images that are far from the rest, worst first."""
    if most < 1:
        return []
    found, trusted = _distances(images), len(images) - most

    def usual(distances: np.ndarray) -> float:
        return float(np.sort(distances)[trusted - 1])

    far = _FAR * (1 + _FEW_IMAGES / (trusted - 1))
    excess = [
        found.brightness / max(far * usual(found.brightness), _LEAST_BRIGHTNESS),
        found.contrast / max(far * usual(found.contrast), _LEAST_CONTRAST),
        found.clipped / max(far * usual(found.clipped), _LEAST_CLIPPED),
    ]
    if usual(found.mismatch) < _SHARED_PATTERN:
        excess.append(found.mismatch / max(_FAR * usual(found.mismatch), _LEAST_MISMATCH))
    return worst_beyond(np.max(excess, axis=0), most)


def worst_beyond(oddness: np.ndarray, most: int) -> list[int]:
    """The positions of at most ``most`` values above 1, the highest first."""
    return [row for row in np.argsort(-oddness, kind="stable")[:most].tolist() if oddness[row] > 1]


def most_typical_first(images: Sequence[Summary]) -> list[int]:
    """The positions, by the sum of the images' ranks in each distance."""
    found = _distances(images)
    ranks = sum(np.searchsorted(np.sort(values), values) for values in vars(found).values())
    return list(np.argsort(ranks, kind="stable").tolist())


def _distances(images: Sequence[Summary]) -> _Distances:
    thumbnails = np.array([image.thumbnail for image in images])
    thumbnails = thumbnails[:, np.isfinite(thumbnails).any(axis=0)]
    median = np.nanmedian(thumbnails, axis=0)
    brightness, contrast, mismatch = np.transpose([_compare(one, median) for one in thumbnails])
    clipped = np.array([image.clipped for image in images])
    return _Distances(
        brightness=np.abs(brightness - np.median(brightness)),
        contrast=np.abs(contrast - np.median(contrast)),
        mismatch=mismatch,
        clipped=np.abs(clipped - np.median(clipped)),
    )


def _compare(image: np.ndarray, median: np.ndarray) -> tuple[float, float, float]:
    """The relative change in brightness, the log of that in contrast, and the mismatch."""
    pair = np.array([image, median])[:, np.isfinite(image)]
    # A marker for missing pixels, such as 3e38, is in every image and would drown the scene.
    pair = pair[:, _without_largest(pair[1])]
    pair = pair[:, _without_largest(pair[0] - pair[1])]
    pair /= np.abs(pair[1]).mean() or 1
    means, deviations = pair.mean(axis=1), pair.std(axis=1).clip(_TINY)
    correlation = np.clip(
        np.mean(np.prod(pair - means[:, None], axis=0)) / deviations.prod(), _TINY, 1
    )
    mismatch = np.sqrt(1 - correlation**2) / correlation
    return means[0] - means[1], np.log(deviations[0] / deviations[1]), mismatch


def _without_largest(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.abs(values) <= np.quantile(np.abs(values), 1 - _SPOT_SHARE))


def _shrunk(plane: np.ndarray) -> np.ndarray:
    return cv2.resize(plane.astype(float), (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
