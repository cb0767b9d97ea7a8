"""Pairs of arrays, examined without the scan or the pipeline."""

import numpy as np
import pytest
from scipy import ndimage

from imgtest.detectors.base import View
from imgtest.detectors.reference.whole_image import examine_whole
from imgtest.residual.preparation import Reference
from imgtest.scan.regions import Scan
from imgtest.settings import Settings


class Lab:
    """Scenes of 192 x 192 pixels around 5,000 photons, and a camera with photon noise."""

    shape = (192, 192)
    y, x = np.indices(shape)

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def field(self, grain):
        field = ndimage.gaussian_filter(self.rng.normal(size=self.shape), grain, mode="wrap")
        return field / field.std()

    def texture(self, grain=2, contrast=0.15):
        return 5000 * (1 + contrast * self.field(grain))

    def expose(self, light, noisier=1):
        noise = self.rng.normal(size=light.shape) * np.sqrt(light.clip(0) + 25)
        return np.rint(100 + light + noisier * noise)

    @staticmethod
    def view(frame, ref, **facts):
        frame, ref = (image if image.ndim == 3 else image[None] for image in (frame, ref))
        reference = Reference(ref, ref)
        return View(
            residual=frame - ref, reference=reference, reference_mean=reference.mean, **facts
        )

    def examine(self, frame, ref, *, aligned=False, step=0.0, scan=None, **options):
        view = self.view(frame, ref, aligned=aligned, step=step)
        return examine_whole(view, Settings(**options), scan or Scan(0.0, 0.0))

    def findings(self, frame, ref, **options):
        decisions = self.examine(frame, ref, **options).decisions
        return {decision.test: decision.finding for decision in decisions if decision.rejects}

    def compare(self, light, reference_light, **options):
        return self.findings(self.expose(light), self.expose(reference_light), **options)


@pytest.fixture
def lab():
    return Lab()
