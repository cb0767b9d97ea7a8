"""Whether a template can catch anything: it is tried on faults that nobody could miss."""

import math

import numpy as np

from imgtest.detectors.base import View
from imgtest.detectors.template.detector import TemplateDetector
from imgtest.errors import Notice
from imgtest.inference.tails import t_quantile
from imgtest.residual.preparation import Reference
from imgtest.settings import Settings

_PARTS = 4  # a side; the brightest of these parts of an image is blackened


def width_notices(detector: TemplateDetector, good_image: np.ndarray) -> list[Notice]:
    """A warning if the default levels would pass ``good_image`` with a gross fault."""
    if not detector.model.expectation.lit.all():
        return []  # half or none of no light is no fault
    missed = []
    if _passes_half_brightness(detector):
        missed.append("that is half as bright")
    if _passes_a_black_part(detector, good_image):
        missed.append(f"of which 1/{_PARTS**2} is black")
    if not missed:
        return []
    message = (
        f"The good images vary so much that an image {', or one '.join(missed)} would pass. "
        "Look for bad images among them, give more images, or make a baseline for each kind."
    )
    return [Notice("wide-baseline", message)]


def _passes_half_brightness(detector: TemplateDetector) -> bool:
    deviation = np.sqrt(np.diagonal(detector.model.mean_covariance(detector.model.pixels)))
    limit = t_quantile(math.log(Settings.level / 2), detector.count - 1)
    return bool((detector.brightness / 2 < limit * deviation).all())


def _passes_a_black_part(detector: TemplateDetector, good_image: np.ndarray) -> bool:
    faulty = good_image.copy()
    rows = np.array_split(faulty, _PARTS, axis=1)
    parts = [part for row in rows for part in np.array_split(row, _PARTS, axis=2)]
    brightest = max(parts, key=np.nansum)
    brightest *= 0  # a view of ``faulty``; unknown pixels stay NaN
    reference = Reference(detector.mean, detector.mean)
    view = View(residual=faulty - detector.mean, reference=reference, reference_mean=reference.mean)
    scan = detector.examine(view, Settings()).scan
    return scan is None or scan.log_pvalue >= math.log(Settings.scan_level)
