"""The input's own noise and the limit on it, for a baseline of frames of one scene."""

from dataclasses import dataclass, replace

import numpy as np

from imgtest.detectors.base import Evidence, View
from imgtest.detectors.learnt import LearntDetector
from imgtest.detectors.reference.channel import channels_of
from imgtest.detectors.reference.noise_limit import measure_noise
from imgtest.detectors.reference.own_variances import Variances
from imgtest.engine.progress import Progress, no_progress
from imgtest.settings import Settings


@dataclass(frozen=True)
class NoiseGate:
    """Adds the noise figures and the test "noise" to a detector.

    The reference's noise is ``pixel_noise``: that of one good image, per channel.
    """

    detector: LearntDetector
    pixel_noise: list[float]

    def examine(self, view: View, settings: Settings, progress: Progress = no_progress) -> Evidence:
        evidence = self.detector.examine(view, settings, progress)
        scan = evidence.scan
        channels = channels_of(view, settings, scan.spots if scan else None)
        as_pair = measure_noise(channels, view, settings, scan.outline if scan else None)
        variances = tuple(
            found and self._beside_a_good_image(found, usual, view.frames)
            for found, usual in zip(as_pair.variances, self.pixel_noise, strict=False)
        )
        noise = replace(as_pair, variances=variances)
        if settings.max_noise is None:
            # What makes a frame fail the scan may lie all over it, and would be stated as noise.
            return evidence if scan and scan.regions else replace(evidence, noise=noise.figures())
        decision, doubts = noise.against(settings.max_noise, settings.scan_level)
        return replace(
            evidence,
            decisions=(*evidence.decisions, decision),
            noise=noise.figures(),
            notices=(*evidence.notices, *doubts),
        )

    def _beside_a_good_image(self, found: Variances, usual: float, frames: int) -> Variances:
        """The mean good image's noise is known, so the pair need not say how the sum is shared."""
        own = found.input + frames * (found.reference - usual**2 / self.detector.count)
        return Variances(own, np.full_like(own, usual**2), found.places, known=True)
