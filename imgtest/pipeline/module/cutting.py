"""Cut modules into cells for a baseline, in the same way for learning and for checking."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imgtest.errors import InputError
from imgtest.grid.cells import CellMeasures, measure_cells
from imgtest.grid.layout import Grid
from imgtest.grid.thumbnail import limited_shape
from imgtest.images import Source
from imgtest.images.frame import Frame, Part
from imgtest.pipeline.module.picture import GreyImage, locate, mended
from imgtest.settings import Settings

_LONGEST_CELL = 336  # pixels; a larger cell costs time and shows a baseline no more
_OTHER_FORM = 1.3  # cells whose proportions differ by this factor are of another type, or turned
_MOST_LEFT_OUT = 0.5  # of a cell; the rest of it no longer looks like a cell


@dataclass(frozen=True, eq=False)
class Cutter:
    """Knows where one picture's cells are, and how the lens shades them."""

    grid: Grid
    measures: CellMeasures
    cell_shape: tuple[int, int]
    area: np.ndarray | None

    @classmethod
    def of(
        cls,
        planes: np.ndarray,
        source: Source,
        settings: Settings,
        area: np.ndarray | None,
        cell_shape: tuple[int, int] | None,
    ) -> "Cutter":
        """Without ``cell_shape`` the cells keep their proportions and about their size."""
        plane = mended(planes.mean(axis=0, dtype=np.float32))
        if area is None:  # a baseline of single cells has stored a rectangle in the cell
            settings = replace(settings, roi=None)
        grid = locate(GreyImage(source.name, plane, binning=source.binning), settings)
        if cell_shape is not None:
            _require_form(source.name, grid.cell_shape, cell_shape)
        shape = cell_shape or limited_shape(grid.cell_shape, _LONGEST_CELL)
        return cls(grid, measure_cells(plane, grid, area), shape, area)

    @property
    def black(self) -> float:
        return self.measures.black

    def cut(self, planes: np.ndarray) -> np.ndarray:
        """Cells x channels x height x width: without the shading, but at their own exposure."""
        cells, black = self.grid.cut(planes, self.cell_shape), np.float32(self.black)
        shading = self.measures.sound_brightness / np.median(self.measures.sound_brightness)
        return (cells - black) / shading.astype(np.float32)[:, None, None, None] + black

    def tested(self) -> np.ndarray:
        """Cells x height x width, True where the area has them."""
        if self.area is None:
            return np.ones((len(self.grid.names), *self.cell_shape), bool)
        return self.grid.cut_area(self.area, self.cell_shape)


def cell_part(source: Source, name: str, cell: np.ndarray) -> Part:
    """A cut cell, channels x height x width, as if it were a file like ``source``."""
    return frame_part(Frame(np.moveaxis(cell, 0, -1)), name, source.bits)


def is_usable(cell: np.ndarray) -> bool:
    return bool(np.isnan(cell[0]).mean() <= _MOST_LEFT_OUT)


def frame_part(frame: Frame, name: str, bits: int | None) -> Part:
    *shape, channels = frame.pixels.shape
    return Part(name, tuple(shape), channels, frame.pixels.dtype, bits, lambda: iter([frame]))


def _require_form(name: str, found: tuple[int, int], wanted: tuple[int, int]) -> None:
    own, usual = found[1] / found[0], wanted[1] / wanted[0]
    if abs(math.log(own / usual)) > math.log(_OTHER_FORM):
        turned = abs(math.log(own * usual)) < math.log(_OTHER_FORM)
        remedy = "Turn the picture by 90°" if turned else "Calibrate with cells of this type"
        raise InputError(
            f"{name}: its cells are {found[1]} x {found[0]} pixels, but the good ones are "
            f"{wanted[1]} x {wanted[0]}, which is another form. {remedy}."
        )
