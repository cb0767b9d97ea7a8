"""The step that `check` and `estimate` share: a field's mean and variance, or a clear refusal."""

from dataclasses import dataclass

import numpy as np

from imgtest.engine.progress import Progress
from imgtest.errors import Refusal
from imgtest.settings import Settings
from imgtest.variance.estimator import Variance, estimate_variance
from imgtest.variance.field import Field, Summary, summarise
from imgtest.variance.tuning import Tuning, tune

# Per channel. With fewer pixels the test's false-alarm rate, or the estimate itself, means little.
FEWEST_TO_TEST, _FEWEST_TO_ESTIMATE = 64, 16


@dataclass(frozen=True)
class Measurement:
    field: Field
    summary: Summary
    variance: Variance
    tuning: Tuning | None
    alpha: float


def enough_pixels(field: Field, *, for_test: bool) -> Summary:
    with np.errstate(over="ignore", invalid="ignore"):
        summary = summarise(field)
    needed = (FEWEST_TO_TEST if for_test else _FEWEST_TO_ESTIMATE) * field.channels
    if summary.pixels < needed:
        raise Refusal(
            "too-few-pixels",
            f"it has {summary.pixels} usable pixels, too few to measure the noise. "
            f"Give at least {needed}.",
        )
    return summary


def measure(field: Field, settings: Settings, progress: Progress, *, for_test: bool) -> Measurement:
    """Raises `FloatingPointError` if the values are too large to square."""
    summary = enough_pixels(field, for_test=for_test)
    with np.errstate(over="raise", invalid="raise"):
        if settings.tune:
            variance, tuning = tune(field, summary, settings, progress, for_test=for_test)
        else:
            variance, tuning = estimate_variance(field, summary, settings, for_test=for_test), None
    if not np.isfinite(variance.sigma2).all():
        raise FloatingPointError
    return Measurement(field, summary, variance, tuning, tuning.alpha if tuning else settings.alpha)
