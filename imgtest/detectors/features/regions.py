"""From the distances of patches to a heat map and a few regions."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from imgtest.scan.regions import Components, Patch, Scan, grown

_EDGE = 0.4  # the share of its highest heat at which a region ends
_RING = 8  # pixels around a region that give the brightness of its surroundings


def heat_of(
    distances: np.ndarray, usual: float, limit: float, shape: tuple[int, int]
) -> np.ndarray:
    """``distances`` of a grid of patches at ``shape``: 0 for ``usual``, and 1 at ``limit``."""
    import cv2

    heat = np.nan_to_num((distances - usual) / max(limit - usual, 0.1 * limit)).clip(0)
    return cv2.resize(heat.astype(np.float32), shape[::-1], interpolation=cv2.INTER_LINEAR)


def with_hot_regions(
    scan: Scan,
    heat: np.ndarray,
    planes: np.ndarray,
    log_pvalue_of: Callable[[np.ndarray], float],
    level: float,
) -> Scan:
    """The worst hot area carries the p-value of ``scan``.

    Others are listed if they would fail the image alone, which ``log_pvalue_of`` tells from their
    pixels.
    """
    hot = _hot(np.where(np.isfinite(planes).all(axis=0), heat, 0))
    areas = Components(hot)
    hottest = areas.heaviest_first(np.square(heat), hot)
    ranked = sorted((log_pvalue_of(areas.labels == label), label) for label in hottest)

    def patches() -> Iterator[Patch]:
        for rank, (log_p, label) in enumerate(ranked):
            if rank == 0 or log_p < math.log(level):
                yield _patch(areas, label, planes, log_p if rank else scan.log_pvalue)

    return scan.with_regions(patches(), len(ranked), hot.shape)


def _hot(heat: np.ndarray) -> np.ndarray:
    """Each area above the threshold is cut back by its own peak, so a gross flaw hides no other."""
    warm = heat > min(1, (1 - _EDGE) * float(heat.max()))
    return np.asarray(warm & (heat >= _EDGE * Components(warm).peaks(heat)))


def _patch(areas: Components, label: int, planes: np.ndarray, log_pvalue: float) -> Patch:
    """Its difference is that from its surroundings, since no image is subtracted."""
    inside = areas.labels == label
    ring = grown(inside, _RING) & ~inside & np.isfinite(planes).all(axis=0)
    own, around = (
        planes[:, part].mean(axis=1) for part in (inside, ring if ring.any() else inside)
    )
    channel = int(np.argmax(np.abs(own - around)))
    difference = float(own[channel] - around[channel])
    return Patch(*areas.at(label), difference, log_pvalue, channel, float(around[channel]))
