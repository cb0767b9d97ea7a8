"""Resample the part of a picture that shows a module, along a smooth map."""

from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.grid.layout import Grid, rescaled
from imgtest.grid.thumbnail import averaged_to

_MARGIN = 0.2  # of a cell; the grid that the excerpt is cut by may be off by so much
_MOST_ROWS = 30_000  # that OpenCV remaps at once


@dataclass(frozen=True, eq=False)
class Excerpt:
    """The part of a picture around its module, perhaps shrunk."""

    pixels: np.ndarray
    origin: np.ndarray  # x, y of its top left pixel in the picture
    scale: np.ndarray  # x, y

    @classmethod
    def of(cls, plane: np.ndarray, grid: Grid, scale: float) -> "Excerpt":
        points, margin = grid.corners.reshape(-1, 2), _MARGIN * min(grid.cell_shape)
        last = np.array(plane.shape[::-1]) - 1
        low = np.floor(points.min(axis=0) - margin).astype(int).clip(0, last)
        high = np.ceil(points.max(axis=0) + margin).astype(int).clip(low, last) + 1
        part = np.ascontiguousarray(plane[low[1] : high[1], low[0] : high[0]], np.float32)
        return cls(part, low, np.ones(2)).shrunk(scale)

    def shrunk(self, scale: float) -> "Excerpt":
        """At ``scale`` times the picture's size, but never enlarged."""
        own = np.array(self.pixels.shape[::-1])
        size = np.rint(own * scale / self.scale).astype(int).clip(1, own)
        if np.array_equal(size, own):
            return self
        return Excerpt(averaged_to(self.pixels, size[::-1]), self.origin, self.scale * size / own)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Its values at points (... x n x (x, y)) of the picture."""
        places = self.from_picture(points).astype(np.float32).reshape(-1, *points.shape[-2:])
        rows = [
            cv2.remap(self.pixels, part, None, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REPLICATE)
            for part in np.array_split(places, len(places) // _MOST_ROWS + 1)
        ]
        return np.concatenate(rows).reshape(points.shape[:-1])

    def from_picture(self, points: np.ndarray) -> np.ndarray:
        return rescaled(points - self.origin, self.scale)

    def to_picture(self, points: np.ndarray) -> np.ndarray:
        return rescaled(points, 1 / self.scale) + self.origin


def nodes(shape: tuple[int, ...], count: int) -> np.ndarray:
    """count x count x (x, y) points that span an image of ``shape``."""
    return np.dstack(np.meshgrid(*(np.linspace(0, n - 1, count) for n in shape[::-1])))


def sampled(
    pixels: np.ndarray, places: np.ndarray, shape: tuple[int, ...], method: int, outside: float
) -> np.ndarray:
    """An image of ``shape`` whose `nodes` lie at ``places`` in ``pixels``, straight between."""
    count = len(places)
    distances = (np.linspace(0, count - 1, n)[:, None] - np.arange(count) for n in shape)
    down, across = ((1 - np.abs(d)).clip(0).astype(np.float32) for d in distances)
    x, y = (down @ places[..., axis].astype(np.float32) @ across.T for axis in (0, 1))
    return cv2.remap(pixels, x, y, method, borderValue=(outside,))
