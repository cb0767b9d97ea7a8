"""Tiles, and places spread evenly over an image, for looking at a part instead of the whole."""

from functools import lru_cache

import numpy as np

# The inverse plastic number and its square, whose multiples fall in step with no grid.
_STEPS = (0.7548776662, 0.5698402910)


@lru_cache(maxsize=16)
def spread_points(count: int, height: int, width: int) -> tuple[np.ndarray, np.ndarray]:
    """Rows and columns, always the same. Do not write to them."""
    y, x = (np.outer(_STEPS, np.arange(count)) % 1 * [[height], [width]]).astype(np.intp)
    return y, x


def spread_shares(count: int) -> np.ndarray:
    """Shares from 0 to 1. Steps of the golden ratio fall in step with no period, such as a row."""
    return np.arange(count) * 0.6180339887 % 1


def spread_among(items: np.ndarray, count: int) -> np.ndarray:
    return items[(spread_shares(count) * len(items)).astype(np.intp)]


def tiled(plane: np.ndarray, height: int, width: int) -> np.ndarray:
    """A view of the whole tiles of ``plane``: rows x columns of them x ``height`` x ``width``."""
    rows, columns = len(plane) // height, plane.shape[1] // width
    whole = plane[: rows * height, : columns * width]
    return whole.reshape(rows, height, columns, width).swapaxes(1, 2)
