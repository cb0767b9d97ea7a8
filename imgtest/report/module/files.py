"""A module's cells as files: a table, and an image of each."""

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from imgtest.errors import InputError
from imgtest.images import Source
from imgtest.output import atomic_write, guard_outputs
from imgtest.output.atomic import StrPath
from imgtest.report.spreadsheet import save_table
from imgtest.results import Cell

_MARK = "A cell cut out by imgtest"  # only such images may be replaced
_CORNERS = ("top_left", "top_right", "bottom_right", "bottom_left")


def save_cells_csv(path: StrPath, cells: Sequence[Cell], style: str = "comma") -> None:
    places = (f"{corner}_{axis}" for corner in _CORNERS for axis in "xy")
    columns = ["name", "brightness", "inactive_area", *places]
    rows = (
        [c.name, round(c.brightness, 4), round(c.inactive_area, 4), *np.ravel(c.corners).tolist()]
        for c in cells
    )
    save_table(
        path, columns, (dict(zip(columns, row, strict=True)) for row in rows), style, "ascii"
    )


class CellFolder:
    """Files such as ``module_B4.tif``, so that one folder can take the cells of many modules."""

    def __init__(self, folder: StrPath, source: Source) -> None:
        self._folder, self._source = Path(folder), source
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise InputError(
                f"{os.fspath(folder)}: cannot be made a folder ({error.strerror}). "
                "Choose another name for -o."
            ) from error

    def save(
        self, names: Sequence[str], cells: np.ndarray, others: Iterable[StrPath | None]
    ) -> None:
        """``cells`` is cells x channels x height x width. No file of ``others`` is replaced."""
        import tifffile

        files = self._source.files
        prefix = f"{files[0].stem}_" if files else ""
        paths = [self._folder / f"{prefix}{name}.tif" for name in names]
        guard_outputs(paths, others, own=_MARK.encode())
        photometric = "rgb" if cells.shape[1] == 3 else "minisblack"
        for path, planes in zip(paths, self._as_stored(cells), strict=True):
            pixels = planes[0] if len(planes) == 1 else np.moveaxis(planes, 0, -1)
            with atomic_write(path) as stream:
                tifffile.imwrite(
                    stream,
                    pixels,
                    photometric=photometric,
                    planarconfig="contig" if len(planes) > 1 else None,
                    description=_MARK,
                    metadata=None,
                )

    def _as_stored(self, cells: np.ndarray) -> np.ndarray:
        """Whole counts stay whole, with 0 for a pixel beyond the picture."""
        if self._source.bits is None:
            return cells
        return np.rint(np.nan_to_num(cells)).astype(self._source.parts[0].dtype)
