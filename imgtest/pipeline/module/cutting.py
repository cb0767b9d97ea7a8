"""Cut modules into cells for a baseline, in the same way for learning and for checking."""

import math
import tempfile
import zlib
from dataclasses import dataclass, replace

import numpy as np

from imgtest.errors import InputError
from imgtest.grid.cells import CellMeasures, limited_shape, measure_cells
from imgtest.grid.layout import UNIT_SQUARE, Grid
from imgtest.images import Source
from imgtest.images.frame import Frame, Part
from imgtest.pipeline.module.picture import GreyImage, locate, mended, read_planes
from imgtest.residual.preparation import Preparation
from imgtest.settings import Settings

_LONGEST_CELL = 336  # pixels; a larger cell costs time and shows a baseline no more
_OTHER_FORM = 1.3  # cells whose proportions differ by this factor are of another type, or turned
_JITTER_SHARE, _JITTER_PIXELS = 0.002, 0.25  # how far damage moves a cell's side; the larger counts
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

    def cut(self, planes: np.ndarray) -> np.ndarray:
        """Cells x channels x height x width: without the shading, but at their own exposure."""
        cells, black = self.grid.cut(planes, self.cell_shape), np.float32(self.measures.black)
        shading = self.measures.sound_brightness / np.median(self.measures.sound_brightness)
        return (cells - black) / shading.astype(np.float32)[:, None, None, None] + black

    def tested(self) -> np.ndarray:
        """Cells x height x width, True where the area has them."""
        if self.area is None:
            return np.ones((len(self.grid.names), *self.cell_shape), bool)
        return self.grid.cut(self.area.view(np.uint8), self.cell_shape)[:, 0] > 0.99


@dataclass(frozen=True, eq=False)
class GoodCells:
    """The cells of good modules as one source, and for each cell the number of its module."""

    source: Source
    modules: tuple[int, ...]
    grid: tuple[int, int] | None  # None if the modules differ in it


def good_cells(source: Source, settings: Settings, whole: Preparation) -> GoodCells:
    """Each frame of ``source`` is a module. The cells wait in a temporary file, not in memory."""
    names: list[str] = []
    modules: list[int] = []
    grids, shape = set(), None
    with tempfile.TemporaryFile() as spool:
        for module, frame in enumerate(source.frames()):
            alone = _as_source(frame, _frame_name(source, module), source)
            planes = read_planes(alone, whole)
            cutter = Cutter.of(planes, alone, settings, whole.area, shape)
            cutter = replace(cutter, grid=_jittered(cutter.grid, seed=zlib.crc32(planes.tobytes())))
            grid, shape = cutter.grid, cutter.cell_shape
            grids.add((grid.rows, grid.columns))
            cells = np.where(cutter.tested()[:, None], cutter.cut(planes), np.float32(np.nan))
            for name, cell in zip(grid.names, cells, strict=True):
                if is_usable(cell):
                    spool.write(cell.tobytes())
                    names.append(f"{alone.name} {name}")
                    modules.append(module)
        if not names:
            raise InputError(f"--mask, --roi and --ignore leave no cell of {source.name}.")
        spool.flush()
        kept = np.memmap(spool, np.float32, "r", shape=(len(names), *cells.shape[1:]))
    parts = [cell_part(source, *each) for each in zip(names, np.asarray(kept), strict=True)]
    notices = (notice for notice in source.notices if notice.code != "lossy")
    good = Source(source.name, parts, notices=notices)
    return GoodCells(good, tuple(modules), grids.pop() if len(grids) == 1 else None)


def cell_part(source: Source, name: str, cell: np.ndarray) -> Part:
    """A cut cell, channels x height x width, as if it were a file like ``source``."""
    return _part(Frame(np.moveaxis(cell, 0, -1)), name, source.bits)


def is_usable(cell: np.ndarray) -> bool:
    return bool(np.isnan(cell[0]).mean() <= _MOST_LEFT_OUT)


def _jittered(grid: Grid, seed: int) -> Grid:
    """Each side of each cell a little off its place, at random.

    Damage moves the grid of the whole module by a fraction of a pixel. A baseline that has never
    seen that would fail the sound cells too, along their gaps and busbars.
    """
    rng = np.random.default_rng(seed)
    deviation = max(_JITTER_SHARE * max(grid.cell_shape), _JITTER_PIXELS)
    sides = rng.normal(0, deviation, (grid.rows, grid.columns, 2, 2))
    return Grid(grid.corners + sides[..., UNIT_SQUARE.astype(int), [0, 1]])


def _frame_name(source: Source, index: int) -> str:
    if len(source.parts) == source.count:
        return source.parts[index].name
    return f"{source.name}, frame {index + 1}"


def _as_source(frame: Frame, name: str, like: Source) -> Source:
    return Source(name, [replace(_part(frame, name, like.bits), binning=like.binning)])


def _part(frame: Frame, name: str, bits: int | None) -> Part:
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
