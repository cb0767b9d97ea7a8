"""A module and its failing cells as small images that a page can embed."""

from dataclasses import dataclass

import numpy as np

from imgtest.pipeline.module.subject import ModuleOutcome
from imgtest.report.embedding import encoded, svg_path
from imgtest.report.module.images import ModuleImages, cell_loops
from imgtest.results import CheckedCell

_CLOSE_UP_PIXELS = 64  # of the module's longer side for each close-up: 6 in a lot, 16 for one check


@dataclass(frozen=True)
class CellPanels:
    """The images are data URIs. ``outline`` is an SVG path in which the cell is a unit square."""

    cell: CheckedCell
    before: str | None
    after: str
    outline: str


@dataclass(frozen=True)
class ModulePanels:
    """``outline`` is an SVG path in which each cell is a unit square."""

    module: str
    width: int
    height: int
    outline: str
    close_ups: tuple[CellPanels, ...]

    @classmethod
    def of(cls, outcome: ModuleOutcome, longest: int) -> "ModulePanels":
        """A module takes the room of three panels, so it gets more pixels than ``longest``."""
        assert outcome.result.grid is not None
        columns = outcome.result.grid.columns
        images = ModuleImages.of(outcome, round(1.5 * longest), longest // _CLOSE_UP_PIXELS)
        close_ups = tuple(
            CellPanels(
                each.cell,
                None if each.before is None else encoded(255 * each.before),
                encoded(255 * each.after),
                _path(each.outline, (0, 0)),
            )
            for each in images.close_ups
        )
        paths = (_path(own, (i % columns, i // columns)) for i, own in enumerate(outcome.outlines))
        height, width = images.mosaic.shape
        return cls(encoded(255 * images.mosaic), width, height, "".join(paths), close_ups)


def _path(outline: np.ndarray | None, corner: tuple[int, int]) -> str:
    return svg_path(cell_loops(outline, corner), decimals=3)
