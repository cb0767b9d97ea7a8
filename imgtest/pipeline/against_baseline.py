"""A checker from a baseline: its detector, its stored preparation, and the levels that suit it."""

import math
import os
from collections.abc import Iterator
from pathlib import Path

from imgtest.baseline.contents import Contents
from imgtest.baseline.line import ProductionLine
from imgtest.baseline.options import applied_settings
from imgtest.baseline.public import Baseline, contents_of
from imgtest.detectors.features.weights import require_runtime
from imgtest.detectors.noise_gate import NoiseGate
from imgtest.errors import InputError, Notice
from imgtest.pipeline import advice
from imgtest.pipeline.check import Checker, ImageChecker
from imgtest.residual.comparison import Comparison
from imgtest.settings import Settings

# Crops of one kind of part differ by less. A model would stretch anything else beyond recognition.
OTHER_SIZE = 1.25


def baseline_checker(baseline: object, given: Settings) -> Checker:
    if isinstance(baseline, str | os.PathLike):
        baseline = Baseline.load(baseline)
    if not isinstance(baseline, Baseline):
        raise InputError(
            f"The baseline is of type {type(baseline).__name__}. Give what "
            "`imgtest.calibrate` returned, or its file."
        )
    contents = contents_of(baseline)
    settings = applied_settings(given, contents)
    if settings.model is not None:
        require_runtime()
    comparison = _comparison(contents, settings, given)
    notices = tuple(_level_notices(contents, settings))
    if settings.grid is not None:
        from imgtest.pipeline.module.against_baseline import ModuleBaselineChecker

        whole = contents.module_preparation
        # Single cells get the rule for dim ones too, but older files keep their results.
        line = contents.line or (ProductionLine() if contents.version >= 3 else None)
        return ModuleBaselineChecker(comparison, contents.detector, whole, line, notices)
    detector = contents.detector
    if (noise := detector.pixel_noise) is None:
        return ImageChecker(comparison, detector, advice.for_parts, notices)
    return ImageChecker(comparison, NoiseGate(detector, noise), advice.for_repeated_frames, notices)


def _comparison(contents: Contents, settings: Settings, given: Settings) -> Comparison:
    preparation, paths = contents.preparation, (contents.path, given.mask, given.dark)
    sized = (contents.mean, preparation.area, preparation.dark)
    by_place = contents.mean is not None and preparation.align == "none"
    return Comparison(
        name=contents.name,
        settings=settings,
        like=contents,
        preparation=preparation,
        stored=contents.reference,
        size_factor=OTHER_SIZE if all(array is None for array in sized) else 1.0,
        usual_gaps=None if by_place else contents.usual_gaps,
        seen=contents.seen,
        files=tuple(Path(path) for path in paths if isinstance(path, str | os.PathLike)),
    )


def _level_notices(contents: Contents, settings: Settings) -> Iterator[Notice]:
    """The worst of n good images shows a rate of 1 / (n + 1), and no lower."""
    levels = [settings.level] * (settings.normalize == "none")
    if settings.model is not None and settings.scan:
        # The default for brightness is too low for 50 images to show, and is no cause to warn.
        levels = [level for level in levels if "level" not in settings.unset]
    lowest = min(levels + [settings.scan_level] * settings.scan)
    good_images, good, rate = contents.detector.count, "images", "a false-alarm rate"
    if contents.modules is not None:
        good_images, good = contents.modules, "modules"
    elif isinstance(settings.grid, tuple):
        lowest /= math.prod(settings.grid)
        good, rate = "cells", "one cell's share of the level, a false-alarm rate"
    if (needed := math.ceil(1 / lowest - 1e-9) - 1) > good_images:
        yield Notice(
            "level-extrapolated",
            f"{good_images} good {good} cannot show {rate} of {lowest:.2g}; "
            f"that takes {needed:,}. The threshold is extrapolated, and widened to suit.",
        )
