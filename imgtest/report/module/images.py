"""A module's upright cells at display size. Figures and pages share them."""

from dataclasses import dataclass

import cv2
import numpy as np

from imgtest.grid.thumbnail import thumbnail
from imgtest.pipeline.module.subject import ModuleOutcome
from imgtest.report.embedding import loops
from imgtest.report.module import wording
from imgtest.results import CheckedCell

COLOURS = {"fail": "#ff3b30", "suspect": "#ffb000"}
OUTLINE = "#ffd400"
_CLEARANCE = 0.025  # of a cell, which is small in the picture of a module
_CLOSE_UP = 320  # pixels along a cell's longer side


@dataclass(frozen=True, eq=False)
class CloseUp:
    """Images from 0 to 1. ``outline`` marks the regions' pixels, at the cell's own size."""

    cell: CheckedCell
    before: np.ndarray | None
    after: np.ndarray
    outline: np.ndarray | None


@dataclass(frozen=True, eq=False)
class ModuleImages:
    """``mosaic`` is the rectified module from 0 to 1. ``close_ups`` has the worst cell first."""

    mosaic: np.ndarray
    close_ups: tuple[CloseUp, ...]

    @classmethod
    def of(cls, outcome: ModuleOutcome, longest: int, most: int) -> "ModuleImages":
        """With close-ups of at most ``most`` failing cells, or of the suspects if none fails."""
        result, earlier = outcome.result, outcome.reference_images
        assert result.cells is not None and result.grid is not None
        tiled = mosaic(outcome.images, result.grid.rows, longest)
        # The earlier picture sets the scale, so that a module that went dark looks dark.
        limits = grey_limits(tiled if earlier is None else mosaic(earlier, result.grid.rows, 256))
        marked = wording.marked(result)
        close_ups = []
        for cell in [cell for cell in marked if cell.verdict == marked[0].verdict][:most]:
            index = result.cells.index(cell)
            before = (
                None if earlier is None else scaled(thumbnail(earlier[index], _CLOSE_UP), limits)
            )
            after = scaled(thumbnail(outcome.images[index], _CLOSE_UP), limits)
            close_ups.append(CloseUp(cell, before, after, outcome.outlines[index]))
        return cls(scaled(tiled, limits), tuple(close_ups))


def mosaic(cells: np.ndarray, rows: int, longest: int) -> np.ndarray:
    """Cells x height x width side by side, with no side much above ``longest``."""
    count, height, width = cells.shape
    share = longest / max(rows * height, count // rows * width)
    small = np.array([thumbnail(cell, share * max(height, width)) for cell in cells])
    return np.block([list(row) for row in small.reshape(rows, -1, *small.shape[1:])])


def grey_limits(image: np.ndarray) -> tuple[float, float]:
    """Black and white for ``image``, with room for what got darker than any of it."""
    finite = image[np.isfinite(image)]
    low, high = np.quantile(finite, [0.002, 0.998]).tolist() if finite.size else (0.0, 1.0)
    return low - 0.15 * (high - low), high if high > low else low + 1


def scaled(image: np.ndarray, limits: tuple[float, float]) -> np.ndarray:
    return ((image - limits[0]) / (limits[1] - limits[0])).clip(0, 1)


def cell_loops(outline: np.ndarray | None, corner: tuple[int, int] = (0, 0)) -> list[np.ndarray]:
    """Lines around a cell's regions, with the cell as the unit square at ``corner``."""
    if outline is None:
        return []
    filled = outline.astype(np.uint8)  # a dead cell's region is full of small holes
    contours, _ = cv2.findContours(filled, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_SIMPLE)
    cv2.drawContours(filled, contours, -1, (1,), cv2.FILLED)
    return [line + corner for line in loops(filled, _CLEARANCE)]
