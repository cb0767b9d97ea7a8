"""Make the cells of two pictures of one module comparable: in place, sharpness and brightness."""

import math
from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from imgtest.grid.cells import CellMeasures
from imgtest.grid.excerpt import Excerpt, nodes, sampled
from imgtest.grid.layout import Grid
from imgtest.grid.registration import Registration
from imgtest.grid.shading import brightest_group, fit_shading, largest_group, powers
from imgtest.grid.sharpness import blurred, compare_optics
from imgtest.grid.thumbnail import averaged_to, limited_shape

_LONGEST_CELL = 640  # pixels; finer pictures show no more cracks
_NODES = 17  # along each side of a cell; the maps between them are smooth
_FINER = 1.3  # a picture that is this much finer than the cells is shrunk first, or it aliases
_BLOCKS = 6  # along each side of a cell, for the shading
_USUAL_SHADING = 0.2  # the size of a term of the log of the ratio of two shadings
_SAME = 0.05  # how far the log ratio of unchanged cells lies from their typical one
_SAME_EXPOSURE = 0.02  # the log ratio within which most cells show that the exposure was kept
_SUBDIVISIONS = 4  # of a block, at which the fitted shading is drawn; it is linear in between
_FEWEST_FOR_QUARTIC = 4  # rows and columns; the shading of a smaller module is only quadratic
# A block says little about the exposure if it is darker than this share of the bright places, which
# are this quantile of the blocks, or if more than this share of it is saturated or masked.
_TOO_DARK, _BRIGHT_PLACES, _MOST_LEFT_OUT = 0.15, 0.98, 0.02
_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)


@dataclass(frozen=True, kw_only=True, eq=False)
class Photo:
    """A grey picture of a module. ``ceiling`` is where the camera saturates."""

    plane: np.ndarray
    grid: Grid
    measures: CellMeasures
    ceiling: float = math.inf

    @property
    def brightness(self) -> float:
        """Of the typical sound cell, in counts above black."""
        return float(np.median(self.measures.sound_brightness))


@dataclass(frozen=True, eq=False)
class Match:
    """``before`` and ``after`` are cells x height x width, in counts above the earlier black.

    The later picture was about ``gain`` times the earlier plus ``offset``, as the unchanged cells
    show. ``ratios`` is each cell's brightness against theirs, and ``blur`` how much more blurred
    the later picture is, as a share of a cell's side.
    """

    before: np.ndarray
    after: np.ndarray
    missing: np.ndarray  # the pixels that only the earlier picture has
    brightness: float  # of the later picture's unchanged cells, as a share of the earlier's
    gain: float
    offset: float
    ratios: np.ndarray
    blur: float


def match_cells(
    before: Photo,
    after: Photo,
    registration: Registration,
    *,
    fit: str = "linear",
    darkening: bool = True,
    area: np.ndarray | None = None,
) -> Match:
    """``fit`` is "linear" for a gain and an offset, "gain", or "none". A gain includes shading.

    With ``darkening`` the brightest cells set the gain, and otherwise the most. Only the ``area``
    of the earlier picture has a say in it.
    """
    grid = before.grid
    coarser = min(grid.cell_shape, after.grid.cell_shape, key=math.prod)
    shape = limited_shape(coarser, _LONGEST_CELL)
    places = _in_every_cell(grid, shape, _NODES)
    first, second = _cut(before, places, shape), _cut(after, registration(places), shape)
    first -= before.measures.black
    missing = np.isnan(second) & ~np.isnan(first)
    ceiling = before.ceiling - before.measures.black
    clipped = (first >= ceiling) | (second >= after.ceiling)

    optics = compare_optics(first, second, grid.rows)
    for index, blur in enumerate(optics.blur):
        first[index], second[index] = blurred(first[index], blur), blurred(second[index], -blur)
    black = before.measures.black if fit == "none" else after.measures.black
    if fit == "linear" and optics.offset is not None:
        black = optics.offset
    second -= black

    left_out = clipped if area is None else clipped | ~grid.cut_area(area, shape)
    light = _Light.between(first, second, left_out, grid, darkening)
    for index in range(len(places)):
        gain = np.float32(1) if fit == "none" else light.gain_in(index, shape)
        second[index] /= gain
        if clipped[index].any():  # beyond what both pictures can show there is nothing to compare
            top = np.minimum(ceiling, (after.ceiling - black) / gain)
            first[index], second[index] = (np.minimum(c[index], top) for c in (first, second))
    exposure = 1.0 if fit == "none" else light.exposure
    spread = math.sqrt(max(float(np.median(optics.blur.max(axis=1))), 0))
    offset = black - exposure * before.measures.black
    return Match(
        before=first,
        after=second,
        missing=missing,
        brightness=exposure + (black - after.measures.black) / before.brightness,
        gain=exposure,
        offset=offset,
        ratios=light.ratios,
        blur=spread / max(shape),
    )


def _in_every_cell(grid: Grid, shape: tuple[int, int], count: int) -> np.ndarray:
    """Where the `nodes` of each cell lie in the picture, if it is cut to ``shape``."""
    return np.array([grid.to_image(i, nodes(shape, count), shape) for i in range(len(grid.names))])


def _cut(photo: Photo, places: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Cubic interpolation keeps the depth of a hairline crack, which linear would halve."""
    scale = max(shape) / max(photo.grid.cell_shape)
    excerpt = Excerpt.of(photo.plane, photo.grid, scale if scale * _FINER < 1 else 1)
    pixels = _without_lone_pixels(excerpt.pixels)
    cells = np.empty((len(places), *shape), np.float32)
    for cell, own in zip(cells, excerpt.from_picture(places), strict=True):
        cell[:] = sampled(pixels, own, shape, cv2.INTER_CUBIC, math.nan)
    return cells


def _without_lone_pixels(pixels: np.ndarray) -> np.ndarray:
    """Each pixel within the range of its neighbours. A crack stays; a hot or dead pixel goes."""
    return np.minimum(
        np.maximum(pixels, cv2.erode(pixels, _NEIGHBOURS)), cv2.dilate(pixels, _NEIGHBOURS)
    )


@dataclass(frozen=True, eq=False)
class _Light:
    """The ratio of two pictures where the module has not changed."""

    surface: np.ndarray  # cells x blocks x blocks
    ratios: np.ndarray

    @property
    def exposure(self) -> float:
        return float(np.median(self.surface))

    def gain_in(self, index: int, shape: tuple[int, int]) -> np.ndarray:
        return cv2.resize(self.surface[index], shape[::-1], interpolation=cv2.INTER_LINEAR)

    @classmethod
    def between(
        cls,
        before: np.ndarray,
        after: np.ndarray,
        left_out: np.ndarray,
        grid: Grid,
        darkening: bool,
    ) -> "_Light":
        logs = _log_ratios(before, after, left_out)
        count = len(logs)
        if not np.isfinite(logs).any():
            return cls(np.ones((count, 1, 1), np.float32), np.ones(count))
        degree = 2 if min(grid.rows, grid.columns) < _FEWEST_FOR_QUARTIC else 4
        terms = powers(_block_centres(grid, _BLOCKS), degree)[..., 1:]
        terms -= terms.mean(axis=(0, 1))
        choose = _unchanged_cells if darkening else partial(largest_group, band=_SAME)
        shading = fit_shading(logs, terms, np.full(terms.shape[-1], _USUAL_SHADING), choose)
        fine = powers(_block_centres(grid, _SUBDIVISIONS * _BLOCKS), degree)[..., 1:]
        logs = (fine - fine.mean(axis=(0, 1))) @ shading.coefficients + shading.typical
        surface = np.exp(logs).astype(np.float32).reshape(count, _SUBDIVISIONS * _BLOCKS, -1)
        return cls(surface, np.exp(shading.offsets - shading.typical))


def _unchanged_cells(log_ratios: np.ndarray) -> np.ndarray:
    """The brightest group, unless most cells kept their very counts.

    Cells do get brighter: a string carries twice the current when the one beside it opens.
    """
    most = largest_group(log_ratios, _SAME)
    if abs(np.median(log_ratios[most])) < _SAME_EXPOSURE and most.mean() > 0.5:
        return most
    return brightest_group(log_ratios, _SAME)


def _log_ratios(before: np.ndarray, after: np.ndarray, left_out: np.ndarray) -> np.ndarray:
    """Cells x blocks; NaN where a block is too dark or partly ``left_out``."""
    first, second, share = (
        np.array([averaged_to(cell, (_BLOCKS, _BLOCKS)).ravel() for cell in cells])
        for cells in (before, after, left_out)
    )
    usable = share < _MOST_LEFT_OUT
    for means in (first, second):
        usable &= means > _TOO_DARK * max(np.quantile(np.nan_to_num(means), _BRIGHT_PLACES), 0)
    return np.log(np.where(usable, second, np.nan) / np.where(usable, first, 1)).astype(float)


def _block_centres(grid: Grid, blocks: int) -> np.ndarray:
    """Cells x blocks x (x, y), from -1 to 1 across the module."""
    places = _in_every_cell(grid, (blocks, blocks), blocks).reshape(-1, blocks**2, 2)
    low, high = grid.corners.min(axis=(0, 1, 2)), grid.corners.max(axis=(0, 1, 2))
    return (2 * places - low - high) / (high - low)
