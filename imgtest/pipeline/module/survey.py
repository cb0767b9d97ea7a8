"""`cells`: find and measure the cells of one picture, without a verdict."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from imgtest.errors import InputError
from imgtest.grid.layout import Grid
from imgtest.images import Source
from imgtest.pipeline.module.picture import (
    Located,
    described_cells,
    locate,
    read_grey,
    read_planes,
    reading_notices,
    saturation_notices,
)
from imgtest.residual.preparation import Preparation, open_like
from imgtest.results import CellsResult, GridShape
from imgtest.settings import AREA, MODULE, READING, Settings


@dataclass(frozen=True, eq=False)
class Survey:
    """A result, and apart from it what a figure shows."""

    result: CellsResult
    module: Located


class Surveyor:
    """Opens its files first, so that the outputs can be checked against them."""

    def __init__(self, data: object, settings: Settings) -> None:
        self._settings = settings
        self.source: Source = open_like(data, settings, "the input", settings.mask, settings.dark)
        self._preparation = Preparation.load(settings, self.source)

    @property
    def files(self) -> tuple[Path, ...]:
        return (*self.source.files, *self._preparation.files)

    def run(self) -> Survey:
        source = self.source
        image = read_grey(source, self._preparation.dark)
        grid = locate(image, self._settings)
        module = Located.at(image, grid, self._preparation.area)
        if np.isnan(module.measures.brightness).all():
            raise InputError(
                f"{source.name}: no cell has a pixel to measure. Check --corners, --mask, --roi "
                "and --ignore."
            )
        result = CellsResult(
            input=source.name,
            frames=source.count,
            grid=GridShape(rows=grid.rows, columns=grid.columns),
            cells=described_cells(grid, module.measures, source.binning),
            settings=self._settings.describe(MODULE, AREA, READING),
            warnings=(*reading_notices(source), *saturation_notices(module)),
        )
        return Survey(result, module)

    def cut(self, grid: Grid) -> np.ndarray:
        """The upright cells in the input's own counts: cells x channels x height x width."""
        return grid.cut(read_planes(self.source, Preparation()), grid.cell_shape)
