"""From rows and columns to the corners of every cell, following the gaps where they bend."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial.polynomial import polyvander2d

from imgtest.grid.errors import GridError
from imgtest.grid.finding.camera import Upright
from imgtest.grid.finding.candidates import Candidate
from imgtest.grid.finding.division import Division, darkness, middles_and_widths, nearest_lines
from imgtest.grid.finding.working_copy import WorkingCopy, logarithm
from imgtest.grid.layout import UNIT_SQUARE, Grid
from imgtest.grid.names import shape_text

# A cell takes in at most so much of a gap: a share of the pitch, or what blur spreads in pixels.
_MARGIN_SHARE, _MARGIN_PIXELS = 0.02, 3.0
_PLAY = 0.02  # of a cell; the outer cells may differ in size by so much from the others
_STRAY = 0.04  # of the pitch; a line that is further from the gaps' even spacing is no gap
_FEWEST_FOR_LINE = 5  # gaps whose median gives that spacing
_DEGREES = (3, 2)  # of the correction, across the gaps and along them
_STIFFNESS = 0.3  # keeps the correction small where few gaps were measured
_MOST_CONTRAST = 0.5  # of the logarithm; a greater step between two cells hides their gap
_DARK = 0.1  # of a lit cell; beside a darker one there is only noise to measure
# A stretch of a gap is measured if it has this share of the depth at this percentile.
_SHOWN, _USUAL_GAP = 0.3, 75
_BESIDE = (0.1, 0.3)  # pitches from a gap, where the cells on both sides show their light
_NARROWING = (3, 2, 1, 1)  # the scale of the robust fit in each round, in tolerances
# A stretch of a gap is in its place within a share of the pitch, or within so many pixels.
_IN_PLACE_SHARE, _IN_PLACE_PIXELS = 0.03, 1.5
_LEAST_IN_PLACE = 0.65  # share of the cells' sides; by chance about half are


def placed(picture: WorkingCopy, upright: Upright, candidate: Candidate) -> Grid:
    """The grid in the picture's own coordinates, unless its lines stray from the gaps."""
    log = logarithm(upright.light)
    y, y_in_place = _followed(log.T, candidate.rows, candidate.columns)
    x, x_in_place = _followed(log, candidate.columns, candidate.rows)
    if min(x_in_place, y_in_place) < _LEAST_IN_PLACE:
        message = f"a grid of {shape_text(candidate.shape)} cells fits only a part of it"
        raise GridError(message, "doubtful", candidate.shape)
    right, low = UNIT_SQUARE.T.astype(int)
    corners = np.stack([x[:, :, low, right], y.swapaxes(0, 1)[:, :, right, low]], axis=-1)
    return Grid(picture.to_frame(upright.camera.to_picture(corners)))


def _followed(log: np.ndarray, division: Division, across: Division) -> tuple[np.ndarray, float]:
    """The x of all corners, and the share of the cells' sides that lie on a gap.

    The corners come as rows x columns x (top, bottom) x (left, right).
    """
    inset = max(0, division.gap / 2 - max(_MARGIN_SHARE * division.pitch, _MARGIN_PIXELS))
    even = _with_even_ends(division.bounds if division.split else _in_line(division.bounds))
    bounds = even + np.array([inset, -inset])
    x, y = np.broadcast_arrays(bounds[:, None], across.bounds[:, None, :, None])
    gaps = even[1:, 0][even[1:, 0] == even[:-1, 1]]
    if not division.alike or not gaps.size:
        return x, 1.0
    offsets, depths = _measured(log, gaps, division.pitch, across)
    shown = depths > _SHOWN * np.percentile(depths, _USUAL_GAP)
    if not shown.any():
        return x, 1.0

    def terms(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Beyond the outermost gaps and rows that were measured, the correction stays as it is."""
        u = np.interp(x.clip(*gaps[shown.any(axis=0)][[0, -1]]), division.span, (-1, 1))
        v = np.interp(y.clip(*across.bounds[shown.any(axis=1)].flat[[0, -1]]), across.span, (-1, 1))
        return polyvander2d(u, v, _DEGREES)

    tolerance = max(_IN_PLACE_SHARE * division.pitch, _IN_PLACE_PIXELS)
    design = terms(*np.meshgrid(gaps, across.bounds.mean(axis=1)))[shown]
    coefficients = _robust_fit(design, offsets[shown], tolerance)
    in_place = np.abs(design @ coefficients - offsets[shown]) < tolerance
    return x + terms(x, y) @ coefficients, float(in_place.mean())


def _in_line(bounds: np.ndarray) -> np.ndarray:
    """Put back a gap that lies far off the others' even spacing: a busbar was taken for it."""
    cuts = np.r_[bounds[:, 0], bounds[-1, 1]]
    if len(bounds) >= _FEWEST_FOR_LINE:
        pitch, index = np.median(np.diff(bounds)), np.arange(len(cuts))
        offsets = cuts - pitch * index
        framed = np.pad(offsets, _FEWEST_FOR_LINE // 2, mode="reflect")
        nearby = np.median(sliding_window_view(framed, _FEWEST_FOR_LINE), axis=1)
        cuts = np.where(np.abs(offsets - nearby) > _STRAY * pitch, nearby + pitch * index, cuts)
    return np.c_[cuts[:-1], cuts[1:]]


def _with_even_ends(bounds: np.ndarray) -> np.ndarray:
    """The outer cells at the size of the others. Lit backsheet or a dark rim moves their edge."""
    if len(bounds) < 3:
        return bounds
    sizes, even = np.diff(bounds)[:, 0], bounds.copy()
    first, last = sizes[[0, -1]].clip(*np.median(sizes[1:-1]) * (1 + _PLAY * np.array([-1, 1])))
    even[0, 0], even[-1, 1] = bounds[0, 1] - first, bounds[-1, 0] + last
    return even


def _measured(
    log: np.ndarray, gaps: np.ndarray, pitch: float, across: Division
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of cells, how far each gap lies from its place, and how deep it is."""
    offsets, depths = [], []
    beside = np.arange(*(round(share * pitch) for share in _BESIDE))
    for top, bottom in np.rint(across.bounds).astype(int).clip(0, len(log) - 1):
        profile = log[top : bottom + 1].mean(axis=0)
        dark = darkness(np.exp(profile), pitch)
        peaks = nearest_lines(dark, gaps, pitch)
        offsets.append(middles_and_widths(dark, peaks, pitch)[0] - gaps)
        before, after = (
            profile.take(gaps.astype(int)[:, None] + side * beside, mode="clip").mean(axis=1)
            for side in (-1, 1)
        )
        lit = np.minimum(before, after) > logarithm(np.array(_DARK, np.float32))
        depths.append(dark[peaks] * lit * (np.abs(before - after) < _MOST_CONTRAST))
    return np.array(offsets), np.array(depths)


def _robust_fit(design: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray:
    """Ridge regression with Geman-McClure weights, which pass over busbars and cracks."""
    coefficients = np.zeros(design.shape[1])
    for scale in tolerance * np.array(_NARROWING):
        weighted = design.T / (1 + ((values - design @ coefficients) / scale) ** 2) ** 2
        normal = weighted @ design + _STIFFNESS * np.eye(len(coefficients))
        coefficients = np.linalg.solve(normal, weighted @ values)
    return coefficients
