"""All that a baseline holds."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from imgtest.baseline.good import reference_for
from imgtest.baseline.line import ProductionLine
from imgtest.detectors.learnt import LearntDetector
from imgtest.errors import Notice
from imgtest.residual.preparation import Preparation, Reference
from imgtest.settings import LEARNING, MODULE, PREPARATION

VERSION = 3  # of the file format; see docs/baseline-file.md
STORED_OPTIONS = (*PREPARATION, "channel", "bayer", *MODULE, *LEARNING)


@dataclass(frozen=True, kw_only=True, eq=False)
class Contents:
    """An "image" is what the detector examines: a whole file, or one cell of a module."""

    detector: LearntDetector
    mean: np.ndarray | None  # the mean good image; a model needs it only to align or normalise
    preparation: Preparation  # of an image
    module_preparation: Preparation = field(default_factory=Preparation)  # before it is cut
    usual_gaps: float  # the share of the tested area that a good image may lack
    bits: int | None
    settings: dict[str, Any]  # the `STORED_OPTIONS` as JSON values
    outliers: tuple[str, ...]
    warnings: tuple[Notice, ...]
    modules: int | None = None  # the whole modules that set its threshold, if any did
    line: ProductionLine | None = None  # if it was learnt from modules
    seen: frozenset[str] = frozenset()  # the `fingerprints` of the good images and rejects
    version: int = VERSION  # a file that is read and saved again keeps its own
    path: Path | None = None  # the file that it was read from

    @property
    def name(self) -> str:
        return "the baseline" if self.path is None else str(self.path)

    @property
    def shape(self) -> tuple[int, ...]:
        return self.detector.shape

    @property
    def channels(self) -> int:
        return len(self.detector.brightness)

    @property
    def of_parts(self) -> bool:
        """Whether the good images show different parts, and not one scene again and again."""
        return self.detector.pixel_noise is None

    @cached_property
    def reference(self) -> Reference | None:
        return None if self.mean is None else reference_for(self.mean, self.preparation)
