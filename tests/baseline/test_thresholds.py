import math

import numpy as np
import pytest

from imgtest.baseline.public import contents_of
from imgtest.detectors.template.hits import _hits
from imgtest.detectors.template.thresholds import Thresholds, soft_maximum
from imgtest.scan.windows import families

FAMILIES = families(64, 64)


def thresholds_of(peaks):
    return Thresholds(FAMILIES, np.zeros((2, len(FAMILIES))), peaks)


def draw(rng, count):
    """Peaks that share a factor for each image, as those of cells do."""
    shapes = sum(len(family.taps) for family in FAMILIES)
    return rng.gumbel(4, 0.3, (count, 2, shapes)) * rng.lognormal(0, 0.2, (count, 1, 1))


@pytest.mark.parametrize("count", [8, 25, 200])
def test_pvalues_are_honest(count):
    rng, pvalues = np.random.default_rng(0), []
    for _ in range(60):
        thresholds = thresholds_of(draw(rng, count))
        merged = [soft_maximum(thresholds.z_scores(peaks))[0] for peaks in draw(rng, 50)]
        pvalues += [math.exp(thresholds.log_tail(value, 0)) for value in merged]
    assert np.mean(np.less(pvalues, 0.01)) <= 0.018
    assert 0.02 <= np.mean(np.less(pvalues, 0.05)) <= 0.07


def test_fewer_images_widen_the_tail():
    peaks = draw(np.random.default_rng(0), 200)
    tails = [thresholds_of(peaks[:count]).log_tail(20, 0) for count in (8, 25, 200)]
    assert tails[0] > tails[1] > tails[2]


def test_the_tail_falls_steadily():
    thresholds = thresholds_of(draw(np.random.default_rng(0), 20))
    tails = [thresholds.log_tail(value, 1) for value in np.linspace(-10, 30, 400)]
    assert tails[0] == 0 and (np.diff(tails) <= 0).all() and np.diff(tails).min() > -0.3


def test_limits_undo_z_scores(cell_baseline):
    thresholds = contents_of(cell_baseline).detector.model.thresholds
    every = range(len(thresholds.families))
    limits = np.concatenate([thresholds.limits(6.0, 0, family) for family in every])
    np.testing.assert_allclose(thresholds.z_scores(np.array([limits, limits]))[0], 6)


@pytest.mark.parametrize("family", families(21, 30)[:4], ids=str)
def test_painting_matches_a_plain_loop(family):
    shape = (len(family.taps), family.strips, family.bins[1])
    sums = np.random.default_rng(0).normal(size=shape).astype(np.float32)
    limits, wanted = np.full(len(sums), 2.0), np.zeros(family.bins, bool)
    for index, strip, column in np.argwhere(sums >= 2):
        for row, across in family.taps[index]:
            y, x = strip * family.stride + row, column + across
            if row < family.height and y < len(wanted) and 0 <= x < wanted.shape[1]:
                wanted[y, x] = True
    hits, _ = _hits(sums, family, limits, limits)
    assert wanted.any()
    np.testing.assert_array_equal(hits, wanted.T if family.transposed else wanted)
