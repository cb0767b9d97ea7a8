"""The grid between corners that the user gives."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from imgtest.grid.errors import GridError
from imgtest.grid.finding import plausibility
from imgtest.grid.finding.axis import Axis, Span, axes_of, summit
from imgtest.grid.finding.camera import straightened
from imgtest.grid.finding.candidates import Candidate, ranked_candidates
from imgtest.grid.finding.cell_corners import placed
from imgtest.grid.finding.division import MOST_CELLS, Division, divisions
from imgtest.grid.finding.shape import clearly_best, other_shape
from imgtest.grid.finding.working_copy import MODULE_SIZE, working_copy
from imgtest.grid.layout import Grid, homography_between, project

_REACH = 0.04 * MODULE_SIZE  # pixels; so far the module's edge is sought from the one given
_MOST_MOVED = 0.6  # of a cell's longer side; a fit whose corner moves further is of something else
_TRIED_EDGES = 3  # the steepest rises within reach
_SHIFTS = (-0.2, -0.1, 0.1, 0.2)  # pitches; tried too, since a dead string shows no edge
_SWAPPED_LEAD = 1.5  # in score; then rows and columns were surely given the wrong way round
_MOST_OUTSIDE = 0.25  # of the picture's size; corners further out belong to another picture
_SMALLEST_CELL = 4  # pixels of the picture


def grid_between(plane: np.ndarray, shape: tuple[int, int] | None, corners: np.ndarray) -> Grid:
    """Fitted to the gaps if they show, and else evenly divided."""
    _require_usable(corners, plane.shape, shape or (1, 1))
    try:
        return _fitted(plane, shape, corners)
    except GridError as error:
        if shape is None or error.kind == "other-shape":
            raise
    even = Grid.of_squares(*shape)
    return Grid(project(homography_between(even.outline, corners), even.corners))


def _require_usable(corners: np.ndarray, size: tuple[int, ...], shape: tuple[int, int]) -> None:
    height, width = size
    if not (np.abs(corners / (width, height) - 0.5) <= 0.5 + _MOST_OUTSIDE).all():
        message = f"the corners lie outside its {width} x {height} pixels"
        raise GridError(message, "bad-corners")
    dx, dy = (np.roll(corners, -1, axis=0) - corners).T
    if not (dx * np.roll(dy, -1) > dy * np.roll(dx, -1)).all():
        raise GridError("the corners do not go clockwise around a module", "bad-corners")
    if (np.hypot(dx, dy) / np.tile(shape[::-1], 2)).min() < _SMALLEST_CELL:
        message = f"the corners leave less than {_SMALLEST_CELL} pixels for a cell"
        raise GridError(message, "bad-corners")


def _fitted(plane: np.ndarray, shape: tuple[int, int] | None, corners: np.ndarray) -> Grid:
    picture = working_copy(plane, corners)
    upright = straightened(picture, picture.from_frame(corners))
    x, y = upright.camera.to_plane(picture.from_frame(corners)).T
    spans = [(y[:2].mean(), y[2:].mean()), (x[[0, 3]].mean(), x[1:3].mean())]
    axes = axes_of(upright)
    if shape is None:
        per_axis = [_near(axis, span, None) for axis, span in zip(axes, spans, strict=True)]
        found = plausibility.credible(ranked_candidates(axes, per_axis, grow=False), None)
        if not found:
            raise GridError("the cells between the corners cannot be counted", "doubtful")
        candidate = clearly_best(found)
    else:
        candidate, swapped = (
            _best_of_shape(axes, spans, counts) for counts in (shape, shape[::-1])
        )
        if plausibility.is_regular(swapped) and swapped.score > candidate.score + _SWAPPED_LEAD:
            raise other_shape(swapped.shape, shape)
    grid = placed(picture, upright, candidate)
    moved = np.linalg.norm(grid.outline - corners, axis=1).max() / max(grid.cell_shape)
    if moved > _MOST_MOVED or not (candidate.rows.alike or candidate.columns.alike):
        raise GridError("no grid of cells fits between the corners", "doubtful")
    return grid


def _best_of_shape(axes: tuple[Axis, Axis], spans: list[Span], shape: tuple[int, int]) -> Candidate:
    """The best candidate of this shape. An axis whose gaps do not show is divided evenly."""
    per_axis = []
    for axis, span, count in zip(axes, spans, shape, strict=True):
        even = Division(np.array(list(pairwise(np.linspace(*span, count + 1)))))
        regular = [d for d in _near(axis, span, count) if plausibility.has_like_cells(d)]
        per_axis.append(regular or [replace(even, missing=1.0)])
    return ranked_candidates(axes, per_axis, grow=False)[0]


def _near(axis: Axis, span: Span, count: int | None) -> list[Division]:
    """The divisions whose ends lie near those of ``span``."""
    pitch = (span[1] - span[0]) / (count or 1)
    ends = []
    for given, inwards in zip(span, (1, -1), strict=True):
        rise, peaks = inwards * axis.rise, axis.rises(inwards)
        peaks = peaks[np.abs(peaks - given) < min(_REACH, pitch / 2)]
        edges = [summit(rise, peak) for peak in peaks[np.argsort(-rise[peaks])][:_TRIED_EDGES]]
        shifted = [given + shift * pitch for shift in _SHIFTS if abs(shift * pitch) < _REACH]
        ends.append([*edges, given, *(shifted if count and not edges else [])])
    return list(divisions(axis, ends[0], ends[1], [count] if count else range(1, MOST_CELLS + 1)))
