import cv2
import numpy as np
import pytest

from imgtest.baseline.good import GoodImages
from imgtest.detectors.base import View
from imgtest.detectors.features.learning import FeatureLearner
from imgtest.detectors.features.weights import load_network
from imgtest.engine.progress import no_progress
from imgtest.images import open_source
from imgtest.residual.preparation import Preparation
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
def fit(network):
    """Screens a list of planes and learns from it."""

    def run(images, modules=None):
        source = open_source(list(images), channel_axis=0, same_size=False)
        good = GoodImages(source, Preparation(), no_progress, modules)
        with FeatureLearner(network, modules) as learner:
            return good.fit(learner)

    return run


@pytest.fixture(scope="session")
def learn(fit):
    return lambda *arguments: fit(*arguments).detector


@pytest.fixture(scope="session")
def detector(learn, part):
    return learn(part(seed) for seed in range(24))


@pytest.fixture(scope="session")
def examine():
    def run(detector, planes, **options):
        view = View(residual=planes, reference=None, reference_mean=np.zeros(len(planes)))
        return detector.examine(view, Settings(**{"scan_level": 0.05} | options))

    return run
