"""Parts on a transparent ground. Their outline is part of their look, so the ground is painted.

Other gaps are filled smoothly and left out, which would hide a burr or a notch.
"""

import itertools
from collections.abc import Iterable

import numpy as np

_IMAGES = 8  # that settle the ground
_DARKER = 0.5  # of the parts' range of values: so far at least the ground lies below them


def ground_of(images: Iterable[np.ndarray]) -> float:
    """The value to paint, in counts: black, unless the parts come near that themselves."""
    ends = [np.nanquantile(planes, [0.01, 0.99]) for planes in itertools.islice(images, _IMAGES)]
    dark, bright = np.median(ends, axis=0).tolist()
    return float(min(dark - _DARKER * (bright - dark), 0.0))


def painted(planes: np.ndarray, ground: float | None) -> np.ndarray:
    """``planes`` with their gaps at the value ``ground``. Stray dead pixels stay gaps."""
    import cv2

    if ground is None:
        return planes
    gaps = ~np.isfinite(planes).all(axis=0)
    wide = cv2.morphologyEx(gaps.view(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    return np.where(wide.view(bool), planes.dtype.type(ground), planes)
