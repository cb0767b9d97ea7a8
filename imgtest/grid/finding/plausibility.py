"""Reasons not to trust a candidate. Each ``require_`` function raises `GridError` or is silent."""

from itertools import pairwise

import cv2
import numpy as np

from imgtest.grid.errors import GridError
from imgtest.grid.finding.axis import TOUCHING, Axis, Span
from imgtest.grid.finding.camera import Upright
from imgtest.grid.finding.candidates import MOST_ACROSS, STRING, Candidate, is_cut
from imgtest.grid.finding.division import CLEAR_STEPS, DEAD, Division
from imgtest.grid.finding.working_copy import logarithm
from imgtest.grid.layout import Grid
from imgtest.grid.names import shape_text

_LEAST_ALIKE = 0.55  # stripes, grain and a division that is one cell off give less
_DISTINCT_STEPS = 1.8  # of `Division.steps`; busbars do not reach it
_LEAST_STEPS = 0.5  # with less, the true gaps lie inside the supposed cells
_LEFT_OVER = 0.5  # in score; a regular candidate that trails an irregular one by more is no module
_FEW_ROWS = 3  # so few may be whole modules, or pieces of one
_LONGEST_CELL = 2.3  # length over width: a half cell, seen at a slant
_MOST_OUTSIDE = 0.12  # of a cell's shorter side; so far a corner may lie outside the picture
_BESIDE = (0.08, 0.35)  # pitches beyond the last cell, where there must be no further one
_NEXT_CELL = (0.4, 0.8)  # the same, past any backsheet
_WHOLE = 0.93  # of the pitch; a shorter cell at the picture's edge has been cut
_NEAR_EDGE = 0.12  # of the pitch; less room beyond the last cell may be the gap to a further one
_LIKE_GAPS = 0.8  # of the gaps' depth; such lines inside the cells could be gaps as well
_UNLIKE_GAPS = 0.5  # fainter ones cannot have been taken for the gaps
_LIT_BESIDE = 0.5  # of the last cell's brightness
_THICKNESS = 0.7  # of a cell's longer side; captions and the edges of a rack are thinner
_LEAST_LINES = 0.4  # of the module's fine contrast; glare, lamps and windows have less
_FRAMES_GAP = 0.12  # of the pitch; between whole cells, a wider centre gap holds two frames
_SECOND_PART = 0.15  # of the largest lit area; a smaller one is no second module
_SOLID = 25  # pixels; what is lit and thinner is lettering or an edge
_OUTER_PART = 0.1  # of the lit area; the module's lines have to run through so much at one end
_WITHOUT_EDGE = 0.7  # of `_THICKNESS`; the edge of a lit area must not count as one of its lines
_LINE_WIDTHS = (1.5, 4)  # pixels; the difference of these two Gaussian blurs shows the lines
_MIDDLE_HALF = (0.25, 0.75)  # of a dark band, without the glow of its neighbours

SECOND_MODULE = "it shows a second module, or a part of one"
UNCLEAR_END = "it is unclear where the module ends"
CUT_OFF = "the module runs over the picture's edge"


def has_like_cells(division: Division) -> bool:
    """Cells that each have a clear brightness of their own may differ more in their lines."""
    least = _LEAST_ALIKE / 2 if division.steps > _DISTINCT_STEPS else _LEAST_ALIKE
    return division.count == 1 or (division.alike > least and division.steps > _LEAST_STEPS)


def is_regular(candidate: Candidate) -> bool:
    """Any lit stripes fit a few rows of cells, so these must also have a cell's proportions."""
    short, long = sorted(division.pitch for division in candidate.divisions)
    if min(candidate.shape) <= _FEW_ROWS and long > _LONGEST_CELL * short:
        return False
    return has_like_cells(candidate.rows) and has_like_cells(candidate.columns)


def credible(candidates: list[Candidate], shape: tuple[int, int] | None) -> list[Candidate]:
    """The regular candidates, or none if the best of them is only what is left over.

    Any lit patch is one cell, and half a misfit module may divide well into two.
    """
    if candidates and candidates[0].shape == shape and _has_clear_gaps(candidates[0]):
        return candidates[:1]
    regular = [candidate for candidate in candidates if is_regular(candidate)]
    if not regular or regular[0].shape == shape:
        return regular
    left_over = regular[0].shape == (1, 1) or regular[0].score < candidates[0].score - _LEFT_OVER
    return [] if left_over else regular


def _has_clear_gaps(candidate: Candidate) -> bool:
    """Enough if the user confirms the shape: shattered cells are not alike."""
    return all(
        each.count > 1 and each.busbars < _UNLIKE_GAPS and each.alike > _LEAST_ALIKE / 2
        for each in candidate.divisions
    )


def room(axis: Axis, division: Division) -> np.ndarray:
    """The pixels of picture before the first cell and after the last."""
    return (np.array(division.span) - axis.seen) * (1, -1) + division.gap / 2


def require_alone(upright: Upright, axes: tuple[Axis, Axis], candidate: Candidate) -> None:
    """The candidate covers one module, and all of it."""
    pairs = list(zip(axes, candidate.divisions, candidate.divisions[::-1], strict=True))
    if any(_spans_two_modules(*pair) for pair in pairs) or _cells_elsewhere(upright, candidate):
        raise GridError(SECOND_MODULE, "second-module", candidate.shape)
    for axis, division, _ in pairs:
        for end in (0, 1):
            if not _goes_on(axis, division, end, _BESIDE):
                continue
            if room(axis, division)[end] < division.pitch:
                raise GridError(CUT_OFF, "cut-off", candidate.shape)
            raise GridError(UNCLEAR_END, "doubtful", candidate.shape)


def require_inside(grid: Grid, frame: np.ndarray) -> None:
    outside = np.maximum(-grid.corners, grid.corners - (frame - 1)).max()
    if outside > _MOST_OUTSIDE * min(grid.cell_shape) + 1:
        raise GridError(CUT_OFF, "cut-off", (grid.rows, grid.columns))


def require_countable(axes: tuple[Axis, Axis], candidate: Candidate) -> None:
    """A count that the user has not confirmed needs more support."""
    if min(candidate.shape) > MOST_ACROSS:
        message = f"it shows {shape_text(candidate.shape)} cells, which may be several modules"
        raise GridError(message, "second-module", candidate.shape)
    rooms = [room(axis, division) for axis, division in zip(axes, candidate.divisions, strict=True)]
    for axis, division, space, other in zip(
        axes, candidate.divisions, rooms, rooms[::-1], strict=True
    ):
        cropped = other.min() < 3 * TOUCHING or min(space.max(), other.max()) < division.pitch / 2
        for end in (0, 1):
            whole = division.count > 1 and np.ptp(division.bounds[-end]) > _WHOLE * division.pitch
            if _touches_edge(axis, division, end) and not (cropped and whole):
                message = "the module touches the picture's edge, so its cells cannot be counted"
                raise GridError(message, "cut-off", candidate.shape)
        if division.steps < CLEAR_STEPS and division.busbars > _LIKE_GAPS:
            raise GridError("its gaps cannot be told from busbars", "doubtful", candidate.shape)
        for end in (0, 1):
            if _is_lit_beyond(axis, division, end, _NEXT_CELL):
                raise GridError(UNCLEAR_END, "doubtful", candidate.shape)


def diagnosis(upright: Upright, axes: tuple[Axis, Axis]) -> GridError:
    """The likeliest reason why no candidate fits."""
    lines = [
        axis.shows_cells(axis.lit[0], axis.lit[0] + _OUTER_PART * np.ptp(axis.lit)) for axis in axes
    ]
    solid = cv2.morphologyEx(upright.lit, cv2.MORPH_OPEN, np.ones((_SOLID,) * 2, np.uint8))
    areas = cv2.connectedComponentsWithStats(solid)[2][1:, cv2.CC_STAT_AREA]
    touching = [
        inwards * (axis.lit[end] - axis.seen[end]) < TOUCHING
        for axis in axes
        for end, inwards in enumerate((1, -1))
    ]
    if not areas.size or not any(lines) or all(touching):
        return GridError("no module was found in it", "no-module")
    if (areas > _SECOND_PART * areas.max()).sum() > 1:
        return GridError("it shows several lit areas that form no one module", "second-module")
    if any(touching):
        return GridError(CUT_OFF, "cut-off")
    return GridError("no regular grid of cells was found in it", "no-module")


def _beyond(axis: Axis, division: Division, end: int, pitches: Span) -> np.ndarray:
    places = division.span[end] + (2 * end - 1) * division.pitch * np.array(pitches)
    return places.clip(axis.seen[0] - TOUCHING, axis.seen[1] + TOUCHING)


def _is_lit_beyond(axis: Axis, division: Division, end: int, pitches: Span) -> bool:
    inside = max(axis.light(*division.bounds[-end]), axis.light(*division.span) / 2)
    return axis.light(*_beyond(axis, division, end, pitches)) > _LIT_BESIDE * inside


def _touches_edge(axis: Axis, division: Division, end: int) -> bool:
    """Whether the picture ends before it shows that the module does."""
    space = (room(axis, division)[end] - TOUCHING) / division.pitch
    return space < _NEAR_EDGE or (space < 1 and _goes_on(axis, division, end, (space / 2, space)))


def _goes_on(axis: Axis, division: Division, end: int, pitches: Span) -> bool:
    """Whether a part of a further cell is lit beyond the last one."""
    lit = _is_lit_beyond(axis, division, end, pitches)
    return lit and axis.shows_cells(*_beyond(axis, division, end, pitches))


def _spans_two_modules(axis: Axis, division: Division, other: Division) -> bool:
    """Whether a dark band crosses the grid that is neither a dead string nor a centre gap."""
    widest = (division.bounds[1:, 0] - division.bounds[:-1, 1]).max(initial=0)
    if widest > _FRAMES_GAP * division.pitch and not is_cut(division, other):
        return True
    light = np.array([axis.light(*bounds) for bounds in division.bounds])
    live = np.flatnonzero(light >= DEAD * light.max())
    for before, after in pairwise(live):
        dark = division.bounds[before + 1 : after]
        if len(dark) and division.count > MOST_ACROSS:
            return True
        if len(dark) % STRING and not axis.shows_cells(*np.quantile(dark, _MIDDLE_HALF)):
            return True
    return False


def _cells_elsewhere(upright: Upright, candidate: Candidate) -> bool:
    """Whether a lit area outside the grid is as thick as a cell and has lines as a module has."""
    side = max(candidate.rows.pitch, candidate.columns.pitch)
    (top, bottom), (left, right) = (
        np.rint(d.span).astype(int).clip(0) for d in candidate.divisions
    )
    module = np.s_[top:bottom, left:right]
    outside = upright.lit.copy()
    outside[module] = 0
    core = cv2.erode(outside, np.ones((round(_THICKNESS * side),) * 2, np.uint8))
    if not core.any():
        return False
    area = cv2.dilate(
        core, np.ones((round(_THICKNESS * side * _WITHOUT_EDGE),) * 2, np.uint8)
    ).view(bool)
    log = logarithm(upright.light)
    fine = np.abs(np.subtract(*(cv2.GaussianBlur(log, (0, 0), width) for width in _LINE_WIDTHS)))
    return bool(fine[area].mean() > _LEAST_LINES * fine[module][upright.lit[module] > 0].mean())
