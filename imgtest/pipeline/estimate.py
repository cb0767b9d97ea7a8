"""`estimate`: which field holds the noise, for each kind of input."""

import math
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from imgtest.engine.progress import Progress, no_progress
from imgtest.errors import InputError, Notice
from imgtest.pipeline.noise_figures import noise_figures
from imgtest.pipeline.remedies import blaming, with_remedy
from imgtest.residual.comparison import Comparison
from imgtest.residual.planes import channel_means, time_average
from imgtest.residual.sequence import Residuals
from imgtest.results import EstimateResult
from imgtest.settings import ESTIMATOR, PREPARATION, READING, TUNING, Settings
from imgtest.variance.field import Field
from imgtest.variance.measurement import Measurement, measure


@dataclass(frozen=True)
class Estimation:
    result: EstimateResult
    measurement: Measurement


class Estimator:
    """Opens the files at once, so that outputs can be checked against them before the work."""

    def __init__(self, data: object, ref: object, settings: Settings) -> None:
        self._settings, self._has_reference = settings, ref is not None
        comparison = Comparison.of(0 if ref is None else ref, settings)
        source = comparison.open(data)
        if ref is None and source.count > 1:
            # The first frame is what the others are aligned and normalised to.
            comparison = Comparison.of(source, settings)
        self._residuals = Residuals(source, comparison, against_first=ref is None)

    @property
    def files(self) -> tuple[Path, ...]:
        residuals = self._residuals
        return (*residuals.source.files, *residuals.comparison.files, *residuals.preparation.files)

    def run(self, progress: Progress = no_progress) -> Estimation:
        residuals, settings = self._residuals, self._settings
        source = residuals.source
        field = self._field()
        with blaming(source.name):
            found = measure(field, settings, progress, for_test=False)
        variance = found.variance
        all_finite = found.summary.pixels == source.count * math.prod(residuals.shape)
        notices = [*settings.notices(), *residuals.notices(all_finite=all_finite)]
        if not self._has_reference and source.count == 1:
            message = (
                f"{source.name} is one image without a reference, so its scene counts as noise. "
                "Give --ref, or a stack of frames."
            )
            notices.append(Notice("scene-as-noise", message))
        notices += map(self._explained, variance.notices)
        gamma, kept = variance.gamma, variance.weights != 0
        result = EstimateResult(
            input=source.name,
            reference=residuals.comparison.name if self._has_reference else None,
            frames=source.count,
            **noise_figures(variance.sigma2, variance.pixel_variance, found.summary.pixels, found),
            fitted=residuals.fit,
            settings=settings.describe(ESTIMATOR, TUNING, PREPARATION, READING),
            warnings=tuple(notices),
            autocovariances=gamma if source.channels > 1 else gamma[..., 0, 0],
            kept=kept if source.channels > 1 else kept[..., 0, 0],
        )
        return Estimation(result, found)

    def _field(self) -> Field:
        residuals, source = self._residuals, self._residuals.source
        if source.count == 1:
            planes = residuals.average()
            if self._settings.paper and not self._has_reference:
                planes = planes - np.expand_dims(
                    channel_means(planes), tuple(range(1, planes.ndim))
                )
            return Field.of(planes)
        field = Field(lambda: residuals, residuals.shape, source.channels, source.count)
        if self._has_reference:
            return field
        mean = time_average(residuals)
        if not self._settings.paper:
            mean = mean.astype(next(iter(residuals)).dtype)
        if not np.isfinite(mean).any():
            raise InputError(f"{source.name}: its frames have no usable pixel in common.")
        return replace(field, frames=lambda: (r - mean for r in residuals), centred_in_time=True)

    def _explained(self, notice: Notice) -> Notice:
        repeated = self._residuals.comparison.is_one_image and self._residuals.source.count > 1
        if notice.code != "correlation-too-long" or not repeated:
            return with_remedy(notice)
        return Notice(
            notice.code,
            "The correlation does not end, so sigma² is rough. A captured reference repeats its "
            "noise in every frame: leave out --ref to measure the camera alone.",
        )
