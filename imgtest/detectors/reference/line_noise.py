"""Rows and columns of tiles, which may share the noise of a sensor's rows and columns."""

import numpy as np

from imgtest.detectors.reference.bands import profile_bands
from imgtest.detectors.reference.tile_sums import ratio
from imgtest.detectors.reference.tiles import Tiles

_BANDED = 2  # a line's variance over that of independent tiles; the tests bear this much


def is_banded(tiles: Tiles, axis: int) -> bool:
    """Whether the tiles of most rows (``axis`` 0) or columns share some of their difference."""
    profiles, lines = _profiles(tiles, axis), tiles.places.along(axis)
    counts = np.bincount(lines)
    together = np.square(means_by_line(profiles, lines)).sum(axis=0) * counts[counts > 0]
    apart = means_by_line(np.square(profiles), lines).sum(axis=0)
    ratios = np.sort(ratio(together, apart)[apart > 0])
    return bool(len(ratios) and ratios[len(ratios) // 2] > _BANDED)


def usual_line_noise(tiles: Tiles, axis: int) -> np.ndarray:
    """What the tiles of the median line share: a root mean square in counts for each band."""
    shared = profile_bands(means_by_line(_profiles(tiles, axis), tiles.places.along(axis)))
    return np.asarray(np.sqrt(np.sort(shared)[:, shared.shape[1] // 2]) * np.float64(tiles.unit))


def means_by_line(values: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """From fields x tiles to fields x the lines that hold a tile."""
    counts = np.bincount(lines)
    counts = counts[counts > 0]
    sums = np.add.reduceat(values[:, np.argsort(lines)], counts.cumsum() - counts, axis=1)
    return np.asarray(sums / counts)


def _profiles(tiles: Tiles, axis: int) -> np.ndarray:
    """The mean difference in each row or column of each tile, as pixels x tiles."""
    sums = np.einsum(("tyx->yt", "tyx->xt")[axis], tiles.difference)
    return np.asarray(sums / tiles.difference.shape[2 - axis])
