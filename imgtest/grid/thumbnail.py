"""Smaller copies of an image. A shape is rows and columns, and not OpenCV's width and height."""

from collections.abc import Sequence

import cv2
import numpy as np


def limited_shape(shape: Sequence[int], longest: float) -> tuple[int, int]:
    """``shape``, shrunk if need be so that no side is above ``longest``."""
    scale = min(longest / max(shape), 1)
    return max(round(shape[0] * scale), 1), max(round(shape[1] * scale), 1)


def averaged_to(image: np.ndarray, shape: Sequence[int] | np.ndarray) -> np.ndarray:
    """Each pixel is the mean of those that it covers, in float32."""
    size = int(shape[1]), int(shape[0])
    return cv2.resize(np.asarray(image, np.float32), size, interpolation=cv2.INTER_AREA)


def thumbnail(image: np.ndarray, longest: float) -> np.ndarray:
    return averaged_to(image, limited_shape(image.shape, longest))
