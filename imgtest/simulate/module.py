"""A synthetic electroluminescence image of a whole module."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Integral

import cv2
import numpy as np

from imgtest.errors import InputError
from imgtest.grid.layout import UNIT_SQUARE, Grid, homography_between, project
from imgtest.simulate.cell import cell_glow, exposed
from imgtest.simulate.fields import Seed, Simulation, checked_shape

_FILL = 0.86  # of the picture's width or height
_SMALLEST_CELL = 16  # pixels
_OVERSAMPLING = 1.5  # cells are drawn finer than they appear, so that their lines do not alias
_CELL_SPREAD = 0.025  # of the cells' brightness
_TILT = 0.015  # of the module's size; so far each corner may move with the pose
_BARREL = 0.04  # the lens pulls the picture's corners in by so much
_VIGNETTING = 0.2  # the corners get 1 / (1 + this)² of the centre's light


@dataclass(frozen=True, eq=False)
class ModuleSimulation(Simulation):
    """A `Simulation` that also says where the cells are.

    Attributes
    ----------
    pixels
        16-bit counts, in the shape that was asked for.
    sigma2
        The true asymptotic variance of one frame's noise.
    corners
        Rows x columns x 4 x (x, y): each cell's corners, top left and then clockwise.
    """

    corners: np.ndarray = field(repr=False)


def el_module(
    shape: Sequence[int],
    *,
    grid: tuple[int, int] = (6, 10),
    module: int = 0,
    pose: int = 0,
    defects: Mapping[str, str | Iterable[str]] | None = None,
    rng: Seed = None,
) -> ModuleSimulation:
    """16-bit frames of a module, slightly askew, through a lens that bends and shades.

    Parameters
    ----------
    shape
        ``(rows, columns)`` or ``(frames, rows, columns)`` of pixels, at least 19 for each cell.
    grid
        The rows and columns of cells.
    module
        Seeds the cells. Another number is another module of the same type.
    pose
        Seeds the camera's position. Another number is the same module set up anew.
    defects
        For a cell's name, such as "B4" (second row, fourth column), one or several of the
        defects of `el_cell`.
    rng
        A seed or a NumPy generator, for the noise. Another seed is another exposure.

    Returns
    -------
    ModuleSimulation
        The ``pixels``, the ``sigma2`` of one frame, and the true ``corners`` of the cells.

    See Also
    --------
    el_cell : One cell, and the kinds of defect.

    Examples
    --------
    >>> before = el_module((200, 300), grid=(4, 6), rng=1)
    >>> after = el_module((200, 300), grid=(4, 6), pose=1, defects={"B4": "dim"}, rng=2)
    >>> after.pixels.shape, after.corners.shape
    ((200, 300), (4, 6, 4, 2))
    """
    shape = checked_shape(shape, least=32)
    frame = np.array(shape[:-3:-1])
    side = _cell_side(frame, grid)
    drawn = round(_OVERSAMPLING * side)
    flat = Grid(drawn * Grid.of_squares(*grid).corners - 0.5)
    front = _front_view(flat, defects or {}, np.random.default_rng(module))

    moves = np.random.default_rng(pose).uniform(-_TILT, _TILT, (4, 2))
    outline = (frame - 1) / 2 + (UNIT_SQUARE - 0.5 + moves) * side * grid[::-1]
    homography = homography_between(flat.outline, outline)
    made = exposed(_through_lens(front, homography, frame), shape, rng)
    corners = _bent(project(homography, flat.corners), frame)
    return ModuleSimulation(made.pixels, made.sigma2, corners)


def _cell_side(frame: np.ndarray, grid: tuple[int, int]) -> float:
    """In pixels of the picture."""
    if np.shape(grid) != (2,) or not all(isinstance(n, Integral) and n > 0 for n in grid):
        raise InputError(f"--grid is {grid!r}, but must be rows and columns, such as 6x10.")
    side = _FILL * (frame / grid[::-1]).min()
    if side < _SMALLEST_CELL:
        height, width = np.ceil(np.array(grid) * _SMALLEST_CELL / _FILL).astype(int)
        raise InputError(f"{grid[0]}x{grid[1]} cells need a --shape of at least {height},{width}.")
    return side


def _front_view(
    grid: Grid, defects: Mapping[str, str | Iterable[str]], scene: np.random.Generator
) -> np.ndarray:
    if unknown := set(defects) - set(grid.names):
        raise InputError(
            f"--defect names the cell {unknown.pop()!r}, but there are A1 to {grid.names[-1]}."
        )
    cells = [
        cell_glow(grid.cell_shape, defects.get(name, ()), stream) * stream.normal(1, _CELL_SPREAD)
        for name, stream in zip(grid.names, scene.spawn(len(grid.names)), strict=True)
    ]
    return np.block([cells[i : i + grid.columns] for i in range(0, len(cells), grid.columns)])


def _radius2(points: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """0 in the picture's centre, and 1 in its corners."""
    return ((2 * points - frame + 1) ** 2).sum(axis=-1, keepdims=True) / (frame**2).sum()


def _through_lens(front: np.ndarray, homography: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Perspective, barrel distortion, blur, stray light and vignetting."""
    pixels, centre = np.dstack(np.meshgrid(*map(np.arange, frame))), (frame - 1) / 2
    radius2 = _radius2(pixels, frame)
    straight = centre + (pixels - centre) * (1 + _BARREL * radius2)
    sources = project(np.linalg.inv(homography), straight).astype(np.float32)
    blurred = cv2.GaussianBlur(front.astype(np.float32), (0, 0), 0.6 * _OVERSAMPLING)
    sharp = cv2.remap(blurred, sources, None, cv2.INTER_LINEAR)
    halo = cv2.GaussianBlur(sharp, (0, 0), frame.min() / 200)
    return (0.9 * sharp + 0.1 * halo + 0.01) / (1 + _VIGNETTING * radius2[..., 0]) ** 2


def _bent(straight: np.ndarray, frame: np.ndarray) -> np.ndarray:
    """Where the lens puts points, by fixed-point iteration."""
    points, centre = straight, (frame - 1) / 2
    for _ in range(10):
        points = centre + (straight - centre) / (1 + _BARREL * _radius2(points, frame))
    return points
