"""Warnings that explain a verdict, or say why it may mislead. Each kind of check has an adviser."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from imgtest.detectors.base import Evidence, Mean, View
from imgtest.errors import Notice
from imgtest.pipeline.verdict import Verdict
from imgtest.pipeline.view import Facts
from imgtest.residual.shift_notice import shift_notices
from imgtest.scan.regions import Scan
from imgtest.settings import Settings
from imgtest.variance.estimator import Variance

Adviser = Callable[[View, Facts, Evidence, Verdict, Settings], Iterator[Notice]]

TINY_DIFFERENCE = "tiny-difference"
# A difference under this share of the brightness, or of a pixel's noise, cannot be seen.
_TINY_SHARE, _TINY_NOISE_SHARE = 0.01, 0.1
_LOCAL_SHARE = 0.1  # regions that cover less of the image are defects, and no drift
_TEXTURE_PIXELS = 300  # that move as one; a camera's noise is not so smooth
_ODD_FRAME_ERRORS = 6  # standard errors, which chance does not reach in any stack
_SPOT_PIXELS = 4  # the most that a hot pixel or a photon covers
_MOST_MISFIT = 0.1  # pixels; twice what the scan allows for at edges
_FREER_ALIGNMENTS = {"shift": "affine or perspective", "affine": "perspective"}
_NOT_NOISE = Notice(
    "not-camera-noise",
    "The difference was not taken for noise. If such noise is normal here, as with laser speckle, "
    "state its deviation in counts with --max-noise. Different parts of one type need "
    "`imgtest calibrate` and --baseline, and pictures of a solar module need --grid auto.",
)


def for_pair(
    view: View, facts: Facts, evidence: Evidence, verdict: Verdict, settings: Settings
) -> Iterator[Notice]:
    """Against a reference image."""
    mean, scan = evidence.mean, evidence.scan
    assert mean.measurement is not None
    variance = mean.measurement.variance
    explained = variance.notices and not view.normalized
    if not (explained or "noise" in verdict.failed or settings.max_noise):
        yield from _texture(variance, scan)
    if facts.frame_means is not None and view.series is None:
        yield from _odd_frame(facts.frame_means, mean, _batch_hint(facts))
    if "sum" in verdict.failed and set(verdict.failed) <= {"sum", "scan"}:
        yield from _tiny_difference(mean, scan)
    if "noise" in verdict.failed and evidence.noise and evidence.noise.input is None:
        yield _NOT_NOISE
    if view.reference and not view.aligned:
        search = bool(set(verdict.failed) - {"sum"} if scan else verdict.failed)
        yield from shift_notices(view.residual[0], view.reference.values[0], search=search)
    yield from _unmatched_edges(facts, settings, "")
    yield from _spots(scan, settings.min_size)


def for_parts(
    view: View, facts: Facts, evidence: Evidence, verdict: Verdict, settings: Settings
) -> Iterator[Notice]:
    """Against a baseline of parts that differ from one another, such as cells."""
    if facts.frames > 1:
        yield Notice(
            "stack-averaged",
            f"The {facts.frames} frames of {facts.input} were averaged and judged as one image, "
            f"which dilutes a defect in one of them.{_batch_hint(facts)}",
        )
    yield from _spots(evidence.scan, settings.min_size)


def for_repeated_frames(
    view: View, facts: Facts, evidence: Evidence, verdict: Verdict, settings: Settings
) -> Iterator[Notice]:
    """Against golden frames, or a baseline of one scene."""
    hint = " Give it to `imgtest calibrate`." * (facts.compared_with == "baseline")
    if "scan" in verdict.failed and view.reference and not view.aligned:
        for notice in shift_notices(view.residual[0], view.reference.values[0], search=True):
            yield replace(notice, message=notice.message + hint)
    yield from _unmatched_edges(facts, settings, hint)
    yield from for_parts(view, facts, evidence, verdict, settings)


def _unmatched_edges(facts: Facts, settings: Settings, hint: str) -> Iterator[Notice]:
    """Not for different parts, whose edges never all match."""
    if facts.fit is None or facts.fit.misfit is None or facts.fit.misfit < _MOST_MISFIT:
        return
    remedy = "Tilt the camera less, correct its lens distortion, or test a flat part with --roi."
    if freer := _FREER_ALIGNMENTS.get(settings.align or ""):
        remedy = f"Try --align {freer}.{hint}"
    yield Notice(
        "edges-unmatched",
        f"After --align {settings.align}, edges still lie {facts.fit.misfit:.2g} pixels or more "
        f"from their place. That raises alarms at edges and can hide a defect. {remedy}",
    )


def _tiny_difference(mean: Mean, scan: Scan | None) -> Iterator[Notice]:
    """For a rejected mean: say so if it is too small to be seen, and no local defect causes it."""
    size, brightness = np.abs(mean.difference), np.abs(mean.reference)
    noise = np.sqrt(np.diagonal(mean.pixel_variance).clip(0))
    tiny = np.maximum(_TINY_SHARE * brightness, _TINY_NOISE_SHARE * noise)
    if _has_defect(scan, brightness) or np.any(size > tiny) or not size.any():
        return
    worst = int(np.argmax(size / tiny.clip(1e-300)))
    counts = float(size[worst])
    amount = f"{counts:.3g} counts"
    if counts <= _TINY_SHARE * brightness[worst]:
        amount += f" or {100 * counts / brightness[worst]:.2g}%"
    finding = (
        f"The difference is tiny and uniform: {amount}. A drifting lamp or sensor does that"
        if scan
        else f"The mean difference is tiny: {amount}. It may be a local defect, which only the "
        "scan would show. A drifting lamp or sensor also does that"
    )
    yield Notice(
        TINY_DIFFERENCE,
        f"{finding}, and one pair of images cannot tell drift from a fault. Give a folder of ten "
        "good frames as --ref: they show how much good frames vary.",
    )


def _has_defect(scan: Scan | None, brightness: np.ndarray) -> bool:
    if scan is None or scan.outline is None:
        return False
    deep = any(abs(r.mean_difference) > _TINY_SHARE * brightness[r.channel] for r in scan.regions)
    return deep or bool(scan.outline.mean() < _LOCAL_SHARE)


def _texture(variance: Variance, scan: Scan | None) -> Iterator[Notice]:
    textured = np.diagonal(variance.sigma2) > _TEXTURE_PIXELS * np.diagonal(variance.pixel_variance)
    if textured.any() and not variance.banding and not (scan and scan.regions):
        yield Notice(
            "texture-as-noise",
            "The difference is smoother than camera noise usually is. If it is texture, as between "
            "two different parts, it was taken for noise and can hide a defect. Different parts of "
            "one type need `imgtest calibrate` and --baseline.",
        )


def _odd_frame(frame_means: np.ndarray, mean: Mean, hint: str) -> Iterator[Notice]:
    """Single frames can cancel or drown in the mean over time."""
    error = np.sqrt(np.diagonal(mean.covariance).clip(0) * len(frame_means))
    offsets = frame_means - np.median(frame_means, axis=0)
    usual = np.maximum(_ODD_FRAME_ERRORS * error, _TINY_SHARE * np.abs(mean.reference))
    excess = np.abs(offsets) - usual
    frame, channel = np.unravel_index(np.argmax(excess), excess.shape)
    if excess[frame, channel] > 0:
        yield Notice(
            "odd-frame",
            f"Frame {frame + 1} lies {offsets[frame, channel]:+.3g} counts off the usual frame. "
            f"Only the mean over time was tested.{hint}",
        )


def _spots(scan: Scan | None, min_size: int) -> Iterator[Notice]:
    if scan is None:
        return
    if scan.spots is not None:
        yield Notice(
            "small-spots",
            f"Spots of fewer than {min_size} pixels were left out, "
            f"{np.count_nonzero(scan.spots):,} pixels with their surroundings.",
        )
    elif min_size == 1 and scan.regions and all(r.pixels <= _SPOT_PIXELS for r in scan.regions):
        yield Notice(
            "only-spots",
            f"No region has more than {_SPOT_PIXELS} pixels. If such spots are hot pixels, "
            f"radiation or single photons, leave them out with --min-size {_SPOT_PIXELS + 1}.",
        )


def _batch_hint(facts: Facts) -> str:
    """Pages of one file stay a stack, also in a batch."""
    return " `imgtest batch` gives each file its own verdict." if facts.several_files else ""
