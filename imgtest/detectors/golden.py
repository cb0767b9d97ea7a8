"""Golden frames as a detector: their template, with what their order in time adds to it."""

import math
from dataclasses import dataclass, replace

import numpy as np

from imgtest.detectors.base import Evidence, View
from imgtest.detectors.learnt import Images
from imgtest.detectors.noise_gate import NoiseGate
from imgtest.detectors.template.detector import TemplateDetector
from imgtest.engine.progress import Progress, no_progress
from imgtest.inference.serial import SerialCorrelation, serial_correlation
from imgtest.results import Variation, per_channel
from imgtest.settings import Settings
from imgtest.variance.field import Field
from imgtest.variance.measurement import Measurement, measure


@dataclass(frozen=True, eq=False)
class GoldenDetector:
    """``within`` is the paper's estimate of the noise within one golden frame.

    It is only reported. The test of the mean rests on how the frames' means vary, which holds
    that noise and the flicker of the lamp alike.
    """

    template: TemplateDetector
    serial: SerialCorrelation
    within: Measurement

    @classmethod
    def of(cls, template: TemplateDetector, good: Images, settings: Settings) -> "GoldenDetector":
        """``template`` was fitted to ``good``, whose numbers are their order in time."""
        model, frame = template.model, next(good.each("Measuring noise"))
        matched, _ = model.expectation.matched(model.mean, frame)
        # The mean holds 1 / n of this frame's own noise.
        noise = (frame - matched) * math.sqrt(len(good) / (len(good) - 1))
        within = measure(Field.of(noise), settings, no_progress, for_test=True)
        return cls(template, serial_correlation(model.means[np.argsort(good.chosen)]), within)

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        noise = self.template.pixel_noise
        detector = self.template if noise is None else NoiseGate(self.template, noise)
        evidence = detector.examine(view, settings, progress)
        covariance = evidence.mean.covariance * self.serial.widening
        mean = replace(
            evidence.mean, covariance=covariance, dof=self.serial.dof, measurement=self.within
        )
        variation = Variation(
            frames=self.template.count,
            deviation=per_channel(self.template.brightness_spread),
            correlation=self.serial.correlation,
        )
        return replace(evidence, mean=mean, variation=variation)
