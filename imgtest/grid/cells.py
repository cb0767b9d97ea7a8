"""Each cell's brightness and inactive area, from one picture."""

from dataclasses import dataclass
from functools import partial

import cv2
import numpy as np

from imgtest.grid.face import find_faces, lit_brightness
from imgtest.grid.layout import Grid
from imgtest.grid.shading import brightest_group, fit_shading
from imgtest.grid.thumbnail import limited_shape, thumbnail

INACTIVE_IN_CELL = 0.5  # a place is inactive below this share of its own cell's lit brightness,
INACTIVE_IN_MODULE = 0.25  # or below this share of the typical sound cell's
THINNEST_AREA = 0.05  # of a cell's longer side; what is thinner is a busbar, crack or grain
FEWEST_FOR_SHADING = 12  # cells; among fewer, shading cannot be told from unequal cells

_SIDE = 96  # pixels along a cell's longer side: enough for areas, and it averages noise away
_SOUND_BAND = 0.15  # how far the log brightness of sound cells lies from their typical one
_USUAL_VIGNETTING = 0.3  # log brightness lost from the picture's centre to its corner
_USUAL_TILT = 0.05  # and from its centre to one side
_SURROUNDINGS = 0.05  # the least share of the picture outside the module that shows its black
_DARKEST = 0.02  # the quantile of the picture that counts as black
_NO_LIGHT = 1e-20  # stands for a sound cell's brightness in a black picture
_THUMBNAIL = 128  # pixels


@dataclass(frozen=True, eq=False)
class CellMeasures:
    """A value for each cell, row by row; NaN for a cell without a pixel.

    ``relative`` is small copies of the cells with 0 for black and 1 for the typical sound cell.
    ``inactive`` marks their inactive places, and ``face`` where they were measured.
    """

    brightness: np.ndarray
    inactive_area: np.ndarray
    relative: np.ndarray
    inactive: np.ndarray
    face: np.ndarray
    black: float
    sound_brightness: np.ndarray  # what a typical sound cell would show in each place, in counts


def measure_cells(
    plane: np.ndarray, grid: Grid, area: np.ndarray | None = None, its_grid: Grid | None = None
) -> CellMeasures:
    """Measure the cells of ``grid`` in a grey picture, without NaN and what is outside ``area``.

    An area that was drawn on another picture comes with ``its_grid``.
    """
    black = black_level(plane, grid)
    cells = grid.cut(plane, limited_shape(grid.cell_shape, _SIDE))[:, 0] - np.float32(black)
    face, core = find_faces(cells)
    if area is not None:
        kept = (its_grid or grid).cut_area(area, face.shape[1:])
        face, core = face & kept, core & kept
    lit = lit_brightness(np.where(core, cells, np.nan))
    sound_lit, sound = _sound_brightness(lit, grid, plane.shape)
    relative = (cells / sound_lit[:, None, None]).astype(np.float32)
    limits = np.maximum(INACTIVE_IN_CELL * lit / sound_lit, INACTIVE_IN_MODULE)
    inactive = np.array([_wide(cell < limit) for cell, limit in zip(relative, limits, strict=True)])
    measured = face & np.isfinite(relative)
    pixels = np.where(measured.any(axis=(1, 2)), measured.sum(axis=(1, 2)), np.nan)
    means = relative.sum(axis=(1, 2), where=measured, dtype=float) / pixels
    typical = float(np.median(means[sound])) if sound.any() else 1.0
    return CellMeasures(
        brightness=(means / typical).clip(0),
        inactive_area=(inactive & measured).sum(axis=(1, 2)) / pixels,
        relative=relative / np.float32(typical),
        inactive=inactive & measured,
        face=face,
        black=black,
        sound_brightness=sound_lit * typical,
    )


def black_level(plane: np.ndarray, grid: Grid) -> float:
    """What the camera shows without light: the darkest part of the picture.

    It is 0 if the module fills the picture, since the gaps between cells are not black.
    """
    step = max(min(plane.shape) // (4 * _THUMBNAIL), 1)  # 4 x 4 samples for a pixel are enough
    small = thumbnail(plane[::step, ::step], _THUMBNAIL)
    shown = small[np.isfinite(small)]
    covered = cv2.contourArea(grid.outline.astype(np.float32)) / plane.size
    if shown.size / small.size - covered < _SURROUNDINGS:
        return 0.0
    return float(np.quantile(shown, _DARKEST))


def _sound_brightness(
    lit: np.ndarray, grid: Grid, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The lit brightness of a sound cell in each cell's place, and which cells are sound.

    The shading is a lens's: round, and darker outwards. A freer surface would also take away
    cells that are dim along the frame.
    """
    shining = lit > 0
    if not shining.any():
        return np.full(len(lit), _NO_LIGHT), shining
    logs = np.log(np.where(shining, lit, np.nan))[:, None]
    half = np.array(shape[::-1]) / 2
    places = (grid.corners.mean(axis=2).reshape(-1, 1, 2) - half) / np.hypot(*half)
    terms = np.dstack([(places**2).sum(axis=-1), places]) * (len(lit) >= FEWEST_FOR_SHADING)
    prior = np.array([_USUAL_VIGNETTING, _USUAL_TILT, _USUAL_TILT])
    choose = partial(brightest_group, band=_SOUND_BAND)
    shading = fit_shading(logs, terms, prior, choose)
    if shading.coefficients[0] > 0:
        terms[..., 0] = 0
        shading = fit_shading(logs, terms, prior, choose)
    return np.exp(terms[:, 0] @ shading.coefficients + shading.typical), shading.sound


def _wide(dark: np.ndarray) -> np.ndarray:
    """``dark`` without its thin lines."""
    side = 2 * round(THINNEST_AREA * max(dark.shape) / 2) + 1
    square = np.ones((max(side, 3),) * 2, np.uint8)
    return cv2.morphologyEx(dark.view(np.uint8), cv2.MORPH_OPEN, square) > 0
