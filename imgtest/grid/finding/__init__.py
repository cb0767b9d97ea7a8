"""Find a module's cells in a picture.

1. `camera` fits a homography and a lens that make the lines of the `working_copy` level.
2. `axis` reduces each direction to profiles, and `division` divides them between all likely edges.
3. `candidates` scores the divisions: gaps are dark, cells are alike, and the brightness steps
   across a gap but not across a busbar. Dim outer rows are added if the lines run through them.
4. `shape` takes the named or the clearly best one, unless `plausibility` has a doubt.
5. `cell_corners` follows the gaps with a smooth correction.
"""

import numpy as np

from imgtest.grid.errors import GridError
from imgtest.grid.finding import plausibility
from imgtest.grid.finding.axis import axes_of
from imgtest.grid.finding.camera import straightened
from imgtest.grid.finding.candidates import ranked_candidates
from imgtest.grid.finding.cell_corners import placed
from imgtest.grid.finding.division import MOST_CELLS, divisions
from imgtest.grid.finding.given_corners import grid_between
from imgtest.grid.finding.shape import counted, named
from imgtest.grid.finding.working_copy import working_copy
from imgtest.grid.layout import Grid

__all__ = ["GridError", "Search", "find_grid"]


def find_grid(
    plane: np.ndarray, shape: tuple[int, int] | None, corners: np.ndarray | None = None
) -> Grid:
    """The cells of the one module in a grey picture, which may hold NaN.

    ``shape`` is the rows and columns, or None to count them. ``corners`` are roughly the
    module's, as four (x, y) from its top left clockwise. With both there is a grid even if the
    picture shows none. Raises `GridError` rather than return a grid that is in doubt.
    """
    if corners is not None:
        return grid_between(plane, shape, np.asarray(corners, float).reshape(4, 2))
    return Search(plane, max(MOST_CELLS, *shape or (0,))).grid(shape)


class Search:
    """The grids that a picture may show, with at most ``most_cells`` along each side."""

    def __init__(self, plane: np.ndarray, most_cells: int = MOST_CELLS) -> None:
        self._picture = working_copy(plane, None)
        self._upright = straightened(self._picture, None)
        self._axes = axes_of(self._upright)
        counts = range(1, most_cells + 1)
        found = [list(divisions(a, a.edges(1), a.edges(-1), counts)) for a in self._axes]
        self._candidates = ranked_candidates(self._axes, found, grow=True)

    def grid(self, shape: tuple[int, int] | None) -> Grid:
        """The candidate of that shape, or without one the clearly best."""
        upright, axes = self._upright, self._axes
        found = plausibility.credible(self._candidates, shape)
        if not found:
            raise plausibility.diagnosis(upright, axes)
        plausibility.require_alone(upright, axes, found[0])
        if shape is None:
            candidate = counted(axes, found)
            plausibility.require_countable(axes, candidate)
        else:
            candidate = named(axes, found, shape)
            if candidate is not found[0]:
                plausibility.require_alone(upright, axes, candidate)
        grid = placed(self._picture, upright, candidate)
        plausibility.require_inside(grid, self._picture.frame)
        return grid
