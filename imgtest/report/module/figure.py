"""The figures of a module: the map of `cells`, and the verdict of `check` cell by cell."""

import math
import textwrap

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure, SubFigure
from matplotlib.patches import Rectangle

from imgtest.grid.layout import row_name
from imgtest.grid.thumbnail import limited_shape, thumbnail
from imgtest.output.atomic import StrPath
from imgtest.pipeline.module.picture import Located
from imgtest.pipeline.module.subject import ModuleOutcome
from imgtest.pipeline.module.survey import Survey
from imgtest.report.check_figure import LEFT_OUT, add_verdict, shortened
from imgtest.report.module import wording
from imgtest.report.module.images import (
    COLOURS,
    OUTLINE,
    CloseUp,
    ModuleImages,
    cell_loops,
    grey_limits,
    mosaic,
    scaled,
)
from imgtest.report.saving import save_figure
from imgtest.report.text import wrapped
from imgtest.results import GridShape

_WIDTH, _TALLEST = 10.0, 7.0  # inches, for the module
_DPI = 110
_CELL_SIDE = 256  # pixels; the map has no room for more
_CLOSE_UPS = 12
_PANELS_ACROSS = 6
_TITLE_LETTERS = 24  # that fit above one panel
_INACTIVE = "#3d8bff"
_LABEL = {"facecolor": "black", "edgecolor": "none", "pad": 1, "alpha": 0.55}


def save_module_figure(path: StrPath, outcome: ModuleOutcome) -> None:
    result = outcome.result
    assert result.cells is not None and result.grid is not None
    images = ModuleImages.of(outcome, round(_WIDTH * _DPI), _CLOSE_UPS)
    height = min(_WIDTH * images.mosaic.shape[0] / images.mosaic.shape[1], _TALLEST)
    across = _PANELS_ACROSS // (1 if outcome.reference_images is None else 2)
    lines = math.ceil(len(images.close_ups) / across)
    form = min(outcome.images.shape[1] / outcome.images.shape[2], 2)
    heights = [height + 0.8, *[form * _WIDTH / _PANELS_ACROSS + 0.55] * lines]
    figure = Figure(figsize=(_WIDTH + 0.5, sum(heights) + 0.4), dpi=_DPI, layout="constrained")
    add_verdict(figure, result)
    places = figure.add_gridspec(1 + lines, across, height_ratios=heights)
    ax = figure.add_subfigure(places[0, :]).subplots()
    draw_module(ax, images.mosaic, result.grid)
    ax.set_title(wrapped(wording.reason(result)) or "No cell fails.", size=11)
    for index, cell in enumerate(result.cells):
        if cell.verdict != "pass":
            row, column = divmod(index, result.grid.columns)
            _mark(ax, (column, row), cell.name, cell.verdict, outcome.outlines[index])
    for place, close_up in enumerate(images.close_ups):
        _draw_close_up(figure.add_subfigure(places[1 + place // across, place % across]), close_up)
    save_figure(path, figure)


def save_cells_figure(path: StrPath, survey: Survey) -> None:
    """The picture with the grid as found, and below it the rectified module with its figures."""
    result, module = survey.result, survey.module
    measures, grid = module.measures, result.grid
    cells = module.grid.cut(module.plane, limited_shape(module.grid.cell_shape, _CELL_SIDE))[:, 0]
    flat = (cells - measures.black) / measures.sound_brightness[:, None, None]
    tiled = mosaic(flat, grid.rows, round(_WIDTH * _DPI))
    height = min(_WIDTH * tiled.shape[0] / tiled.shape[1], _TALLEST)
    figure = Figure(figsize=(_WIDTH + 0.5, height + 4.8), dpi=_DPI, layout="constrained")
    title = f"{shortened(result.input)}: {grid.rows} x {grid.columns} cells"
    figure.suptitle(title, weight="bold", parse_math=False)
    ax, below = figure.subplots(2, height_ratios=[height, 3.5])
    draw_module(ax, scaled(tiled, grey_limits(tiled)), grid)
    ax.set_title("Without shading. Brightness, and inactive area (blue) from 1%", size=11)
    inactive = mosaic(measures.inactive, grid.rows, round(_WIDTH * _DPI)) > 0.5
    tint = {"cmap": ListedColormap([_INACTIVE]), "alpha": 0.55, "aspect": ax.get_aspect()}
    ax.imshow(np.where(inactive, 1, np.nan), extent=(0, grid.columns, grid.rows, 0), **tint)
    size = min(9, 20 * height * tiled.shape[1] / tiled.shape[0] / grid.columns)
    for index, cell in enumerate(result.cells):
        row, column = divmod(index, grid.columns)
        label = "\n".join(wording.figures(cell)[: 1 + (cell.inactive_area >= 0.01)])
        place = (column + 0.5, row + 0.5)
        ax.text(*place, label, color="white", size=size, ha="center", va="center", bbox=_LABEL)
    _draw_as_found(below, module)
    save_figure(path, figure)


def draw_module(ax: Axes, image: np.ndarray, grid: GridShape) -> None:
    """One unit of the axes is a cell."""
    form = (image.shape[0] / grid.rows) / (image.shape[1] / grid.columns)
    ax.imshow(image, "gray", vmin=0, vmax=1, extent=(0, grid.columns, grid.rows, 0), aspect=form)
    ax.set_facecolor(LEFT_OUT)
    ax.set_xticks(np.arange(grid.columns) + 0.5, map(str, range(1, grid.columns + 1)))
    ax.set_yticks(np.arange(grid.rows) + 0.5, map(row_name, range(grid.rows)))
    ax.tick_params(length=0)


def _mark(
    ax: Axes, corner: tuple[int, int], name: str, verdict: str, outline: np.ndarray | None
) -> None:
    colour, style = COLOURS[verdict], "-" if verdict == "fail" else "--"
    inside = (corner[0] + 0.02, corner[1] + 0.02)
    ax.add_patch(Rectangle(inside, 0.96, 0.96, fill=False, ec=colour, lw=2, ls=style))
    label = name if verdict == "fail" else f"{name}?"
    box = _LABEL | {"facecolor": colour, "alpha": 1}
    ax.annotate(label, inside, (2, -2), textcoords="offset points", va="top", size=8, bbox=box)
    _draw_outline(ax, outline, corner)


def _draw_outline(ax: Axes, outline: np.ndarray | None, corner: tuple[int, int]) -> None:
    lines = cell_loops(outline, corner)
    ax.add_collection(PolyCollection(lines, fc="none", ec=OUTLINE, lw=0.8), autolim=False)


def _draw_close_up(figure: SubFigure, close_up: CloseUp) -> None:
    cell, images = close_up.cell, [close_up.after]
    if close_up.before is not None:
        images.insert(0, close_up.before)
    title = wording.statement(cell) + "?" * (cell.verdict == "suspect")
    figure.suptitle(textwrap.fill(title, _TITLE_LETTERS * len(images)), size=9, parse_math=False)
    axes = figure.subplots(1, len(images), squeeze=False)[0]
    for ax, image, label in zip(axes, images, ("before", "after"), strict=False):
        form = image.shape[0] / image.shape[1]
        ax.imshow(image, "gray", vmin=0, vmax=1, extent=(0, 1, 1, 0), aspect=form)
        ax.set(xticks=[], yticks=[], facecolor=LEFT_OUT)
        ax.set_xlabel(label if len(images) > 1 else "", size=8, labelpad=2)
    _draw_outline(axes[-1], close_up.outline, (0, 0))


def _draw_as_found(ax: Axes, module: Located) -> None:
    height, width = module.plane.shape
    small = thumbnail(module.plane, _WIDTH * _DPI)
    extent = (-0.5, width - 0.5, height - 0.5, -0.5)
    ax.imshow(scaled(small, grey_limits(small)), "gray", vmin=0, vmax=1, extent=extent)
    quads = list(module.grid.corners.reshape(-1, 4, 2))
    ax.add_collection(PolyCollection(quads, fc="none", ec=OUTLINE, lw=0.5), autolim=False)
    ax.set(xticks=[], yticks=[], facecolor=LEFT_OUT)
    ax.set_title("The cells as they were found", size=11)
