import cv2
import numpy as np
import pytest

from imgtest.detectors.base import View
from imgtest.detectors.features.learning import learn_features
from imgtest.detectors.features.weights import load_network
from imgtest.settings import Settings


@pytest.fixture(scope="session")
def network(model_folder):
    return load_network(str(model_folder))


@pytest.fixture(scope="session")
def part():
    """Makes the planes of a grainy part from a seed."""

    def make(seed, shape=(96, 96), channels=1, grain=2.0):
        rng = np.random.default_rng(seed)
        field = cv2.GaussianBlur(rng.normal(size=shape), (0, 0), grain)
        light = 1000 * rng.lognormal(0, 0.05) * (1 + 0.15 * field / field.std())
        return rng.normal(light, 5, (channels, *shape)).astype(np.float32)

    return make


@pytest.fixture(scope="session")
def detector(network, part):
    return learn_features([part(seed) for seed in range(24)], network).detector


@pytest.fixture(scope="session")
def examine():
    def run(detector, planes, **options):
        view = View(residual=planes, reference=None, reference_mean=np.zeros(len(planes)))
        return detector.examine(view, Settings(**{"scan_level": 0.05} | options))

    return run
