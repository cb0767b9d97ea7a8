"""From an opened input to the view that a detector examines, and what is known without one."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from imgtest.detectors.base import Decision, Placement, View
from imgtest.errors import InputError, Notice
from imgtest.images import Source
from imgtest.residual.comparison import Comparison, Kind
from imgtest.residual.gaps import Gaps
from imgtest.residual.sequence import Residuals
from imgtest.results import Fit, GridShape
from imgtest.variance.field import Field
from imgtest.variance.measurement import FEWEST_TO_TEST

# Dead pixels marked as NaN stay below this share. More is a part of the image that is gone.
MOST_MISSING_SHARE = 0.01


@dataclass(frozen=True, kw_only=True, eq=False)
class Facts:
    """What reading and preparing have shown about an input."""

    input: str
    reference: str
    compared_with: Kind
    frames: int
    grid: GridShape | None = None  # of a module
    several_files: bool = False
    fit: Fit | None = None
    identical: bool = False
    decisions: tuple[Decision, ...] = ()
    notices: tuple[Notice, ...] = ()
    frame_means: np.ndarray | None = None  # frames x channels, of a stack's residuals


def prepare(
    source: Source, comparison: Comparison, notices: tuple[Notice, ...] = ()
) -> tuple[View, Facts]:
    """Mask, subtract the dark frame, align, normalise and subtract the reference."""
    residuals = Residuals(source, comparison)
    average, reference = residuals.average(), residuals.reference()
    source = residuals.source
    if comparison.is_learnt:
        _require_pixels(source.name, average)
    view = View(
        residual=average,
        reference=reference,
        reference_mean=reference.mean if reference else np.full(source.channels, comparison.number),
        step=residuals.step,
        frames=source.count,
        series=_series(residuals),
        aligned=residuals.preparation.align != "none",
        noise_kept=residuals.noise_kept,
        normalized=residuals.preparation.normalize != "none",
        to_file=unbinning(source.binning),
    )
    facts = Facts(
        input=source.name,
        reference=comparison.name,
        compared_with=comparison.kind,
        frames=source.count,
        several_files=len(source.files) > 1,
        fit=_in_file_pixels(residuals.fit, source.binning),
        identical=_is_identical(residuals, average),
        decisions=missing_pixels(residuals.gaps),
        notices=(*residuals.notices(), *notices),
        frame_means=residuals.frame_means if source.count > 1 else None,
    )
    return view, facts


def missing_pixels(gaps: Gaps) -> tuple[Decision, ...]:
    """What only one of the images has is a difference, though no pixel can be subtracted."""
    if gaps.opacity_changed:
        finding = f"its transparency differs in {gaps.opacity_changed:,} of {gaps.tested:,} pixels"
    elif gaps.one_sided > MOST_MISSING_SHARE * gaps.tested:
        finding = (
            f"{gaps.one_sided / gaps.tested:.1%} of the pixels are NaN, infinite or transparent "
            "in only one of the images"
        )
    else:
        return ()
    return (Decision("missing", rejects=True, finding=finding),)


def unbinning(binning: int) -> Placement | None:
    """The way back from the planes of a colour mosaic to its file."""
    return None if binning == 1 else lambda points: (points + 0.5) * binning - 0.5


def _require_pixels(name: str, residual: np.ndarray) -> None:
    if (pixels := int(np.count_nonzero(np.isfinite(residual[0])))) < FEWEST_TO_TEST:
        raise InputError(
            f"{name} has {pixels} usable pixels, too few to test. Give at least {FEWEST_TO_TEST}."
        )


def _in_file_pixels(fit: Fit | None, binning: int) -> Fit | None:
    if binning == 1 or fit is None or fit.matrix is None or fit.shift is None:
        return fit
    to_file = np.array(
        [[binning, 0, (binning - 1) / 2], [0, binning, (binning - 1) / 2], [0, 0, 1]]
    )
    rows = len(fit.matrix)
    matrix = to_file @ np.vstack([fit.matrix, np.eye(3)[rows:]]) @ np.linalg.inv(to_file)
    shift = (binning * fit.shift[0], binning * fit.shift[1])
    misfit = fit.misfit and binning * fit.misfit
    return replace(fit, matrix=matrix[:rows] / matrix[2, 2], shift=shift, misfit=misfit)


def _series(residuals: Residuals) -> Field | None:
    """One captured reference repeats its noise in every frame, so then time is averaged out."""
    source, comparison = residuals.source, residuals.comparison
    shares_noise = comparison.is_one_image and not comparison.settings.paper
    if source.count == 1 or shares_noise or comparison.is_learnt:
        return None
    return Field(lambda: residuals, residuals.shape, source.channels, source.count)


def _is_identical(residuals: Residuals, average: np.ndarray) -> bool:
    """Whether no tested pixel differs or is lacking on one side, without the help of a fit."""
    comparison, fit, gaps = residuals.comparison, residuals.fit, residuals.gaps
    if gaps.one_sided or gaps.opacity_changed or (comparison.is_learnt and not comparison.stored):
        return False
    if fit and fit.shift is not None and any(fit.shift):
        return False
    if fit and fit.gain is not None and np.any([fit.gain - 1, fit.offset]):
        return False
    middle_row = average[:, average.shape[1] // 2]  # settles nearly every pair at no cost
    return not any(map(_differs, itertools.chain([middle_row], residuals)))


def _differs(residual: np.ndarray) -> bool:
    return bool(np.any(residual[np.isfinite(residual)]))
