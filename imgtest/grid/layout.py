"""Where a module's cells lie in a picture, and how to cut them out."""

import math
from dataclasses import dataclass
from string import ascii_uppercase

import cv2
import numpy as np

from imgtest.grid.thumbnail import averaged_to

UNIT_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])

# Bilinear sampling hardly aliases until its steps are this many pixels apart.
_LONGEST_STEP = 1.25
_WHOLE = 0.99  # a resampled mask holds a whole pixel above this; rounding keeps it from reaching 1


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells of one module. A cell's index counts row by row from 0.

    ``corners`` is rows x columns x 4 x (x, y): top left and then clockwise, with the centres of
    pixels at whole numbers. Neighbours meet in the middle of a narrow gap. A wide gap, such as
    the one across a half-cut module, belongs to no cell.
    """

    corners: np.ndarray

    @classmethod
    def of_squares(cls, rows: int, columns: int) -> "Grid":
        """Cells with sides of 1, from the origin."""
        origins = np.dstack(np.meshgrid(np.arange(columns), np.arange(rows)))
        return cls(origins[:, :, None] + UNIT_SQUARE)

    @property
    def rows(self) -> int:
        return self.corners.shape[0]

    @property
    def columns(self) -> int:
        return self.corners.shape[1]

    @property
    def names(self) -> tuple[str, ...]:
        """A1, A2 and so on, row by row."""
        return tuple(cell_name(*place) for place in np.ndindex(self.rows, self.columns))

    @property
    def outline(self) -> np.ndarray:
        """The module's four corners, top left and then clockwise."""
        return self.corners[[0, 0, -1, -1], [0, -1, -1, 0], range(4)]

    @property
    def cell_shape(self) -> tuple[int, int]:
        """The height and width of the median cell, in pixels of the picture."""
        sides = _sides(self.corners)
        height, width = np.median(sides[..., 1::2]), np.median(sides[..., 0::2])
        return max(1, round(height)), max(1, round(width))

    def scaled(self, factor: float) -> "Grid":
        """The same grid in a copy of the picture that is ``factor`` times as large."""
        return Grid(rescaled(self.corners, factor))

    def turned(self) -> "Grid":
        """The same cells as they count, and as they are cut, after a turn by 180 degrees."""
        return Grid(np.roll(self.corners[::-1, ::-1], 2, axis=2))

    def cut(self, planes: np.ndarray, cell_shape: tuple[int, int]) -> np.ndarray:
        """Every cell as an upright rectangle: cells x channels x height x width, in float32.

        ``planes`` is channels x height x width, or a single plane. A pixel is NaN if it draws on
        a NaN or lies outside the picture.
        """
        planes = planes.reshape(-1, *planes.shape[-2:])
        quads = self.corners.reshape(-1, 4, 2)
        cells = np.empty((len(quads), len(planes), *cell_shape), np.float32)
        for index, quad in enumerate(quads):
            for channel, plane in enumerate(planes):
                cells[index, channel] = _rectified(plane, quad, cell_shape)
        return cells

    def cut_area(self, area: np.ndarray, cell_shape: tuple[int, int]) -> np.ndarray:
        """Cells x height x width: True where a pixel lies wholly in this area of the picture."""
        return self.cut(area.view(np.uint8), cell_shape)[:, 0] > _WHOLE

    def to_image(self, index: int, points: np.ndarray, cell_shape: tuple[int, int]) -> np.ndarray:
        """Where the points (... x (x, y)) of a cell cut to ``cell_shape`` lie in the picture."""
        return project(_homography(self.corners.reshape(-1, 4, 2)[index], cell_shape), points)


def rescaled(points: np.ndarray, factor: float | np.ndarray) -> np.ndarray:
    """Where points lie in a copy of their picture that is ``factor`` times as large."""
    return (points + 0.5) * factor - 0.5


def cell_name(row: int, column: int) -> str:
    """A1 for row 0 and column 0: the letter is the row, and the number the column."""
    return f"{row_name(row)}{column + 1}"


def row_name(row: int) -> str:
    """A for row 0, Z for row 25 and AA for row 26."""
    rest, letter = divmod(row, len(ascii_uppercase))
    return (row_name(rest - 1) if rest else "") + ascii_uppercase[letter]


def homography_between(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The 3 x 3 matrix that takes four points to four others."""
    return cv2.getPerspectiveTransform(source.astype(np.float32), target.astype(np.float32))


def project(homography: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Points (... x (x, y)) through a 3 x 3 homography."""
    mapped = np.asarray(points, float) @ homography[:, :2].T + homography[:, 2]
    return mapped[..., :2] / mapped[..., 2:]


def _sides(quads: np.ndarray) -> np.ndarray:
    """The lengths of the top, right, bottom and left side."""
    return np.linalg.norm(np.roll(quads, -1, axis=-2) - quads, axis=-1)


def _homography(quad: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """From the pixels of a cut cell to the picture."""
    return homography_between(UNIT_SQUARE * shape[::-1] - 0.5, quad)


def _rectified(plane: np.ndarray, quad: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Sample one cell as finely as the picture has it, and average that down to ``shape``."""
    left, top = np.floor(quad.min(axis=0)).astype(int).clip(1) - 1
    right, bottom = np.ceil(quad.max(axis=0)).astype(int).clip(0) + 2
    patch = np.ascontiguousarray(plane[top:bottom, left:right], np.float32)
    if not patch.size:
        return np.full(shape, np.nan, np.float32)
    sides = _sides(quad)
    height, width = (
        size * math.ceil(side / size / _LONGEST_STEP)
        for size, side in zip(shape, (sides[1::2].max(), sides[0::2].max()), strict=True)
    )
    # A repeated border keeps the outer half of the picture's outermost pixels.
    fine = cv2.warpPerspective(
        cv2.copyMakeBorder(patch, 1, 1, 1, 1, cv2.BORDER_REPLICATE),
        _homography(quad - (left - 1, top - 1), (height, width)),
        (width, height),
        flags=cv2.INTER_LINEAR | cv2.WARP_INVERSE_MAP,
        borderValue=(math.nan,),
    )
    return averaged_to(fine, shape)
