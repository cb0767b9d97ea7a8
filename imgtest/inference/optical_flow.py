"""Small misalignments, by the regression of Lucas and Kanade (1981).

If an image shows its reference moved by a small shift s, their difference is about ``-s · g``,
where g is the scene's gradient. Regressing the difference on the gradient in a tile gives s there.
The gradient is that of the two images' mean, since it is uncorrelated with the noise of their
difference, whatever each image's own noise is like.

Tiles are arrays of tiles x rows x columns, NaN where a pixel is left out.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import Self

import numpy as np

from imgtest.inference.sampling import tiled

TREMBLE = 0.25  # pixels; a camera on a tripod moves by less between two exposures

_ZONES = 6  # along each side of the image; each gives its tile with the most contrast
_SMALL_SIDE, _LARGE_SIDE = 24, 48  # of a tile in pixels: fewer fit noise, and more only cost time
_STEP = 7  # pixels between those that show a tile's contrast
_BINOMIAL = np.array([1, 4, 6, 4, 1]) / 16  # a blur of one pixel, so that sharp edges fit too
_LEAST_USABLE = 0.5  # of a tile; the rest lies outside the mask or the input
# The share of the variance that a shift explains, times the pixels. Blurred noise gives about 25.
_BEYOND_CHANCE = 200
_RIDGE = 1e-3  # of the normal equations' trace: along edges that all run one way there is no shift
_EXPLAINED = 0.2  # the share of a tile's variance that its own shift must explain to count
_ODD_TILES = 2  # so many may hold a defect that looks like a shift, such as a moved part


def with_gradient(difference: np.ndarray, reference: np.ndarray) -> np.ndarray:
    """The tiles' difference, and their gradient across and down, along a new first axis.

    The gradient is the central difference, and 0 at the ends, which lack a neighbour.
    """
    half, width = ((reference + difference / 2) / 2).ravel(), difference.shape[2]
    variables = np.empty((3, *difference.shape), half.dtype)
    variables[0], across, down = difference, variables[1], variables[2]
    np.subtract(half[2:], half[:-2], out=across.ravel()[1:-1])
    np.subtract(half[2 * width :], half[: -2 * width], out=down.ravel()[width:-width])
    across[..., 0] = across[..., -1] = down[:, 0] = down[:, -1] = 0
    return variables


def mean_products(variables: np.ndarray) -> np.ndarray:
    """Tiles x variables x variables, from variables x tiles x rows x columns."""
    flat = variables.reshape(*variables.shape[:2], -1)
    return np.asarray(np.vecdot(flat[:, None], flat).T / flat.shape[2])


@dataclass(frozen=True)
class Motion:
    """A shift, and a small turn about the middle of the image."""

    right: float
    down: float
    turn: float  # in radians, clockwise
    explained: float  # the share of the difference's variance, in the tiles with edges

    def at(self, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The shift across and down, at places that count from the middle."""
        return self.right - self.turn * y, self.down + self.turn * x


@dataclass(frozen=True)
class EdgeTiles:
    """The tiles of a pair that show the most contrast, blurred and in units of their range."""

    difference: np.ndarray
    reference: np.ndarray
    middles: np.ndarray  # (x, y) x tiles, from the middle of the image

    @classmethod
    def of(cls, residual: np.ndarray, reference: np.ndarray, *, quick: bool = False) -> Self | None:
        """None if the planes are too small to hold a tile."""
        if residual.ndim != 2 or min(residual.shape) < _SMALL_SIDE:
            return None
        largest = _SMALL_SIDE if quick else _LARGE_SIDE
        side = min(max(min(residual.shape) // _ZONES, _SMALL_SIDE), largest)
        grids = [tiled(plane, side, side) for plane in (residual, reference)]
        rows, columns = _steepest(grids[1])
        both = np.array([grid[rows, columns] for grid in grids])
        known = np.isfinite(both).all(axis=0)
        both = np.where(known, both, 0)
        blur = _blur(side)
        both = blur @ (both / (np.abs(both).max() or 1)).astype(np.float32) @ blur.T
        if not known.all():
            both[:, blur @ ~known @ blur.T > 0] = np.nan
        corners = side * np.array([columns, rows])
        return cls(both[0], both[1], corners + (side - np.array(residual.shape)[::-1, None]) / 2)

    def motion(self) -> Motion | None:
        """The one motion that fits all tiles best, if it is more than chance.

        Each tile is weighted by one over its variance, so a defect hardly pulls on the fit.
        """
        moments, _ = _covariances(with_gradient(self.difference, self.reference))
        varies = moments[:, 0, 0] > 0
        moments = moments[varies] / moments[varies, :1, :1]
        reach = np.abs(self.middles).max() or 1  # so that the turn is of a size with the shifts
        x, y = self.middles[:, varies] / reach
        one, zero = np.ones_like(x), np.zeros_like(x)
        design = np.array([[one, zero, -y], [zero, one, x]]).T
        normal = (design @ moments[:, 1:, 1:] @ design.swapaxes(1, 2)).sum(axis=0)
        pull = -(design @ moments[:, 1:, :1]).sum(axis=0)[:, 0]
        fit = np.linalg.solve(normal + np.eye(3) * (_RIDGE * normal.trace() or 1), pull)
        if not fit @ pull * self.difference[0].size > _BEYOND_CHANCE:
            return None
        return Motion(fit[0], fit[1], fit[2] / reach, fit @ pull / len(moments))

    def misfit(self) -> float:
        """How far edges lie from their place in parts of the image, in pixels.

        It is 0 where noise hides it, and reads too low beyond the width of the edges.
        """
        variables = with_gradient(self.difference, self.reference)[..., 1:-1, 1:-1]
        moments, pixels = _covariances(np.array([*variables, *self._other_changes()]))
        shifts = sorted(map(_shift_across_edges, moments, pixels))
        return shifts[-1 - _ODD_TILES] if len(shifts) > _ODD_TILES else 0.0

    def _other_changes(self) -> list[np.ndarray]:
        """Gain, gamma, focus and shading. On one side of an edge, each can mimic a shift."""
        whole = (self.reference + self.difference / 2).astype(float)
        scene = whole[:, 1:-1, 1:-1]
        laplacian = np.diff(whole, 2, axis=1)[:, :, 1:-1] + np.diff(whole, 2, axis=2)[:, 1:-1]
        _, y, x = np.indices(scene.shape)
        return [scene, scene**2, laplacian, x, y, x * scene, y * scene]


def _steepest(grid: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The row and column of each zone's tile with the most contrast along its diagonal."""
    with np.errstate(invalid="ignore", over="ignore"):
        contrast = np.nan_to_num(np.diagonal(grid, axis1=2, axis2=3)[..., ::_STEP].std(axis=2))
    down, across = (np.arange(length) * _ZONES // length for length in contrast.shape)
    zones = np.add.outer(down * _ZONES, across).ravel()
    ranked = np.argsort(-contrast, axis=None)
    _, firsts = np.unique(zones[ranked], return_index=True)
    return np.divmod(ranked[firsts], contrast.shape[1])


@cache
def _blur(side: int) -> np.ndarray:
    """A matrix that blurs a column, and drops the pixels whose blur would reach over its ends."""
    rows = side - len(_BINOMIAL) + 1
    bands = [weight * np.eye(rows, side, index) for index, weight in enumerate(_BINOMIAL)]
    return np.asarray(np.sum(bands, axis=0), np.float32)


def _covariances(variables: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `mean_products` about each tile's means, with the number of its pixels that count.

    A tile of which too much is left out has none.
    """
    usable = np.isfinite(variables.sum(axis=0))
    usable &= usable.mean(axis=(1, 2), keepdims=True) >= _LEAST_USABLE
    pixels = usable.sum(axis=(1, 2))
    shares = (pixels.clip(1) / usable[0].size).astype(variables.dtype)[:, None, None]
    centred = np.where(usable, variables, 0)
    centred -= usable * (centred.mean(axis=(2, 3), keepdims=True) / shares)
    return mean_products(centred).astype(float) / shares, pixels


def _shift_across_edges(moments: np.ndarray, pixels: int) -> float:
    """Of one tile, from the covariances of its difference, its gradient and the other changes."""
    sizes = np.sqrt(np.diagonal(moments)[3:]).clip(np.finfo(float).tiny ** 0.25)
    mixed, others = moments[:3, 3:] / sizes, moments[3:, 3:] / np.outer(sizes, sizes)
    partial = moments[:3, :3] - mixed @ np.linalg.lstsq(others, mixed.T, rcond=1e-9)[0]
    pull = partial[0, 1:]
    explained = pull @ np.linalg.lstsq(partial[1:, 1:], pull, rcond=1e-6)[0]
    if not explained > max(_EXPLAINED, _BEYOND_CHANCE / max(pixels, 1)) * moments[0, 0] > 0:
        return 0.0
    # Along a straight edge any shift fits, so count only what shows across the edges.
    return math.sqrt(explained / np.linalg.eigvalsh(moments[1:3, 1:3])[-1])
