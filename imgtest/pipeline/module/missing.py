"""Pixels that a module's cells lack. As in any image, much of that is a difference."""

from dataclasses import dataclass

import numpy as np

from imgtest.detectors.base import Decision
from imgtest.errors import Notice
from imgtest.grid.layout import Grid
from imgtest.pipeline.view import missing_pixels
from imgtest.residual.gaps import Gaps

_MOST_OF_CELL = 0.1  # the edge of the picture may take a strip off a cell


@dataclass(frozen=True)
class Missing:
    """``cells`` are the indices of those that lack so much that they fail."""

    cells: frozenset[int] = frozenset()
    decisions: tuple[Decision, ...] = ()
    notices: tuple[Notice, ...] = ()

    @classmethod
    def of(
        cls, name: str, tested: np.ndarray, lacking: np.ndarray, holes: np.ndarray, usual: float = 0
    ) -> "Missing":
        """The masks are cells x height x width.

        ``lacking`` is what only the input lacks, also beyond its edge. ``holes`` is what has no
        value inside it, which a good module may have in the ``usual`` share.
        """
        gone = (lacking & tested).sum(axis=(1, 2)) > _MOST_OF_CELL * tested.sum(axis=(1, 2))
        total, left_out = (int(np.count_nonzero(each)) for each in (tested, holes & tested))
        beyond_usual = np.count_nonzero(lacking & holes & tested) - round(usual * total)
        decisions = missing_pixels(Gaps(total, one_sided=int(beyond_usual)))
        if gone.any():
            finding = f"pixels are missing in {np.count_nonzero(gone)} of its cells"
            decisions = (Decision("missing", rejects=True, finding=finding),)
        message = (
            f"{100 * left_out / max(total, 1):.2g}% of the cells' pixels in {name} are NaN, "
            "infinite or transparent, and left out."
        )
        notices = (Notice("pixels-left-out", message),) if left_out else ()
        return cls(frozenset(np.flatnonzero(gone).tolist()), decisions, notices)


def holes_in(plane: np.ndarray, grid: Grid, cell_shape: tuple[int, int]) -> np.ndarray:
    """Cells x height x width, True where the picture has a pixel without a value."""
    holes = ~np.isfinite(plane)
    if not holes.any():
        return np.zeros((len(grid.names), *cell_shape), bool)
    return grid.cut(holes.view(np.uint8), cell_shape)[:, 0] > 0.5
