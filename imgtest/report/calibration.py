"""What `imgtest calibrate` says of the baseline that it has made."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from imgtest.baseline.contents import Contents
from imgtest.baseline.options import applied_settings
from imgtest.baseline.public import Baseline, contents_of
from imgtest.errors import InputError
from imgtest.grid.layout import cell_name, row_name
from imgtest.grid.marks.finding import FEWEST_MODULES
from imgtest.pipeline.module.marks import marked_cells
from imgtest.report.saving import figure_format
from imgtest.report.text import Row, counted, number, printable
from imgtest.results import SCHEMA_VERSION, per_channel
from imgtest.settings import LEARNING, MODULE, PREPARATION, READING, Settings, flag_of

_UNSET: tuple[object, ...] = (None, [], "none")


def summary(baseline: Baseline, name: str, output: str, settings: Settings) -> dict[str, Any]:
    """The JSON object."""
    contents = contents_of(baseline)
    return {
        "schema_version": SCHEMA_VERSION,
        "input": name,
        "output": output,
        "count": baseline.count,
        "width": baseline.shape[1],
        "height": baseline.shape[0],
        "channels": contents.channels,
        "pixels": _tested_pixels(contents),
        "reference_mean": np.asarray(per_channel(contents.detector.brightness)).tolist(),
        "mean_spread": np.asarray(per_channel(contents.detector.brightness_spread)).tolist(),
        "outliers": list(baseline.outliers),
        "modules": contents.modules,
        "fixed_marks": _marks_summary(contents),
        "settings": settings.describe(LEARNING, MODULE, PREPARATION, READING),
        "warnings": [dict(vars(notice)) for notice in baseline.warnings],
    }


def summary_rows(baseline: Baseline, output: str) -> Iterator[Row]:
    contents, (height, width) = contents_of(baseline), baseline.shape
    odd = f"; {counted(len(baseline.outliers), 'outlier')} left out" * bool(baseline.outliers)
    colour = f" in {contents.channels} channels" * (contents.channels > 1)
    label = "Good cells" if baseline.settings["grid"] else "Good images"
    yield label, f"{baseline.count:,} of {width} x {height} pixels{colour}{odd}"
    if (tested := _tested_pixels(contents)) < width * height:
        yield "  tested", counted(tested, "pixel")
    detector = contents.detector
    yield from ((label, printable(text)) for label, text in detector.description())
    for index, (mean, spread) in enumerate(
        zip(detector.brightness, detector.brightness_spread, strict=True)
    ):
        share = f" ({number(100 * spread / abs(mean), 2)}%)" if mean else ""
        text = f"{number(mean, 4)} counts, varying by {number(spread, 2)}{share}"
        yield "Brightness" if contents.channels == 1 else f"Channel {index}", text
    yield from _line_rows(contents)
    yield from _level_rows(contents)
    given = (name for name, value in baseline.settings.items() if value not in _UNSET)
    stored = [flag_of(name) for name in given if name not in LEARNING]
    if stored:
        yield "Stored options", ", ".join(stored)
    yield "Saved", f"{printable(output)} ({number(os.path.getsize(output) / 1e6, 2)} MB)"


def _level_rows(contents: Contents) -> Iterator[Row]:
    usual = applied_settings(Settings.pick({}), contents)
    brightness = f", {usual.level:g} for brightness" * (usual.normalize == "none")
    yield "Default levels", f"{usual.scan_level:g} for damage{brightness}"
    rate = number(math.ceil(1e4 / ((contents.modules or contents.detector.count) + 1)) / 1e4, 2)
    if contents.modules is None:
        yield "", f"with this many images, levels under {rate} are extrapolated"
        return
    needed = math.ceil(1 / usual.scan_level) - 1
    shown = f"{counted(contents.modules, 'module')} can show a false-alarm rate down to {rate}"
    beyond = f"; {usual.scan_level:g} is extrapolated, and takes {needed}"
    yield "", f"They hold for a whole module. {shown}{beyond * (contents.modules < needed)}."


def _line_rows(contents: Contents) -> Iterator[Row]:
    if (line := contents.line) is None:
        return
    yield "Dim cells", f"fail below {line.light.share:.0%} of their module's median cell"
    if (marks := line.marks) is None or not marks.marks:
        none = f"none that most of the modules, and at least {FEWEST_MODULES}, share"
        yield "Fixed marks", none if marks else "not sought, since the grids differ"
        return
    share = f"{number(100 * marks.share, 2)}% of a module"
    yield "Fixed marks", f"{len(marks.marks)}, on {share}, in the cells marked #; --plot draws them"
    (rows, columns), marked = marks.grid, marked_cells(marks, *marks.marks)
    for row in range(rows):
        names = (cell_name(row, column) for column in range(columns))
        yield f"  {row_name(row)}", " ".join("#" if name in marked else "." for name in names)


def _marks_summary(contents: Contents) -> dict[str, Any] | None:
    if contents.line is None or (marks := contents.line.marks) is None:
        return None
    return {"cells": [marked_cells(marks, mark) for mark in marks.marks], "share": marks.share}


def require_plot(path: str | None, settings: Settings) -> None:
    """Refuse a figure that cannot be drawn, before the work is done."""
    if path is None:
        return
    figure_format(path)
    if settings.grid is None:
        raise InputError("--plot draws the fixed marks of modules. Give --grid, or leave it out.")


def save_marks(path: str, baseline: Baseline) -> None:
    from imgtest.report.marks_figure import save_marks_figure  # loads matplotlib

    line = contents_of(baseline).line
    if line is None or line.marks is None or line.overview is None:
        raise InputError(
            f"{path} was not drawn, since the good modules differ in their grids. The baseline "
            "is saved. Leave out --plot."
        )
    save_marks_figure(path, line.marks, line.overview)


def _tested_pixels(contents: Contents) -> int:
    if contents.mean is not None:
        return int(np.count_nonzero(np.isfinite(contents.mean[0])))
    area = contents.preparation.area
    return math.prod(contents.shape) if area is None else int(np.count_nonzero(area))
