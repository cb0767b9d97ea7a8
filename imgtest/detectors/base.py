"""The three types that carry a check: a `Detector` turns a `View` into `Evidence`.

Images are "planes": floats, channels x rows x columns, NaN where a pixel is left out.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Notice
from imgtest.residual.preparation import Reference
from imgtest.results import Noise, Variation
from imgtest.scan.regions import Scan
from imgtest.settings import Settings
from imgtest.variance.field import Field
from imgtest.variance.measurement import Measurement

Placement = Callable[[np.ndarray], np.ndarray]  # points x (x, y) in a view, to those in the file


@dataclass(frozen=True, kw_only=True, eq=False)
class View:
    """Prepared pixels: a whole image, or one cell of a module.

    ``residual`` is the input minus the ``reference``; for a stack, its mean over time. Without a
    reference image it is the input minus ``reference_mean``.
    """

    residual: np.ndarray
    reference: Reference | None
    reference_mean: np.ndarray  # per channel; percentages refer to it
    step: float = 0.0  # the size of one count, or 0 for real numbers
    frames: int = 1
    series: Field | None = None  # each frame's residual, where the frames share no noise
    aligned: bool = False  # the input was resampled onto the reference
    noise_kept: float = 1.0  # the share of a white noise's variance that resampling left
    normalized: bool = False  # the input's brightness was fitted to the reference's
    to_file: Placement | None = None  # None if the view has the file's own coordinates

    @property
    def pixels(self) -> np.ndarray:
        """The prepared input itself."""
        if self.reference is not None:
            return np.asarray(self.residual + self.reference.values)
        offset = self.reference_mean.reshape(-1, *[1] * (self.residual.ndim - 1))
        return self.residual + offset if offset.any() else self.residual


@dataclass(frozen=True, kw_only=True, eq=False)
class Mean:
    """The mean difference with its uncertainty: all that the partial-sum test needs."""

    difference: np.ndarray  # per channel, in counts
    reference: np.ndarray  # the brightness that it is a difference from
    covariance: np.ndarray  # of ``difference`` in a good image, channels x channels
    dof: float  # the degrees of freedom of ``covariance``
    pixel_variance: np.ndarray  # of one pixel of the residual, channels x channels
    pixels: int
    weight: float = 1.0  # of the test of the mean in the score that ranks images
    measurement: Measurement | None = None  # of sigma², if the paper's estimator was run


@dataclass(frozen=True)
class Decision:
    """The outcome of a test besides the mean and the scan, under its name in ``failed``.

    A test with a p-value shares the scan's level, and its ``log_pvalue`` is already corrected for
    that. A rule has None. ``finding`` is a clause in lower case that says what is wrong.
    """

    test: str
    rejects: bool
    log_pvalue: float | None = None
    finding: str = ""

    @property
    def score(self) -> float | None:
        return None if self.log_pvalue is None else -self.log_pvalue / math.log(10)


@dataclass(frozen=True, eq=False)
class Picture:
    """What a figure shows of a view. The input is ``residual + reference``.

    ``outline`` marks the regions' pixels. ``heat`` replaces the difference in the figure: it covers
    the view at any resolution, with 0 for a usual place and 1 at the threshold.
    """

    residual: np.ndarray
    reference: np.ndarray | None
    outline: np.ndarray | None
    heat: np.ndarray | None = None


@dataclass(frozen=True, kw_only=True, eq=False)
class Evidence:
    """What a detector found in one view. Regions are in the view's coordinates."""

    mean: Mean
    scan: Scan | None = None
    decisions: tuple[Decision, ...] = ()
    noise: Noise | None = None
    variation: Variation | None = None
    good_images: int | None = None  # the views from which its p-values were learnt, if they were
    picture: Picture | None = None
    picture_of_mean: Picture | None = None  # shown instead if only the mean fails
    notices: tuple[Notice, ...] = ()


class Detector(Protocol):
    """Knows what good images are like. It never changes, so threads can share it."""

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        """Regions are marked if the scan rejects at ``settings.scan_level``."""
