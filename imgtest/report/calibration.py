"""What `imgtest calibrate` says of the baseline that it has made."""

import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from imgtest.baseline.contents import Contents
from imgtest.baseline.options import applied_settings
from imgtest.baseline.public import Baseline, contents_of
from imgtest.report.text import counted, number, printable
from imgtest.report.wording import Row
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
    rate = number(math.ceil(1e4 / (contents.detector.count + 1)) / 1e4, 2)
    yield "", f"with this many images, levels under {rate} are extrapolated"


def _tested_pixels(contents: Contents) -> int:
    if contents.mean is not None:
        return int(np.count_nonzero(np.isfinite(contents.mean[0])))
    area = contents.preparation.area
    return math.prod(contents.shape) if area is None else int(np.count_nonzero(area))
