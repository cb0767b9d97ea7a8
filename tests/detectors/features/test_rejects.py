import numpy as np

from imgtest.detectors.features.sample import Sample
from imgtest.detectors.features.scale_model import fit_scale
from imgtest.detectors.features.tiling import Patches, Scale

PLACES, GOOD = 64, 40


class GivenFeatures(Scale):
    """Takes features in place of a picture."""

    def describe(self, picture, network):
        return Patches(picture, np.zeros((1, PLACES)))


def test_rejects_teach_a_faint_flaw_among_dirt_and_hide_no_other(rng, network, monkeypatch):
    def features(axis=None, size=0):
        made = rng.normal(size=(PLACES, network.width)).astype(np.float32)
        dirt = rng.normal(size=8)
        made[rng.choice(PLACES, 6), :8] += rng.uniform(0, 12) * dirt / np.linalg.norm(dirt)
        made[rng.choice(PLACES, 6, replace=False), axis or 0] += size
        return made

    no_flaws = (np.zeros(0, int), np.zeros((0, network.width)))
    monkeypatch.setattr("imgtest.detectors.features.sample.flawed_patches", lambda *_: no_flaws)
    sample = Sample(scale := GivenFeatures(8, 8), network, GOOD)
    # Each reject is a module of two cells, and only the second has the flaw.
    for number in range(GOOD + 10):
        sample.add(number, features(10, 5 * (number > GOOD and number % 2)))
    modules = np.arange(GOOD, GOOD + 10).reshape(5, 2).tolist()
    numbers = np.arange(GOOD)
    plain, taught = (
        fit_scale(sample, numbers, numbers % 5, None, rejects, lambda _: None).model
        for rejects in ([], modules)
    )
    sample.close()

    def failing(model, *flaw):
        images = (scale.describe(features(*flaw), network) for _ in range(200))
        return np.mean([model.log_pvalue(model.distances(each)) < np.log(0.05) for each in images])

    assert failing(taught) < 0.1
    assert failing(plain, 10, 5) < 0.3 and failing(taught, 10, 5) > 0.8
    assert failing(taught, 12, 14) > 0.95
