"""At which sizes the network sees an image, and in which tiles."""

import itertools
import math
from dataclasses import dataclass

import numpy as np

from imgtest.detectors.features.network import Network
from imgtest.detectors.features.shading import shades_of
from imgtest.engine import thread_map
from imgtest.residual.filling import filled

TILE = 24  # patches a side; attention makes larger tiles dearer for each patch
MOST_SHRINK = 2.0  # a crack of two pixels survives this much
MOST_TILES = 30  # bounds the time of a check and the size of a baseline
_MOST_GROWTH = 4.0  # a tiny image gains nothing from more patches
# A module has up to 144 cells, so each gets few patches: about so many a side, and no more than
# it has pixels for. docs/validation/line.md shows what fewer would lose.
_CELL_PATCHES = 12
_FEWEST_CELL_PATCHES = 8  # a side; a tiny cell is enlarged, or a flaw would be lost in one patch
_FEWEST_PATCHES = 3  # a side
_LEAST_COVER = 0.5  # a patch with fewer of its pixels is mostly filling

Box = tuple[slice, slice]


@dataclass(frozen=True, eq=False)
class Patches:
    """An image's patches, row by row: their features and shades, NaN for those left out."""

    features: np.ndarray
    shades: np.ndarray


@dataclass(frozen=True)
class Scale:
    """The image resized to ``rows`` x ``columns`` patches, and cut into ``down`` x ``across``."""

    rows: int
    columns: int
    down: int = 1
    across: int = 1

    def tiles(self) -> list[Box]:
        """In patches."""
        return list(itertools.product(_cut(self.rows, self.down), _cut(self.columns, self.across)))

    def resized(self, picture: np.ndarray, patch: int) -> tuple[np.ndarray, np.ndarray]:
        """``picture`` at this size with its gaps filled, and which patches hold enough of it."""
        known = np.isfinite(picture).all(axis=0)
        shape = (self.rows * patch, self.columns * patch)
        if known.all():
            resized = np.stack([resize(plane, shape) for plane in picture])
            return resized, np.ones((self.rows, self.columns), bool)
        weight = known.astype(np.float32)
        planes = (filled(np.where(known, plane, 0), weight) for plane in picture)
        cover = resize(weight, shape).reshape(self.rows, patch, -1, patch).mean(axis=(1, 3))
        # Where the mask is fine everywhere, the best covered patches have to do.
        enough = cover >= _LEAST_COVER * cover.max()
        return np.stack([resize(plane, shape) for plane in planes]), enough

    def describe(self, picture: np.ndarray, network: Network) -> Patches:
        resized, valid = self.resized(picture, network.patch)
        features = np.full((self.rows, self.columns, network.width), np.nan, np.float32)

        def describe_tile(tile: Box) -> None:
            features[tile] = network.describe(resized[:, *in_pixels(tile, network.patch)])

        thread_map(describe_tile, [tile for tile in self.tiles() if valid[tile].any()])
        shades = shades_of(resized, network.patch)
        features[~valid] = shades[:, ~valid] = np.nan
        return Patches(features.reshape(-1, network.width), shades.reshape(len(shades), -1))


def plan_scales(shape: tuple[int, int], patch: int) -> tuple[Scale, ...]:
    """The whole image in one tile, and in many if one would shrink it beyond `MOST_SHRINK`."""
    side = math.sqrt(shape[0] * shape[1])
    shrink = max(side / (TILE * patch), 1 / _MOST_GROWTH)
    whole = Scale(*_patches(shape, shrink * patch))
    if shrink <= MOST_SHRINK:
        return (whole,)
    # Just above the limit, the tiles would hardly be finer than the whole.
    finer = max(min(MOST_SHRINK, shrink / 1.5), shrink / math.sqrt(MOST_TILES))
    rows, columns = _patches(shape, finer * patch)
    return whole, Scale(rows, columns, *(max(round(n / TILE), 1) for n in (rows, columns)))


def plan_cell_scale(shape: tuple[int, int], patch: int) -> Scale:
    """The one scale for the cells of a module."""
    side = math.sqrt(shape[0] * shape[1])
    shrink = max(side / (_CELL_PATCHES * patch), 1)
    return Scale(*_patches(shape, min(shrink * patch, side / _FEWEST_CELL_PATCHES)))


def in_pixels(tile: Box, patch: int) -> Box:
    rows, columns = (slice(part.start * patch, part.stop * patch) for part in tile)
    return rows, columns


def _patches(shape: tuple[int, int], pixels_per_patch: float) -> tuple[int, int]:
    rows, columns = (max(round(side / pixels_per_patch), _FEWEST_PATCHES) for side in shape)
    return rows, columns


def _cut(length: int, parts: int) -> list[slice]:
    edges = [length * index // parts for index in range(parts + 1)]
    return [slice(*ends) for ends in itertools.pairwise(edges)]


def resize(plane: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    import cv2

    shrinks = plane.size > shape[0] * shape[1]
    method = cv2.INTER_AREA if shrinks else cv2.INTER_CUBIC
    return cv2.resize(plane, shape[::-1], interpolation=method)
