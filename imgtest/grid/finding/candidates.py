"""Weigh the divisions of both axes against each other: how many rows and columns are there?"""

import math
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from imgtest.grid.finding.axis import TOUCHING, Axis
from imgtest.grid.finding.division import Division

# A division's score is the logarithm of its number of cells, so that the finest one wins, plus its
# other measures times these weights.
_ALIKE_WEIGHT = 3.0  # halves of a cell differ, so this keeps a middle busbar from being a gap
_SINGLE_CELL = 0.85  # the likeness granted to one cell, which has no neighbour to be like
_STEP_LIMITS = (0.35, 4.0)  # beyond these, the ratio of steps says nothing more
_BALANCE_WEIGHT = 0.7  # if every second line is weaker in step and depth, it is a busbar
_LEAST_BALANCE = 0.1  # keeps its logarithm finite
_MISSING_WEIGHT = 2.0  # of the share of gaps that do not show
_UNEVEN_WEIGHT = 7.0  # of the share by which the oddest cell's size is off
_EDGE_WEIGHT = 0.6  # of two outlines that fit, the sharper is the cells' and not the backsheet's
_BESIDE_WEIGHT = 1.2  # an end with light beyond it is a busbar or a gap
_BESIDE = np.array([0, 0.1, 0.5])  # pitches beyond the end: the rest of a cell, and the next one
_BACKSHEET = 0.4  # of the cells' light; so much may be scattered beside them
# Lines inside the cells that are about as deep as the gaps may be gaps: then each cell is several.
_MERGED_DEPTHS, _MERGED_COST = (0.7, 0.95), 0.7
_SPLIT_COST = 0.05  # a centre gap has to fit better than none
# The cost of whole, half and third cells by the ratio of their sides, and of any other ratio.
_RATIO_COSTS = {1: 0.0, 2: 0.1, 3: 0.4}
_ODD_RATIO_COST = 1.2
_RATIO_SPREAD = 0.25  # of the logarithm; a slanted view shortens one side
_CUT_ALONG_BUSBARS_COST = 0.7  # wafers are cut across their busbars
_FAINTEST_BUSBAR = 0.1  # of the gaps' depth; fainter lines are grain
_HALVES = np.array([0.1, 0.5, 0.9])  # of a cell; the bounds of its halves without its gaps
STRING = 2  # rows of cells share a bypass diode, and go dark together
MOST_ACROSS = 8  # rows side by side in one module
_TOO_WIDE_COST = 1.0  # more rows than that are likely cells cut along their middle busbar
_CUT_RATIO = 0.72  # a cell whose sides have a smaller ratio is part of a wafer
_LIT_END = 0.3  # of the module's light; a dimmer outer row has to show the module's lines
_FINALISTS = 12  # divisions of each axis


@dataclass(frozen=True)
class Candidate:
    """A division into rows and one into columns. A higher ``score`` is more plausible."""

    rows: Division
    columns: Division
    score: float = 0.0

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.count, self.columns.count

    @property
    def divisions(self) -> tuple[Division, Division]:
        return self.rows, self.columns


def ranked_candidates(
    axes: tuple[Axis, Axis], per_axis: list[list[Division]], grow: bool
) -> list[Candidate]:
    """The best candidate of each shape, best first. With ``grow``, dim rows outside are added."""
    finalists = []
    for axis, divisions in zip(axes, per_axis, strict=True):
        scored = sorted(((_score(axis, d), d) for d in divisions), key=lambda pair: -pair[0])
        best: dict[int, tuple[float, Division]] = {}
        for score, division in scored:
            if len(best) < _FINALISTS and (not grow or _ends_in_cells(axis, division)):
                whole = _grown(axis, division) if grow else division
                best.setdefault(whole.count, (score, whole))
        finalists.append(best.values())
    found = [
        Candidate(rows, columns, row_score + column_score - _shape_cost(rows, columns))
        for (row_score, rows), (column_score, columns) in product(*finalists)
    ]
    return sorted(found, key=lambda candidate: -candidate.score)


def is_cut(division: Division, other: Division) -> bool:
    """Whether the cells are clearly shorter along the first axis than along the other."""
    return division.pitch < _CUT_RATIO * other.pitch


def extended(division: Division, end: int) -> Division:
    """With one more cell before the first (``end`` is 0) or after the last (1)."""
    start, stop = division.span
    if end:
        return replace(division, bounds=np.vstack([division.bounds, [stop, stop + division.pitch]]))
    return replace(division, bounds=np.vstack([[start - division.pitch, start], division.bounds]))


def _score(axis: Axis, division: Division) -> float:
    """The finest division wins whose cells are alike and each have a brightness of their own."""
    return (
        math.log(division.count)
        + _ALIKE_WEIGHT * (division.alike if division.count > 1 else _SINGLE_CELL)
        + math.log(np.clip(division.steps, *_STEP_LIMITS))
        + _BALANCE_WEIGHT * math.log(division.balance + _LEAST_BALANCE)
        - _MISSING_WEIGHT * division.missing
        - _UNEVEN_WEIGHT * division.unevenness
        + _EDGE_WEIGHT * _sharpness(axis, division)
        - _BESIDE_WEIGHT * _light_beside(axis, division)
        - float(np.interp(division.busbars, _MERGED_DEPTHS, (0, _MERGED_COST)))
        - _SPLIT_COST * division.split
    )


def _sharpness(axis: Axis, division: Division) -> float:
    """How steeply the brightness falls at both ends, 1 at most. The picture's edge is no fall."""
    edges = division.edges
    near = np.rint(edges[:, None] + [-1, 0, 1]).astype(int)
    falls = np.abs(axis.rise.take(near, mode="clip")).max(axis=1)
    return float(falls @ (np.abs(edges - axis.seen) > TOUCHING) / (np.ptp(axis.rise) + 1e-9))


def _light_beside(axis: Axis, division: Division) -> float:
    """How much more than a backsheet's light lies within half a cell beyond the two ends."""
    shares = np.zeros(2)
    for end, edge in enumerate(division.edges):
        near, middle, far = edge + (2 * end - 1) * (TOUCHING + division.pitch * _BESIDE)
        beside = max(axis.light(near, middle), axis.light(middle, far))
        shares[end] = beside / (axis.light(*division.span) + 1e-9)
    return float((shares.clip(_BACKSHEET, 1) - _BACKSHEET).sum())


def _shape_cost(rows: Division, columns: Division) -> float:
    """How unusual cells of these proportions are, and a module of so many."""
    short, long = sorted((rows, columns), key=lambda division: division.pitch)
    costs = [
        cost + (math.log(long.pitch / short.pitch / ratio) / _RATIO_SPREAD) ** 2 / 2
        for ratio, cost in _RATIO_COSTS.items()
    ]
    along_busbars = is_cut(short, long) and short.busbars > 2 * long.busbars + _FAINTEST_BUSBAR
    too_wide = min(rows.count, columns.count) > MOST_ACROSS
    return (
        min(*costs, _ODD_RATIO_COST)
        + _CUT_ALONG_BUSBARS_COST * along_busbars
        + _TOO_WIDE_COST * too_wide
    )


def _holds_cells(axis: Axis, start: float, end: float) -> bool:
    """Whether both halves of the stretch look like cells."""
    near, middle, far = start + (end - start) * _HALVES
    return axis.shows_cells(near, middle) and axis.shows_cells(middle, far)


def _ends_in_cells(axis: Axis, division: Division) -> bool:
    """The dark space up to a frame or a caption can be as wide as a row of cells."""
    lit = _LIT_END * axis.light(*division.span)
    return all(axis.light(*end) > lit or axis.shows_cells(*end) for end in division.bounds[[0, -1]])


def _grown(axis: Axis, division: Division) -> Division:
    """Add the rows at either end that are too dim to have made an edge."""
    if division.split:  # its halves are equal, so it is whole
        return division
    for end in (0, 1):
        while _holds_cells(axis, *(longer := extended(division, end)).bounds[-end]):
            division = longer
    return division
