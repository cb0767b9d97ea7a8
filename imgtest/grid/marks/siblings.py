"""Each cell of a module against the others, which show what it should look like."""

from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.grid.thumbnail import limited_shape
from imgtest.inference.robust import nearest_quantiles

_SIDE = 168  # pixels along a cell's longer side; enough for a speck, and it averages noise away
# What this middle share of the cells shows at a place is usual there. Half cells have their
# chamfers on either side, and neither kind is a mark.
_USUAL_RANGE = (0.3, 0.7)
_LIT = 0.75  # the quantile that gives a cell's light, even if half of it is covered
_HIDING = 0.7  # of the usual light; a darker place hides much of a mark
_BLOCKS = 6  # along each side of a cell; a mark takes up too few of them to pass for shading
_DEAD = 0.2  # of the median cell's light; a darker cell shows no marks


@dataclass(frozen=True, eq=False)
class Contrast:
    """`Siblings.contrast` and `Siblings.shows` as pictures of the whole module."""

    values: np.ndarray
    shows: np.ndarray


@dataclass(frozen=True, eq=False)
class Siblings:
    """Small copies of a module's cells, each divided by its own light. NaN where nothing shows."""

    relative: np.ndarray
    contrast: np.ndarray  # how far each pixel lies beyond the usual range; -0.3 is 30% darker
    shows: np.ndarray  # False in the dark of gaps and busbars, which hides a mark

    @classmethod
    def of(cls, cells: np.ndarray) -> "Siblings":
        """``cells`` is cells x channels x height x width, with 0 for black."""
        size = small_shape(cells.shape[2:])[::-1]
        greys = (cell.mean(axis=0) for cell in cells)
        small = np.array([cv2.resize(grey, size, interpolation=cv2.INTER_AREA) for grey in greys])
        (light,) = nearest_quantiles(small[:, ::2, ::2].reshape(len(small), -1).T, (_LIT,))
        (usual,) = nearest_quantiles(light, (0.5,))
        alive = light > max(_DEAD * usual, 0)
        relative = small / np.where(alive, light, np.nan)[:, None, None]
        relative /= _slopes(relative)
        low, high = np.nan_to_num(nearest_quantiles(relative, _USUAL_RANGE))
        # The grid is found only to a pixel or two, so a neighbouring pixel's value is usual too.
        square = np.ones((3, 3), np.uint8)
        low, high = cv2.erode(low, square), cv2.dilate(high, square)
        shows = np.isfinite(relative) & (low > _HIDING * np.median(low))
        return cls(relative, np.nan_to_num(relative - relative.clip(low, high)), shows)

    def whole(self, rows: int) -> "Contrast":
        return Contrast(joined(self.contrast, rows), joined(self.shows, rows))


def _slopes(relative: np.ndarray) -> np.ndarray:
    """For each cell the plane by which the lens shades it, from the median step between blocks."""
    blocks = np.array(
        [cv2.resize(c, (_BLOCKS,) * 2, interpolation=cv2.INTER_AREA) for c in relative]
    )
    blocks -= nearest_quantiles(blocks, (0.5,))
    steps = (np.diff(blocks, axis=axis).reshape(len(blocks), -1).T for axis in (1, 2))
    down, across = (
        np.nan_to_num(nearest_quantiles(each, (0.5,)))[0, :, None, None] for each in steps
    )
    y, x = (np.linspace(-_BLOCKS / 2, _BLOCKS / 2, n, dtype=np.float32) for n in relative.shape[1:])
    return np.asarray(np.exp(down * y[:, None] + across * x))


def small_shape(cell_shape: tuple[int, ...]) -> tuple[int, int]:
    return limited_shape((cell_shape[0], cell_shape[1]), _SIDE)


def joined(cells: np.ndarray, rows: int) -> np.ndarray:
    """Cells x height x width as one picture of the module."""
    _, height, width = cells.shape
    return cells.reshape(rows, -1, height, width).swapaxes(1, 2).reshape(rows * height, -1)


def split(module: np.ndarray, grid: tuple[int, int]) -> np.ndarray:
    """The reverse of `joined`."""
    (rows, columns), height = grid, len(module) // grid[0]
    cells = module.reshape(rows, height, columns, -1).swapaxes(1, 2)
    return cells.reshape(rows * columns, height, -1)
