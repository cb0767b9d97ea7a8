"""One pair of images: the scan, then the mean with the noise that the scan's regions leave."""

from dataclasses import replace

import numpy as np

from imgtest.detectors.base import Evidence, Mean, Picture, View
from imgtest.detectors.reference.whole_image import examine_whole
from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import Notice, Refusal
from imgtest.residual.planes import keep_only
from imgtest.scan.pair import scan_pair
from imgtest.scan.regions import Scan
from imgtest.settings import Settings, margins_in_counts
from imgtest.variance.estimator import is_usable
from imgtest.variance.field import Field
from imgtest.variance.measurement import Measurement, enough_pixels, measure

# The noise is measured without the regions only if this share and number of pixels remain.
_LEAST_SHARE_LEFT, _FEWEST_PIXELS_LEFT = 1 / 3, 1024
_NO_SCAN = Notice("no-scan", "The scan needs an image of some size; only the mean was tested.")


class ReferenceDetector:
    """It has learnt nothing beforehand: the noise is measured on the residual itself."""

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        scan = _scan(view, settings) if settings.scan else None
        found = _measure(view, scan, settings, progress)
        variance, pixels = found.variance, found.summary.pixels
        notices = [] if view.normalized else list(variance.notices)
        if settings.scan and scan is None:
            if view.normalized:
                raise Refusal("cannot-scan", "it cannot be scanned, and its mean was fitted away.")
            notices.append(_NO_SCAN)
        if not (view.normalized or is_usable(variance.sigma2, variance.pixel_variance)):
            raise Refusal(
                "variance-not-positive",
                "the paper's formula gave a variance that is not positive, so there is no test.",
            )
        mean = Mean(
            difference=found.summary.mean,
            reference=view.reference_mean,
            covariance=variance.sigma2 / pixels,
            dof=variance.dof,
            pixel_variance=variance.pixel_variance,
            pixels=pixels,
            measurement=found,
        )
        whole = examine_whole(view, settings, scan)
        if any(decision.rejects for decision in whole.decisions) and whole.noise.input is None:
            notices = []  # warnings about the variance would mislead: this is no noise
        return Evidence(
            mean=mean,
            scan=scan,
            decisions=whole.decisions,
            noise=whole.noise,
            picture=_picture(view, scan),
            notices=(*notices, *whole.notices),
        )


def _scan(view: View, settings: Settings) -> Scan | None:
    residual, reference = view.residual, view.reference
    if residual.ndim > 3:
        return None
    means = view.reference_mean.tolist()
    return scan_pair(
        _as_image(residual),
        _as_image(reference.raw if reference else np.zeros(residual.shape, np.float32)),
        step=view.step,
        resampled=view.aligned or view.normalized or view.frames > 1,
        margin=margins_in_counts(settings.scan_margin, means),
        sum_margin=None if view.normalized else margins_in_counts(settings.tolerance, means),
        alignment_error=reference.slack if reference and view.aligned else None,
        settings=settings,
    )


def _measure(view: View, scan: Scan | None, settings: Settings, progress: Progress) -> Measurement:
    """The mean without the spots below ``min_size``, and the noise without the regions too."""
    field = view.series or Field.of(view.residual)
    if scan is not None and scan.spots is not None:
        field = _without(field, scan.spots)
    defects = scan.surroundings() if scan else None
    if defects is not None and _leaves_enough(view.residual[0], defects):
        found = measure(_without(field, defects), settings, progress, for_test=True)
        if np.diagonal(found.variance.pixel_variance).all():  # a render has no other noise
            return replace(found, summary=enough_pixels(field, for_test=True))
    return measure(field, settings, progress, for_test=True)


def _without(field: Field, area: np.ndarray) -> Field:
    kept = ~area.reshape(field.frame_shape)
    if field.count is None:
        return Field.of(keep_only(next(iter(field.frames())), kept))
    return replace(field, frames=lambda: (keep_only(planes, kept) for planes in field.frames()))


def _leaves_enough(plane: np.ndarray, defects: np.ndarray) -> bool:
    valid = np.isfinite(plane)
    needed = max(_LEAST_SHARE_LEFT * int(np.count_nonzero(valid)), _FEWEST_PIXELS_LEFT)
    return int(np.count_nonzero(valid & ~defects)) > needed


def _picture(view: View, scan: Scan | None) -> Picture | None:
    if view.residual.ndim > 3:
        return None
    scene = _as_image(view.reference.values) if view.reference else None
    return Picture(_as_image(view.residual), scene, scan.outline if scan else None)


def _as_image(planes: np.ndarray) -> np.ndarray:
    """A series of values counts as an image of one row."""
    return planes[:, None] if planes.ndim == 2 else planes
