"""The face of a cell: the part that should shine, without gaps and chamfered corners."""

import numpy as np

from imgtest.grid.shading import finite_median
from imgtest.scan.regions import Components, grown

_RIM = 0.04  # of the shorter side; always left out, as a neighbour's light reaches into it
_LARGEST_CHAMFER = 0.35  # of the longer side, along each edge; that of a quarter cell is largest
_WIDEST_GAP = 0.12  # of a side; darkness further in is no gap, even if every cell has it
_LIT = 0.7  # of a cell's lit brightness; a gap stays below this even in a hazy picture
# A chamfer shows in every second half-cut cell, and in every fourth or eighth smaller piece. A dark
# corner that fewer cells share is damage.
_SHARED_CHAMFER = 0.12
_SHARED_GAP = 0.75  # of the cells; a dark margin that fewer share is damage
_DEAD = 0.25  # of the bright cells; a dimmer cell does not show its shape
_BRIGHT_CELLS = 0.9  # the quantile that stands for them, so that most cells may be dead
# At a chamfer's edge the light falls to this share within so many pixels either way. Towards the
# dim end of a cell it falls more slowly.
_STEP, _STEP_REACH = 0.8, 3


def lit_brightness(cells: np.ndarray) -> np.ndarray:
    """How bright each of cells x height x width is where it shines: its upper quartile."""
    flat = cells.reshape(len(cells), -1)
    middle = finite_median(flat)
    return finite_median(np.where(flat >= middle[:, None], flat, np.nan))


def find_faces(cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The face and the core of each of cells x height x width, which have their black at 0.

    A dark place is a gap or a chamfer if other cells are dark there too, and otherwise damage. The
    face reaches up to the edge of the chamfers. The core also lacks any dim corner that could be
    one, so that it shows how bright the cell is.
    """
    height, width = cells.shape[1:]
    down, across = (np.minimum(np.arange(n), np.arange(n)[::-1]) + 0.5 for n in (height, width))
    down = down[:, None]
    inside = np.minimum(down, across) > max(_RIM * min(height, width), 1)
    lit = np.nan_to_num(lit_brightness(cells))
    shining = lit > _DEAD * max(np.quantile(lit, _BRIGHT_CELLS), 0)
    dark = cells < _LIT * lit[:, None, None]
    shared = _share_of_cells(dark[shining])
    margin = (down < _WIDEST_GAP * height) | (across < _WIDEST_GAP * width)
    gaps = margin & (shared >= _SHARED_GAP)
    dark[~shining] = True
    largest = _LARGEST_CHAMFER * max(height, width)
    chamfers = gaps | _chamfers(cells, shining, inside & ~gaps, int(largest))
    corners = gaps | ((down + across < largest) & (shared >= _SHARED_CHAMFER))
    faces = [_face(own & cut, inside, ~cut) for own, cut in zip(dark, chamfers, strict=True)]
    return np.array(faces), np.array([_face(own & corners, inside, ~corners) for own in dark])


def _share_of_cells(marks: np.ndarray) -> np.ndarray:
    """The share of the cells, along the first axis, that have each mark; 0 if only one has it."""
    count, total = marks.sum(axis=0), max(len(marks), 1)
    return np.where(count >= min(2, total), count / total, 0)


def _chamfers(cells: np.ndarray, shining: np.ndarray, area: np.ndarray, largest: int) -> np.ndarray:
    """Cells x height x width, True on the triangles that are cut off their corners.

    At a chamfer's edge the mean of ``area`` along the diagonals steps from dark to lit. The
    chamfers are as long as the furthest step that enough cells share. A corner has one if it has
    that step, or if most cells have it there.
    """
    diagonals = np.add.outer(*map(np.arange, area.shape)) + 1
    span, corners = 2 * _STEP_REACH, [(), (-1,), (-2,), (-1, -2)]
    steps = []
    for corner in corners:
        near = np.flip(area, corner) & (diagonals < largest + span)
        members = (diagonals[near][:, None] == np.arange(largest + span)).astype(np.float32)
        with np.errstate(invalid="ignore"):  # a diagonal that lies wholly in the rim has no mean
            means = np.nan_to_num(np.flip(cells, corner)[:, near]) @ members / members.sum(axis=0)
        steps.append(means[:, :-span] < _STEP * means[:, span:])
    shared = np.max([_share_of_cells(step[shining]) for step in steps], axis=0) >= _SHARED_CHAMFER
    chamfers = np.zeros(cells.shape, bool)
    if shared.any():
        last = np.flatnonzero(shared)[-1]
        for corner, step in zip(corners, steps, strict=True):
            own = step[:, max(last - _STEP_REACH, 0) : last + 1].any(axis=1) | ~shining
            chamfers[own | (own.mean() > 0.5)] |= np.flip(diagonals <= last + _STEP_REACH, corner)
    return chamfers


def _face(gaps: np.ndarray, inside: np.ndarray, sure: np.ndarray) -> np.ndarray:
    """What is left beside the ``gaps`` that reach the rim, unless they cut it off from ``sure``."""
    free = ~grown(_parts_touching(gaps, ~inside), 1)
    return _parts_touching(free & inside, sure)


def _parts_touching(area: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    parts = Components(area)
    return np.asarray(
        (np.bincount(parts.labels[area & seeds], minlength=parts.count) > 0)[parts.labels]
    )
