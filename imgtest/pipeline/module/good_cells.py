"""The cells of the modules that a baseline learns from, and what those show of the line."""

import zlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from imgtest.baseline.line import LightRule, ProductionLine, light_of
from imgtest.baseline.prepared import frame_name
from imgtest.errors import InputError, Notice
from imgtest.grid.layout import UNIT_SQUARE, Grid
from imgtest.grid.marks.finding import find_marks
from imgtest.grid.marks.mark import FixedMarks
from imgtest.grid.marks.siblings import Siblings, joined
from imgtest.images import Source
from imgtest.output import ScratchFile
from imgtest.pipeline.module.cutting import Cutter, cell_part, frame_part, is_usable
from imgtest.pipeline.module.marks import marks_notice
from imgtest.pipeline.module.picture import read_planes
from imgtest.residual.preparation import Preparation
from imgtest.settings import Settings

_JITTER_SHARE, _JITTER_PIXELS = 0.002, 0.25  # how far damage moves a cell's side; the larger counts
_MARKS_FROM = 9  # modules; more would cost memory, and show the same marks


@dataclass(frozen=True, eq=False)
class GoodCells:
    """The cells of modules as one source, and for each cell the number of its module."""

    source: Source
    modules: tuple[int, ...]
    grid: tuple[int, int] | None  # None if the modules differ in it
    line: ProductionLine
    notices: tuple[Notice, ...]


@dataclass(frozen=True, eq=False)
class _Module:
    name: str
    checksum: int
    grid: Grid  # in the pixels of the file
    black: float
    cells: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return self.grid.rows, self.grid.columns


def good_cells(
    source: Source, settings: Settings, whole: Preparation, *, like: GoodCells | None = None
) -> GoodCells:
    """Each frame of ``source`` is a module. Its fixed marks are covered.

    Rejects are cut ``like`` the good modules: to their size, and with their marks.
    """
    cell_shape = (like.source.shape[0], like.source.shape[1]) if like else None
    modules = _cut_modules(source, settings, whole, cell_shape)
    shapes = {module.shape for module in modules}
    grid = shapes.pop() if len(shapes) == 1 else None
    marks, overview = (like.line.marks, None) if like else _learn_marks(modules, grid)
    parts, numbers, lights = [], [], []
    for number, module in enumerate(modules):
        if marks and marks.grid == module.shape:
            module.cells[:] = marks.covered(module.cells, module.black)
        named = zip(module.grid.names, module.cells, strict=True)
        if usable := {name: cell for name, cell in named if is_usable(cell)}:
            parts += [cell_part(source, f"{module.name} {n}", cell) for n, cell in usable.items()]
            numbers += [number] * len(usable)
            lights.append(np.array([light_of(cell, module.black) for cell in usable.values()]))
    if not parts:
        raise InputError(f"--mask, --roi and --ignore leave no cell of {source.name}.")
    notices = (notice for notice in source.notices if notice.code != "lossy")
    return GoodCells(
        Source(source.name, parts, notices=notices),
        tuple(numbers),
        grid,
        ProductionLine(LightRule.learn(lights), marks, overview),
        (marks_notice(marks, _usual_grid(modules)),) if marks and marks.marks and not like else (),
    )


def _cut_modules(
    source: Source, settings: Settings, whole: Preparation, cell_shape: tuple[int, int] | None
) -> list[_Module]:
    """The cells wait in a temporary file, not in memory."""
    found, counts = [], []
    with ScratchFile() as spool:
        for alone in _each_module(source):
            planes = read_planes(alone, whole)
            checksum = zlib.crc32(planes.tobytes())
            cutter = Cutter.of(planes, alone, settings, whole.area, cell_shape)
            found.append((alone.name, checksum, cutter.grid.scaled(source.binning), cutter.black))
            cutter = replace(cutter, grid=_jittered(cutter.grid, seed=checksum))
            cells = np.where(cutter.tested()[:, None], cutter.cut(planes), np.float32(np.nan))
            spool.write(cells.tobytes())
            cell_shape = cutter.cell_shape
            counts.append(len(cells))
        kept = np.asarray(np.memmap(spool, np.float32, "r+", shape=(sum(counts), *cells.shape[1:])))
    cut = np.split(kept, np.cumsum(counts)[:-1])
    return [_Module(*facts, cells) for facts, cells in zip(found, cut, strict=True)]


def _each_module(source: Source) -> Iterator[Source]:
    for index, frame in enumerate(source.frames()):
        part = frame_part(frame, frame_name(source, index), source.bits)
        yield Source(part.name, [replace(part, binning=source.binning)])


def _jittered(grid: Grid, seed: int) -> Grid:
    """Each side of each cell a little off its place, at random.

    Damage moves the grid of the whole module by a fraction of a pixel. A baseline that has never
    seen that would fail the sound cells too, along their gaps and busbars.
    """
    rng = np.random.default_rng(seed)
    deviation = max(_JITTER_SHARE * max(grid.cell_shape), _JITTER_PIXELS)
    sides = rng.normal(0, deviation, (grid.rows, grid.columns, 2, 2))
    return Grid(grid.corners + sides[..., UNIT_SQUARE.astype(int), [0, 1]])


def _usual_grid(modules: Sequence[_Module]) -> Grid:
    return Grid(np.median([module.grid.corners for module in modules], axis=0))


def _learn_marks(
    modules: Sequence[_Module], grid: tuple[int, int] | None
) -> tuple[FixedMarks | None, np.ndarray | None]:
    """The marks, and the median module. The sample does not depend on the order of the files."""
    if grid is None:
        return None, None
    distinct = {module.checksum: module for module in modules}
    sample = [distinct[checksum] for checksum in sorted(distinct)[:_MARKS_FROM]]
    contrasts, pictures = [], []
    for module in sample:
        siblings = Siblings.of(module.cells - np.float32(module.black))
        contrasts.append(siblings.whole(grid[0]))
        pictures.append(np.nan_to_num(joined(siblings.relative, grid[0])).astype(np.float16))
    usual = _usual_grid(modules)
    moved = max(np.abs(module.grid.outline - usual.outline).max() for module in sample)
    height, width = sample[0].cells.shape[2:]
    marks = find_marks(contrasts, grid, (height, width), moved / max(usual.cell_shape))
    return marks, np.median(pictures, axis=0)
