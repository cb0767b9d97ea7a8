"""Areas that are far darker or brighter than in the good images, or of another colour.

The network hardly sees them: to it, a dead third of a cell is like the dark margin around any cell,
and a green wire is much like a red one.
"""

from dataclasses import dataclass

import numpy as np

_STRAY_LIGHT = 0.05  # of white; it keeps noise in the dark from counting as a large ratio
# In the logarithm, for the brightness and three tints. Faint changes are the network's to judge.
_LEAST_SPREADS = np.array([[0.1], [0.05], [0.05], [0.05]])
_FAR = 4.0  # deviations; good cells have darker areas within that


def shades_of(picture: np.ndarray, patch: int) -> np.ndarray:
    """Planes of patches: the log brightness, and for colour the log share of each channel in it.

    The brightness is the median of 3 x 3 patches, so that busbars do not count. The tints are only
    blurred, since a wire may be no wider than a patch.
    """
    import cv2

    channels, rows, _ = picture.shape
    blocks = picture.reshape(channels, rows // patch, patch, -1, patch)
    brightness = _log(blocks.mean(axis=(0, 2, 4)))
    tints = _log(blocks.mean(axis=(2, 4))) - brightness if channels > 1 else []
    blurred = (cv2.GaussianBlur(tint, (3, 3), 0) for tint in tints)
    return np.array([cv2.medianBlur(brightness, 3), *blurred])


def _log(means: np.ndarray) -> np.ndarray:
    return np.log(means.clip(0) + _STRAY_LIGHT).astype(np.float32)


@dataclass(frozen=True, eq=False)
class Shading:
    """The usual shades and their standard deviations, as planes x places. Format 2 has no tints."""

    centres: np.ndarray
    spreads: np.ndarray

    @classmethod
    def learn(cls, shades: np.ndarray) -> "Shading":
        """``shades`` is images x planes x places, NaN where an image lacks the place."""
        known = np.ma.masked_invalid(shades)
        variances = known.var(axis=0, ddof=1)
        # A place may vary more than the others, but a few images cannot show that it varies less.
        pooled = variances.mean(axis=1, keepdims=True).filled(0)
        least = np.maximum(pooled, _LEAST_SPREADS[: len(pooled)] ** 2)
        spreads = np.sqrt(variances.filled(1).clip(least))
        return cls(known.mean(axis=0).filled(0).astype(np.float32), spreads.astype(np.float32))

    def excess(self, shades: np.ndarray) -> np.ndarray:
        """By how many deviations each patch lies beyond what good images may show."""
        deviations = np.abs(shades[: len(self.centres)] - self.centres) / self.spreads
        return np.asarray((deviations.max(axis=0) - _FAR).clip(0))
