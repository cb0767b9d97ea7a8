"""The small copy of a picture on which the grid is sought."""

from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.grid.errors import GridError
from imgtest.grid.finding.captions import without_captions

# The lit area's longer side in the copy. Lengths in pixels in this package refer to it.
MODULE_SIZE = 900

_OVERVIEW_SIZE = 360  # pixels; enough to see which part of the picture is lit
_LEAST_SIZE = 24  # pixels of the picture; less cannot show cells
_THINNEST = 0.03  # of the lit area's length; a single string of 24 cells is wider
_SMALLEST_PART = 0.03  # of the largest lit part; smaller ones are lamps, labels and reflections
# Dim strings may lie beside the lit area, but a module is hardly wider than long. So the copy has
# room for this width on either side, and at least this margin. Both are shares of the length.
_WIDEST, _MARGIN = 1.1, 0.3
# Percentiles: of the overview without its stray pixels, and of its lit part for a lit cell.
_BLACK, _WHITE, _LIT_CELL = 0.5, 99.8, 60
_GLARE = 3  # lit cells; what is brighter is cut off
_GAP_WIDTH = 5  # pixels of the overview; narrower gaps do not part the lit area
_NEARBY = (5, 5)  # the blocks that fill in one without a pixel
_FLOOR = 0.04  # of a lit cell; keeps the noise of black areas small in the logarithm


@dataclass(frozen=True)
class WorkingCopy:
    """The lit part of a picture and its surroundings.

    ``light`` is 0 for black and about 1 for a lit cell, and ``lit`` a rough mask. A point of the
    copy lies at ``origin + step * point`` in the picture, whose width and height are ``frame``.
    """

    light: np.ndarray
    lit: np.ndarray
    origin: np.ndarray
    step: np.ndarray
    frame: np.ndarray

    def to_frame(self, points: np.ndarray) -> np.ndarray:
        return self.origin + self.step * points

    def from_frame(self, points: np.ndarray) -> np.ndarray:
        return (points - self.origin) / self.step


def logarithm(light: np.ndarray) -> np.ndarray:
    """On this scale a gap is as deep between dim cells as between bright ones."""
    return np.log(light + np.float32(_FLOOR))


def working_copy(plane: np.ndarray, corners: np.ndarray | None) -> WorkingCopy:
    """Crop and scale the picture to what is lit, or to ``corners`` if they are given."""
    if min(plane.shape) < _LEAST_SIZE:
        raise GridError("it is too small to show a module", "no-module")
    frame = np.array(plane.shape[::-1])
    rows, columns = (slice(0, None),) * 2 if corners is not None else without_captions(plane)
    plane, offset = plane[rows, columns], np.array([columns.start, rows.start])
    overview = _overview(plane)
    coarse = np.array(plane.shape[::-1]) / overview.shape[::-1]
    lit = _lit(overview) if corners is None else _inside(corners / coarse, overview.shape)
    black = np.percentile(overview, _BLACK)
    bright = np.percentile(overview[lit], _LIT_CELL) if lit.any() else black
    if bright <= black:
        raise GridError("nothing in it is lit", "no-module")

    start, size = np.reshape(cv2.boundingRect(lit.view(np.uint8)), (2, 2))
    if size.min() < _THINNEST * size.max():
        raise GridError("what is lit in it is too narrow for a module", "no-module")
    margin = np.maximum(_WIDEST * size.max() - size, _MARGIN * size.max())
    first = (start - margin).clip(0).astype(int)
    last = np.minimum(start + size + margin, overview.shape[::-1]).astype(int)
    (left, top), (right, bottom) = np.rint([first * coarse, last * coarse]).astype(int)
    crop = plane[top:bottom, left:right]
    light, step = _resized(crop, (size * coarse).max() / MODULE_SIZE)
    light = np.nan_to_num((light - black) / (bright - black)).clip(0, _GLARE).astype(np.float32)
    part = lit[first[1] : last[1], first[0] : last[0]].astype(np.uint8)
    mask = cv2.resize(part, light.shape[::-1], interpolation=cv2.INTER_NEAREST_EXACT)
    return WorkingCopy(light, mask, offset + (left, top) + (step - 1) / 2, step, frame)


def _overview(plane: np.ndarray) -> np.ndarray:
    """A thumbnail without hot pixels and thin lettering. Missing pixels are black."""
    stride = max(1, max(plane.shape) // (3 * _OVERVIEW_SIZE))
    small, _ = _resized(plane[::stride, ::stride], max(plane.shape) / stride / _OVERVIEW_SIZE)
    known = np.isfinite(small)
    small[~known] = small[known].min() if known.any() else 0
    return cv2.morphologyEx(small, cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))


def _lit(overview: np.ndarray) -> np.ndarray:
    """Otsu's threshold on the square root, which keeps dim cells with the bright ones."""
    black, white = np.percentile(overview, [_BLACK, _WHITE])
    if white <= black:
        return np.zeros(overview.shape, bool)
    roots = 255 * np.sqrt(((overview - black) / (white - black)).clip(0, 1))
    _, mask = cv2.threshold(roots.astype(np.uint8), 0, 1, cv2.THRESH_OTSU)
    mask = cv2.morphologyEx(mask, cv2.MORPH_CLOSE, np.ones((_GAP_WIDTH,) * 2, np.uint8))
    _, labels, stats, _ = cv2.connectedComponentsWithStats(mask)
    areas = np.r_[0, stats[1:, cv2.CC_STAT_AREA]]
    return (areas > _SMALLEST_PART * areas.max())[labels]


def _inside(corners: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    mask = np.zeros(shape, np.uint8)
    cv2.fillConvexPoly(mask, np.rint(corners).astype(np.int32), (1,))
    return mask.view(bool)


def _resized(plane: np.ndarray, step: float) -> tuple[np.ndarray, np.ndarray]:
    """A float32 copy with pixels about ``step`` apart, and their exact distance in x and y."""
    block = max(1, min(int(step), *plane.shape))
    height, width = np.array(plane.shape) // block
    small = _block_means(plane[: height * block, : width * block], (width, height))
    size = np.maximum(np.rint(np.array([width, height]) * block / step), 1).astype(int)
    method = cv2.INTER_AREA if step > 1 else cv2.INTER_LINEAR
    steps = block * np.array([width, height]) / size
    return cv2.resize(small, size.tolist(), interpolation=method), steps


def _block_means(plane: np.ndarray, size: tuple[int, int]) -> np.ndarray:
    """The mean of each block's finite pixels. A block without any takes its neighbours' mean."""
    if plane.dtype in (np.uint8, np.uint16) and size != plane.shape[::-1]:
        return cv2.resize(plane, size, interpolation=cv2.INTER_AREA).astype(np.float32)
    values = np.ascontiguousarray(plane, np.float32)
    means = cv2.resize(values, size, interpolation=cv2.INTER_AREA)
    if np.isfinite(means).all():
        return means
    known = np.isfinite(values)
    sums, counts = (
        cv2.resize(part, size, interpolation=cv2.INTER_AREA)
        for part in (np.where(known, values, np.float32(0)), known.astype(np.float32))
    )
    with np.errstate(invalid="ignore", divide="ignore"):
        nearby = cv2.GaussianBlur(sums, _NEARBY, 0) / cv2.GaussianBlur(counts, _NEARBY, 0)
        return np.where(counts > 0, sums / counts, nearby)
